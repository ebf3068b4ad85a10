"""Voltages and currents in time, made from the steady states that a network passes through, and its transients."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import convolve1d, uniform_filter1d

from faultlocus.phasors import Bools, Complexes, Floats

INRUSH_DECAY_S = 0.12  # distribution transformers: some tenths of a second in all
WANDER_TONES = 24
STEPS_PER_CYCLE = 128  # of a transient
ANTI_ALIAS_CUTOFF = 0.42  # of the sampling rate
ANTI_ALIAS_REACH = 5  # samples to each side


@dataclass(frozen=True)
class Carrier:
    """The system's rotation: a phasor times this has the instantaneous value as its real part."""

    frequency_hz: float
    angle_rad: float  # at time 0

    def __call__(self, times_s: Floats) -> Complexes:
        return np.asarray(np.sqrt(2) * np.exp(1j * (2 * np.pi * self.frequency_hz * times_s + self.angle_rad)))


class Transient:
    """How the readings depart from a steady state. It begins with a cycle of nothing, and its last cycle repeats."""

    def __init__(self, departure: Floats, steady: Floats, frequency_hz: float) -> None:
        """Both are [step, sensor], over whole cycles."""
        self._step_hz = STEPS_PER_CYCLE * frequency_hz
        self._departure, steady = (
            np.concatenate([first, waves, waves[-STEPS_PER_CYCLE:], waves[-STEPS_PER_CYCLE:]])
            for first, waves in ((0 * departure[:STEPS_PER_CYCLE], departure), (steady[:STEPS_PER_CYCLE], steady))
        )
        power = uniform_filter1d((steady + self._departure) ** 2, STEPS_PER_CYCLE, axis=0, mode="reflect")
        self._remaining = np.sqrt(np.clip(power / np.maximum(power[0], 1e-12), 0, 1)).astype(np.float16)

    def departure(self, ages_s: Floats, sample_hz: float) -> Floats:
        """[sample, sensor], behind the anti-aliasing filter of a device that samples at this rate."""
        steps = self._steps(ages_s)
        first = max(int(steps.min()) - STEPS_PER_CYCLE, 0)
        nearby = self._departure[first : int(steps.max()) + STEPS_PER_CYCLE]
        filtered = convolve1d(nearby, _anti_alias(sample_hz / self._step_hz), axis=0, mode="nearest")
        return np.asarray(make_interp_spline(first + np.arange(len(filtered)), filtered)(steps))

    def remaining(self, ages_s: Floats) -> Floats:
        """[sample, sensor]: each reading's size over its steady one, up to 1. Dead loads do not fluctuate."""
        return np.asarray(self._remaining[self._steps(ages_s).astype(int)], float)

    def _steps(self, ages_s: Floats) -> Floats:
        steps, repeats_from = np.maximum(ages_s * self._step_hz - 0.5, 0), len(self._departure) - 2 * STEPS_PER_CYCLE
        return np.where(steps < repeats_from, steps, repeats_from + (steps - repeats_from) % STEPS_PER_CYCLE)


def _anti_alias(samples_per_step: float) -> Floats:
    """A low-pass filter with no delay, and a gain of exactly 1 at the system frequency."""
    samples_per_step = min(samples_per_step, 1)
    reach = min(round(ANTI_ALIAS_REACH / samples_per_step), STEPS_PER_CYCLE // 2)
    lags = np.arange(-reach, reach + 1)
    weights = np.sinc(2 * ANTI_ALIAS_CUTOFF * samples_per_step * lags) * np.kaiser(len(lags), 8)
    return np.asarray(weights / (weights @ np.cos(2 * np.pi * lags / STEPS_PER_CYCLE)))


@dataclass(frozen=True, eq=False)
class Wander:
    """A smooth random function of time with unit variance, and equal power in each octave of its band."""

    frequencies_hz: Floats
    phases_rad: Floats

    @classmethod
    def within(cls, band_hz: tuple[float, float], rng: np.random.Generator) -> Self:
        low, high = np.log(band_hz)
        return cls(np.exp(rng.uniform(low, high, WANDER_TONES)), rng.uniform(0, 2 * np.pi, WANDER_TONES))

    def __call__(self, times_s: Floats) -> Floats:
        tones = np.cos(2 * np.pi * np.outer(times_s, self.frequencies_hz) + self.phases_rad)
        return np.asarray(tones.sum(axis=1) * np.sqrt(2 / WANDER_TONES))


@dataclass(frozen=True, eq=False)
class Stretch:
    """One state of the network, from `start_s` until the next stretch. Arrays are RMS phasors [sensor]."""

    start_s: float
    phasors: Complexes
    wandering: tuple[tuple[Wander, Complexes], ...] = ()  # each adds its phasors times its function
    inrush: Complexes | None = None  # is added at the start, and dies away
    offset_decay_s: float = 0  # if not 0, the currents do not jump at the start, but carry a decaying offset
    slope: Complexes | None = None  # per second, where the network glides to its next state
    transient: Transient | None = None  # is added from the start

    def envelope(self, times_s: Floats) -> Complexes:
        """[sample, sensor], or [1, sensor] if nothing moves."""
        envelope = self.phasors[None]
        remaining = self.transient.remaining(times_s - self.start_s) if self.transient and self.wandering else 1
        for wander, phasors in self.wandering:
            envelope = envelope + np.outer(wander(times_s), phasors) * remaining
        if self.slope is not None:
            envelope = envelope + np.outer(times_s - self.start_s, self.slope)
        if self.inrush is not None:
            envelope = envelope + np.outer(np.exp((self.start_s - times_s) / INRUSH_DECAY_S), self.inrush)
        return envelope


class Waveforms:
    """The first stretch reaches back for ever, and the last one forward."""

    def __init__(self, stretches: Iterable[Stretch], is_current: Bools, carrier: Carrier) -> None:
        self.stretches = list(stretches)
        self.is_current, self.carrier, self.frequency_hz = is_current, carrier, carrier.frequency_hz

    def sample(self, times_s: Floats) -> Floats:
        """Instantaneous values [sample, sensor] at evenly rising times."""
        waves = np.empty((len(times_s), len(self.is_current)))
        edges = [0, *np.searchsorted(times_s, [stretch.start_s for stretch in self.stretches[1:]]), len(times_s)]
        for number, stretch in enumerate(self.stretches):
            rows = slice(edges[number], edges[number + 1])
            if rows.start == rows.stop:
                continue
            waves[rows] = self._steady(stretch, times_s[rows])
            if stretch.transient:
                waves[rows] += stretch.transient.departure(times_s[rows] - stretch.start_s, 1 / np.diff(times_s).mean())
            if number and stretch.offset_decay_s:
                start_s = np.array([stretch.start_s])
                jump = self._steady(stretch, start_s) - self._steady(self.stretches[number - 1], start_s)
                decay = np.exp((stretch.start_s - times_s[rows]) / stretch.offset_decay_s)
                waves[rows] -= np.outer(decay, jump * self.is_current)
        return waves

    def forget_before(self, time_s: float) -> None:
        current = bisect_right(self.stretches, time_s, key=lambda stretch: stretch.start_s) - 1
        del self.stretches[: max(current - 1, 0)]

    def _steady(self, stretch: Stretch, times_s: Floats) -> Floats:
        return np.asarray((stretch.envelope(times_s) * self.carrier(times_s)[:, None]).real)
