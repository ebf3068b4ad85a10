"""What one steady sample or one fault says of the lasting errors, as linear equations.

The estimator whitens its residuals by all that is uncertain. Here the part of that covariance which lasts is taken
out again, since the windows share it. The errors that are left belong to one window alone.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from faultlocus.algorithms.estimation import priors
from faultlocus.algorithms.estimation.learnt import VARYING_SHARES, lasting_names
from faultlocus.algorithms.estimation.model import Model
from faultlocus.algorithms.estimation.operating_point import OperatingPoint
from faultlocus.algorithms.estimation.wls import pairs
from faultlocus.algorithms.location.likelihood.fit import Fit, fit_fault
from faultlocus.algorithms.location.likelihood.hypotheses import FitOptions
from faultlocus.algorithms.location.likelihood.result import ModelResult
from faultlocus.algorithms.location.likelihood.scan import fault_power, signatures
from faultlocus.algorithms.window import Step
from faultlocus.phasors import Floats, Indices

# A crew counts spans or reads a map, and the model's own length of the line is unsure.
FINDING_ERROR_M, FINDING_ERROR_SHARE = 20.0, 0.02
MIN_OWN_SHARE = 1e-4  # of a residual's standard deviation; guards the subtraction against rounding


@dataclass(frozen=True)
class Equations:
    """values = x @ jacobian + errors of unit variance, where x are lasting errors in their own standard deviations."""

    jacobian: Floats  # [lasting parameter, row]
    values: Floats  # [row]
    degrees_of_freedom: int


class LastingParameters:
    """Those of one model's static parameters that can be learnt. All arrays are [lasting parameter]."""

    def __init__(self, model: Model, step: Step) -> None:
        names = lasting_names(model.grid, model.static, model.lines)
        self.model, self.names, self.numbers = model, list(names.values()), np.array(list(names), np.intp)
        self.stated_sigma: Floats = priors.static_prior(model, step, priors.NOMINAL)[1][self.numbers]
        varying = np.array([VARYING_SHARES[family.split()[0]] for family, _ in self.names])
        self.share: Floats = np.sqrt(1 - varying**2)  # of the stated standard deviation

    def of_steady_state(self, point: OperatingPoint) -> Equations:
        # A regulator's own VT and its place within the band do not average out, so its rows are left out.
        rows = 2 * len(point.rotation)
        degrees_of_freedom = priors.degrees_of_freedom(self.model, point.step)
        return self._equations(_prefault_jacobian(point)[:, :rows], point.residual[:rows], degrees_of_freedom)

    def of_located_fault(self, result: ModelResult) -> Equations:
        """With its place unknown, anywhere within its search."""
        model, fit, search = self.model, result.test.fit, result.estimate.posterior.search
        searched = {span.element for span in search}
        lines = np.array([n for n in fit.profile.lines if model.lines.elements[n].name in searched], np.intp)
        best = fit.profile.best
        fit = _fit_on(result, int(fit.profile.lines[best]), float(fit.profile.fraction[best]))
        rows = _FaultRows(result.test.point, fit)
        if not model.spurs.is_on_spur[lines].any():
            spread = 1 + result.estimate.posterior.search_m / model.lines.exposure_m[fit.profile.lines[0]]
            return self._of_fault(rows, rows.residual, rows.by_place * spread)
        # The reactance is spent on the distance along the spur, and the fault may yet be beside the spur's root.
        places = np.zeros((len(lines), len(rows.residual)))
        places[:, rows.changes] = _moves_along(result, fit, lines)
        return self._of_fault(rows, rows.residual, places, kept=slice(-1))

    def of_found_fault(self, result: ModelResult, line: int, fraction: float) -> Equations | None:
        """With its place as a crew found it. None if that line cannot have had the fault's phases."""
        modes = result.test.fit.modes
        if not self.model.laterals.with_modes(modes)[0].can_draw(modes)[line]:
            return None
        fit = _fit_on(result, line, fraction)
        rows = _FaultRows(result.test.point, fit)
        error = math.hypot(FINDING_ERROR_M / self.model.lines.exposure_m[line], FINDING_ERROR_SHARE)
        residual = rows.residual - rows.by_place[0] * (fraction - fit.profile.fraction[0])
        return self._of_fault(rows, residual, rows.by_place * error)

    def _of_fault(self, rows: "_FaultRows", residual: Floats, places: Floats, kept: slice = slice(None)) -> Equations:
        return self._equations(
            rows.jacobian[:, kept], residual[kept], rows.degrees_of_freedom, places[:, kept], rows.by_current[:, kept]
        )

    def _equations(
        self,
        jacobian: Floats,
        residual: Floats,
        degrees_of_freedom: int,
        unsure: Floats | None = None,
        free: Floats | None = None,
    ) -> Equations:
        """`jacobian` [static parameter, row] is whitened like `residual`, and per stated standard deviation.

        `unsure` [direction, row] are further errors of this window, and `free` its unknowns.
        """
        learnt, lasting = self.model.learnt, jacobian[self.numbers] * self.share[:, None]
        known = (learnt.directions.T @ jacobian) * np.sqrt(1 - (1 - learnt.shrinkage) ** 2)[:, None]
        own = np.eye(len(residual)) - lasting.T @ lasting + known.T @ known
        if unsure is not None:
            own += unsure.T @ unsure
        variances, axes = np.linalg.eigh(own)
        whitening = axes / np.sqrt(np.maximum(variances, MIN_OWN_SHARE**2))
        if free is not None:
            whitening = whitening @ np.linalg.qr((free @ whitening).T, mode="complete")[0][:, len(free) :]
        so_far = learnt.mean[self.numbers] / (self.stated_sigma * self.share)
        return Equations(lasting @ whitening, (residual + so_far @ lasting) @ whitening, degrees_of_freedom)


class _FaultRows:
    """The pre-fault readings, their changes, and the fault's reactive power: each given those before it, whitened."""

    def __init__(self, point: OperatingPoint, fit: Fit) -> None:
        weights, power, profile, count = fit.weights, fit.power, fit.profile, len(fit.post_fit)
        self.changes, self.degrees_of_freedom = slice(count, 2 * count), 2 * fit.degrees_of_freedom
        before = _prefault_jacobian(point)
        static = weights.static * point.sigma[:, None]
        static -= before @ (point.whitened_jacobian.T @ point.per_sigma(weights.static))
        changes = static[:, :count] @ weights.whitening
        power_va, gradient = fault_power(power, profile.fraction, profile.current_a)
        by_residual, sigma_va = power.by_residual[0, 1], power.sigma_va[0, 1]
        reactive_va = (power_va + power.offset_va)[0].imag + by_residual @ fit.post_fit
        self.jacobian = np.column_stack(
            [before[:, :count], changes, (static[:, -1] - changes @ by_residual) / sigma_va]
        )
        self.residual = np.concatenate([point.residual[:count], fit.post_fit, [-reactive_va / sigma_va]])
        by_unknowns = np.column_stack(
            [0 * fit.signature, fit.signature, (gradient[0].imag - fit.signature @ by_residual) / sigma_va]
        )
        self.by_current, self.by_place = by_unknowns[:-1], by_unknowns[-1:]


def _prefault_jacobian(point: OperatingPoint) -> Floats:
    return (point.jacobian * point.sigma[:, None]) @ point.whitening


def _fit_on(result: ModelResult, line: int, fraction: float) -> Fit:
    fit = result.test.fit
    start = replace(fit.profile[np.array([fit.profile.best])], lines=np.array([line]), fraction=np.array([fraction]))
    return fit_fault(result.test.screening, fit.modes, FitOptions().max_iterations, start=start)


def _moves_along(result: ModelResult, fit: Fit, lines: Indices) -> Floats:
    """[line, row]: how the whitened changes differ between a fault at one end of each line and at the other."""
    point = result.test.point
    on_phases = point.model.laterals.with_modes(fit.modes)[0]
    at_ends = signatures(on_phases, lines, fit.modes, point.flow.response, fit.weights.whitening)
    return np.asarray(pairs(fit.profile.current_a[0]) @ (at_ends[:, 1] - at_ends[:, 0]))
