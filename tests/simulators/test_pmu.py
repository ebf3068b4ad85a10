from dataclasses import replace

import numpy as np
import pytest

from faultlocus.grid.site import Site
from faultlocus.phasors import POSITIVE_SEQUENCE
from faultlocus.simulators.pmu import Estimator
from faultlocus.simulators.scenarios import EXACT, LAB, Fault
from faultlocus.simulators.waveforms import Carrier, Stretch, Waveforms
from tests.simulators.sites import LINE_Z1, SOURCE_Z1, one_line, variant

RATES = [(120, 60), (60, 60), (30, 60), (100, 50), (50, 50), (120, 50)]
REPORTS = range(-20, 20)


def estimator_of(rate_hz, nominal_hz, pmu_class):
    site = Site(version=1, name="any", pmu_class=pmu_class, measurements=[{"voltage": "bus", "channels": {"A": 1}}])
    return Estimator(site.timing(rate_hz, nominal_hz), pmu_class)


def measure(estimator, wave):
    return estimator.phasors(REPORTS, np.sqrt(2) * wave(estimator.sample_times_s(REPORTS))[:, None])[:, 0]


@pytest.mark.parametrize(("rate_hz", "nominal_hz"), RATES)
@pytest.mark.parametrize(("pmu_class", "offset_hz"), [("P", 2), ("P", -2), ("M", 3), ("M", -3)])
def test_total_vector_error_is_below_one_per_cent_off_nominal(rate_hz, nominal_hz, pmu_class, offset_hz):
    estimator = estimator_of(rate_hz, nominal_hz, pmu_class)
    phasors = measure(estimator, lambda t: np.cos(2 * np.pi * (nominal_hz + offset_hz) * t + 1))
    true = np.exp(1j * (2 * np.pi * offset_hz * np.array(REPORTS) / rate_hz + 1))
    assert abs(phasors - true).max() < 0.01


@pytest.mark.parametrize(("rate_hz", "nominal_hz"), RATES)
@pytest.mark.parametrize("harmonic", [0, 2, 3, 5])
def test_p_class_rejects_harmonics(rate_hz, nominal_hz, harmonic):
    phasors = measure(estimator_of(rate_hz, nominal_hz, "P"), lambda t: np.cos(2 * np.pi * harmonic * nominal_hz * t))
    assert abs(phasors).max() < 1e-9


def test_only_m_class_stops_a_tone_that_would_alias():
    leak = {c: abs(measure(estimator_of(60, 60, c), lambda t: np.cos(2 * np.pi * 91 * t))).max() for c in "PM"}
    assert leak["M"] < 0.01 < 0.3 < leak["P"]


@pytest.mark.parametrize("pmu_class", ["P", "M"])
def test_a_step_shows_only_within_the_filter(demo, pmu_class):
    run = variant(demo, pmu_class=pmu_class).run(Fault("Line.m5", duration_s=None), conditions=EXACT)
    reach = run.block.timing.reports(run.block.timing.filter_s / 2)
    currents_a = abs(run.block.phasors[:, 3])
    before_a, during_a = abs(run.steady[:, 3])
    assert currents_a[: 72 - reach] == pytest.approx(before_a, rel=2e-3)
    assert currents_a[72 + reach :] == pytest.approx(during_a, rel=2e-3)
    assert currents_a[72] == pytest.approx(during_a / 2, rel=0.3)


def test_the_offset_is_that_of_an_inductive_circuit(tmp_path):
    simulator = one_line(tmp_path)
    solution = simulator.solve([Fault("far", 0, "ABC", 0)], LAB, 0, simulator.run(Fault("far")).truth.time)
    loop_ohm = SOURCE_Z1 + LINE_Z1
    assert solution.stretches[1].offset_decay_s == pytest.approx(loop_ohm.imag / loop_ohm.real / 100 / np.pi, 1e-3)


def test_with_an_offset_the_current_does_not_jump_but_the_voltage_does():
    stretches = [Stretch(0, np.array([1, 1])), Stretch(1, np.array([10, 10]), offset_decay_s=0.01)]
    before, after, later = Waveforms(stretches, np.array([True, False]), Carrier(50, 0)).sample(
        np.array([1 - 1e-9, 1, 1.2])
    )
    assert after == pytest.approx(before * [1, 10])
    assert later == pytest.approx(before * 10)


def test_noise_and_frequency_are_as_asked(demo):
    run = demo.run(conditions=replace(LAB, noise=1e-3, frequency_offset_hz=0.25), seconds=4)
    times_s = np.arange(len(run.block)) / 120
    still = run.block.phasors * np.exp(-2j * np.pi * 0.25 * times_s)[:, None]
    assert (still / still.mean(axis=0)).imag.std() == pytest.approx(1e-3, rel=0.05)


def test_a_positive_sequence_channel_combines_its_phases(demo):
    fault = Fault("Line.m5", fault_type="BC")
    only = variant(demo, measurements=[{"current": "Line.m2", "at": "m1", "channels": {"pos": "I1"}}])
    expected = demo.run(fault, conditions=EXACT).block.phasors[:, 3:6] @ POSITIVE_SEQUENCE
    np.testing.assert_allclose(only.run(fault, conditions=EXACT).block.phasors[:, 0], expected)
