import numpy as np
import pytest

from benchmarks.park_haar import DEADLINE_MS, measure
from faultlocus.algorithms.detection.elements.park_haar import haar_approximation, haar_levels
from faultlocus.algorithms.detection.elements.park_haar_waveform import WaveformDetector
from faultlocus.grid.settings.detection import DetectionSettings
from tests.algorithms.detection.scripted import BALANCED

RATE_HZ = 4000


def currents(amplitude):
    """Balanced currents with the given amplitude [sample]."""
    angle = 2 * np.pi * 60 * np.arange(len(amplitude)) / RATE_HZ
    return (amplitude[:, None] * BALANCED * np.exp(1j * angle)[:, None]).real


def test_the_papers_block_lengths():
    assert [2 ** haar_levels(rate_hz, 60) for rate_hz in (4_000, 10_000, 20_000, 3_840)] == [128, 256, 512, 64]


def test_the_approximation_is_each_blocks_mean():
    assert haar_approximation(np.arange(8.0), 2) == pytest.approx([1.5, 5.5])


def test_the_papers_figures_are_met():
    results = measure(cases=25, seed=2)
    assert all(result.right > 0.95 for result in results)
    assert all(result.median_ms is None or result.median_ms < DEADLINE_MS / 2 for result in results)


def test_one_alarm_for_each_fault_however_the_samples_are_cut():
    samples = np.arange(RATE_HZ)
    waves = currents(np.where((samples % 2000 >= 1000) & (samples % 2000 < 1400), 500.0, 100))
    waves[2200:2300] = np.nan
    alarms, detector = WaveformDetector(RATE_HZ, 60).feed(waves), WaveformDetector(RATE_HZ, 60)
    assert alarms == [pytest.approx(1010, abs=10), pytest.approx(3010, abs=10)]
    assert [alarm for piece in np.array_split(waves, 571) for alarm in detector.feed(piece)] == alarms


def test_the_rise_is_learnt_unless_given():
    pulsing = currents(100 + 20 * np.sin(2 * np.pi * 15 * np.arange(4 * RATE_HZ) / RATE_HZ))
    pulsing[3 * RATE_HZ :] *= 1.3
    assert not [alarm for alarm in WaveformDetector(RATE_HZ, 60).feed(pulsing) if alarm > RATE_HZ]
    step = currents(np.repeat([100.0, 115], 1000))
    assert not WaveformDetector(RATE_HZ, 60).feed(step)
    assert WaveformDetector(RATE_HZ, 60, DetectionSettings(park_haar_rise_percent=10)).feed(step)
