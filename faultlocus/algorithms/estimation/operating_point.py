"""The network as it stood before the fault: demand, generation, taps and capacitors, from the PMUs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from faultlocus.algorithms.estimation import priors
from faultlocus.algorithms.estimation.bad_data import Misfit
from faultlocus.algorithms.estimation.model import Model
from faultlocus.algorithms.estimation.priors import EXACT, USUAL, Trust
from faultlocus.algorithms.estimation.wls import highest_chi2, pairs, whitener
from faultlocus.algorithms.network.solution import Flow
from faultlocus.algorithms.window import Step
from faultlocus.phasors import Bools, Complexes, Floats

MOST_ROUNDS = 8
SETTLED = 0.003  # a round that moves no reading by more than this share leaves a remainder that is linear
SURELY_NOT_EXACT = 0.05  # a reading this far from the model on file spares the closer test
EXACT_LOG_ODDS = math.log(1e4)
CAPACITOR_AS_MODELLED_LOG_ODDS = math.log(4)
CAPACITOR_DECIDED_LOG_ODDS = math.log(30)
OUT_OF_BAND_SIGMAS = 4  # a regulator that far from its target is taken to be blocked or on manual control
SENSES_OTHERWISE = 0.15  # a regulator that far off in the model itself senses some other voltage


@dataclass(frozen=True)
class OperatingPoint:
    """A solved flow, and a Gaussian belief about the standing doubts around it.

    Doubts are counted in their prior standard deviations, `error`. Their covariance is then 1 - seen @ seen.T.
    """

    model: Model
    trust: Trust
    step: Step
    flow: Flow
    turn: Complexes  # [channel]: brings the step's phasors to the flow's angles
    drive: Complexes
    values: Floats  # [doubt], as the flow has them
    error: Floats  # [doubt]
    prior_shift: Floats  # [doubt]: the prior's mean less the value that the flow has, in the doubt's own unit
    effects: Floats  # [doubt, row], per unit. The rows are the channels' pairs, then the regulators.
    white: Floats  # [row, row]
    residual: Floats  # [row], whitened

    @cached_property
    def seen(self) -> Floats:
        return (self.effects * self.error[:, None]) @ self.white

    @cached_property
    def shift(self) -> Floats:
        """[doubt]: the best estimate less the value that the flow has."""
        return self.prior_shift + self.error**2 * (self.effects @ (self.white @ self.residual))

    @property
    def chi2(self) -> float:
        return float(self.residual @ self.residual)

    @property
    def fits(self) -> bool:
        return self.chi2 <= highest_chi2(priors.freedom(self.model, self.step))

    def misfit(self) -> Misfit:
        return Misfit(self.step.before * self.turn, self.white[: 2 * len(self.turn)], self.residual, self.white[:0])

    def for_step(self, step: Step, within: float) -> "OperatingPoint | None":
        """The same flow with newer data, at little cost; None if they have moved by more than the share `within`."""
        if (step.usable != self.step.usable).any() or (step.synchronised != self.step.synchronised).any():
            return None
        old = self.step.before * self.turn
        turn = alignment(self.model, step, old)
        moved = step.before * turn - old
        if _largest_share(self.model, moved, old) > within:
            return None
        rows = pairs(moved)
        point = replace(self, step=step, turn=turn, residual=self.residual + rows @ self.white[: len(rows)])
        point.__dict__["seen"] = self.seen
        return point if point.fits or not self.fits else None


def exact_point(model: Model, step: Step) -> OperatingPoint | None:
    """The model just as it is on file, if the data match it far better than a real network's would."""
    estimate = _Estimate(model, step, EXACT)
    if (
        _largest_share(model, step.before * estimate.turn - estimate.predicted, estimate.predicted, step.usable)
        > SURELY_NOT_EXACT
    ):
        return None
    exact = estimate.linearised()
    if not exact.fits:
        return None
    usual = _Estimate(model, step, USUAL)
    usual.regulating[:] = False
    return exact if _log_evidence(exact) - _log_evidence(usual.linearised()) > EXACT_LOG_ODDS else None


def estimate_point(model: Model, step: Step, trust: Trust) -> OperatingPoint:
    """Gauss-Newton from the model on file. If that does not fit, then without relying on the regulators' controls."""
    estimate = _Estimate(model, step, trust)
    has_controls, point = estimate.regulating.any(), _iterate(estimate)
    if point.fits or not has_controls:
        return point
    estimate = _Estimate(model, step, trust)
    estimate.regulating[:] = False
    return min(point, _iterate(estimate), key=lambda each: each.chi2)


def _iterate(estimate: "_Estimate") -> OperatingPoint:
    estimate.doubt_capacitors()
    point = estimate.linearised()
    for _ in range(MOST_ROUNDS):
        estimate.move(point)
        point = estimate.linearised()
        if estimate.decide(point):
            point = estimate.linearised()
        if estimate.has_settled(point):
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
    def __init__(self, model: Model, step: Step, trust: Trust) -> None:
        self.model, self.step, self.trust, self.flow = model, step, trust, model.flow
        self.mean, self.error = priors.standing_prior(model, step, trust)
        self.values = model.standing.as_modelled()
        self.turn = alignment(model, step, self.predicted)
        regulators = model.grid.network.regulators
        self.target_v = np.array([regulator.target_v for regulator in regulators])
        self.band_error_v = (
            np.array([regulator.band_v for regulator in regulators]) / math.sqrt(12) * max(trust.scale, 1)
        )
        self.ratio_limits = np.array([(each.lowest_ratio, each.highest_ratio) for each in regulators]).reshape(-1, 2).T
        is_near = (
            np.abs(np.abs(self.flow.readings[len(step.before) :]) - self.target_v) < SENSES_OTHERWISE * self.target_v
        )
        self.regulating: Bools = is_near & (self.error[model.standing.tap] > 0) & (trust is not EXACT)
        self.undecided: Bools = np.zeros(len(model.circuit.capacitors), bool)

    @property
    def predicted(self) -> Complexes:
        return self.flow.readings[: len(self.step.before)]

    def doubt_capacitors(self) -> None:
        """Half in, give or take a half, is as near to "in or out" as a Gaussian comes."""
        told = {name.lower() for name in self.model.grid.network.state.capacitors}
        self.undecided[:] = [capacitor.name.lower() not in told for capacitor in self.model.circuit.capacitors]
        self.mean[self.model.standing.capacitor][self.undecided] = 0.5
        self.error[self.model.standing.capacitor][self.undecided] = 0.5

    def linearised(self) -> OperatingPoint:
        model, step, flow, count = self.model, self.step, self.flow, len(self.step.before)
        measured, devices_a = step.before * self.turn, flow.model_s * flow.across_devices(flow.voltages_v)
        drive = model.standing.drive(flow, flow.voltages_v, devices_a, measured)
        moves = model.standing.currents.times(drive, flow.response)
        sensed_v = flow.readings[count:]
        effects = np.hstack([pairs(moves)[:, : 2 * count], (moves[:, count:] * np.exp(-1j * np.angle(sensed_v))).real])
        noise = priors.channel_noise(model, step, step.before_noise, np.abs(measured), self.trust)
        noise = np.concatenate([noise, np.where(self.regulating, self.band_error_v, priors.UNUSABLE_NOISE)])
        scaled = effects * self.error[:, None]
        white = whitener(scaled.T @ scaled, noise)
        prior_shift = self.mean - self.values
        residual = np.concatenate([pairs(measured - self.predicted), self.target_v - np.abs(sensed_v)])
        residual = (residual - prior_shift @ effects) @ white
        return OperatingPoint(
            model,
            self.trust,
            step,
            flow,
            self.turn,
            drive,
            self.values,
            self.error.copy(),
            prior_shift,
            effects,
            white,
            residual,
        )

    def move(self, point: OperatingPoint) -> None:
        """Put the estimate into the flow. The small errors of lines and instruments stay linear."""
        doubts = self.model.standing
        previous, self.values = self.values, self._next_values(point)
        # The loads' laws are applied at the voltages that the data call for. A power flow at the new
        # values would overshoot where constant-power loads feed back, which the effects leave out.
        moved_v = self.flow.voltages_from(doubts.currents.summed(point.drive, self.values - previous))
        self.turn = self.turn * np.exp(-1j * point.shift[doubts.clock])[self.model.stations]
        self.flow = Flow(self.model.circuit, doubts.setting(self.values), self.flow.voltages_v + moved_v)
        priors.scatter_loads(self.model, self.error, float(self.values[doubts.demand].sum()), self.trust)

    def has_settled(self, point: OperatingPoint) -> bool:
        pending = self._next_values(point) - self.values
        moved = (pending @ point.effects)[: 2 * len(self.predicted)].view(complex)
        moved = np.abs(moved) + np.abs(self.flow.unsettled_a @ self.flow.response)[: len(moved)]
        has_turned = np.abs(point.shift[self.model.standing.clock]).max() > SETTLED
        return not has_turned and _largest_share(self.model, moved, self.predicted) < SETTLED

    def decide(self, point: OperatingPoint) -> bool:
        """Settle what a Gaussian cannot describe: taps at their limit, blocked regulators, capacitors in or out."""
        tap = self.model.standing.tap
        ratios = self.values[tap] + point.shift[tap]
        within = np.clip(ratios, *self.ratio_limits)
        at_limit = (ratios != within) & (self.mean[tap] != within)
        self.mean[tap][at_limit] = within[at_limit]
        self.error[tap][at_limit] = (
            np.array([each.step_ratio for each in self.model.grid.network.regulators])[at_limit] / 2
        )
        rows = point.white[2 * len(self.predicted) :]
        sigmas = np.abs(rows @ point.residual) / np.linalg.norm(rows, axis=1)
        stopped = self.regulating & (at_limit | ((sigmas > OUT_OF_BAND_SIGMAS) & (sigmas == sigmas.max(initial=0))))
        self.regulating &= ~stopped
        return bool(at_limit.any() or stopped.any() or self._decide_capacitors(point))

    def _decide_capacitors(self, point: OperatingPoint) -> bool:
        """The plainest first, as each decision sharpens the next."""
        if not self.undecided.any():
            return False
        doubt, was_undecided = self.model.standing.capacitor, self.undecided.copy()
        share, error = self.values[doubt] + point.shift[doubt], self.error[doubt]
        seen = (point.effects[doubt] * error[:, None]) @ point.white
        covariance = (np.eye(len(share)) - seen @ seen.T) * np.outer(error, error)
        prior_odds = (2 * self.model.flow.setting.capacitor_shares - 1) * CAPACITOR_AS_MODELLED_LOG_ODDS
        known_error = priors.CAPACITOR_ERROR * self.trust.scale
        while True:
            variance = np.abs(np.diagonal(covariance)) + known_error**2
            odds = ((share - 0.5) / variance + prior_odds) * self.undecided
            if abs(odds[plainest := int(np.abs(odds).argmax())]) < CAPACITOR_DECIDED_LOG_ODDS:
                return bool((was_undecided != self.undecided).any())
            self.mean[doubt][plainest], self.error[doubt][plainest] = odds[plainest] > 0, known_error
            self.undecided[plainest] = False
            gain = covariance[plainest] / variance[plainest]
            share = share + gain * (self.mean[doubt][plainest] - share[plainest])
            covariance = covariance - np.outer(gain, covariance[plainest])

    def _next_values(self, point: OperatingPoint) -> Floats:
        doubts = self.model.standing
        values = self.values + point.shift
        values[: doubts.capacitor.start] = 0
        values[doubts.capacitor] = np.clip(values[doubts.capacitor], 0, 1)
        values[doubts.tap] = np.clip(values[doubts.tap], *self.ratio_limits)
        return values


def _largest_share(model: Model, moved: Complexes, readings: Complexes, counted: Bools | bool = True) -> float:
    """The largest move: of a voltage in per unit, of a current as a share of the largest current."""
    largest_a = np.abs(readings[model.is_current]).max(initial=1)
    return float((np.abs(moved) * counted / np.where(model.is_current, largest_a, model.base_v)).max())


def _log_evidence(point: OperatingPoint) -> float:
    return float(np.log(np.diagonal(point.white)).sum()) - point.chi2 / 2
