import numpy as np
import pytest

from faultlocus.algorithms.causes import Cause
from faultlocus.algorithms.detection import measure_step
from faultlocus.grid.site import Site
from faultlocus.grid.site_file import load_site
from faultlocus.phasors import Quality
from tests.algorithms.detection.scripted import (
    BALANCED,
    LOAD,
    NORMAL,
    TRIPPED,
    VOLTS,
    A,
    B,
    C,
    drawing,
    finals_of,
    reports,
    site,
    story,
    to_earth,
    verdict_of,
    windows_of,
)
from tests.recordings.samples import read_blocks
from tests.reference import reference

SITE = site()


def verdict_on(state, *later, site=SITE, first=NORMAL, seconds=1.5):
    (window,) = finals_of(site, reports([(0.5, state), *later], seconds, first))
    return verdict_of(site, window)


@pytest.mark.parametrize("fault_type", ["AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC"])
@pytest.mark.parametrize("ohm", [3 + 3j, 60])
def test_fault_types(fault_type, ohm):
    involved = np.array([phase in fault_type for phase in "ABC"])
    amperes = involved * (VOLTS - (0 if "G" in fault_type else VOLTS[involved].mean())) / ohm
    verdict = verdict_on(drawing(amperes), (0.6, NORMAL))
    assert (verdict.kind, verdict.fault_type) == ("fault", fault_type)
    assert verdict.current_a == pytest.approx(np.abs(amperes).max(), rel=0.01)


def constant_power(source):
    return drawing(LOAD / source - LOAD * source, source)


@pytest.mark.parametrize(
    ("state", "kind", "cause"),
    [
        (to_earth(C, 25, 0), "fault", Cause.HIGH_IMPEDANCE),
        (to_earth(C, 25, 0.45), "switching", Cause.LOAD),
        (to_earth(C, 4, 0), "switching", Cause.LOAD),
        (drawing(LOAD * 0.8), "switching", Cause.LOAD),
        (drawing(-LOAD / 2), "switching", Cause.LOAD),
        (drawing(60j * BALANCED), "switching", Cause.CAPACITOR),
        (drawing(-60j * BALANCED), "switching", Cause.CAPACITOR),
        (drawing(source=1.00625), "switching", Cause.TAP),
        (drawing(source=0.6), "external", Cause.UPSTREAM_SAG),
        (constant_power(0.6), "external", Cause.UPSTREAM_SAG),
        (constant_power(1 - 0.4 * A), "external", Cause.UPSTREAM_SAG),
        (drawing(source=1.1), "external", Cause.UPSTREAM_SWELL),
        (0 * NORMAL, "external", Cause.LOSS_OF_SUPPLY),
        (TRIPPED, "switching", Cause.INTERRUPTION),
        (NORMAL * (np.arange(9) != 1), "data", Cause.BAD_CHANNEL),
    ],
)
def test_lasting_steps(state, kind, cause):
    verdict = verdict_on(state)
    assert (verdict.kind, verdict.cause) == (kind, cause)


def test_energising_is_no_fault_unless_there_is_one():
    assert verdict_on(NORMAL, first=TRIPPED).cause == Cause.ENERGISING
    assert verdict_on(NORMAL, first=0 * NORMAL).cause == Cause.ENERGISING
    assert verdict_on(NORMAL[:6], site=site(far_end=False), first=TRIPPED[:6]).cause == Cause.ENERGISING
    assert verdict_on(to_earth(B, 3000), (0.6, TRIPPED), first=TRIPPED).fault_type == "BG"


def test_inrush_fades_and_a_motor_runs_up():
    inrush_a = -1j * BALANCED * (500 * A + 200 * B)
    fading = [(0.5 + age_s, drawing(inrush_a * np.exp(-age_s / 0.15))) for age_s in np.arange(0.01, 0.8, 0.01)]
    assert verdict_on(drawing(inrush_a), *fading, seconds=1.2).cause == Cause.INRUSH
    assert verdict_on(drawing(300 * np.exp(-1.3j) * BALANCED), (1.1, NORMAL)).cause == Cause.MOTOR_START


def test_magnitudes_alone_still_tell_a_fault_from_a_sag():
    block = reports([(0.5, to_earth(B)), (0.6, NORMAL), (1.5, constant_power(0.7)), (1.6, NORMAL)], 2)
    block.phasors[:] = np.abs(block.phasors)
    fault, sag = (verdict_of(SITE, window) for window in finals_of(SITE, block))
    assert (fault.kind, fault.fault_type, sag.kind) == ("fault", "BG", "external")


def test_one_wild_report_is_an_outlier_and_never_a_provisional_fault():
    block = reports()
    block.phasors[60, 3] *= 30
    assert {verdict_of(SITE, window).cause for window in windows_of(SITE, block)} == {Cause.OUTLIER}


def test_a_clipped_current_still_gives_the_fault_type():
    block = reports([(0.5, to_earth(B)), (0.6, NORMAL)])
    block.quality[58:75, 4] = Quality.CLIPPED
    verdict = verdict_of(SITE, finals_of(SITE, block)[0])
    assert (verdict.kind, verdict.fault_type, verdict.current_a) == ("fault", "BG", None)


def earth_fault(phase, fault_ohm, neutral_s, is_ours=True):
    """On a network with 2 mS to earth per phase, a third of it on our feeder. `neutral_s` earths the neutral."""
    own_s, total_s = 2e-3j / 3, 6e-3j + neutral_s
    shift = -(phase @ VOLTS) / (1 + fault_ohm * total_s)
    added_a = own_s * shift - is_ours * phase * total_s * shift
    return NORMAL + np.concatenate([np.full(3, shift), added_a, np.full(3, shift)])


@pytest.mark.parametrize("neutral_s", [0, 1 / 100, 3e-4 - 6.3e-3j], ids=["unearthed", "resistor", "coil"])
@pytest.mark.parametrize("fault_ohm", [1, 300])
def test_the_neutral_shift_names_the_phase_and_the_feeder(neutral_s, fault_ohm):
    for phase, fault_type in (A, "AG"), (B, "BG"), (C, "CG"):
        verdict = verdict_on(earth_fault(phase, fault_ohm, neutral_s), seconds=0.8)
        assert (verdict.kind, verdict.cause, verdict.fault_type) == ("fault", Cause.NEUTRAL_SHIFT, fault_type)
    elsewhere = verdict_on(earth_fault(A, fault_ohm, neutral_s, is_ours=False), seconds=0.8)
    assert (elsewhere.kind, elsewhere.cause) == ("external", Cause.OUTSIDE_EARTH_FAULT)


def test_the_neutrals_return_is_no_second_fault():
    block = reports([(0.5, earth_fault(A, 1, 0)), (3.0, NORMAL)], 3.5)
    assert story(SITE, block) == [(0.5, "fault", Cause.NEUTRAL_SHIFT), (3.0, "switching", Cause.FAULT_CLEARED)]


def test_current_that_passes_through_the_zone_is_external():
    outgoing = {"station": "far", "current": "beyond", "at": "far", "channels": {"A": "IA", "B": "IB", "C": "IC"}}
    line = Site(version=1, name="line", measurements=[*SITE.measurements, outgoing])
    healthy, fault = np.append(NORMAL, -LOAD), to_earth(A)
    assert verdict_on(np.append(fault, -fault[3:6]), site=line, first=healthy).cause == Cause.THROUGH_FAULT
    assert verdict_on(np.append(fault, -LOAD), site=line, first=healthy).fault_type == "AG"


def recorded(folder, pattern):
    """Every window of a recording made by others, with its verdict."""
    path = reference(f"recordings/{folder}")
    recorded_site = load_site(path / "site.yaml")
    windows = windows_of(recorded_site, *read_blocks(recorded_site, sorted(path.glob(pattern))))
    assert all(measure_step(recorded_site, window).usable.any() for window in windows)
    return [(window, verdict_of(recorded_site, window)) for window in windows]


def test_field_sags_are_external_from_the_first_report():
    for folder in sorted(reference("recordings/lbnl").glob("20*")):
        kinds = [verdict.kind for _, verdict in recorded("lbnl", f"{folder.name}/B90*.csv")]
        assert "external" in kinds and "fault" not in kinds, folder.name


@pytest.mark.parametrize(
    ("folder", "pattern", "faults"),
    [
        ("line-220kv", "*.cfg", [("AG", 0), ("AG", 1)]),
        ("relay-275kv", "*.cfg", [("CG", 0)]),
        ("atp-ieee123", "*.cfg", [("ABC", 0)]),
        ("atp-arcing", "*.csv", [("AG", 0)]),
        ("transmission-quiet", "*.csv", []),
    ],
)
def test_recordings_give_their_faults_and_no_other(folder, pattern, faults):
    found = [(w.state, v.fault_type, len(w.earlier)) for w, v in recorded(folder, pattern) if v.kind == "fault"]
    assert found == [(state, *fault) for fault in faults for state in ("provisional", "final")]
