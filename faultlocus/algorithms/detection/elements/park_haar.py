"""The Park vector and Haar wavelet detector of Escudero (2016), on phasor reports.

The waveform form, which is the paper's own, is in `park_haar_waveform`.
"""

import math

import numpy as np
import pywt
from numpy.typing import NDArray

from faultlocus.algorithms.measurement.channels import ABSENT, Layout, Number
from faultlocus.grid.settings.detection import DetectionSettings
from faultlocus.phasors import Complexes, Floats, Timing

MIN_LEARNT_RISE = 0.3  # a capacitor bank of 60 % of the load adds up to 17 %, and more while it charges


def haar_levels(rate_hz: float, nominal_hz: float) -> int:
    """The paper's equation 4.1: the fewest levels whose block holds a whole cycle."""
    return max(0, math.ceil(math.log2(rate_hz / nominal_hz) - 1e-9))


def haar_approximation(values: NDArray[Number], levels: int) -> NDArray[Number]:
    """One value for each block of `2 ** levels` along the first axis, in the unit of `values`."""
    approximation: NDArray[Number] = pywt.wavedec(values, "haar", level=levels, axis=0)[0] / 2 ** (levels / 2)
    return approximation


class ParkHaarDetector:
    """Over a cycle, the Park vector's mean square is proportional to |I₁|² + |I₂|², which phasors give."""

    def __init__(self, layout: Layout, settings: DetectionSettings, timing: Timing) -> None:
        self._layout, self._settings = layout, settings
        self._levels = haar_levels(timing.rate_hz, timing.nominal_hz)
        self.block = 2**self._levels
        self._currents = np.array([terminal.currents for terminal in layout.terminals], int).reshape(-1, 3)
        self._least_rise_a = np.full(len(self._currents), np.inf)
        self._rise = (settings.park_haar_rise_percent or 100 * MIN_LEARNT_RISE) / 100

    def learn(self, magnitudes: Floats, thresholds: Floats) -> Floats:
        """Set the least rise. Gives the movement [channel] below which this detector cannot fire on its own."""
        least_a = np.append(thresholds[self._layout.sources], 0)[self._currents].max(axis=1, initial=0)
        if self._settings.park_haar_rise_percent is None:
            self._least_rise_a = least_a
            return thresholds
        self._least_rise_a = np.where(np.isfinite(least_a), 0, np.inf)
        modulus_a = self._layout.largest_of_point(magnitudes)
        return np.where(self._layout.is_current, np.minimum(thresholds, self._rise * modulus_a / 2), thresholds)

    def picks_up(self, rows: Complexes) -> bool:
        """Whether any terminal's last whole block of `rows` [report, channel] has risen above an earlier one."""
        if len(rows) < 2 * self.block or not len(self._currents):
            return False
        present = self._currents != ABSENT
        currents = np.where(
            present, self._layout.by_phase(rows[len(rows) % self.block :])[:, self._currents], 0
        )  # [report, terminal, phase]
        currents -= currents.mean(axis=2, keepdims=True) * present.all(axis=1, keepdims=True)  # the zero sequence
        modulus = np.sqrt((np.abs(currents) ** 2).sum(axis=2) / present.sum(axis=1))
        smooth = haar_approximation(modulus, self._levels)
        return bool((smooth[-1] - smooth[:-1] > np.maximum(self._rise * smooth[:-1], self._least_rise_a)).any())
