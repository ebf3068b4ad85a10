"""Faults shorter than the filter, and records with little before the fault, against a loop's differential equation."""

import numpy as np
import pytest

from faultlocus.algorithms.causes import Cause
from faultlocus.algorithms.classification.rules import TOO_SHORT
from faultlocus.algorithms.detection import measure_step
from faultlocus.phasors import Timing
from tests.algorithms.detection.scripted import (
    LINE_OHM,
    LOAD,
    NORMAL,
    SOURCE_OHM,
    START_S,
    VOLTS,
    finals_of,
    site,
    verdict_of,
)
from tests.algorithms.detection.waveforms import (
    HZ,
    OMEGA,
    PER_CYCLE,
    fault_at_far_end,
    noisy,
    pmu_reports,
    recorded_windows,
    sampled,
)

SITE, HEAD = site(), site(far_end=False)
LASTING_A = abs(NORMAL[6] / (SOURCE_OHM + LINE_OHM + 0.5))


def assert_measured(window, fault, impedance_error, cycles_error):
    step = measure_step(SITE, window)
    assert verdict_of(SITE, window).fault_type == "AG"
    far_ohm = -step.change[6] / step.change[3]
    stated_ohm = np.hypot(step.change_noise[6], abs(far_ohm) * step.change_noise[3]) / abs(step.change[3])
    assert abs(far_ohm - SOURCE_OHM - LINE_OHM) < min(impedance_error * abs(far_ohm), 4 * stated_ohm + 0.002)
    assert abs(abs(step.change[3]) / LASTING_A - 1) < min(3 * step.pulse.scale_sd, 0.06)
    assert step.pulse.duration_s * HZ == pytest.approx(fault.cycles, abs=cycles_error)
    return step


@pytest.mark.parametrize("at_least", [0.1, 0.7, 1.4])
@pytest.mark.parametrize("start", [29.9, 30.02, 30.38])
def test_a_fault_shorter_than_the_p_class_filter_gives_the_phasors_of_a_lasting_one(start, at_least):
    fault = fault_at_far_end(start, at_least)
    (window,) = finals_of(SITE, pmu_reports(noisy(fault.samples), Timing(120, HZ)))
    pulse = assert_measured(window, fault, 0.005, 0.06).pulse
    assert pulse.inception_deg == pytest.approx((360 * start + np.angle(NORMAL[6], deg=True) + 90) % 180, abs=10)


@pytest.mark.parametrize("trips", [False, True])
@pytest.mark.parametrize("at_least", [3, 5.5, 8])
def test_a_fault_shorter_than_the_m_class_filter(at_least, trips):
    fault = fault_at_far_end(30.1, at_least, total=75, trips=trips)
    (window,) = finals_of(SITE, pmu_reports(noisy(fault.samples), Timing(60, HZ, 10)))
    assert window.inception_s - START_S == pytest.approx((30.1 - 492 / PER_CYCLE) / HZ, abs=0.025)
    assert_measured(window, fault, 0.04 if trips and at_least < 4 else 0.02, 0.4)


@pytest.mark.parametrize("trips", [False, True])
@pytest.mark.parametrize("at_least", [0.1, 1.2])
def test_samples_give_the_length_and_the_peak(at_least, trips):
    fault = fault_at_far_end(3.02, at_least, total=16, trips=trips)
    (window,) = recorded_windows(SITE, noisy(fault.samples))
    step = assert_measured(window, fault, 0.06 if trips else 0.02, 0.03)
    added_a = (fault.samples - sampled(NORMAL, 16))[:, 3]
    assert step.pulse.peak_a == pytest.approx(np.abs(added_a).max(), rel=0.01)
    assert step.arc_v is None or step.arc_v < 60


@pytest.mark.parametrize("arc_v", [400, 1000])
def test_samples_give_the_arcs_voltage(arc_v):
    (window,) = recorded_windows(SITE, noisy(fault_at_far_end(3.95, ohm=0.05, arc_v=arc_v, total=14).samples))
    assert measure_step(SITE, window).arc_v == pytest.approx(arc_v, rel=0.2)


def test_the_load_that_a_fuse_took_away_is_in_the_post_fault_phasors():
    fault = fault_at_far_end(30.1, 0.7)
    cleared = round((30.1 + fault.cycles) * PER_CYCLE)
    fault.samples[cleared:, 3] -= sampled(LOAD / 10, 45)[cleared:, 0]
    (window,) = finals_of(SITE, pmu_reports(noisy(fault.samples), Timing(120, HZ)))
    step = assert_measured(window, fault, 0.01, 0.06)
    assert step.after[3] / step.before[3] == pytest.approx(0.9, abs=1e-3)
    assert step.after_noise[3] < 0.2


@pytest.mark.parametrize("before", [1, 1.3, 2, 2.5, 3])
def test_one_cycle_before_a_fault_is_enough(before):
    (window,) = recorded_windows(HEAD, noisy(fault_at_far_end(before, 4, total=14).samples[:, :6], 3e-3))
    result = verdict_of(HEAD, window)
    assert (result.kind, result.fault_type, set(result.warnings) - {TOO_SHORT}) == ("fault", "AG", set())
    assert before < 1.5 or not result.warnings
    assert window.inception_s - START_S == pytest.approx(before / HZ, abs=0.003)
    assert result.current_a == pytest.approx(LASTING_A, rel=0.02)


@pytest.mark.parametrize("before", [0.3, 0.55, 0.8])
def test_less_than_a_cycle_is_warned_of(before):
    window, *_ = recorded_windows(HEAD, fault_at_far_end(before, 4, total=14).samples[:, :6])
    assert TOO_SHORT in verdict_of(HEAD, window).warnings


@pytest.mark.parametrize("level", [1, 0], ids=["live", "dead"])
def test_a_noisy_record_of_nothing_gives_nothing(level):
    for seed in range(15):
        noise = np.random.default_rng(seed).normal(size=(12 * PER_CYCLE, 6)) * [100, 100, 100, 5, 5, 5]
        assert recorded_windows(HEAD, level * sampled(NORMAL[:6], 12) + noise) == []


@pytest.mark.parametrize("decay_cycles", [0.15, 0.6, 3])
@pytest.mark.parametrize("strikes", [(3.0,), (3.0, 3.5, 5.0)], ids=["sub-cycle", "multi-cycle"])
def test_an_incipient_earth_fault_seen_by_uncalibrated_line_sensors(strikes, decay_cycles):
    """Unearthed: phase A is at earth for a quarter of a cycle, and then the charge left on the lines leaks away."""
    t = np.arange(16 * PER_CYCLE) / PER_CYCLE
    phase_v, neutral_v, spikes_a = sampled(VOLTS, 16), np.zeros(len(t)), np.zeros(len(t))
    for strike in strikes:
        burns, age = (t >= strike) & (t < strike + 0.2), np.maximum(t - strike, 0)
        neutral_v[burns] = -phase_v[burns, 0]
        later = t >= strike + 0.2
        neutral_v[later] = neutral_v[burns][-1] * np.exp(-(age[later] - 0.2) / decay_cycles)
        spikes_a += burns * 60 * np.cos(OMEGA * strike) * np.sin(8 * OMEGA * age) * np.exp(-age / 0.1)
    samples = np.column_stack([(phase_v + neutral_v[:, None]) * [1.3, 0.8, 1], sampled(LOAD / 4, 16)])
    samples[:, 3] += spikes_a
    for seed in range(3):
        (window,) = recorded_windows(HEAD, noisy(samples, 0.01, seed))
        result = verdict_of(HEAD, window)
        assert (result.kind, result.cause, result.fault_type) == ("fault", Cause.NEUTRAL_SHIFT, "AG")
