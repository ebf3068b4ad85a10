"""The close fit of a fault to the shortlisted lines.

How the loads answer, and how much each parameter matters, depend on where the fault is. So each iteration
solves the faulted network at the best point so far, weighs the parameters there, and scans again.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from faultlocus.algorithms.estimation.wls import chi2_limit, expected_scale, variance_inflation
from faultlocus.algorithms.location.likelihood.fault_types import BALANCED
from faultlocus.algorithms.location.likelihood.faulted_network import FaultedNetwork, Weights
from faultlocus.algorithms.location.likelihood.scan import Power, Profile, fault_power, scan, signatures
from faultlocus.algorithms.location.likelihood.screening import Screening
from faultlocus.phasors import Bools, Complexes, Floats, Indices

CONVERGED_SIGMAS = 0.1
CONVERGED_CHI2_SHARE = 0.1
# A line's Thevenin impedance costs a solve for each of its nodes, so a long list is first cut without it.
LONG_LIST, HOPELESS_CHI2 = 16, 60
WRONG_PHASE_PENALTY = -2 * math.log(0.05)  # one lateral in ten is taken to be on one of the other phases
STATED_LINE_ERROR_WEIGHT = 2  # as much as this many lines whose error is seen exactly


@dataclass(frozen=True)
class Fit:
    profile: Profile
    modes: Complexes
    degrees_of_freedom: int
    weights: Weights
    power: Power
    signature: Floats  # [2 × mode + 1, row]: how the best point's readings change with its current and its place
    post_fit: Floats  # the whitened residual of the best point
    is_moved: Bools  # [line of the model]: it is taken to be on another phase than the model says

    @property
    def chi2(self) -> float:
        return float(self.profile.chi2.min())

    @property
    def fits(self) -> bool:
        return self.chi2 <= chi2_limit(self.degrees_of_freedom)

    @property
    def variance_inflation(self) -> float:
        """Of the variances: for a misfit, or where the lines that the PMUs see err more than the site file says."""
        basis = np.linalg.qr(self.signature.T)[0]
        whitening, by_lines = self.weights.whitening, self.weights.by_lines
        whitening = whitening - whitening @ basis @ basis.T
        share = whitening.T @ (by_lines.T @ by_lines) @ whitening
        surplus = (self.post_fit @ share @ self.post_fit - np.trace(share)) / (
            (share**2).sum() + STATED_LINE_ERROR_WEIGHT
        )
        return max(variance_inflation(self.chi2, self.degrees_of_freedom), 1 + float(surplus))

    @property
    def phase_currents_a(self) -> Complexes:
        return np.asarray(self.profile.current_a[self.profile.best] @ self.modes)

    @property
    def power_va(self) -> complex:
        return complex(self.profile.power_va[self.profile.best])

    @property
    def resistance_ohm(self) -> float:
        """Of each faulted phase, to the earth or to the point where they meet."""
        return max(self.power_va.real, 0) / float((np.abs(self.phase_currents_a) ** 2).sum() + 1e-12)

    @property
    def shared_error_share(self) -> float:
        """Of the variance of the best point's position, the part that another fault at that place would have too."""
        best, weights = self.profile.best, self.weights
        by_residual, sigma_va = self.power.by_residual[best, 1], self.power.sigma_va[best, 1]
        gradient = fault_power(self.power, self.profile.fraction, self.profile.current_a)[1][best].imag
        design = np.column_stack([self.signature, (gradient - self.signature @ by_residual) / sigma_va])
        *by_rows, by_power = gain = np.linalg.pinv(design.T)[-1]
        by_noise = np.append(weights.whitening @ (by_rows + by_power * by_residual / sigma_va), by_power / sigma_va)
        return float(np.clip(1 - ((by_noise * weights.noise) ** 2).sum() / (gain @ gain + 1e-300), 0, 1))

    @property
    def null_chi2(self) -> float:
        """With no current drawn, and the loads answering as they do to the fault."""
        return float(self.weights.residual @ self.weights.residual)


def fit_fault(
    screening: Screening,
    modes: Complexes,
    max_iterations: int,
    *,
    frees_sources: bool = False,
    may_restrike: bool = False,
    start: Profile | None = None,
) -> Fit:
    """On the lines of `start`, or else of the screening's shortlist."""
    change, profile = screening.change, start or screening.shortlist(modes)
    network, flow = FaultedNetwork(change, modes, frees_sources, may_restrike), change.flow
    lines, prior_penalty = network.lines, np.where(network.is_moved, WRONG_PHASE_PENALTY, 0)
    network.take_amounts(screening.amounts(screening.post_fit), screening.sigma, screening.drive)
    profile = replace(profile, penalty=prior_penalty[profile.lines])
    if is_long := len(profile.lines) > LONG_LIST:
        network.settle(profile)
    weights = network.weigh(profile)
    if is_long:
        signature = signatures(lines, profile.lines, modes, flow.response, weights.whitening)
        chi2 = scan(profile.lines, signature, weights.residual, 2, profile).chi2
        inflation = max(screening.variance_inflation, variance_inflation(chi2.min(), change.degrees_of_freedom))
        profile = profile[np.flatnonzero(chi2 <= chi2.min() + HOPELESS_CHI2 * inflation)]
        if weights.line not in profile.lines:
            weights = network.weigh(profile)
    thevenin_ohm = _thevenin_terms(network, profile.lines)
    for iterations_left in reversed(range(max_iterations)):
        previous = profile
        signature = signatures(lines, profile.lines, modes, flow.response, weights.whitening)
        power = _power(network, profile, thevenin_ohm, weights)
        profile = scan(profile.lines, signature, weights.residual, 2, profile, power)
        profile = replace(profile, penalty=prior_penalty[profile.lines] + _impedance_penalty(profile, power))
        at_best, post_fit = profile.at_best(signature, weights.residual)
        if not iterations_left or (iterations_left < max_iterations - 1 and _has_converged(previous, profile)):
            break
        amounts = weights.induced.readings @ (weights.whitening @ post_fit)
        dynamics = weights.induced.readings[change.model.induced.dynamics] @ weights.whitening
        network.dynamics_scale = expected_scale(dynamics, network.dynamics_scale, post_fit, at_best)
        network.take_amounts(amounts, weights.induced_sigma, weights.induced_drive)
        weights = network.weigh(profile)
    return Fit(profile, modes, change.degrees_of_freedom, weights, power, at_best, post_fit, network.is_moved)


def _impedance_penalty(profile: Profile, power: Power) -> Floats:
    """[line]: what integrating over the fault's resistance adds to χ². Its prior is even in the logarithm.

    A candidate whose reactance is less certain fits more easily, and pays for that here.
    """
    active_va, reactive_va = power.sigma_va.T
    if np.isinf(reactive_va).any():
        return np.zeros(len(active_va))
    resistance_ohm = (np.maximum(profile.power_va.real, 0) + active_va) / (
        (np.abs(profile.current_a) ** 2).sum(axis=1) + 1e-12
    )
    penalty = 2 * np.log(resistance_ohm * reactive_va)
    return np.asarray(penalty - penalty.min())


def _has_converged(previous: Profile, profile: Profile) -> bool:
    best = profile.best
    sigmas = abs(profile.fraction[best] - previous.fraction[best]) * np.sqrt(profile.curvature[best])
    chi2_change = abs(previous.chi2[best] - profile.chi2[best])
    is_steady = sigmas < CONVERGED_SIGMAS and chi2_change < 1 + CONVERGED_CHI2_SHARE * profile.chi2[best]
    return bool(is_steady and previous.best == best)


def _power(network: FaultedNetwork, profile: Profile, thevenin_ohm: Complexes, weights: Weights) -> Power:
    offset_va, by_residual, sigma_va = network.power_errors(weights, profile)
    # To the positive sequence, an unbalanced fault has the reactance of the other two sequence networks.
    sigma_va *= [1, np.inf if network.modes is BALANCED else 1]
    open_v = weights.open_v[network.lines.nodes[profile.lines]] @ network.modes.conj().T
    return Power(open_v, thevenin_ohm, offset_va, by_residual, sigma_va)


def _thevenin_terms(network: FaultedNetwork, chosen: Indices) -> Complexes:
    lines, flow, modes = network.lines, network.flow, network.modes
    phases = modes.any(axis=0)
    nodes = lines.nodes[chosen][..., phases]
    count, _, size = nodes.shape
    ends = flow.impedances_ohm(nodes.reshape(count, -1)).reshape(count, 2, size, 2, size)
    own_ohm = lines.impedance_ohm[chosen][:, phases][:, :, phases]
    terms = np.stack([ends[:, 0, :, 0], ends[:, 0, :, 1] + ends[:, 1, :, 0] + own_ohm, ends[:, 1, :, 1]], axis=1)
    to_ends_ohm = network.model.laterals.to_ends_ohm[chosen] * network.is_moved[chosen, None]
    terms += (to_ends_ohm @ [[1, 1, 0], [0, 1, 1]])[..., None, None]
    return np.asarray(modes[:, phases].conj() @ terms @ modes[:, phases].T)
