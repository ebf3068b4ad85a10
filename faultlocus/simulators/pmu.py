"""A PMU's phasor estimator: sample, turn down to baseband, filter, report.

The filters have the two shapes of the reference model of IEEE C37.118.1, annex C.
"""

import math
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from faultlocus.phasors import Complexes, Floats, Timing

MIN_SAMPLES_PER_CYCLE = 32
M_CLASS_CUTOFF_PER_RATE = 0.28  # it must stop what would alias at the reporting rate


class Estimator:
    def __init__(self, timing: Timing, pmu_class: Literal["P", "M"]) -> None:
        self.timing = timing
        rate_hz, nominal_hz = round(timing.rate_hz), timing.nominal_hz
        # Whole numbers of samples in a report and in a cycle put the filter's zeros on the harmonics.
        common_hz = math.lcm(rate_hz, round(nominal_hz))
        self._sample_hz = common_hz * math.ceil(MIN_SAMPLES_PER_CYCLE * nominal_hz / common_hz)
        self._stride = self._sample_hz // rate_hz
        self._reach = round(self.timing.filter_s * self._sample_hz / 2)
        lags_s = np.arange(-self._reach, self._reach + 1) / self._sample_hz
        if pmu_class == "P":
            weights = np.bartlett(len(lags_s))
        else:
            weights = np.hamming(len(lags_s)) * np.sinc(2 * M_CLASS_CUTOFF_PER_RATE * rate_hz * lags_s)
        kernel = np.sqrt(2) * weights / weights.sum() * np.exp(-2j * np.pi * nominal_hz * lags_s)
        self._kernel = np.stack([kernel.real, kernel.imag])  # real, so that the waves need no complex copy

    def sample_times_s(self, reports: range) -> Floats:
        """When the samples behind these reports are taken. Report 0 is stamped at time 0, on a whole second."""
        first, last = reports[0] * self._stride - self._reach, reports[-1] * self._stride + self._reach
        return np.arange(first, last + 1) / self._sample_hz

    def phasors(self, reports: range, waves: Floats) -> Complexes:
        """[report, sensor], from the waves [sample, sensor] at `sample_times_s`."""
        windows = sliding_window_view(waves, self._kernel.shape[1], axis=0)[:: self._stride]
        parts = self._kernel @ windows.swapaxes(1, 2)
        stamps_s = np.array(reports) / self.timing.rate_hz
        reference = np.exp(-2j * np.pi * self.timing.nominal_hz * stamps_s)
        return np.asarray((parts[:, 0] + 1j * parts[:, 1]) * reference[:, None])
