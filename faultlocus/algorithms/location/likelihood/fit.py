"""The close fit of a fault to the shortlisted lines.

How the loads answer, and how much each doubt matters, depend on where the fault is. So each round
solves the faulted network at the best point so far, weighs the doubts there, and scans again.
"""

from dataclasses import dataclass

import numpy as np

from faultlocus.algorithms.location.likelihood import priors
from faultlocus.algorithms.location.likelihood.gaussian import highest_chi2, pairs, whitener, widening
from faultlocus.algorithms.location.likelihood.scan import Power, Profile, scan, signatures
from faultlocus.algorithms.location.likelihood.survey import BALANCED, Survey
from faultlocus.phasors import Complexes, Floats

SETTLED_SIGMAS = 0.1
SETTLED_CHI2_SHARE = 0.1
STATED_LINE_ERROR_WEIGHT = 2  # as much as this many lines whose error is seen exactly
LOWEST_SAG = 0.3  # below this share of its voltage, a load's law adds no more doubt
FAULT_ANGLE_ERROR_RAD = 0.002  # an arc is not quite a resistor


@dataclass(frozen=True)
class Fit:
    profile: Profile
    modes: Complexes
    freedom: int
    white: Floats
    signature: Floats  # [2 × mode + 1, row]: how the best point's readings change with its current and its place
    left: Floats  # the whitened residual of the best point
    null_chi2: float  # with no fault current
    by_lines: Floats  # [line, row]: the effect of one standard deviation of each line's error

    @property
    def chi2(self) -> float:
        return float(self.profile.chi2.min())

    @property
    def fits(self) -> bool:
        return self.chi2 <= highest_chi2(self.freedom)

    @property
    def widening(self) -> float:
        """Of the variances: for a misfit, or where the lines that the PMUs see err more than the site file says."""
        basis = np.linalg.qr(self.signature.T)[0]
        white = self.white - self.white @ basis @ basis.T
        share = white.T @ (self.by_lines.T @ self.by_lines) @ white
        surplus = (self.left @ share @ self.left - np.trace(share)) / ((share**2).sum() + STATED_LINE_ERROR_WEIGHT)
        return max(widening(self.chi2, self.freedom), 1 + float(surplus))

    @property
    def phase_currents_a(self) -> Complexes:
        return np.asarray(self.profile.current_a[self.profile.best] @ self.modes)

    @property
    def power_va(self) -> complex:
        return complex(self.profile.power_va[self.profile.best])


def fit_fault(survey: Survey, modes: Complexes, most_rounds: int, *, frees_sources: bool = False) -> Fit:
    fitter = _Fitter(survey, modes, frees_sources)
    fit = fitter.next_round()
    for _ in range(most_rounds - 1):
        previous, fit = fit, fitter.next_round()
        best = fit.profile.best
        moved = (fit.profile.fraction[best] - previous.profile.fraction[best]) * np.sqrt(fit.profile.curvature[best])
        if (
            abs(moved) < SETTLED_SIGMAS
            and abs(previous.profile.chi2[best] - fit.chi2) < 1 + SETTLED_CHI2_SHARE * fit.chi2
        ):
            break
    return fit


class _Fitter:
    def __init__(self, survey: Survey, modes: Complexes, frees_sources: bool) -> None:
        self.frees_sources = frees_sources
        self.change = change = survey.change
        self.model, self.flow, self.point, self.modes = change.model, change.flow, change.point, modes
        self.profile = survey.shortlist(modes)
        self.phases = modes.any(axis=0)
        self.nodes = self.model.lines.nodes[self.profile.lines][..., self.phases]  # [line, end, phase]
        self.thevenin_ohm = self._thevenin_terms()
        self.excess_a = self.flow.excess_a
        self._take_amounts(survey.amounts(survey.left), survey.error, survey.drive)

    def next_round(self) -> Fit:
        change, flow, lines, best = self.change, self.flow, self.model.lines, self.profile.best
        line, fraction = self.profile.lines[best], self.profile.fraction[best]
        current_a = self.profile.current_a[best] @ self.modes
        drawn_a = np.zeros_like(self.excess_a)
        drawn_a[lines.ports[line]] = np.outer([1 - fraction, fraction], current_a)
        during_v = flow.voltages_v + flow.voltages_from(drawn_a + self.doubted_a + self.excess_a - flow.excess_a)
        standing_drive, passing_drive = self._let_devices_answer(during_v)
        error = change.errors_with(priors.FREE_PU if self.frees_sources else self._source_change_pu(during_v))

        # The fault's power is one more reading, whose response comes from a single transposed solve.
        power_response = flow.response_of(flow.circuit.ports.onto_nodes(drawn_a).conj())
        standing_power = self.model.standing.currents.times(standing_drive, power_response)
        standing_power -= fraction * (1 - fraction) * self._own_line_loss_va(line, current_a)
        standing_moves = self.model.standing.currents.times(standing_drive - self.point.drive, flow.response)
        standing = np.hstack([change.channel_rows(standing_moves), pairs(standing_power[:, None])])
        doubted = self.model.passing.currents.at(passing_drive)
        passing_moves = change.with_others(np.asarray(doubted @ flow.response) * error[:, None], flow.response)
        passing_power = change.with_others(np.asarray(doubted @ power_response) * error, power_response)
        passing = np.hstack([change.channel_rows(passing_moves), pairs(passing_power[:, None])])

        expected = self.point.shift @ standing
        standing *= self.point.error[:, None]
        known = self.point.seen.T @ standing
        covariance = standing.T @ standing - known.T @ known + passing.T @ passing
        measured = change.during - change.before
        noise = priors.channel_noise(
            self.model, change.step, change.step.change_noise, np.abs(measured), self.point.trust
        )
        white = whitener(covariance[:-2, :-2], noise)
        answered = (self.excess_a - flow.excess_a) @ flow.response
        residual = (change.channel_rows(measured) - change.channel_rows(answered) - expected[:-2]) @ white

        offset_va = complex(*expected[-2:]) - self.doubted_a @ power_response
        power = self._power(offset_va, covariance[-2:, :-2] @ white, np.diagonal(covariance)[-2:])
        signature = signatures(lines, self.profile.lines, self.modes, flow.response, white)
        self.profile = scan(self.profile.lines, signature, residual, 2, self.profile, power)
        at_best, left = self.profile.at_best(signature, residual)
        self._take_amounts(passing[:, :-2] @ (white @ left), error, passing_drive)
        return Fit(
            self.profile,
            self.modes,
            change.freedom,
            white,
            at_best,
            left,
            float(residual @ residual),
            standing[self.model.standing.line, :-2],
        )

    def _take_amounts(self, sigmas: Floats, error: Floats, drive: Complexes) -> None:
        """Let the passing doubts draw what the data say that they do, the free inlets above all."""
        amounts = sigmas[: len(error)] * error
        self.doubted_a = self.model.passing.currents.at(drive).T @ amounts + self.change.drawn_by_others(sigmas)
        self.change.turn_back_clocks(amounts)

    def _let_devices_answer(self, during_v: Complexes) -> tuple[Complexes, Complexes]:
        """Set the devices' excess currents for these voltages. Returns the standing and the passing drive."""
        change, flow, devices = self.change, self.flow, self.model.grid.network.devices
        across_v = flow.across_devices(during_v)
        model_s = devices.admittance_s(np.abs(across_v))
        self.excess_a = flow.excess_at(across_v, model_s)
        sag = np.log(np.maximum(np.abs(across_v) / (np.abs(change.across_before_v) + 1e-9), LOWEST_SAG))
        reaction_a = change.reaction_a(np.abs(across_v - change.across_before_v) / devices.base_v)
        level_a = change.moved_by_level_a(across_v, model_s) - change.level_a
        return (
            self.model.standing.drive(flow, during_v, model_s * across_v, change.during),
            self.model.passing.drive(
                model_s * flow.setting.device_scales, across_v * sag, level_a, reaction_a, change.during
            ),
        )

    def _source_change_pu(self, during_v: Complexes) -> Floats:
        """An error in a source's impedance acts like a change of its voltage, in proportion to its sag."""
        network, ports = self.model.grid.network, self.flow.circuit.ports
        nodes = [ports.node[self.model.inlets[source].ports] for source in self.change.open_sources]
        sag_pu = [np.abs(during_v - self.flow.voltages_v)[each].max() / network.node_base_v[each[0]] for each in nodes]
        return np.array(sag_pu, float) * priors.SOURCE_IMPEDANCE_ERROR

    def _own_line_loss_va(self, line: int, current_a: Complexes) -> Complexes:
        """[standing doubt]: what each adds to the power that the fault current would lose along its whole line."""
        doubts, lines = self.model.standing, self.model.lines
        loss_va = np.zeros(doubts.count, complex)
        loss_va[doubts.line.start + line] = loss_va[doubts.all_lines] = (
            current_a.conj() @ lines.impedance_ohm[line] @ current_a
        )
        loss_va[doubts.earth_return] = current_a.conj() @ lines.earth_return_ohm[line] @ current_a
        return loss_va

    def _power(self, offset_va: complex, by_residual: Floats, variance: Floats) -> Power:
        open_v = self.flow.voltages_v + self.flow.voltages_from(self.doubted_a + self.excess_a - self.flow.excess_a)
        arc_va = FAULT_ANGLE_ERROR_RAD * self.point.trust.scale * abs(self.profile.power_va[self.profile.best])
        error_va = np.sqrt(np.abs(variance - (by_residual**2).sum(axis=1)) + arc_va**2) + 1e-9
        if self.modes is BALANCED:
            # To the positive sequence, an unbalanced fault has the reactance of the other two networks.
            error_va[1] = np.inf
        return Power(
            open_v[self.nodes] @ self.modes[:, self.phases].conj().T,
            self.thevenin_ohm,
            offset_va,
            by_residual,
            error_va,
        )

    def _thevenin_terms(self) -> Complexes:
        count, _, size = self.nodes.shape
        ends = self.flow.impedances_ohm(self.nodes.reshape(count, -1)).reshape(count, 2, size, 2, size)
        own_ohm = self.model.lines.impedance_ohm[self.profile.lines][:, self.phases][:, :, self.phases]
        terms = np.stack([ends[:, 0, :, 0], ends[:, 0, :, 1] + ends[:, 1, :, 0] + own_ohm, ends[:, 1, :, 1]], axis=1)
        return np.asarray(self.modes[:, self.phases].conj() @ terms @ self.modes[:, self.phases].T)
