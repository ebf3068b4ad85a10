"""The network while a fault lasts: how its loads answer, and how much each parameter then matters."""

import math
from dataclasses import dataclass

import numpy as np

from faultlocus.algorithms.estimation import priors
from faultlocus.algorithms.estimation.wls import pairs, whitening_matrix
from faultlocus.algorithms.location.likelihood.residual import Superimposed
from faultlocus.algorithms.location.likelihood.scan import Profile
from faultlocus.grid.network import EARTH
from faultlocus.phasors import Complexes, Floats

FAULT_ANGLE_SIGMA_RAD = 0.002  # an arc is not quite a resistor
FAULT_PATH_SIGMA_OHM = 0.005  # the reactance of some ten metres of arc, cross-arm and earth lead


@dataclass(frozen=True)
class Weights:
    """What is left for the fault's own current to explain, and how to weigh it."""

    whitening: Floats  # [row, row]
    residual: Floats  # [row], whitened
    static: Floats  # [parameter, row + 2]: the Jacobian per unit, with the active and the reactive power last
    induced: Floats  # [parameter, row + 2]: per standard deviation
    induced_sigma: Floats
    induced_drive: Complexes
    by_lines: Floats  # [parameter, row]: per standard deviation of each of the lines' parameters
    open_v: Complexes  # [node]: the voltages without the fault's own current
    # For a fault at each point of the profile:
    power_offset_va: Complexes  # [line]
    power_by_residual: Floats  # [line, 2, row]: what the residual tells of the active and the reactive power's error
    power_sigma_va: Floats  # [line, 2]: what is left of that error
    noise: Floats  # [row + 1]: what no other fault shares, in the readings and in the reactive power


class FaultedNetwork:
    def __init__(self, change: Superimposed, modes: Complexes, frees_sources: bool) -> None:
        self.change, self.frees_sources = change, frees_sources
        self.model, self.flow, self.point = change.model, change.flow, change.point
        self.modes, (self.lines, self.is_moved) = modes, change.model.laterals.with_modes(modes)
        self.dynamics_scale = 1.0  # on the standard deviations of the loads' dynamics
        self.excess_a, self.induced_a = self.flow.excess_a, np.zeros_like(self.flow.excess_a)

    def take_amounts(self, sigmas: Floats, sigma: Floats, drive: Complexes) -> None:
        """Let the fault-induced parameters draw what the data say that they do."""
        amounts = sigmas[: len(sigma)] * sigma
        self.induced_a = self.model.induced.currents.summed(drive, amounts) + self.change.drawn_by_uncleared(sigmas)
        self.change.remove_clock_rotation(amounts)

    def weigh(self, profile: Profile) -> Weights:
        """With the fault at the profile's best point."""
        change, flow, point = self.change, self.flow, self.point
        line, fraction = profile.lines[profile.best], profile.fraction[profile.best]
        current_a, drawn_a = profile.current_a[profile.best] @ self.modes, np.zeros_like(self.excess_a)
        np.add.at(drawn_a, self.lines.ports[line], np.outer([1 - fraction, fraction], current_a))
        drawn_a[EARTH] = 0
        during_v = self._voltages_with(drawn_a)
        static_drive, induced_drive = self._let_devices_answer(during_v)
        sigma = change.sigmas_with(priors.FREE_PU if self.frees_sources else self._source_change_pu(during_v))
        sigma[self.model.induced.dynamics] *= self.dynamics_scale

        # The fault's power is one more reading, whose response comes from a single transposed solve.
        node_a = flow.circuit.ports.onto_nodes(drawn_a)
        power_response = flow.response_of(node_a.conj())
        currents = self.model.static.currents
        losses_va = self.model.static.line_losses_va(current_a, on_any_phase=bool(self.is_moved.any()))
        # Candidates differ by the spur that leads to each, whose impedance no reading reveals.
        spur_losses_va = (self.model.spurs.shares(profile.lines, profile.fraction) @ losses_va).toarray()
        static_power = currents.times(static_drive, power_response)
        if not self.is_moved[line]:
            static_power += spur_losses_va[profile.best] - fraction * (1 - fraction) * losses_va[[line]].toarray()[0]
        readings = change.channel_rows(currents.times(static_drive - point.drive, flow.response))
        static = np.hstack([readings, pairs((static_power - spur_losses_va).T)])
        induced = self._rows(
            *(change.induced_jacobian(induced_drive, sigma, each) for each in (flow.response, power_response))
        )

        rows, count, scaled = change.rows, len(profile.lines), point.per_sigma(static)
        expected, known = point.shift @ static, point.whitened_jacobian.T @ scaled
        by_candidate = np.hstack([induced[:, :rows], np.tile(induced[:, rows:], count)])
        covariance = scaled.T @ scaled[:, :rows] - known.T @ known[:, :rows] + by_candidate.T @ induced[:, :rows]
        lasting_variance = ((scaled[:, rows:] ** 2).sum(axis=0) - (known[:, rows:] ** 2).sum(axis=0)).reshape(-1, 2)
        measured = change.during - change.before
        noise = priors.channel_noise(
            self.model, change.step, change.step.change_noise, np.abs(measured), point.error_scale
        )
        whitening = whitening_matrix(covariance[:rows], noise)
        answered = (self.excess_a - flow.excess_a) @ flow.response
        by_residual = (covariance[rows:] @ whitening).reshape(count, 2, rows)
        open_v = self._voltages_with(0 * drawn_a)
        variance = np.abs(lasting_variance + (induced[:, rows:] ** 2).sum(axis=0) - (by_residual**2).sum(axis=2))
        open_va, fault_va = (complex(voltages_v[:-1] @ node_a.conj()) for voltages_v in (open_v, during_v))
        own_sigma_va = self._own_power_sigma_va(current_a, open_va, fault_va)
        return Weights(
            whitening=whitening,
            residual=(change.channel_rows(measured) - change.channel_rows(answered) - expected[:rows]) @ whitening,
            static=np.hstack([readings, static[:, rows:].reshape(len(static), count, 2)[:, profile.best]]),
            induced=induced,
            induced_sigma=sigma,
            induced_drive=induced_drive,
            by_lines=scaled[self.model.static.series, :rows],
            open_v=open_v,
            power_offset_va=expected[rows:].view(complex) - complex(self.induced_a @ power_response),
            power_by_residual=by_residual,
            power_sigma_va=np.sqrt(variance + own_sigma_va**2),
            noise=np.append(noise, own_sigma_va),
        )

    def _own_power_sigma_va(self, current_a: Complexes, open_va: complex, fault_va: complex) -> float:
        """How far the fault itself may be from a resistor. The powers are at its open-circuit and its own voltage."""
        step, network_va = self.change.step, open_va - fault_va
        arc_va = FAULT_ANGLE_SIGMA_RAD * self.point.error_scale * fault_va.real
        path_va = FAULT_PATH_SIGMA_OHM * (np.abs(current_a) ** 2).sum()
        pulse_va = step.pulse.scale_sd * abs(open_va) if step.pulse else 0
        # The mean of a flickering current takes a little of the network's own reactance to be the fault's.
        return math.hypot(arc_va, path_va, pulse_va, step.flicker**2 * network_va.imag, 1e-9)

    def _voltages_with(self, drawn_a: Complexes) -> Complexes:
        flow = self.flow
        return flow.voltages_v + flow.voltages_from(drawn_a + self.induced_a + self.excess_a - flow.excess_a)

    def _rows(self, readings: Complexes, power_va: Complexes) -> Floats:
        """[parameter, row + 2]: the channels' pairs, then the active and the reactive power."""
        return np.hstack([self.change.channel_rows(readings), pairs(power_va[:, None])])

    def _let_devices_answer(self, during_v: Complexes) -> tuple[Complexes, Complexes]:
        """Set the devices' excess currents for these voltages. Returns the static and the induced drive."""
        change, flow, devices = self.change, self.flow, self.model.grid.network.devices
        across_v = flow.across_devices(during_v)
        model_s = devices.admittance_s(np.abs(across_v))
        self.excess_a = flow.excess_at(across_v, model_s)
        return (
            self.model.static.drive(flow, during_v, model_s * across_v, change.during),
            self.model.induced.drive(change.response(across_v, model_s), change.during),
        )

    def _source_change_pu(self, during_v: Complexes) -> Floats:
        """An error in a source's impedance acts like a change of its voltage, in proportion to its sag."""
        network, ports = self.model.grid.network, self.flow.circuit.ports
        nodes = [ports.node[self.model.injections[source].ports] for source in self.change.open_sources]
        sag_pu = [np.abs(during_v - self.flow.voltages_v)[each].max() / network.node_base_v[each[0]] for each in nodes]
        return np.array([each * priors.SOURCE_IMPEDANCE_ERROR for each in sag_pu], float)
