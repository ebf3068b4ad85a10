"""Voltages and currents in time, made from the steady states that a network passes through."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from faultlocus.phasors import Bools, Complexes, Floats

INRUSH_DECAY_S = 0.12  # distribution transformers: some tenths of a second in all
WANDER_TONES = 24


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

    def envelope(self, times_s: Floats) -> Complexes:
        """[sample, sensor], or [1, sensor] if nothing moves."""
        envelope = self.phasors[None]
        for wander, phasors in self.wandering:
            envelope = envelope + np.outer(wander(times_s), phasors)
        if self.inrush is not None:
            envelope = envelope + np.outer(np.exp((self.start_s - times_s) / INRUSH_DECAY_S), self.inrush)
        return envelope


class Waveforms:
    """The first stretch reaches back for ever, and the last one forward."""

    def __init__(self, stretches: Iterable[Stretch], is_current: Bools, frequency_hz: float, angle_rad: float) -> None:
        self.stretches = list(stretches)
        self.is_current, self.frequency_hz, self.angle_rad = is_current, frequency_hz, angle_rad

    def sample(self, times_s: Floats) -> Floats:
        """Instantaneous values [sample, sensor] at rising times."""
        waves = np.empty((len(times_s), len(self.is_current)))
        edges = [0, *np.searchsorted(times_s, [stretch.start_s for stretch in self.stretches[1:]]), len(times_s)]
        for number, stretch in enumerate(self.stretches):
            rows = slice(edges[number], edges[number + 1])
            if rows.start == rows.stop:
                continue
            waves[rows] = self._steady(stretch, times_s[rows])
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
        carrier = np.sqrt(2) * np.exp(1j * (2 * np.pi * self.frequency_hz * times_s + self.angle_rad))
        return np.asarray((stretch.envelope(times_s) * carrier[:, None]).real)
