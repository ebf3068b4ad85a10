"""The network as it stood before the fault: demand, generation, taps and capacitors, from the PMUs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from faultlocus.algorithms.estimation import priors
from faultlocus.algorithms.estimation.bad_data import Misfit
from faultlocus.algorithms.estimation.model import Model
from faultlocus.algorithms.estimation.wls import chi2_limit, pairs, whitening_matrix
from faultlocus.algorithms.network.solution import Flow
from faultlocus.algorithms.window import Step
from faultlocus.phasors import Bools, Complexes, Floats

MAX_ITERATIONS = 8
CONVERGED = 0.003  # a iteration that moves no reading by more than this share leaves a remainder that is linear
CAPACITOR_AS_MODELLED_LOG_ODDS = math.log(4)
CAPACITOR_DECIDED_LOG_ODDS = math.log(30)
OUT_OF_BAND_SIGMAS = 4  # a regulator that far from its target is taken to be blocked or on manual control
SENSES_OTHERWISE = 0.15  # a regulator that far off in the model itself senses some other voltage


@dataclass(frozen=True)
class OperatingPoint:
    """A solved flow, and a Gaussian posterior of the static parameters around it.

    Parameters are counted in their prior standard deviations, `sigma`. With J the whitened Jacobian, their
    covariance is then 1 - J Jᵀ.
    """

    model: Model
    error_scale: float
    step: Step
    flow: Flow
    rotation: Complexes  # [channel]: brings the step's phasors to the flow's angles
    drive: Complexes
    values: Floats  # [parameter], as the flow has them
    sigma: Floats  # [parameter]
    prior_shift: Floats  # [parameter]: the prior's mean less the value that the flow has, in the parameter's own unit
    jacobian: Floats  # [parameter, row], per unit. The rows are the channels' pairs, then the regulators.
    whitening: Floats  # [row, row]
    residual: Floats  # [row], whitened

    def per_sigma(self, jacobian: Floats) -> Floats:
        """A Jacobian [parameter, row] per unit, as one of independent parameters whose prior variance is 1."""
        return self.model.learnt.shrunk(jacobian * self.sigma[:, None])

    @cached_property
    def whitened_jacobian(self) -> Floats:
        return self.per_sigma(self.jacobian) @ self.whitening

    @cached_property
    def shift(self) -> Floats:
        """[parameter]: the best estimate less the value that the flow has."""
        return self.prior_shift + self.sigma * self.model.learnt.shrunk(self.whitened_jacobian @ self.residual)

    @property
    def chi2(self) -> float:
        return float(self.residual @ self.residual)

    @property
    def fits(self) -> bool:
        return self.chi2 <= chi2_limit(priors.degrees_of_freedom(self.model, self.step))

    def misfit(self) -> Misfit:
        return Misfit(
            self.step.before * self.rotation,
            self.whitening[: 2 * len(self.rotation)],
            self.residual,
            self.whitening[:0],
        )

    def for_step(self, step: Step, within: float) -> "OperatingPoint | None":
        """The same flow with newer data, at little cost; None if they have moved by more than the share `within`."""
        if (step.usable != self.step.usable).any() or (step.synchronised != self.step.synchronised).any():
            return None
        old = self.step.before * self.rotation
        rotation = alignment(self.model, step, old)
        moved = step.before * rotation - old
        if _largest_share(self.model, moved, old) > within:
            return None
        rows = pairs(moved)
        point = replace(self, step=step, rotation=rotation, residual=self.residual + rows @ self.whitening[: len(rows)])
        point.__dict__["whitened_jacobian"] = self.whitened_jacobian
        return point if point.fits or not self.fits else None


def estimate_point(model: Model, step: Step, error_scale: float) -> OperatingPoint:
    """Gauss-Newton from the model on file. If that does not fit, then without relying on the regulators' controls."""
    estimate = _Estimate(model, step, error_scale)
    has_controls, point = estimate.regulating.any(), _iterate(estimate)
    if point.fits or not has_controls:
        return point
    estimate = _Estimate(model, step, error_scale)
    estimate.regulating[:] = False
    return min(point, _iterate(estimate), key=lambda each: each.chi2)


def _iterate(estimate: "_Estimate") -> OperatingPoint:
    estimate.free_capacitors()
    point = estimate.linearised()
    for _ in range(MAX_ITERATIONS):
        estimate.move(point)
        point = estimate.linearised()
        if estimate.decide(point):
            point = estimate.linearised()
        if estimate.has_converged(point):
            break
    return point


def alignment(model: Model, step: Step, reference: Complexes) -> Complexes:
    """[channel]: turns the phasors before the step on to `reference`, each unsynchronised station by itself."""
    has_voltage = (step.usable & ~model.is_current).any()
    weight = np.where(model.is_current, 1e-12 if has_voltage else 1, model.base_v**-2) * step.usable
    agreement = weight * reference * step.before.conj()
    clock = np.where(priors.unsynchronised_stations(model, step)[model.stations], model.stations + 1, 0)
    angles = np.arctan2(np.bincount(clock, agreement.imag), np.bincount(clock, agreement.real))
    return np.asarray(np.exp(1j * angles)[clock])


class _Estimate:
    def __init__(self, model: Model, step: Step, error_scale: float) -> None:
        self.model, self.step, self.error_scale, self.flow = model, step, error_scale, model.flow
        self.mean, self.sigma = priors.static_prior(model, step, error_scale)
        self.values = model.static.as_modelled()
        self.rotation = alignment(model, step, self.predicted)
        regulators = model.grid.network.regulators
        self.target_v = np.array([regulator.target_v for regulator in regulators])
        self.band_error_v = np.array([regulator.band_v for regulator in regulators]) / math.sqrt(12) * error_scale
        self.ratio_limits = np.array([(each.lowest_ratio, each.highest_ratio) for each in regulators]).reshape(-1, 2).T
        is_near = (
            np.abs(np.abs(self.flow.readings[len(step.before) :]) - self.target_v) < SENSES_OTHERWISE * self.target_v
        )
        self.regulating: Bools = is_near & (self.sigma[model.static.tap] > 0)
        self.undecided: Bools = np.zeros(len(model.circuit.capacitors), bool)

    @property
    def predicted(self) -> Complexes:
        return self.flow.readings[: len(self.step.before)]

    def free_capacitors(self) -> None:
        """Prior for a capacitor of unknown state: mean 0.5, standard deviation 0.5."""
        reported = {name.lower() for name in self.model.grid.network.state.capacitors}
        self.undecided[:] = [capacitor.name.lower() not in reported for capacitor in self.model.circuit.capacitors]
        self.mean[self.model.static.capacitor][self.undecided] = 0.5
        self.sigma[self.model.static.capacitor][self.undecided] = 0.5

    def linearised(self) -> OperatingPoint:
        model, step, flow, count = self.model, self.step, self.flow, len(self.step.before)
        measured, devices_a = step.before * self.rotation, flow.model_s * flow.across_devices(flow.voltages_v)
        drive = model.static.drive(flow, flow.voltages_v, devices_a, measured)
        moves = model.static.currents.times(drive, flow.response)
        sensed_v = flow.readings[count:]
        jacobian = np.hstack([pairs(moves)[:, : 2 * count], (moves[:, count:] * np.exp(-1j * np.angle(sensed_v))).real])
        # A residual channel errs with the phases that it sums, which may not be measured.
        size = np.where(model.is_current, np.nan_to_num(model.peak_load_a, posinf=0), model.base_v)
        size = np.where(model.is_residual, np.maximum(size, np.abs(measured)), np.abs(measured))
        noise = priors.channel_noise(model, step, step.before_noise, size, self.error_scale)
        noise = np.concatenate([noise, np.where(self.regulating, self.band_error_v, priors.UNUSABLE_NOISE)])
        scaled = model.learnt.shrunk(jacobian * self.sigma[:, None])
        whitening = whitening_matrix(scaled.T @ scaled, noise)
        prior_shift = self.mean - self.values
        residual = np.concatenate([pairs(measured - self.predicted), self.target_v - np.abs(sensed_v)])
        residual = (residual - prior_shift @ jacobian) @ whitening
        return OperatingPoint(
            model,
            self.error_scale,
            step,
            flow,
            self.rotation,
            drive,
            self.values,
            self.sigma.copy(),
            prior_shift,
            jacobian,
            whitening,
            residual,
        )

    def move(self, point: OperatingPoint) -> None:
        """Put the estimate into the flow. The small errors of lines and instruments stay linear."""
        parameters = self.model.static
        previous, self.values = self.values, self._next_values(point)
        # The loads' laws are applied at the voltages that the data call for. A power flow at the new
        # values would overshoot where constant-power loads feed back, which the effects leave out.
        moved_v = self.flow.voltages_from(parameters.currents.summed(point.drive, self.values - previous))
        self.rotation = self.rotation * np.exp(-1j * point.shift[parameters.clock])[self.model.stations]
        self.flow = Flow(self.model.circuit, parameters.setting(self.values), self.flow.voltages_v + moved_v)
        loads, former_sigma = parameters.load_shares, self.sigma[parameters.load_shares].copy()
        priors.scatter_loads(self.model, self.sigma, float(self.values[parameters.demand].sum()), self.error_scale)
        self.mean[loads] *= self.sigma[loads] / former_sigma  # what was learnt of a load follows the demand too

    def has_converged(self, point: OperatingPoint) -> bool:
        pending = self._next_values(point) - self.values
        moved = (pending @ point.jacobian)[: 2 * len(self.predicted)].view(complex)
        moved = np.abs(moved) + np.abs(self.flow.mismatch_a @ self.flow.response)[: len(moved)]
        has_rotated = np.abs(point.shift[self.model.static.clock]).max() > CONVERGED
        return not has_rotated and _largest_share(self.model, moved, self.predicted) < CONVERGED

    def decide(self, point: OperatingPoint) -> bool:
        """Settle what a Gaussian cannot describe: taps at their limit, blocked regulators, capacitors in or out."""
        tap = self.model.static.tap
        ratios = self.values[tap] + point.shift[tap]
        within = np.clip(ratios, *self.ratio_limits)
        at_limit = (ratios != within) & (self.mean[tap] != within)
        self.mean[tap][at_limit] = within[at_limit]
        self.sigma[tap][at_limit] = (
            np.array([each.step_ratio for each in self.model.grid.network.regulators])[at_limit] / 2
        )
        rows = point.whitening[2 * len(self.predicted) :]
        sigmas = np.abs(rows @ point.residual) / np.linalg.norm(rows, axis=1)
        stopped = self.regulating & (at_limit | ((sigmas > OUT_OF_BAND_SIGMAS) & (sigmas == sigmas.max(initial=0))))
        self.regulating &= ~stopped
        return bool(at_limit.any() or stopped.any() or self._decide_capacitors(point))

    def _decide_capacitors(self, point: OperatingPoint) -> bool:
        """The plainest first, as each decision sharpens the next."""
        if not self.undecided.any():
            return False
        parameter, was_undecided = self.model.static.capacitor, self.undecided.copy()
        share, sigma = self.values[parameter] + point.shift[parameter], self.sigma[parameter]
        whitened_jacobian = (point.jacobian[parameter] * sigma[:, None]) @ point.whitening
        covariance = (np.eye(len(share)) - whitened_jacobian @ whitened_jacobian.T) * np.outer(sigma, sigma)
        prior_odds = (2 * self.model.flow.setting.capacitor_shares - 1) * CAPACITOR_AS_MODELLED_LOG_ODDS
        known_sigma = priors.CAPACITOR_ERROR * self.error_scale
        while True:
            variance = np.abs(np.diagonal(covariance)) + known_sigma**2
            odds = ((share - 0.5) / variance + prior_odds) * self.undecided
            if abs(odds[plainest := int(np.abs(odds).argmax())]) < CAPACITOR_DECIDED_LOG_ODDS:
                return bool((was_undecided != self.undecided).any())
            self.mean[parameter][plainest], self.sigma[parameter][plainest] = odds[plainest] > 0, known_sigma
            self.undecided[plainest] = False
            gain = covariance[plainest] / variance[plainest]
            share = share + gain * (self.mean[parameter][plainest] - share[plainest])
            covariance = covariance - np.outer(gain, covariance[plainest])

    def _next_values(self, point: OperatingPoint) -> Floats:
        parameters = self.model.static
        values = self.values + point.shift
        values[: parameters.capacitor.start] = 0
        values[parameters.capacitor] = np.clip(values[parameters.capacitor], 0, 1)
        values[parameters.tap] = np.clip(values[parameters.tap], *self.ratio_limits)
        return values


def _largest_share(model: Model, moved: Complexes, readings: Complexes) -> float:
    """The largest move: of a voltage in per unit, of a current as a share of the largest current."""
    largest_a = np.abs(readings[model.is_current]).max(initial=1)
    return float((np.abs(moved) / np.where(model.is_current, largest_a, model.base_v)).max())
