"""The trigger on |I_tot| > I_set of Hernández Díaz (2019), section 3.4.3, phase by phase."""

import numpy as np

from faultlocus.algorithms.measurement.channels import Layout
from faultlocus.grid.settings.detection import DetectionSettings
from faultlocus.phasors import Bools, Complexes, Floats

SET_OVER_NORMAL = 1.4  # the paper gives 1.3 to 1.5


class OvercurrentDetector:
    def __init__(self, layout: Layout, settings: DetectionSettings) -> None:
        self._settings = settings
        self._in_phase = (
            np.eye(3)[layout.phases] * (layout.is_current & ~layout.is_residual)[:, None]
        )  # [channel, phase]
        self.set_a = settings.overcurrent_a or np.inf

    def learn(self, magnitudes: Floats, thresholds: Floats) -> None:
        """From each channel's usual magnitude, and the change that it takes to stand out from its noise."""
        normal_a = float((np.fmax(magnitudes, 0) @ self._in_phase).max())
        if given_a := self._settings.overcurrent_a:
            self.set_a = given_a if normal_a <= given_a else np.inf  # it has picked up, and waits to drop off
        else:
            noise_a = float((np.where(np.isfinite(thresholds), thresholds, 0) @ self._in_phase).max())
            self.set_a = max(SET_OVER_NORMAL * normal_a, normal_a + noise_a) if noise_a else np.inf

    def is_ever_exceeded(self, rows: Complexes) -> bool:
        """A quick `exceeded(rows).any()`, for reports with nothing missing."""
        return bool(np.count_nonzero(np.abs(rows).dot(self._in_phase) > self.set_a))

    def exceeded(self, rows: Complexes) -> Bools:
        """For each of `rows` [report, channel], whether any phase's total is above the setting."""
        is_above: Bools = (np.fmax(np.abs(rows), 0) @ self._in_phase).max(axis=1) > self.set_a
        return is_above

    def picks_up(self, rows: Complexes) -> bool:
        """Whether the total rises past the setting after the first row. A channel that comes back is no rise."""
        exceeded = self.exceeded(np.where(np.isnan(rows[0]), np.nan, rows))
        return bool(exceeded.any() and not exceeded[0] and not np.isnan(rows[0]).all())
