"""The network while a fault lasts: how its loads answer, and how much each parameter then matters."""

from dataclasses import dataclass

import numpy as np

from faultlocus.algorithms.estimation import priors
from faultlocus.algorithms.estimation.wls import pairs, whitening_matrix
from faultlocus.algorithms.location.likelihood.residual import Superimposed
from faultlocus.phasors import Complexes, Floats

LOWEST_SAG = 0.3  # below this share of its voltage, a load's law adds no more parameter
FAULT_ANGLE_ERROR_RAD = 0.002  # an arc is not quite a resistor


@dataclass(frozen=True)
class Weights:
    """What is left for the fault's own current to explain, and how to weigh it."""

    whitening: Floats  # [row, row]
    residual: Floats  # [row], whitened
    induced: Floats  # [parameter, row]: the effect of one standard deviation
    induced_sigma: Floats
    induced_drive: Complexes
    by_lines: Floats  # [line, row]: the effect of one standard deviation of each line's impedance
    open_v: Complexes  # [node]: the voltages without the fault's own current
    power_offset_va: complex
    power_by_residual: Floats  # [2, row]: what the residual tells of the active and the reactive power's error
    power_error_va: Floats  # [2]: what is left of that error


class FaultedNetwork:
    def __init__(self, change: Superimposed, frees_sources: bool) -> None:
        self.change, self.frees_sources = change, frees_sources
        self.model, self.flow, self.point = change.model, change.flow, change.point
        self.excess_a, self.induced_a = self.flow.excess_a, np.zeros_like(self.flow.excess_a)

    def take_amounts(self, sigmas: Floats, sigma: Floats, drive: Complexes) -> None:
        """Let the fault-induced parameters draw what the data say that they do."""
        amounts = sigmas[: len(sigma)] * sigma
        self.induced_a = self.model.induced.currents.summed(drive, amounts) + self.change.drawn_by_uncleared(sigmas)
        self.change.remove_clock_rotation(amounts)

    def weigh(self, line: int, fraction: float, current_a: Complexes) -> Weights:
        """With a fault that draws `current_a` [phase] at this point."""
        change, flow, point = self.change, self.flow, self.point
        drawn_a = np.zeros_like(self.excess_a)
        drawn_a[self.model.lines.ports[line]] = np.outer([1 - fraction, fraction], current_a)
        during_v = self._voltages_with(drawn_a)
        static_drive, induced_drive = self._let_devices_answer(during_v)
        sigma = change.sigmas_with(priors.FREE_PU if self.frees_sources else self._source_change_pu(during_v))

        # The fault's power is one more reading, whose response comes from a single transposed solve.
        node_a = flow.circuit.ports.onto_nodes(drawn_a)
        power_response = flow.response_of(node_a.conj())
        currents = self.model.static.currents
        static_power = currents.times(static_drive, power_response)
        static_power -= fraction * (1 - fraction) * self._own_line_loss_va(line, current_a)
        static = self._rows(currents.times(static_drive - point.drive, flow.response), static_power)
        induced = self._rows(
            *(change.induced_jacobian(induced_drive, sigma, each) for each in (flow.response, power_response))
        )

        expected = point.shift @ static
        static *= point.sigma[:, None]
        known = point.whitened_jacobian.T @ static
        covariance = static.T @ static - known.T @ known + induced.T @ induced
        measured = change.during - change.before
        noise = priors.channel_noise(
            self.model, change.step, change.step.change_noise, np.abs(measured), point.error_scale
        )
        whitening = whitening_matrix(covariance[:-2, :-2], noise)
        answered = (self.excess_a - flow.excess_a) @ flow.response
        by_residual = covariance[-2:, :-2] @ whitening
        arc_va = FAULT_ANGLE_ERROR_RAD * point.error_scale * abs((during_v[:-1] @ node_a.conj()).real) + 1e-9
        open_v = self._voltages_with(0 * drawn_a)
        # The mean of a flickering current takes a little of the network's own reactance to be the fault's.
        arc_va += change.step.flicker**2 * abs(((open_v - during_v)[:-1] @ node_a.conj()).imag)
        return Weights(
            whitening=whitening,
            residual=(change.channel_rows(measured) - change.channel_rows(answered) - expected[:-2]) @ whitening,
            induced=induced[:, :-2],
            induced_sigma=sigma,
            induced_drive=induced_drive,
            by_lines=static[self.model.static.line, :-2],
            open_v=open_v,
            power_offset_va=complex(*expected[-2:]) - complex(self.induced_a @ power_response),
            power_by_residual=by_residual,
            power_error_va=np.sqrt(np.abs(np.diagonal(covariance)[-2:] - (by_residual**2).sum(axis=1)) + arc_va**2),
        )

    def _voltages_with(self, drawn_a: Complexes) -> Complexes:
        flow = self.flow
        return flow.voltages_v + flow.voltages_from(drawn_a + self.induced_a + self.excess_a - flow.excess_a)

    def _rows(self, readings: Complexes, power_va: Complexes) -> Floats:
        """[parameter, row + 2]: the channels' pairs, then the active and the reactive power."""
        return np.hstack([self.change.channel_rows(readings), pairs(power_va[:, None])])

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
            self.model.static.drive(flow, during_v, model_s * across_v, change.during),
            self.model.induced.drive(
                model_s * flow.setting.device_scales, across_v * sag, level_a, reaction_a, change.during
            ),
        )

    def _source_change_pu(self, during_v: Complexes) -> Floats:
        """An error in a source's impedance acts like a change of its voltage, in proportion to its sag."""
        network, ports = self.model.grid.network, self.flow.circuit.ports
        nodes = [ports.node[self.model.injections[source].ports] for source in self.change.open_sources]
        sag_pu = [np.abs(during_v - self.flow.voltages_v)[each].max() / network.node_base_v[each[0]] for each in nodes]
        return np.array([each * priors.SOURCE_IMPEDANCE_ERROR for each in sag_pu], float)

    def _own_line_loss_va(self, line: int, current_a: Complexes) -> Complexes:
        """[static parameter]: what each adds to the power that the fault current would lose along its whole line."""
        parameters, lines = self.model.static, self.model.lines
        loss_va = np.zeros(parameters.count, complex)
        loss_va[parameters.line.start + line] = loss_va[parameters.all_lines] = (
            current_a.conj() @ lines.impedance_ohm[line] @ current_a
        )
        loss_va[parameters.earth_return] = current_a.conj() @ lines.earth_return_ohm[line] @ current_a
        return loss_va
