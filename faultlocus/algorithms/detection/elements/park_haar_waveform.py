"""The Park vector and Haar wavelet detector of Escudero (2016), on sampled currents.

It departs from the paper in two ways. The paper decides once per block of 26 to 32 ms, too seldom for its own
21.5 ms; here the last four Haar levels give way to a sliding mean over one cycle. And the paper does not describe
its guard against false alarms; ours is that the rise must also show at the power frequency, as a capacitor's
ringing and a rectifier's harmonics do not.
"""

from itertools import accumulate

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from faultlocus.algorithms import detector_names as names
from faultlocus.algorithms.detection.elements.park_haar import MIN_LEARNT_RISE, haar_approximation, haar_levels
from faultlocus.grid.settings.detection import DetectionSettings
from faultlocus.phasors import POSITIVE_SEQUENCE, Bools, Floats

SLIDING_LEVELS = 4
LEARNING_S = 1.0
QUIET_CYCLES = 3  # between two alarms


class WaveformDetector:
    """Fed with one terminal's currents, in pieces of any length."""

    name = names.PARK_HAAR_WAVEFORM

    def __init__(self, rate_hz: float, nominal_hz: float, settings: DetectionSettings | None = None) -> None:
        self._settings = settings or DetectionSettings()
        self._cycles_per_sample = nominal_hz / rate_hz
        self._levels = max(0, haar_levels(rate_hz, nominal_hz) - SLIDING_LEVELS)
        self._hop = 2**self._levels  # samples between two decisions
        self._cycle = max(1, round(rate_hz / nominal_hz / self._hop))  # in hops
        self._lag = self._cycle * 3 // 2
        self._learning_share = self._hop / (rate_hz * LEARNING_S)

        self._hops = 0
        self._waiting = np.empty((0, 3))  # the samples of an unfinished hop
        self._recent = np.full((self._cycle + self._lag - 1, 3), np.nan, complex)  # approximations, by hop
        self._usual_rise = 0.0
        self._last_high = -np.inf  # in hops

    def feed(self, currents_a: Floats) -> list[int]:
        """The samples at which it picks up, counted from the first one ever fed. `currents_a` is [sample, phase]."""
        samples = np.concatenate([self._waiting, currents_a])
        whole = len(samples) - len(samples) % self._hop
        self._waiting = samples[whole:]
        if not whole:
            return []
        high = self._hops + np.flatnonzero(self._is_high(samples[:whole]))
        alarms = high[np.diff(high, prepend=self._last_high) > QUIET_CYCLES * self._cycle]
        self._last_high = high[-1] if len(high) else self._last_high
        self._hops += whole // self._hop
        return [int(hop + 1) * self._hop - 1 for hop in alarms]

    def _is_high(self, samples: Floats) -> Bools:
        """[hop]: whether the modulus has risen, and its part at the power frequency too."""
        space_vector = samples @ POSITIVE_SEQUENCE * np.sqrt(2)  # its modulus is a balanced current's RMS value
        numbers = self._hops * self._hop + np.arange(len(samples))
        frame = np.exp(2j * np.pi * (numbers * self._cycles_per_sample % 1))
        # The modulus of (d, q), and (d, q) in frames that turn with the positive and with the negative sequence.
        signals = np.column_stack([np.abs(space_vector), space_vector / frame, space_vector * frame])
        approximations = np.concatenate([self._recent, haar_approximation(signals, self._levels)])
        self._recent = approximations[-len(self._recent) :]

        means = np.abs(sliding_window_view(approximations, self._cycle, axis=0).mean(axis=2))
        sizes_a = np.column_stack([means[:, 0], np.hypot(means[:, 1], means[:, 2])])
        earlier_a, rises_a = sizes_a[: -self._lag], sizes_a[self._lag :] - sizes_a[: -self._lag]
        least_a = self._least_rise(rises_a[:, 0] / (earlier_a[:, 0] + 1e-9))[:, None] * earlier_a
        is_high: Bools = (rises_a > np.maximum(least_a, self._settings.min_fault_current_a)).all(axis=1)
        return is_high

    def _least_rise(self, rises: Floats) -> Floats:
        if self._settings.park_haar_rise_percent:
            return np.full(len(rises), self._settings.park_haar_rise_percent / 100)
        ordinary = np.minimum(np.nan_to_num(np.abs(rises)), MIN_LEARNT_RISE)  # a fault must not teach much
        share = self._learning_share
        *usual, self._usual_rise = accumulate(
            ordinary.tolist(), lambda mean, rise: mean + share * (rise - mean), initial=self._usual_rise
        )
        least: Floats = np.maximum(MIN_LEARNT_RISE, self._settings.noise_multiple * np.array(usual))
        return least
