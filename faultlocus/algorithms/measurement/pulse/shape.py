"""When a short fault began and ended, from the way in which it shows in one channel's reports.

The model is a resistance and an inductance switched on to the pre-fault voltage, with an arc in series, and
interrupted at a current zero. A fault of half a cycle still shows in three or more reports, which fix its length.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from faultlocus.algorithms.measurement.pulse.pmu_filter import CUTOFF, CUTOFF_SD, OMEGA, impulse_response, step_response
from faultlocus.phasors import Complexes, Floats, Timing

MODEL_ERROR = 0.004  # of the largest report: what the simple circuit and the reference filter leave unexplained
LAG_SD_RAD = np.radians(4)  # the measured angle differs from the fault loop's by the load and the instruments
ARC, ARC_SD = 0.05, 0.05  # the arc's voltage, over the crest of the pre-fault voltage
LONGEST_LOOP = 0.75  # cycles; in a longer fault the arc reverses, and passes for resistance
ZERO_SD = 0.05  # of the crest: the current at which the fault ends
SHORTEST = 0.1
MAX_LAG_RAD = np.radians(88)
ITERATIONS = 12


class Parameters(NamedTuple):
    """Each is [..., 1], so that many sets are tried at once."""

    start: Floats
    length: Floats
    inception_rad: Floats  # point on wave
    lag_rad: Floats  # of the steady current
    arc: Floats
    cutoff: Floats


# The size of a step that the linearisation can be trusted with, for each parameter.
_SCALES = np.array(Parameters(*np.array([0.15, 0.15, 0.4, 0.2, ARC_SD, CUTOFF_SD])))


@dataclass(frozen=True)
class Shape:
    start: float
    length: float
    inception_rad: float
    cutoff: float
    misfit: float  # RMS of the residual, over the largest report
    alternatives: Floats  # [draw, 3]: other values of the first three that the reports allow
    probabilities: Floats  # [draw]


@dataclass(frozen=True)
class Trace:
    """The channel that shows the fault best."""

    timing: Timing
    stamps: Floats  # [report]
    changes: Complexes  # [report]
    noise: float
    loop_voltage: complex  # the pre-fault voltage that drives this current; 0 if the channel is no fault current
    load: float  # its pre-fault magnitude

    def fit(self, start: float, end: float) -> Shape:
        """From a rough `start` and `end`."""
        start, length = self._fit_box(start, end)
        middle = self.changes[np.abs(self.stamps - start - length / 2).argmin()]
        lag_rad = float(np.angle(self.loop_voltage * np.conj(middle)))
        lengths = np.maximum(length + np.array([-0.25, 0.25]), [0.4, 0.75])
        sets = np.array(
            [
                (start + (length - each) / 2, each, inception_rad, lag_rad, ARC, CUTOFF)
                for each in lengths
                for inception_rad in np.radians([20, 65, 110, 155])
            ]
        )
        sets, damping = self._bounded(sets), np.ones(len(sets))
        residuals, jacobian = self._linearise(sets)
        for _ in range(ITERATIONS):  # Levenberg and Marquardt's method, from all starts at once
            normal = jacobian @ jacobian.mT + damping[:, None, None] * np.eye(len(_SCALES))
            steps = np.linalg.solve(normal, jacobian @ residuals[..., None])[..., 0]
            tried = self._bounded(sets - _SCALES * steps / np.maximum(np.abs(steps).max(axis=1, keepdims=True), 1))
            new_residuals, new_jacobian = self._linearise(tried)
            better = (new_residuals**2).sum(axis=1) < (residuals**2).sum(axis=1)
            sets[better], residuals[better], jacobian[better] = (
                tried[better],
                new_residuals[better],
                new_jacobian[better],
            )
            damping = np.where(better, damping / 3, 10 * damping + 10)
        return self._posterior(sets, residuals, jacobian)

    def _posterior(self, sets: Floats, residuals: Floats, jacobian: Floats) -> Shape:
        chi2 = (residuals**2).sum(axis=1)
        best = int(chi2.argmin())
        touched = np.count_nonzero(np.abs(self.changes - self.changes[-1]) > 0.02 * np.abs(self.changes).max())
        inflation = max(1, chi2[best] / max(min(touched, 8), 2))
        # Each local fit stands for a Gaussian, drawn at its principal axes.
        variances, axes = np.linalg.eigh(np.linalg.inv(jacobian @ jacobian.mT / inflation + np.eye(len(_SCALES))))
        offsets = (axes * np.sqrt(variances * len(_SCALES))[:, None]).mT * _SCALES
        draws = self._bounded(sets[:, None] + np.concatenate([offsets, -offsets], axis=1))
        weights = np.repeat(np.exp((chi2[best] - chi2) / (2 * inflation)), draws.shape[1])
        misfit = np.sqrt(chi2[best] / max(touched, 2)) * self._error / np.abs(self.changes).max()
        start, length, inception_rad, _, _, cutoff = sets[best].tolist()
        return Shape(
            start, length, inception_rad, cutoff, misfit, draws[..., :3].reshape(-1, 3), weights / weights.sum()
        )

    @property
    def _error(self) -> float:
        return float(np.hypot(self.noise, MODEL_ERROR * np.abs(self.changes).max()))

    def _fit_box(self, start: float, end: float) -> tuple[float, float]:
        """The start and length of the steady phasor, followed by a lasting step, that explains most."""
        reach = 0.5 + self.timing.filter_cycles / 3
        starts = (start + np.arange(-reach, reach, 0.2) / 2)[:, None, None]
        lengths = np.arange(0.3, end - start + 2 * reach, 0.1)[:, None]
        after = step_response(self.timing, self.stamps - starts - lengths)
        _, residuals = _project(self.changes, step_response(self.timing, self.stamps - starts) - after, after)
        first, second = np.unravel_index((np.abs(residuals) ** 2).sum(axis=2).argmin(), residuals.shape[:2])
        return starts[first].item(), lengths[second].item()

    def _bounded(self, sets: Floats) -> Floats:
        lowest = -np.inf, SHORTEST, -np.inf, np.pi / 2 - MAX_LAG_RAD, 0, CUTOFF / 2
        return np.clip(sets, lowest, (np.inf, np.inf, np.inf, MAX_LAG_RAD, np.inf, 2 * CUTOFF))

    def _linearise(self, sets: Floats) -> tuple[Floats, Floats]:
        """The residuals [set, residual], and their Jacobian [set, parameter, residual] in units of `_SCALES`."""
        nudge = 0.02
        nudged = sets[:, None] + nudge * np.vstack([0 * _SCALES, np.diag(_SCALES)])
        residuals = self._residuals(Parameters(*np.moveaxis(nudged, -1, 0)[..., None]))
        return residuals[:, 0], (residuals[:, 1:] - residuals[:, :1]) / nudge

    def _residuals(self, p: Parameters) -> Floats:
        count = int(np.clip(6 * p.length.max(), 24, 96))
        ages = p.length * np.append((np.arange(count) + 0.5) / count, 1)
        phase_rad = p.inception_rad - p.lag_rad * bool(self.loop_voltage)
        wave = np.sin(OMEGA * ages + phase_rad)
        if self.loop_voltage:
            decay = np.exp(-OMEGA * ages / np.tan(p.lag_rad))
            arc = p.arc * np.sign(np.sin(p.inception_rad)) * np.clip((1 - p.length) / (1 - LONGEST_LOOP), 0, 1)
            wave -= np.sin(phase_rad) * decay + arc * (1 - decay) / np.cos(p.lag_rad)
        envelope = 2j * wave * np.exp(-1j * (OMEGA * ages + phase_rad))
        lags = self.stamps[:, None] - (p.start + ages[..., :-1])[..., None, :]
        filtered = np.vecdot(impulse_response(self.timing, lags, p.cutoff[..., None]), envelope[..., None, :-1])
        after = step_response(self.timing, self.stamps - p.start - p.length)
        steady, misfit = _project(self.changes, filtered * p.length / count, after)
        residuals = [misfit.real / self._error, misfit.imag / self._error]
        residuals += [(p.arc - ARC) / ARC_SD, (p.cutoff - CUTOFF) / CUTOFF_SD]
        if self.loop_voltage:
            residuals.append((np.angle(steady * np.conj(self.loop_voltage)) + p.lag_rad) / LAG_SD_RAD)
            # A breaker or a fuse interrupts the sum of fault and load.
            residuals.append(wave[..., -1:] / (ZERO_SD + self.load / (2 * np.abs(self.changes).max())))
        return np.concatenate(residuals, axis=-1)


def _project(changes: Complexes, fault: Complexes | Floats, after: Floats) -> tuple[Complexes, Complexes]:
    """Least squares on two courses [..., report]: the size [..., 1] of the first, and the residuals."""
    after = after / (np.linalg.norm(after, axis=-1, keepdims=True) + 1e-9)
    changes, fault = (each - after * np.vecdot(after, each)[..., None] for each in (changes, fault))
    size: Complexes = (np.vecdot(fault, changes) / (np.vecdot(fault, fault) + 1e-12))[..., None]
    return size, changes - size * fault
