import tracemalloc
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from faultlocus.algorithms.causes import Cause
from faultlocus.algorithms.detection import LONGEST_WAIT_S, Trigger, measure_step
from faultlocus.phasors import Block, Quality, Timing
from tests.algorithms.detection.scripted import (
    BALANCED,
    NORMAL,
    START_S,
    TRIPPED,
    A,
    B,
    drawing,
    finals_of,
    reports,
    site,
    story,
    to_earth,
    verdict_of,
    windows_of,
    without,
)

SITE = site()
FAR = slice(6, 9)
FAULT = ("fault", Cause.SHORT_CIRCUIT)


def brief_fault(at_s=0.6, state=None, then=NORMAL):
    return [(at_s, to_earth(A) if state is None else state), (at_s + 0.1, then)]


def summary(window):
    block = window.block
    rows = window.before, window.during, window.after, block.first_report, block.quality.tobytes()
    return window.inception_s, window.state, window.end_s, window.detectors, rows, len(window.earlier)


@pytest.mark.parametrize("at_s", np.linspace(0.4, 0.408, 5))
def test_the_provisional_window_comes_with_the_first_clean_report(at_s):
    *_, provisional, final = windows_of(SITE, reports(brief_fault(at_s)))
    assert (provisional.state, provisional.is_early, final.state) == ("provisional", False, "final")
    assert provisional.inception_s == final.inception_s == pytest.approx(START_S + at_s, abs=1e-3)
    assert final.end_s == pytest.approx(START_S + at_s + 0.1, abs=1e-3)
    assert 1 / 60 - 3e-4 <= provisional.block.times_s[-1] - START_S - at_s < 1 / 60 + 1 / 120 + 5e-4

    times_s = final.block.times_s - START_S
    assert times_s[final.before[1] - 1] < at_s - 1 / 60
    assert times_s[final.during[0][1] - 1] < at_s + 0.1 - 1 / 60 + 5e-4
    assert times_s[final.after[0]] > at_s + 0.1 + 1 / 60


@pytest.mark.parametrize("at_s", np.linspace(0.4, 0.408, 5))
def test_a_deep_sag_gets_a_window_before_any_report_lies_wholly_inside_it(at_s):
    early, clean, final = windows_of(SITE, reports(brief_fault(at_s)))
    assert (early.state, early.is_early, final.is_early) == ("provisional", True, False)
    assert early.block.times_s[-1] - START_S - at_s < 1 / 60
    assert early.block.next_report < clean.block.next_report
    assert early.inception_s == pytest.approx(START_S + at_s, abs=2.5e-3)
    assert early.first_dated_s == pytest.approx(final.first_dated_s, abs=1e-5)
    assert verdict_of(SITE, early).current_a == pytest.approx(2000, rel=0.15)


def test_a_step_of_load_gets_no_early_window():
    assert not any(window.is_early for window in windows_of(SITE, reports(brief_fault(state=drawing(60 * BALANCED)))))


@pytest.mark.parametrize("rate_hz", [10, 25, 30, 50, 60, 100, 240])
def test_any_reporting_rate(rate_hz):
    timing = Timing(rate_hz, 50 if rate_hz % 25 == 0 else 60)
    (window,) = finals_of(SITE, reports([(1.03, to_earth(B)), (1.43, NORMAL)], 2.5, timing=timing))
    assert window.inception_s == pytest.approx(START_S + 1.03, abs=0.5 / rate_hz)
    assert verdict_of(SITE, window).current_a == pytest.approx(2000, rel=0.002)


@pytest.mark.parametrize("at_s", [0.02, 0.04, 0.06, 0.08])
def test_one_clean_report_before_a_fault_is_enough(at_s):
    assert story(SITE, reports(brief_fault(at_s))) == [(at_s, *FAULT)]


def test_a_feeder_that_dies_away_after_its_trip_is_no_further_event():
    def island(age_s):
        return np.concatenate([TRIPPED[:6], NORMAL[FAR] * 0.8 * np.exp((-1 - 2j) * age_s / 0.15)])

    dying = [(0.7 + age_s, island(age_s)) for age_s in np.arange(0, 1.2, 0.004)]
    assert story(SITE, reports([(0.6, to_earth(A)), *dying], 2.5)) == [(0.6, *FAULT)]


def test_a_feeder_that_runs_down_behind_a_breaker_with_no_ct_is_switching_with_a_warning():
    def island(age_s):
        return np.concatenate([NORMAL[:6], NORMAL[FAR] * 0.8 * np.exp(-age_s / 0.6)])

    block = reports([(0.6 + age_s, island(age_s)) for age_s in np.arange(0, 1.8, 0.004)], 2.5)
    verdict = verdict_of(SITE, finals_of(SITE, block)[0])
    assert (verdict.rule, verdict.kind) == ("running-down", "switching")
    assert "breaker that no CT watches" in verdict.warnings[0]


def test_a_sag_that_stands_still_is_not_taken_for_running_down():
    block = reports([(0.6, np.concatenate([NORMAL[:6], NORMAL[FAR] * 0.6])), (0.9, NORMAL)], 2)
    assert verdict_of(SITE, finals_of(SITE, block)[0]).rule != "running-down"


def test_the_clearing_of_a_fault_that_the_cts_see_backwards_is_no_fault():
    backwards = np.repeat([1, -1, 1], 3)
    block = reports([(0.6, to_earth(A, 1200) * backwards), (0.8, NORMAL * backwards)], 1.5, NORMAL * backwards)
    (window,) = finals_of(SITE, block)
    assert window.end_s == pytest.approx(START_S + 0.8, abs=1e-3)


def test_a_lasting_fault_is_final_after_the_set_time_and_its_clearing_is_no_fault():
    block = reports([(0.6, to_earth(A)), (2.5, NORMAL)], 4)
    lasting, clearing = finals_of(site(window_s=0.5), block)
    assert lasting.end_s is None
    assert lasting.block.times_s[-1] - lasting.inception_s == pytest.approx(0.5, abs=0.03)
    assert verdict_of(SITE, clearing).kind == "switching"


def test_the_longest_window_keeps_its_baseline():
    (window,) = finals_of(site(window_s=5), reports([(0.6, to_earth(A))], 7))
    assert window.block.times_s[-1] - window.inception_s < LONGEST_WAIT_S
    assert verdict_of(SITE, window).current_a == pytest.approx(2000, rel=0.002)


def test_a_fault_shorter_than_the_filter_is_found():
    (window,) = finals_of(SITE, reports([(0.6, to_earth(B)), (0.612, NORMAL)]))
    assert verdict_of(SITE, window).fault_type == "BG"


STATES = [NORMAL, TRIPPED, 0 * NORMAL, to_earth(A), to_earth(B, 30, 0), drawing(40 * BALANCED), drawing(source=0.7)]


@st.composite
def troubled_blocks(draw):
    times = sorted(draw(st.lists(st.floats(0, 2.5), max_size=6)))
    steps = [(time_s, STATES[draw(st.integers(0, len(STATES) - 1))]) for time_s in times]
    timing = draw(st.sampled_from([Timing(120, 60), Timing(30, 60), Timing(200, 50, 1.25), Timing(60, 60, 10)]))
    block = reports(steps, 2.5, timing=timing, noise=draw(st.sampled_from([0, 1e-4, 3e-3])))
    for _ in range(draw(st.integers(0, 3))):
        first, length = draw(st.integers(0, len(block))), draw(st.sampled_from([1, 3, 20, 45, 500]))
        rows = slice(first, first + length, draw(st.sampled_from([1, 1, 2])))
        channels = draw(st.sampled_from([slice(None), FAR, slice(0, 6), slice(3, 4), slice(0, 3)]))
        flaw = draw(st.sampled_from(list(Quality)))
        if flaw == Quality.MISSING:
            block = without(block, rows, channels)
        else:
            block.phasors[rows, channels] *= np.exp(0.3j)
            block.quality[rows, channels] |= np.uint8(flaw * draw(st.booleans()))
    return block


@settings(max_examples=40)
@given(troubled_blocks(), st.lists(st.integers(0, 300), max_size=8))
@pytest.mark.filterwarnings("error")
def test_any_data_gives_sound_windows_however_it_is_cut(block, cuts):
    windows = windows_of(SITE, block)
    for edges in range(len(block) + 1), [0, *sorted(cuts), len(block)]:
        pieces = [block[first:stop] for first, stop in pairwise(edges)]
        assert [summary(window) for window in windows_of(SITE, *pieces)] == [summary(window) for window in windows]

    finals = [window.inception_s for window in windows if window.state == "final"]
    assert {window.inception_s for window in windows} == set(finals)
    assert len(set(finals)) == len(finals)
    for window in windows:
        bounds = [row for rows in (window.before, *window.during) for row in rows]
        assert bounds == sorted(bounds) and bounds[0] >= 0 and bounds[-1] <= len(window.block)
        assert all(first < stop for first, stop in (window.before, *window.during))
        for stage in range(len(window.during)):
            step = measure_step(SITE, window, stage)
            assert np.isfinite([step.before, step.during, step.change_noise, step.before_noise]).all()
            assert (step.change_noise > 0).all()
            verdict_of(SITE, window, stage)


@pytest.mark.parametrize("at_s", np.linspace(0.4, 0.45, 12))
def test_rounding_in_noiseless_data_is_not_taken_for_the_onset(at_s):
    *_, provisional, _ = windows_of(SITE, reports(brief_fault(at_s), noise=0))
    assert provisional.block.times_s[-1] - START_S - at_s > 1 / 60 - 3e-4


def test_the_flags_of_an_empty_report_do_not_depend_on_the_blocks():
    block = without(reports(brief_fault()), slice(40, 42))
    block.quality[40:42] |= np.uint8(Quality.UNSYNCHRONISED)
    whole, cut = windows_of(SITE, block), windows_of(SITE, block[:41], block[41:])
    assert [summary(window) for window in cut] == [summary(window) for window in whole]
    assert measure_step(SITE, whole[-1]).synchronised.all()


@pytest.mark.parametrize("first_row", [0, 7, 333, 501])
def test_a_replay_gives_the_same_inception(first_row):
    block = reports(brief_fault(5.0037, to_earth(A, 25, 0)), 6, noise=3e-4)
    assert [w.inception_s for w in windows_of(SITE, block[first_row:])] == [START_S + 5.004] * 2


def test_reports_delivered_twice_are_skipped():
    block = reports(brief_fault())
    assert story(SITE, block[:80], block[60:]) == [(0.6, *FAULT)]


def test_a_gap_is_no_event_and_restarts_the_baselines():
    later = reports(brief_fault(0.4, then=drawing(100 * BALANCED)), first=drawing(100 * BALANCED))
    later = replace(later, first_report=later.first_report + 120 * 3600)
    assert story(SITE, reports(), later) == [(3600.4, *FAULT)]


def test_a_fault_cut_off_by_silence_still_gets_its_final_window():
    block = without(reports([(0.6, to_earth(A))], 2), slice(84, None))
    assert [window.state for window in Trigger(SITE).feed(block)][-2:] == ["provisional", "final"]


def test_a_fault_that_begins_in_a_drop_out_is_found():
    block = without(reports([(0.6, to_earth(A, 30, 0))]), slice(66, 80))
    ((at_s, kind, _),) = story(SITE, block)
    assert kind == "fault" and at_s == pytest.approx(0.6, abs=0.03)


def test_a_slower_pmu_raises_nothing_and_is_used():
    block = reports(brief_fault(1.0), 2)
    block = without(block, np.arange(len(block)) % 4 > 0, FAR)
    (window,) = finals_of(SITE, block)
    step = measure_step(SITE, window)
    assert step.usable.all() and step.synchronised.all()
    assert np.abs(step.during) == pytest.approx(np.abs(to_earth(A)), rel=2e-3)


@pytest.mark.parametrize(
    ("settings", "added_a", "fired"),
    [
        ({}, 2000, {"change", "overcurrent", "park-haar"}),
        ({}, 10, {"change"}),
        ({"min_fault_current_a": 500, "min_voltage_step_percent": 20}, 60, set()),
        ({"min_fault_current_a": 500, "min_voltage_step_percent": 20, "overcurrent_a": 240}, 60, {"overcurrent"}),
        ({"min_fault_current_a": 500, "min_voltage_step_percent": 20, "park_haar_rise_percent": 5}, 60, {"park-haar"}),
    ],
)
def test_each_detector_fires_on_its_own_terms(settings, added_a, fired):
    windows = finals_of(site(**settings), reports(brief_fault(state=to_earth(A, added_a, 0.45))))
    assert {name for window in windows for name in window.detectors} == fired


def test_an_evolving_fault_and_a_second_fault_are_stages():
    two_phases = drawing((A + B) * BALANCED * 2000 * np.exp(-1j))
    (window,) = finals_of(SITE, reports([(0.5, to_earth(A)), (0.6, two_phases), (0.7, to_earth(B)), (0.8, NORMAL)]))
    assert [verdict_of(SITE, window, stage).fault_type for stage in range(len(window.during))] == ["AG", "ABG"]
    assert window.end_s == pytest.approx(START_S + 0.8, abs=1e-3)


def test_a_small_second_fault_on_another_phase_is_a_stage():
    both = to_earth(A, 5000) + to_earth(B, 120, 0) - NORMAL
    (window,) = finals_of(SITE, reports([(0.5, to_earth(A, 5000)), (0.62, both), (0.75, NORMAL)]))
    assert len(window.during) == 2


def test_a_fault_that_restrikes_at_once_is_one_fault():
    (window,) = finals_of(SITE, reports([*brief_fault(0.4), *brief_fault(0.56)]))
    assert window.end_s == pytest.approx(START_S + 0.66, abs=1e-3)


@pytest.mark.parametrize("delay_s", [0.05, 0.2])
@pytest.mark.parametrize("first", [drawing(20 * np.exp(-0.5j) * BALANCED), drawing(source=0.85)])
def test_another_disturbance_does_not_hide_or_shift_a_fault(first, delay_s):
    fault = first + to_earth(A) - NORMAL
    earlier, later = story(SITE, reports([(0.5, first), *brief_fault(0.5 + delay_s, fault, first)]))
    assert earlier[0] == 0.5 and earlier[1] != "fault"
    assert later == (0.5 + delay_s, *FAULT)


def test_recloses_are_linked_and_measured_against_the_healthy_feeder():
    shots = [step for at_s in (0.5, 1.2, 4.0) for step in brief_fault(at_s, then=TRIPPED)]
    windows = finals_of(SITE, reports(shots, 4.5))
    assert [[shot.inception_s - START_S for shot in window.earlier] for window in windows] == [
        [],
        [0.5],
        [0.5, pytest.approx(1.2)],
    ]
    assert verdict_of(SITE, windows[2]).cause == Cause.RECLOSE
    assert np.abs(measure_step(SITE, windows[2]).before) == pytest.approx(np.abs(NORMAL), rel=1e-3)


def test_a_reclose_that_holds_ends_the_sequence():
    block = reports([*brief_fault(0.5, then=TRIPPED), (1.2, NORMAL), *brief_fault(2.5)], 3)
    assert story(SITE, block) == [(0.5, *FAULT), (1.2, "switching", Cause.ENERGISING), (2.5, *FAULT)]


def test_self_clearing_faults_are_all_reported_and_none_is_a_reclose():
    steps = [step for second in range(12) for step in brief_fault(second + 0.5, to_earth(A, 40, 0))]
    windows = windows_of(SITE, reports(steps, 12))
    assert len(windows) == 24 and not any(window.earlier for window in windows)


@pytest.mark.parametrize("jump_s", [0.4, 0.55])
def test_a_silent_clock_jump_is_a_data_window_and_the_fault_doubts_that_pmu(jump_s):
    block = reports(brief_fault())
    block.phasors[round(jump_s * 120) :, FAR] *= np.exp(0.2j)
    assert story(SITE, block) == [(jump_s, "data", Cause.CLOCK_JUMP), (0.6, *FAULT)]
    step = measure_step(SITE, finals_of(SITE, block)[1])
    assert step.synchronised.tolist() == [True] * 6 + [False] * 3
    assert step.frequency_hz == pytest.approx(60.03, abs=1e-3)


def test_a_clock_that_slips_a_little_is_data_but_stays_trusted():
    block = reports(brief_fault(1.0), 1.5)
    block.phasors[60:, FAR] *= np.exp(0.008j)
    assert story(SITE, block) == [(0.5, "data", Cause.CLOCK_JUMP), (1.0, *FAULT)]
    assert measure_step(SITE, finals_of(SITE, block)[1]).synchronised.all()


def test_a_clock_that_jumps_back_is_trusted_again():
    block = reports(brief_fault(2.0), 2.5)
    block.phasors[50:120, FAR] *= np.exp(0.2j)
    assert measure_step(SITE, finals_of(SITE, block)[-1]).synchronised.all()


def test_the_only_pmus_clock_jump_does_not_spoil_the_next_fault():
    block, head = reports([(0.6, to_earth(A)[:6]), (0.7, NORMAL[:6])], first=NORMAL[:6]), site(far_end=False)
    block.phasors[48:] *= np.exp(0.5j)
    assert story(head, block) == [(0.4, "data", Cause.CLOCK_JUMP), (0.6, *FAULT)]
    assert verdict_of(head, finals_of(head, block)[1]).current_a == pytest.approx(2000, rel=1e-3)


def test_a_failing_pmu_is_reported_once():
    block = reports(seconds=6)
    unlocked = replace(block, quality=block.quality.copy())
    unlocked.quality[60:, FAR] = Quality.UNSYNCHRONISED
    flapping = without(block, np.arange(len(block)) % 120 >= 60, FAR)
    assert story(SITE, unlocked) == [(0.5, "data", Cause.CLOCK_UNSYNCHRONISED)]
    assert story(SITE, flapping) == [(0.5, "data", Cause.MISSING_DATA)]


def test_changing_frequency_is_no_event():
    block = reports(seconds=5)
    block.phasors[:] *= np.exp(-1j * np.pi * 0.1 * (block.times_s - START_S - 1).clip(0) ** 2)[:, None]  # -0.1 Hz/s
    assert windows_of(SITE, block) == []


def test_switching_load_does_not_fill_the_archive_or_hide_a_small_fault():
    rng = np.random.default_rng(1)
    block = reports([(170.5, to_earth(B, 12, 0))], 172)
    steps_a = np.zeros(len(block))
    steps_a[120 : 168 * 120 : 120] = rng.uniform(4, 20, 167) * (-1) ** np.arange(167)
    load_a = np.convolve(steps_a.cumsum() + rng.normal(0, 1, len(block)), [0.25, 0.5, 0.25], "same")
    turning = np.exp(2j * np.pi * 0.03 * (block.times_s - START_S))
    block.phasors[:] += (load_a * turning)[:, None] * (drawing(np.exp(-0.5j) * BALANCED) - NORMAL)
    *steps, fault = story(SITE, block)
    assert len(steps) < 25 and {kind for _, kind, _ in steps} == {"switching"}
    assert fault == (170.5, "fault", Cause.HIGH_IMPEDANCE)


def test_an_arc_that_flickers_for_seconds_is_one_fault():
    amperes = [40, 25, 45, 30, 50, 28, 44]
    block = reports([(0.5 + 1.3 * k, to_earth(A, size, 0)) for k, size in enumerate(amperes)], 10)
    assert story(SITE, block) == [(0.5, "fault", Cause.HIGH_IMPEDANCE)]


def test_memory_does_not_grow():
    trigger, second = Trigger(SITE), reports(brief_fault(), offset_hz=0)

    def held_after(seconds):
        for number in seconds:
            assert trigger.feed(Block.of(second.timing, second.first_report + 120 * number, second.phasors))
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        warmed_up = held_after(range(5))
        assert held_after(range(5, 25)) - warmed_up < 100_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("begins", range(68, 82))
def test_data_that_begin_during_one_fault_do_not_hide_the_next(begins):
    first, second = to_earth(A + B, 4000), to_earth(A + B, 4000) if begins % 2 else to_earth(B, 1500)
    block = reports(brief_fault(0.6, first) + brief_fault(1.6, second), seconds=3)[begins:]
    found = [(w.inception_s - START_S, verdict_of(SITE, w).kind) for w in finals_of(SITE, block)]
    assert (pytest.approx(1.6, abs=0.01), "fault") in found


def test_the_end_of_a_fault_whose_beginning_was_not_seen_is_named():
    block = reports([(0.1, NORMAL)], first=to_earth(A, 1200), seconds=1.5)
    assert story(SITE, block) == [(0.1, "switching", Cause.FAULT_CLEARED)]
