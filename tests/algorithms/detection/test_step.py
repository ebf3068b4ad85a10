from dataclasses import replace

import numpy as np
import pytest

from faultlocus.algorithms.causes import Cause
from faultlocus.algorithms.detection import measure_step
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.phasors import Quality
from faultlocus.simulators.scenarios import LAB, Fault, Simulator, random_fault
from tests.algorithms.detection.scripted import (
    NORMAL,
    SOURCE_OHM,
    VOLTS,
    A,
    drawing,
    finals_of,
    reports,
    site,
    to_earth,
    verdict_of,
    windows_of,
    without,
)

SITE = site()
STEPS = [(0.6, to_earth(A)), (0.75, NORMAL)]


@pytest.fixture(scope="module")
def simulator():
    return Simulator.of()


def errors_of(step, before, during):
    """[channel]: the change's error over its stated noise, once the arbitrary common angle is taken out."""
    turn = np.exp(1j * np.angle(np.vdot(before, step.before)))
    measured, true = step.change / turn / step.change_noise, (during - before) / step.change_noise
    if step.pulse:  # its duration scales all channels alike
        scale = np.vdot(true, measured) / np.vdot(true, true)
        assert abs(scale - 1) < 3 * step.pulse.duration_sd_s / step.pulse.duration_s
        true *= scale
    return measured - true


def rms(errors):
    return np.sqrt(np.mean(np.abs(np.concatenate(errors)) ** 2) / 2)


def test_errors_against_opendss_are_as_large_as_stated(simulator):
    rng, errors = np.random.default_rng(1), {"provisional": [], "final": []}
    conditions = replace(LAB, frequency_offset_hz=(-0.2, 0.2), x_over_r=(1, 8))
    for seed in range(30):
        fault = replace(
            random_fault(simulator.grid, rng), at_s=rng.uniform(0.4, 0.5), duration_s=rng.uniform(3, 10) / 60
        )
        run = simulator.run(fault, conditions=conditions, seed=seed, seconds=1)
        for window in windows_of(simulator.site, run.block):
            step = measure_step(simulator.site, window)
            errors[window.state].append(errors_of(step, *run.steady[:2]))
            assert step.frequency_hz == pytest.approx(run.frequency_hz, abs=1e-3)
    assert 0.8 < rms(errors["provisional"]) < 1.25
    assert 0.85 < rms(errors["final"]) < 1.15


def test_a_slow_offset_is_taken_out(simulator):
    run = simulator.run(Fault("Line.m3", 0.5, "ABC", 0.1, duration_s=0.075), conditions=replace(LAB, x_over_r=15))
    *_, provisional, final = (measure_step(simulator.site, each) for each in windows_of(simulator.site, run.block))
    head = slice(3, 6)
    assert np.abs(np.abs(provisional.during[head] / run.steady[1][head]) - 1).max() > 2e-3
    assert np.abs(np.abs(final.during[head] / run.steady[1][head]) - 1).max() < 3e-4


@pytest.mark.parametrize("breaker", [None, "Line.breaker"])
@pytest.mark.parametrize(("duration_s", "tolerance"), [(0.3, 0.002), (0.1, 0.05)])
def test_m_class_pmus(simulator, duration_s, tolerance, breaker):
    m_class = simulator.site.model_copy(update={"pmu_class": "M"})
    fault = Fault("Line.m10", 0.4, "AG", 1, at_s=0.607, duration_s=duration_s, breaker=breaker)
    run = Simulator(MeteredNetwork(m_class, simulator.grid.network), rate_hz=60).run(fault, seconds=1.5)
    (window,) = finals_of(m_class, run.block)
    step = measure_step(m_class, window)
    assert abs(step.during[3]) == pytest.approx(abs(run.steady[1][3]), rel=tolerance)
    assert rms([errors_of(step, *run.steady[:2])]) < 1.5


@pytest.mark.parametrize("pmu_class", ["P", "M"])
@pytest.mark.parametrize("at_s", [1.0, 1.011, 1.022])
def test_a_quick_trip_between_slow_reports_is_a_fault_with_wide_noise(simulator, pmu_class, at_s):
    slow = simulator.site.model_copy(update={"pmu_class": pmu_class})
    fault = Fault("Line.m10", 0.4, "BG", 10, at_s=at_s, duration_s=0.055, breaker="Line.breaker")
    run = Simulator(MeteredNetwork(slow, simulator.grid.network), rate_hz=30).run(fault, seconds=2.2)
    (window,) = finals_of(slow, run.block)
    assert verdict_of(slow, window).kind == "fault"
    assert rms([errors_of(measure_step(slow, window), *run.steady[:2])]) < 3


def test_wandering_load_counts_as_noise():
    errors = []
    for seed in range(25):
        block, rng = reports([(0.6, to_earth(A, 40, 0))], offset_hz=0, seed=seed), np.random.default_rng(seed)
        block.phasors[:, 3:6] += (rng.normal(0, 0.15, (120, 3)) + 1j * rng.normal(0, 0.15, (120, 3))).cumsum(axis=0)
        step = measure_step(SITE, finals_of(SITE, block)[0])
        errors.append(errors_of(step, NORMAL, to_earth(A, 40, 0))[3:6])
    assert 0.7 < rms(errors) < 1.4


def test_an_arc_is_read_at_one_instant_and_its_flicker_is_measured():
    def arc(ohm):
        return drawing(A * VOLTS / (3j + ohm))

    ohms = 6 + np.sin(np.arange(60) / 9) / 2
    block = reports([(0.6 + k / 400, arc(ohm)) for k, ohm in enumerate(ohms)] + [(0.75, NORMAL)], offset_hz=0)
    window = finals_of(SITE, block)[0]
    step = measure_step(SITE, window)
    assert -step.change[0] / step.change[3] == pytest.approx(SOURCE_OHM, rel=3e-3)
    assert (VOLTS[0] / step.change[3]).imag == pytest.approx(3, abs=0.01)
    assert step.change_noise[3] < 1e-3 * abs(step.change[3])
    assert 0.01 < step.flicker < 0.15

    assert measure_step(SITE, finals_of(SITE, reports(STEPS))[0]).flicker < 1e-3


def test_channels_that_are_left_out_are_named():
    block = without(reports(STEPS), slice(70, None), 6)
    block.quality[72:90, 3] = Quality.CLIPPED
    block.quality[72:, 7:] = Quality.UNSYNCHRONISED
    block.phasors[72:, 7:] *= np.exp(1j * np.linspace(0.3, 0.6, 48))[:, None]
    step = measure_step(SITE, finals_of(SITE, block)[0])
    unsynchronised = Cause.CLOCK_UNSYNCHRONISED
    assert step.excluded == {3: Cause.CLIPPED, 6: Cause.MISSING_DATA, 7: unsynchronised, 8: unsynchronised}
    assert np.flatnonzero(~step.usable).tolist() == [3, 6] and not step.during[[3, 6]].any()
    assert np.abs(step.during[7:]) == pytest.approx(np.abs(to_earth(A)[7:]), rel=2e-4)


def test_a_clock_that_jumps_in_mid_fault_spoils_no_magnitude():
    block = reports(STEPS)
    block.phasors[81:, 6:] *= np.exp(0.8j)
    step = measure_step(SITE, finals_of(SITE, block)[0])
    assert set(step.excluded.items()) == {(channel, Cause.CLOCK_JUMP) for channel in (6, 7, 8)}
    assert np.abs(step.during) == pytest.approx(np.abs(to_earth(A)), rel=3e-4)
