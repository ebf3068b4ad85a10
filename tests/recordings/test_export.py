import csv
import io

import comtrade
import numpy as np
import pytest

from faultlocus.analysis.offline import Analysis
from faultlocus.events import Event, Location
from faultlocus.grid.site import Site
from faultlocus.phasors import Block, Quality, Timing
from faultlocus.recordings.export import events_csv, sequence_block, window_comtrade, window_csv
from faultlocus.simulators.frames import recording
from faultlocus.simulators.scenarios import FIELD, Fault, Simulator
from tests.recordings.samples import START, START_S, analyze, drifting, opened, read_whole

FORMATS = pytest.mark.parametrize("encode", [window_comtrade, window_csv])
AWKWARD_SITE = Site(
    version=1,
    name="awkward",
    measurements=[
        {"station": "=Süd, 1", "voltage": "b", "channels": {"A": 33, "B": "V [kV] angle", "C": "V;C"}, "scale": 2},
        {
            "station": "N",
            "current": "l",
            "at": "b",
            "channels": {"A": 33, "B": "Status", "pos": "I+"},
            "reversed": True,
        },
    ],
)


@pytest.fixture
def block():
    phasors = drifting(40, 200)
    phasors[0], phasors[3, 1], phasors[9] = np.nan, np.nan, 0
    phasors[0, 5] = 1
    block = Block.of(Timing(200, 50, 1.25), START_S * 200 + 7, phasors)
    block.quality[4, 2], block.quality[5, 3] = Quality.UNSYNCHRONISED, Quality.CLIPPED
    return block


@FORMATS
def test_a_window_reads_back_whole_with_the_same_site_file(tmp_path, block, encode):
    (path := tmp_path / "window").write_bytes(encode(AWKWARD_SITE, block))
    again = read_whole(AWKWARD_SITE, path)
    assert (again.timing, again.first_report) == (block.timing, block.first_report)
    np.testing.assert_allclose(again.phasors, block.phasors, rtol=1e-6)
    np.testing.assert_array_equal(again.quality, block.quality)


def test_the_comtrade_package_reads_a_window(tmp_path, block):
    (path := tmp_path / "window.cff").write_bytes(window_comtrade(AWKWARD_SITE, block))
    record = comtrade.load(str(path))
    assert (record.station_name, record.rev_year, record.frequency) == ("awkward", "2013", 50)
    assert record.start_timestamp == START.replace(microsecond=35_000, tzinfo=None)
    assert record.analog_channel_ids[9:11] == ["N:33 magnitude", "N:33 angle"]
    np.testing.assert_allclose(record.time, np.arange(40) / 200, atol=1e-6)
    magnitudes, angles_deg = np.array(record.analog[9:11])
    np.testing.assert_allclose(-magnitudes * np.exp(1j * np.radians(angles_deg)), block.phasors[:, 3], rtol=1e-6)


@FORMATS
@pytest.mark.parametrize("fault", [Fault("Line.m5", 0.4, "AG", 1.0), Fault("Line.n3", 0.7, "BC", 20, at_s=2.5)])
def test_analysing_an_exported_window_gives_the_same_answer(tmp_path, encode, fault):
    simulator = Simulator.of()
    run = simulator.run(fault, conditions=FIELD, seed=3)
    (path := tmp_path / "run.c37").write_bytes(recording(simulator.site, run.block, run.frequency_hz))
    (finding,) = Analysis(simulator.site, [opened(path)]).findings(compare=False)
    (exported := tmp_path / "window").write_bytes(encode(simulator.site, finding.window.block))
    first, (again,) = finding.event, analyze(simulator.site, [exported])
    assert (again.id, again.fault_type, again.location.element) == (first.id, fault.fault_type, first.location.element)
    assert again.location.distance_m == pytest.approx(first.location.distance_m, abs=0.5)
    assert again.current_a == pytest.approx(first.current_a, rel=1e-3)


@FORMATS
def test_the_export_of_a_reclose_brings_its_sequence(tmp_path, encode):
    simulator = Simulator.of()
    run = simulator.run(Fault("Line.m5", 0.4, "AG", 1.0, breaker="Line.breaker", dead_times_s=(2,), permanent=True))
    (path := tmp_path / "run.c37").write_bytes(recording(simulator.site, run.block, run.frequency_hz))
    *_, last = (f for f in Analysis(simulator.site, [opened(path)]).findings(compare=False) if f.event.kind == "fault")
    assert last.window.earlier
    (exported := tmp_path / "window").write_bytes(encode(simulator.site, sequence_block(last.window)))
    (again,) = (event for event in analyze(simulator.site, [exported]) if event.id == last.event.id)
    assert (again.kind, again.incident) == ("fault", last.event.incident)
    assert again.location.distance_m == pytest.approx(last.event.location.distance_m, abs=0.5)


def test_no_cell_of_the_event_list_is_a_formula_and_numbers_stay_numbers():
    location = Location(element="=cmd|' /C calc'!A0", from_bus="@a", to_bus="b;+1", fraction=0.5, distance_m=None)
    details = {"resistance_ohm": -0.25, "location": location, "warnings": ["\t-2+3"]}
    event = Event(id="x", site="Süd", state="final", time=START, kind="fault", **details)
    (row,) = csv.DictReader(io.StringIO(events_csv([event]).decode("utf-8-sig")))
    assert [row[key] for key in ("element", "from_bus", "to_bus", "warnings")] == [
        "'=cmd|' /C calc'!A0",
        "'@a",
        "b;'+1",
        "'\t-2+3",
    ]
    assert [row[key] for key in ("site", "resistance_ohm", "distance_m")] == ["Süd", "-0.25", ""]
    assert row["time"] == "2024-03-25T14:07:58.000000Z"
