"""Recordings made by others give the verdicts that came with them, with their site files unchanged."""

import pytest

from faultlocus.analysis.offline import Analysis
from faultlocus.grid.site import Site
from faultlocus.grid.site_file import load_grid, load_site
from faultlocus.recordings.guess import guess_channels
from faultlocus.recordings.plain_site import plain_site
from tests.recordings.samples import analyze, opened
from tests.reference import reference

SAGS = 15


def folder_events(name, pattern):
    folder = reference(f"recordings/{name}")
    return analyze(load_site(folder / "site.yaml"), sorted(folder.glob(pattern)))


def faults(events):
    return [event for event in events if event.kind == "fault"]


@pytest.mark.parametrize("number", range(SAGS))
def test_a_sag_seen_by_a_field_micro_pmu_is_external(number):
    sags = sorted(reference("recordings/lbnl").glob("*/B90_raw_data.csv"))
    assert len(sags) == SAGS
    kinds = [event.kind for event in folder_events("lbnl", f"{sags[number].parent.name}/B90*")]
    assert "external" in kinds
    assert "fault" not in kinds


def test_a_220_kv_fault_recorded_at_both_ends_lies_between_the_recorders_own_estimates():
    events = folder_events("line-220kv", "*.cfg")
    first, reclose = faults(events)
    assert (first.fault_type, reclose.fault_type) == ("AG", "AG")
    assert (reclose.time - first.time).total_seconds() == pytest.approx(1.13, abs=0.02)
    for fault in (first, reclose):
        assert fault.location.from_bus == "xtz"
        assert 30_900 <= fault.location.distance_m <= 32_900
    assert "data" not in [event.kind for event in events]
    assert [change.meaning for change in first.digitals if change.meaning] == ["trip", "trip", "open", "closed"]


def test_a_single_pole_trip_and_reclose_is_one_fault():
    assert [fault.fault_type for fault in faults(folder_events("relay-275kv", "test1.*"))] == ["CG"]


def test_one_measuring_point_lists_the_faulted_branch_among_others():
    (fault,) = faults(folder_events("atp-ieee123", "*.cfg"))
    assert fault.fault_type in ("ABC", "ABCG")
    assert fault.time.microsecond / 1e6 == pytest.approx(0.157, abs=0.005)
    elements = load_grid(load_site(reference("recordings/atp-ieee123/site.yaml"))).network.elements
    assert len({span.element for span in fault.search}) > 1
    assert any("250" in elements[span.element.lower()].buses for span in fault.search)


def test_an_arcing_fault_of_35_amperes_under_load():
    (fault,) = faults(folder_events("atp-arcing", "*.csv"))
    assert fault.fault_type == "AG"
    assert fault.time.timestamp() == pytest.approx(0.3, abs=0.01)


def test_a_frequency_dip_with_missing_rows_is_no_fault():
    assert not faults(folder_events("transmission-quiet", "*.csv"))


@pytest.mark.parametrize(
    ("name", "fault_type"), [("relay-275kv/test1.cfg", "CG"), ("atp-arcing/IEEE123_PV_L1C1B34HIF.csv", "AG")]
)
def test_one_measuring_point_needs_no_site_file(name, fault_type):
    recording = opened(reference(f"recordings/{name}"))
    findings = Analysis(plain_site(recording)[0], [recording]).findings()
    assert [fault.fault_type for fault in faults(finding.event for finding in findings)] == [fault_type]


@pytest.mark.parametrize("name", ["1PMU_TCP", "1PMU_UDP", "2PMUsInSync_TCP", "4in1PMU_TCP"])
def test_captures_of_real_pmus_raise_no_fault(name):
    path = reference(f"captures/C37.118_{name}.pcap")
    signals = opened(path).signals
    measurements = [
        guess.measurement(guess.first.station, f"line {number}", signals)
        for number, guess in enumerate(guess_channels(signals))
    ]
    assert any(len(measurement.channels) == 3 for measurement in measurements)
    assert not faults(analyze(Site(version=1, name="capture", measurements=measurements), [path]))
