"""Open poles: a broken conductor, a blown fuse or a tripped breaker.

An open pole is a series voltage that stops its conductor's current, and so an equal and opposite pair of injections at
the line's ends. Every point of a line fits alike.
"""

import math
from dataclasses import dataclass

import numpy as np

from faultlocus.algorithms.estimation import priors
from faultlocus.algorithms.estimation.wls import chi2_limit, marginal, pairs, whitening_matrix
from faultlocus.algorithms.location.likelihood.residual import Superimposed
from faultlocus.algorithms.thresholds import THRESHOLDS
from faultlocus.grid.network import with_earth
from faultlocus.phasors import Bools, Complexes, Floats, Indices

GAP_SIGMA = 0.6  # The gap has the phase voltage if the far side goes dead. Back-feed can make it nearly anything.
LOST_CURRENT_SIGMA = 0.05  # besides the scatter of the single loads
OTHER_PHASES_SIGMA = 0.5  # of the lost current: motors and delta windings beyond the gap draw on the sound phases
OWN_ERROR_SHARE, COMMON_ERROR_SHARE = 0.03, 0.002  # of a channel's change, and of the largest of its kind
FAR_SIDE_ERROR_SHARE = 0.3  # for what depends on where beyond the gap the loads draw
NEARBY_SAG_PU = 0.02  # what the loads on the supply side see of it
DOWNED_OHMS = (300, 60)  # of an end on the ground, each give or take a half
DOWNED_PENALTY = 3.0  # -2 ln of the odds of each
SHORTLIST_CHI2 = 60
MAX_MISFIT = 4  # times the χ² limit


@dataclass(frozen=True)
class Openings:
    """How well the opening of `phases` on each of `lines` explains a change."""

    lines: Indices
    phases: Bools  # [phase]
    chi2: Floats  # [line]
    deviance: Floats  # [line]: -2 ln of the likelihood, which charges for the freedom that the hypothesis has


class OpeningTest:
    def __init__(self, change: Superimposed) -> None:
        self.change, model = change, change.model
        measured = change.during - change.before
        moved = np.abs(measured) * change.step.usable
        self.sag_pu = min(float((moved / model.base_v)[~model.is_current].max(initial=0)), 1)
        largest = np.where(model.is_current, moved[model.is_current].max(initial=0), self.sag_pu * model.base_v)
        is_bounding = np.isin(np.arange(len(moved)), [n for each in model.injections for n in each.channels])
        sees_gap = ~model.is_current & (moved > THRESHOLDS.fault_sag * model.base_v)
        is_far = np.where(model.is_current, ~is_bounding & np.isin(model.stations, model.stations[sees_gap]), ~sees_gap)
        own_share = np.where(is_far, FAR_SIDE_ERROR_SHARE, OWN_ERROR_SHARE)
        noise = np.hypot(change.step.change_noise, np.hypot(own_share * moved, COMMON_ERROR_SHARE * largest))
        response = change.response_to_any_sag(min(self.sag_pu, NEARBY_SAG_PU))
        response = response._replace(reaction_a=change.reaction_a(np.full(len(response.level_a), self.sag_pu)))
        drive, sigma = model.induced.drive(response, change.during), change.sigmas_with(NEARBY_SAG_PU * self.sag_pu)
        jacobian = change.channel_rows(change.induced_jacobian(drive, sigma, change.flow.response))
        self._whitening = whitening_matrix(
            jacobian.T @ jacobian, priors.channel_noise(model, change.step, noise, moved, 1)
        )
        self._residual = change.channel_rows(measured) @ self._whitening
        self.null_chi2 = float(self._residual @ self._residual)
        # What the measured generators feed in changes too, and none of it can pass an open pole.
        amounts = (jacobian @ (self._whitening @ self._residual))[: len(sigma)] * sigma
        amounts[model.induced.injection] *= np.repeat([each.kind == "branch" for each in model.injections], 2)
        amounts[: model.induced.injection.start] = 0
        self._injected_v = change.flow.voltages_from(model.induced.currents.summed(drive, amounts))
        self.limit = chi2_limit(change.degrees_of_freedom)

    def scan(self, chosen: Indices, phases: Bools, *, may_be_downed: bool = False) -> Openings:
        """Those of the `chosen` lines, which must have these phases, that come near to explaining the change."""
        model, flow = self.change.model, self.change.flow
        at_ends = flow.response[model.lines.ports[chosen], : len(model.base_v)]  # [line, end, phase, channel]
        outwards = 1 - 2 * model.tree.fed_ends[chosen, None]
        by_gap = (model.line_admittance_s[chosen].mT @ (at_ends[:, 1] - at_ends[:, 0]))[:, phases] * outwards[..., None]
        by_current = at_ends[np.arange(len(chosen)), model.tree.fed_ends[chosen]]
        phase_v = flow.voltages_v[model.lines.nodes[chosen, 0]][:, phases, None]
        lost_a = self._currents_a(chosen, flow.voltages_v) * outwards * phases
        sigma_a = np.where(
            phases, self._lost_current_sigma_a(np.abs(lost_a)), OTHER_PHASES_SIGMA * np.abs(lost_a).max(axis=1)[:, None]
        )

        # Holding the line's current at zero costs a solve, so the list is first cut with that current left free.
        rough = self._test(
            (by_gap * phase_v).sum(axis=1),
            by_gap * phase_v,
            by_current * (sigma_a + np.abs(phase_v).max(axis=1) / min(DOWNED_OHMS) + np.abs(lost_a))[..., None],
        )[0]
        kept = np.flatnonzero(rough <= min(rough.min() + SHORTLIST_CHI2, MAX_MISFIT * self.limit))
        chosen, by_current, phase_v = chosen[kept], by_current[kept], phase_v[kept]
        by_gap = (by_gap[kept] - self._loop_admittance_s(chosen, phases) @ by_current[:, phases]) * phase_v
        stopped_a = lost_a[kept] + self._currents_a(chosen, self._injected_v) * outwards[kept] * phases
        expected = by_gap.sum(axis=1) - (stopped_a[:, None] @ by_current)[:, 0]
        causes = GAP_SIGMA * by_gap, by_current * sigma_a[kept, :, None]
        chi2, deviance = self._test(expected, *causes)
        for ohm in DOWNED_OHMS if may_be_downed else ():
            earthed = by_current[:, phases] * phase_v / ohm
            downed_chi2, downed_deviance = self._test(expected + earthed.sum(axis=1), *causes, real=earthed / 2)
            chi2 = np.minimum(chi2, downed_chi2)
            deviance = -2 * np.logaddexp(-deviance / 2, -(downed_deviance + DOWNED_PENALTY) / 2)
        return Openings(chosen, phases, chi2, deviance)

    def scan_moved(self, chosen: Indices, phase: int) -> Openings:
        """For lines of single-phase laterals that hang on `phase`, whatever the model says."""
        model, voltages_v = self.change.model, self.change.flow.voltages_v
        roots, own_v = model.laterals.root_nodes[chosen, phase], voltages_v[model.lines.nodes[chosen, 0]].sum(axis=1)
        lost_a = (
            self._currents_a(chosen, voltages_v).sum(axis=1)
            * (1 - 2 * model.tree.fed_ends[chosen])
            * voltages_v[roots]
            / own_v
        )
        by_current = self.change.flow.response[roots, : len(model.base_v)]
        cause = by_current * self._lost_current_sigma_a(np.abs(lost_a))[:, None]
        return Openings(chosen, np.arange(3) == phase, *self._test(-by_current * lost_a[:, None], cause[:, None]))

    def _currents_a(self, chosen: Indices, voltages_v: Complexes) -> Complexes:
        """[line, phase], from the first bus to the second."""
        model = self.change.model
        ends_v = voltages_v[model.lines.nodes[chosen]]
        return np.asarray((model.line_admittance_s[chosen] @ (ends_v[:, 0] - ends_v[:, 1])[..., None])[..., 0])

    def _loop_admittance_s(self, chosen: Indices, phases: Bools) -> Complexes:
        """[line, gap's phase, current's phase]: the change of each line's own current for a volt across a gap in it."""
        model, flow = self.change.model, self.change.flow
        admittance_s = np.zeros((len(chosen), phases.sum(), phases.sum()), complex)
        for row, line in enumerate(chosen):
            nodes, series_s = model.lines.nodes[line], model.line_admittance_s[line]
            drawn_a = np.zeros((len(flow.voltages_v), phases.sum()), complex)
            drawn_a[nodes[0]], drawn_a[nodes[1]] = -series_s[:, phases], series_s[:, phases]
            first_v, second_v = with_earth(flow.node_voltages_from(drawn_a[:-1]))[nodes]
            admittance_s[row] = (series_s @ (first_v - second_v) - series_s[:, phases])[phases].T
        return admittance_s

    def _lost_current_sigma_a(self, lost_a: Floats) -> Floats:
        """The scatter of n equal loads is √n times that of one."""
        flow, scatter = self.change.flow, self.change.model.grid.site.model.load_error_percent / 100
        rated_va = np.abs(self.change.model.grid.network.devices.power_va * flow.setting.device_scales)
        # A few large loads scatter more than many small ones, so each counts by its size.
        usual_a = (
            float(rated_va @ rated_va / rated_va.sum()) / self.change.model.line_base_v if rated_va.any() else math.inf
        )
        return np.hypot(LOST_CURRENT_SIGMA * lost_a, scatter * np.sqrt(lost_a * np.minimum(lost_a, usual_a)))

    def _test(self, expected: Complexes, *causes: Complexes, real: Complexes | None = None) -> tuple[Floats, Floats]:
        """`causes` [line, cause, channel] are one standard deviation of complex amounts, and `real` of real ones."""
        parts = [*causes, *(1j * cause for cause in causes), *([] if real is None else [real])]
        jacobians = pairs(np.concatenate(parts, axis=1)) @ self._whitening
        return marginal(self._residual - pairs(expected) @ self._whitening, jacobians)
