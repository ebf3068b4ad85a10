import re
from pathlib import Path
from typing import get_args, get_type_hints

import numpy as np
import pytest

from faultlocus.algorithms.causes import Cause
from faultlocus.algorithms.classification.rules import MAY_BE_A_MOTOR, OPEN_POLE, REVERSED, RULES
from faultlocus.algorithms.detection import measure_step
from faultlocus.algorithms.thresholds import THRESHOLDS, Thresholds
from faultlocus.events import Kind
from faultlocus.grid.site import PHASE_WEIGHTS, Site
from faultlocus.grid.site_file import load_site
from faultlocus.phasors import Quality
from tests.algorithms.detection.scripted import (
    BALANCED,
    LOAD,
    NORMAL,
    START_S,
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
MANUAL = Path(__file__).parents[3] / "docs" / "detection.md"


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


@pytest.mark.parametrize("gains", [(1.3, 0.8, 1), (0.7, 1, 1.2 * np.exp(0.1j))])
def test_uncalibrated_voltage_sensors_do_not_hide_a_neutral_shift(gains):
    scale, head = np.array([*gains, 1, 1, 1]), site(far_end=False)
    block = reports([(0.5, earth_fault(B, 300, 0)[:6] * scale), (3.0, NORMAL[:6] * scale)], 3.5, NORMAL[:6] * scale)
    assert story(head, block) == [(0.5, "fault", Cause.NEUTRAL_SHIFT), (3.0, "switching", Cause.FAULT_CLEARED)]
    assert verdict_of(head, finals_of(head, block)[0]).fault_type == "BG"


def test_a_restriking_earth_fault_is_one_event():
    steps = [step for at_s in np.arange(0.5, 4, 0.4) for step in ((at_s, earth_fault(C, 1, 0)), (at_s + 0.06, NORMAL))]
    assert story(SITE, reports(steps, 5)) == [(0.5, "fault", Cause.NEUTRAL_SHIFT)]


def test_a_neutral_that_rises_slowly_is_announced_within_a_third_of_a_second():
    whole = earth_fault(A, 3000, 3e-4 - 6.3e-3j) - NORMAL
    rising = [(0.5 + age_s, NORMAL + whole * (1 - np.exp(-age_s / 0.2))) for age_s in np.arange(0.004, 0.9, 0.004)]
    windows = windows_of(SITE, reports(rising, 1.8))
    first = next(window for window in windows if verdict_of(SITE, window).kind == "fault")
    assert first.state == "provisional" and first.block.times_s[-1] - START_S < 0.8
    assert len({window.inception_s for window in windows}) == 1
    assert verdict_of(SITE, windows[-1]).fault_type == "AG"


def broken(phase, left_v=0.0, left_a=0.4):
    """The far end has lost one phase, and the head that share of its load."""
    state = drawing((left_a - 1) * phase * LOAD)
    state[6:] *= 1 + (left_v - 1) * phase
    return state


@pytest.mark.parametrize("left_v", [0, 0.6, 0.9 * np.exp(-0.4j)], ids=["dead", "back-fed", "held by motors"])
def test_a_broken_conductor_is_a_fault_from_the_first_report_and_its_landing_is_no_other(left_v):
    landed = broken(B, left_v) + to_earth(B, 30, 0) - NORMAL
    provisional, final = windows_of(SITE, reports([(0.5, broken(B, left_v)), (1.9, landed)], 3.2))
    for window in provisional, final:
        result = verdict_of(SITE, window)
        assert (result.kind, result.open_phases, result.fault_type) == ("fault", ("B",), None)


def test_an_open_phase_seen_by_its_current_alone_is_warned_of():
    result = verdict_on(drawing(-C * LOAD)[:6], site=site(far_end=False), first=NORMAL[:6])
    assert (result.open_phases, result.warnings) == (("C",), (OPEN_POLE,))


@pytest.mark.parametrize("then", [broken(B, left_a=0), broken(B)], ids=["single-pole trip", "fuse"])
def test_the_phase_that_protection_opens_is_no_broken_conductor(then):
    result = verdict_on(to_earth(B), (0.56, then), seconds=2.5)
    assert (result.fault_type, result.open_phases) == ("BG", ())


def test_a_phase_lost_upstream_is_no_broken_conductor_of_ours():
    assert verdict_on(drawing(source=1 - B)).kind != "fault"


REVERSED_CTS = np.repeat([1, -1, 1], 3)


@pytest.mark.parametrize(("then", "kind"), [(TRIPPED, "fault"), (NORMAL, "external")])
def test_a_fault_current_against_the_cts_is_never_switching(then, kind):
    fault = drawing((B - C) * (VOLTS[1] - VOLTS[2]) / (2 + 6j))
    result = verdict_on(fault * REVERSED_CTS, (0.58, then * REVERSED_CTS), first=NORMAL * REVERSED_CTS)
    assert (result.kind, result.warnings) == (kind, (REVERSED,))
    assert result.fault_type == ("BC" if kind == "fault" else None)


def test_secondary_amperes_do_not_hide_a_fault():
    scale = np.repeat([1 / 120, 1 / 600, 1 / 120], 3)
    assert verdict_on(to_earth(A) * scale, (0.58, TRIPPED * scale), first=NORMAL * scale).fault_type == "AG"


def test_the_sound_phases_currents_do_not_change_the_fault_type():
    far_end_open, earthing_source = to_earth(C, 900), to_earth(A, 1600, 1.4)
    far_end_open[3:5] = 0
    earthing_source[4:6] += 0.4 * (earthing_source[3] - NORMAL[3]) * np.array([1, 0.75 * np.exp(0.6j)])
    assert verdict_on(far_end_open, (0.6, TRIPPED)).fault_type == "CG"
    assert verdict_on(earthing_source, (0.6, NORMAL)).fault_type == "AG"


def test_sound_poles_that_open_on_exported_load_are_no_fault():
    head, exporting = site(far_end=False), drawing(-2 * LOAD)[:6]
    opening = [(0.5 + k / 120, np.append(exporting[:3], exporting[3:] * (3 - k) / 4)) for k in range(4)]
    assert "fault" not in [
        kind for _, kind, _ in story(head, reports([*opening, (0.535, 0 * exporting)], 1, exporting))
    ]


@pytest.mark.parametrize("run_up_s", [0.6, 3])
def test_a_motor_start_with_a_deep_sag_shows_that_it_gathers_speed(run_up_s):
    def motor(speed):
        return drawing(700 * BALANCED * (1 - 0.8 * speed**6) * np.exp(-1j * (1.35 - 0.3 * speed - 0.5 * speed**6)))

    running_up = [(0.5 + speed * run_up_s, motor(speed)) for speed in np.arange(0.01, 1, 0.01)]
    results = story(SITE, reports([(0.5, motor(0)), *running_up], 1.5 + run_up_s))
    assert results[0] == (0.5, "switching", Cause.MOTOR_START) and "fault" not in [kind for _, kind, _ in results]
    first, *_, final = windows_of(SITE, reports([(0.5, motor(0)), (1.1, drawing(-LOAD / 5))], 1.5))
    assert not first.is_early and verdict_of(SITE, first).warnings == (MAY_BE_A_MOTOR,)
    assert verdict_of(SITE, final).warnings == ()
    assert verdict_on(motor(0), (1.1, drawing(-LOAD / 5))).kind == "fault"  # the same current, cut off with some load


@pytest.mark.parametrize("slip_hz", [0.5, 2])
def test_an_out_of_step_swing_is_no_fault(slip_hz):
    def swung(angle_rad):
        return drawing(VOLTS * (1 - np.exp(-1j * angle_rad)) / 6j)

    slipping = [(0.5 + age_s, swung(2 * np.pi * slip_hz * age_s)) for age_s in np.arange(0.004, 2.5, 0.004)]
    assert {cause for _, _, cause in story(SITE, reports(slipping, 3))} == {Cause.POWER_SWING}


def test_a_deep_unbalanced_sag_that_no_ct_sees_looks_like_a_fault():
    voltages = Site(version=1, name="v", measurements=[SITE.measurements[0], SITE.measurements[2]])
    kept = [0, 1, 2, 6, 7, 8]
    for state, looks_like_fault in (to_earth(A), True), (drawing(source=0.7), False):
        result = verdict_on(state[kept], (0.6, NORMAL[kept]), site=voltages, first=NORMAL[kept])
        assert (result.cause, result.looks_like_fault) == (Cause.SAG_OF_UNKNOWN_ORIGIN, looks_like_fault)


@pytest.mark.parametrize(
    ("voltages", "currents"),
    [(("AB", "BC"), "ABC"), (("AB", "BC", "residual"), ("A", "C", "residual")), ("ABC", ("residual",))],
)
def test_line_to_line_and_residual_channels(voltages, currents):
    measurements = [
        {"voltage": "head", "channels": {phase: f"V{phase}" for phase in voltages}},
        {"current": "feeder", "at": "head", "channels": {phase: f"I{phase}" for phase in currents}},
    ]
    wired = Site(version=1, name="wired", measurements=measurements)

    def read(state):
        return np.array([state[3 * c.is_current :][:3] @ PHASE_WEIGHTS[c.phase] for c in wired.channels])

    result = verdict_on(read(to_earth(B)), (0.6, read(NORMAL)), site=wired, first=read(NORMAL))
    assert (result.fault_type, result.current_a) == ("BG", pytest.approx(2000, rel=0.01))


def test_the_manual_lists_the_rules_in_order_and_the_limits_as_they_are():
    rows = [line.strip("| ").split(" | ") for line in MANUAL.read_text().splitlines() if line.startswith("| `")]
    named = [(name, row[1]) for row in rows for name in re.findall(r"`([\w-]+)`", row[0])]
    assert [(name, kind) for name, kind in named if kind in get_args(Kind)] == [(r.name, r.kind) for r in RULES]
    limits = {name: value for name, value in named if hasattr(THRESHOLDS, name)}
    hints = get_type_hints(Thresholds, include_extras=True)
    assert len(limits) > 5
    assert limits == {name: f"{getattr(THRESHOLDS, name):g} {hints[name].__metadata__[0]}" for name in limits}
    assert all(len(hint.__metadata__) == 2 for hint in hints.values()), "each limit has a unit and a source"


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
