import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from faultlocus.algorithms.measurement.waveform.estimators import ESTIMATORS
from faultlocus.algorithms.measurement.waveform.phasor_meter import PhasorMeter
from faultlocus.phasors import Block, Quality

START_NS = 1_700_000_000 * 10**9
FAULT_S = 0.2


def meter(samples, rate_hz, estimator="fourier", cuts=(), nominal_hz=60):
    """The reports of one current, and their times from the first sample."""
    times_ns = START_NS + np.rint(np.arange(len(samples)) * 1e9 / rate_hz).astype(np.int64)
    phasor_meter = PhasorMeter(estimator, nominal_hz, rate_hz, np.array([True]))
    pieces = zip(np.split(times_ns, cuts), np.split(samples[:, None], cuts), strict=True)
    metered = [each for piece in pieces for each in phasor_meter.feed(*piece)] + list(phasor_meter.flush())
    block = Block.join([each.block for each in metered])
    return block.times_s - START_NS / 1e9, block.phasors[:, 0], block.quality[:, 0]


def wave(phasor, rate_hz, hz=60.0):
    return np.sqrt(2) * (phasor * np.exp(2j * np.pi * hz * np.arange(round(0.5 * rate_hz)) / rate_hz)).real


def fault_current(rate_hz, decay_s=0.03, angle=0.0):
    """100 A, and from `FAULT_S` 2 kA with the offset that keeps the current continuous."""
    since_s = np.arange(round(0.5 * rate_hz)) / rate_hz - FAULT_S
    step = 2000 * np.exp(1j * angle) - 100
    offset = np.sqrt(2) * step.real * np.exp(-np.abs(since_s) / decay_s)
    return wave(100, rate_hz) + (since_s >= 0) * (wave(step, rate_hz) - offset)


def through_transformer(primary, rate_hz, knee):
    """A resistively burdened CT: its output collapses while the flux, the output's integral, is at the knee."""
    flux, secondary = 0.0, []
    for current in primary:
        change = np.clip(flux + current / rate_hz, -knee, knee) - flux
        flux += change
        secondary.append(change * rate_hz)
    return np.array(secondary)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("rate_hz", [240, 1000, 3840, 100_000])
def test_a_sine_gives_its_rms_phasor_at_any_sample_rate(estimator, rate_hz):
    _, phasors, quality = meter(wave(100 * np.exp(1j), rate_hz), rate_hz, estimator)
    np.testing.assert_allclose(phasors, 100 * np.exp(1j), rtol=1e-5)
    assert not quality.any()


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_harmonics_and_a_constant_are_rejected(estimator):
    samples = wave(100, 4000) + wave(10, 4000, 120) + wave(20j, 4000, 300) + 30
    np.testing.assert_allclose(meter(samples, 4000, estimator)[1], 100, rtol=1e-3)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_off_nominal_the_angle_is_that_at_the_stamp(estimator):
    times_s, phasors, _ = meter(wave(100, 4000, 60.1), 4000, estimator)
    np.testing.assert_allclose(phasors, 100 * np.exp(2j * np.pi * 0.1 * times_s), rtol=3e-3)


@pytest.mark.parametrize(("estimator", "limit"), [("fourier", 0.006), ("recursive", 0.006), ("cosine", 0.06)])
@pytest.mark.parametrize("decay_s", [0.01, 0.03, 0.1])
def test_a_full_offset_is_removed_from_the_first_clean_report(estimator, limit, decay_s):
    times_s, phasors, quality = meter(fault_current(4000, decay_s), 4000, estimator)
    assert np.abs(phasors[times_s > FAULT_S + 0.625 / 60] / 2000 - 1).max() < limit
    assert not quality.any()


@pytest.mark.parametrize("rate_hz", [1000, 4000, 20_000])
def test_clipping_is_flagged_where_it_spoils_the_phasor(rate_hz):
    times_s, _, quality = meter(fault_current(rate_hz, angle=1.5).clip(-1800, 1800), rate_hz)
    assert (quality[times_s > FAULT_S + 0.011] == Quality.CLIPPED).all()
    assert not quality[times_s < FAULT_S - 0.011].any()


@pytest.mark.parametrize("knee", [3, 5])
def test_a_saturated_transformer_is_flagged(knee):
    times_s, phasors, quality = meter(through_transformer(fault_current(4000), 4000, knee), 4000)
    spoilt = (times_s > FAULT_S + 0.011) & (np.abs(phasors / 2000 - 1) > 0.1)
    assert spoilt.sum() > 20
    assert (quality[spoilt] == Quality.CLIPPED).all()
    assert not quality[times_s < FAULT_S - 0.011].any()


@pytest.mark.parametrize(
    "samples",
    [
        np.rint(wave(3, 20_000)),
        wave(400, 20_000) + wave(-80, 20_000, 300) + wave(57, 20_000, 420),
        np.where(np.arange(10_000) < 4100, np.rint(wave(2000, 20_000)), -150),
    ],
    ids=["a few steps high", "a rectifier", "switched off to an offset"],
)
def test_honest_distortion_is_not_flagged(samples):
    assert not meter(samples, 20_000)[2].any()


@given(st.lists(st.integers(0, 1000), max_size=12).map(sorted), st.sampled_from(list(ESTIMATORS)))
@settings(max_examples=25)
def test_reports_do_not_depend_on_how_the_samples_are_cut(cuts, estimator):
    samples = through_transformer(fault_current(2000), 2000, 9)
    samples[100] = np.nan
    for whole, cut in zip(meter(samples, 2000, estimator), meter(samples, 2000, estimator, cuts), strict=True):
        np.testing.assert_allclose(cut, whole, rtol=1e-9)
