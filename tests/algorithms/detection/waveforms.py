"""Waveforms from the differential equation of a fault loop, and what a recorder or a PMU makes of them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.integrate import solve_ivp

from faultlocus.algorithms.measurement.waveform.phasor_meter import PhasorMeter
from faultlocus.algorithms.measurement.waveform.sample_store import SampleStore, waveform_of
from faultlocus.phasors import Block
from tests.algorithms.detection.scripted import LINE_OHM, NORMAL, SOURCE_OHM, START_S, finals_of

HZ, PER_CYCLE = 60, 96
OMEGA = 2 * np.pi


@dataclass
class Recorded:
    samples: np.ndarray  # [sample, channel]
    cycles: float  # how long the fault lasted


def sampled(phasors, cycles):
    return (np.sqrt(2) * np.exp(1j * OMEGA * np.arange(round(cycles * PER_CYCLE)) / PER_CYCLE)[:, None] * phasors).real


def fault_at_far_end(start, at_least=0.1, ohm=0.5, arc_v=0, total=45, trips=False):
    """Phase A to earth at cycle `start`, until the first current zero `at_least` cycles later. Times are in cycles."""
    loop = SOURCE_OHM + LINE_OHM + ohm

    def slope(t, i):
        driving = (np.sqrt(2) * NORMAL[6] * np.exp(1j * OMEGA * t)).real
        return OMEGA * (driving - loop.real * i - arc_v * np.tanh(i / 5)) / loop.imag

    t = np.arange(round(total * PER_CYCLE)) / PER_CYCLE
    rows = np.flatnonzero((t > start) & (t < start + at_least + 1))
    amperes = solve_ivp(slope, (start, t[rows[-1]]), [0], t_eval=t[rows], max_step=0.01).y[0]
    last = np.flatnonzero((amperes[:-1] * amperes[1:] <= 0) & (t[rows[1:]] > start + at_least))[0] + 1
    current = np.zeros(len(t))
    current[rows[:last]] = amperes[:last]
    samples, rate = sampled(NORMAL, total), np.gradient(current) * PER_CYCLE / OMEGA
    samples[:, 3] += current
    for channel, ohms in (0, SOURCE_OHM), (6, SOURCE_OHM + LINE_OHM):
        samples[:, channel] -= ohms.real * current + ohms.imag * rate
    if trips:  # motors hold the far end up for a while
        samples[rows[last] :, 3:6] = 0
        samples[rows[last] :, 6:] *= 0.5 * np.exp(-(t[rows[last] :] - t[rows[last]]) / 2)[:, None]
    return Recorded(samples, t[rows[last]] - start)


def noisy(samples, share=1e-3, seed=0):
    return samples + share * np.abs(samples[:PER_CYCLE]).max(axis=0) * np.random.default_rng(seed).normal(
        size=samples.shape
    )


def pmu_reports(samples, timing):
    """Through the reference filters of IEEE C37.118.1. The M class is that for 60 reports a second."""
    lags = np.arange(-492, 493) / PER_CYCLE if timing.is_m_class else np.arange(-PER_CYCLE, PER_CYCLE + 1) / PER_CYCLE
    weights = np.sinc(4 * 8.19 * lags / HZ) * np.hamming(len(lags)) if timing.is_m_class else 1 - np.abs(lags)
    baseband = np.sqrt(2) * samples * np.exp(-1j * OMEGA * np.arange(len(samples)) / PER_CYCLE)[:, None]
    firsts = range(0, len(samples) - len(lags), round(PER_CYCLE * HZ / timing.rate_hz))
    phasors = np.array([weights @ baseband[first : first + len(lags)] for first in firsts]) / weights.sum()
    return Block.of(timing, timing.reports(START_S), phasors)


def recorded_windows(site, samples):
    """The final windows of a waveform record, each with its samples."""
    meter = PhasorMeter("fourier", HZ, HZ * PER_CYCLE, site.is_current)
    times_ns = START_S * 10**9 + np.rint(np.arange(len(samples)) * 1e9 / (HZ * PER_CYCLE)).astype(np.int64)
    store, pieces = (
        SampleStore(np.arange(samples.shape[1]), site.corrections),
        [*meter.feed(times_ns, samples), *meter.flush()],
    )
    for piece in pieces:
        store.add(piece)
    windows = finals_of(site, *(piece.block for piece in pieces))
    return [replace(window, waveform=waveform_of([store], window.block)) for window in windows]
