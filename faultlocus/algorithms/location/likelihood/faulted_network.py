"""The network while a fault lasts: how its loads answer, and how much each parameter then matters."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from faultlocus.algorithms.estimation import priors
from faultlocus.algorithms.estimation.operating_point import OperatingPoint
from faultlocus.algorithms.estimation.wls import pairs, whitening_matrix
from faultlocus.algorithms.location.likelihood.residual import Superimposed
from faultlocus.algorithms.location.likelihood.scan import Profile
from faultlocus.grid.network import EARTH
from faultlocus.phasors import Complexes, Floats, Indices

FAULT_ANGLE_SIGMA_RAD = 0.002  # an arc is not quite a resistor
RESTRIKE_ANGLE_SIGMA_RAD = 0.5  # one that burns for only a part of each half-cycle is far from one
FAULT_PATH_SIGMA_OHM = 0.005  # the reactance of some ten metres of arc, cross-arm and earth lead
NEGLIGIBLE_VARIANCE = 0.05  # of the noise's: the most that all parameters left out of the covariance may add to it


class Jacobian(NamedTuple):
    """What one standard deviation of each parameter does."""

    readings: Floats  # [parameter, row]
    power_va: Floats  # [parameter, 2]: to the fault's active and reactive power

    def covariance(self) -> Floats:
        """[row + 2, row + 2], with the power last."""
        mixed = self.readings.T @ self.power_va
        return np.block([[self.readings.T @ self.readings, mixed], [mixed.T, self.power_va.T @ self.power_va]])


@dataclass(frozen=True)
class Weights:
    """With the fault at one point: what is left for its own current to explain, and how to weigh it."""

    point: OperatingPoint
    line: int
    fraction: float
    current_a: Complexes  # [phase]
    whitening: Floats  # [row, row]
    residual: Floats  # [row], whitened
    noise: Floats  # [row + 1]: what no other fault shares, in the readings and in the reactive power
    lasting: Jacobian  # of the static parameters, by their stated standard deviations
    by_lines: Floats  # [parameter, row]: per standard deviation of those of the lines' parameters that matter
    known: Floats  # [pre-fault row, row + 2]: the part of the static parameters' effect that the pre-fault data tell
    covariance: Floats  # [row + 2, row + 2], without the noise. The active and the reactive power come last.
    induced: Jacobian
    induced_sigma: Floats
    induced_drive: Complexes
    open_v: Complexes  # [node]: the voltages without the fault's own current
    power_offset_va: complex

    @property
    def static(self) -> Floats:
        """[parameter, row + 2]: the Jacobian per unit, with the active and the reactive power last."""
        sigma = self.point.sigma[:, None]
        return np.hstack(self.lasting) / np.where(sigma > 0, sigma, 1)


class FaultedNetwork:
    def __init__(self, change: Superimposed, modes: Complexes, frees_sources: bool, may_restrike: bool = False) -> None:
        self.change, self.frees_sources, self._may_restrike = change, frees_sources, may_restrike
        self.model, self.flow, self.point = change.model, change.flow, change.point
        self.modes, (self.lines, self.is_moved) = modes, change.model.laterals.with_modes(modes)
        self.dynamics_scale = 1.0  # on the standard deviations of the loads' dynamics
        self.excess_a, self.induced_a = self.flow.excess_a, np.zeros_like(self.flow.excess_a)

    def take_amounts(self, sigmas: Floats, sigma: Floats, drive: Complexes) -> None:
        """Let the fault-induced parameters draw what the data say that they do."""
        amounts = sigmas[: len(sigma)] * sigma
        self.induced_a = self.model.induced.currents.summed(drive, amounts) + self.change.drawn_by_uncleared(sigmas)
        self.change.remove_clock_rotation(amounts)

    def settle(self, profile: Profile) -> None:
        """Take the loads one step nearer to their answer to a fault at the profile's best point."""
        across_v = self.flow.across_devices(self._voltages_with(self._drawn_a(profile)))
        self.excess_a = self.flow.excess_at(across_v, self.model.grid.network.devices.admittance_s(np.abs(across_v)))

    def weigh(self, profile: Profile) -> Weights:
        """With the fault at the profile's best point."""
        change, flow, point = self.change, self.flow, self.point
        line, fraction = int(profile.lines[profile.best]), float(profile.fraction[profile.best])
        current_a, drawn_a = profile.current_a[profile.best] @ self.modes, self._drawn_a(profile)
        during_v = self._voltages_with(drawn_a)
        static_drive, induced_drive = self._let_devices_answer(during_v)
        sigma = change.sigmas_with(priors.FREE_PU if self.frees_sources else self._source_change_pu(during_v))
        sigma[self.model.induced.dynamics] *= self.dynamics_scale

        # The fault's power is one more reading, whose response comes from a single transposed solve.
        node_a = flow.circuit.ports.onto_nodes(drawn_a)
        power_response = flow.response_of(node_a.conj())
        currents = self.model.static.currents
        readings = change.channel_rows(currents.times(static_drive - point.drive, flow.response))
        power_va = currents.times(static_drive, power_response)
        if self.is_moved[line]:
            parameters, losses_va = self._spur_losses_va(np.array([line]), np.array([fraction]), current_a)
            power_va[parameters] -= losses_va[:, 0]
        else:
            parameters, losses_va = self._line_losses_va(np.array([line]), current_a)
            power_va[parameters] -= fraction * (1 - fraction) * losses_va
        expected, expected_va = point.shift @ readings, point.shift @ power_va
        lasting = Jacobian(readings, pairs((power_va * point.sigma)[:, None]))
        readings *= point.sigma[:, None]
        induced = Jacobian(
            change.channel_rows(change.induced_jacobian(induced_drive, sigma, flow.response)),
            pairs(change.induced_jacobian(induced_drive, sigma, power_response)[:, None]),
        )

        measured = change.during - change.before
        noise = priors.channel_noise(
            self.model, change.step, change.step.change_noise, np.abs(measured), point.error_scale
        )
        answered = (self.excess_a - flow.excess_a) @ flow.response
        open_v = self._voltages_with(0 * drawn_a)
        open_va, fault_va = (complex(voltages_v[:-1] @ node_a.conj()) for voltages_v in (open_v, during_v))
        noise = np.append(noise, self._own_power_sigma_va(current_a, open_va, fault_va))

        kept, scaled = self._significant(lasting, noise)
        known = point.whitened_jacobian[kept].T @ scaled
        covariance = scaled.T @ scaled - known.T @ known + induced.covariance()
        whitening = whitening_matrix(covariance[:-2, :-2], noise[:-1])
        first_line, last_line = np.searchsorted(kept, [self.model.static.series.start, self.model.static.series.stop])
        return Weights(
            point=point,
            line=line,
            fraction=fraction,
            current_a=current_a,
            whitening=whitening,
            residual=(change.channel_rows(measured) - change.channel_rows(answered) - expected) @ whitening,
            noise=noise,
            lasting=lasting,
            by_lines=scaled[first_line:last_line, :-2],
            known=known,
            covariance=covariance,
            induced=induced,
            induced_sigma=sigma,
            induced_drive=induced_drive,
            open_v=open_v,
            power_offset_va=complex(expected_va - self.induced_a @ power_response),
        )

    def power_errors(self, weights: Weights, profile: Profile) -> tuple[Complexes, Floats, Floats]:
        """For a fault at each point of the profile: `Power.offset_va`, `by_residual` and `sigma_va`."""
        point, learnt = self.point, self.model.learnt
        # Candidates differ by the spur that leads to each, whose impedance no reading reveals.
        lines, fractions = np.append(weights.line, profile.lines), np.append(weights.fraction, profile.fraction)
        parameters, losses_va = self._spur_losses_va(lines, fractions, weights.current_a)
        differences_va = losses_va[:, :1] - losses_va[:, 1:]
        offset_va = weights.power_offset_va + point.shift[parameters] @ differences_va
        own = pairs(differences_va * point.sigma[parameters, None])
        if len(learnt.shrinkage):  # calibration ties every parameter to the others
            spread = np.zeros((len(point.sigma), own.shape[1]))
            spread[parameters] = own
            parameters, own = np.arange(len(spread)), learnt.shrunk(spread)
        readings, power_va = (learnt.shrunk(each)[parameters] for each in weights.lasting)
        known = own.T @ point.whitened_jacobian[parameters]
        shared = own.T @ np.hstack([readings, power_va]) - known @ weights.known
        shared = shared.reshape(len(profile.lines), 2, -1)  # the covariance of each point's own part with the rest
        by_residual = (weights.covariance[-2:, :-2] + shared[..., :-2]) @ weights.whitening
        variance = (
            weights.covariance.diagonal()[-2:]
            + 2 * shared[..., -2:].diagonal(axis1=1, axis2=2)
            + ((own**2).sum(axis=0) - (known**2).sum(axis=1)).reshape(-1, 2)
            - (by_residual**2).sum(axis=2)
        )
        return offset_va, by_residual, np.sqrt(np.abs(variance) + weights.noise[-1] ** 2)

    def _significant(self, lasting: Jacobian, noise: Floats) -> tuple[Indices, Floats]:
        """The static parameters that matter, with their Jacobian [parameter, row + 2] after calibration.

        On a large feeder most do not, since most lines carry none of the fault's current.
        """
        readings, power_va = map(self.model.learnt.shrunk, lasting)
        variance = np.einsum("pr,pr,r->p", readings, readings, noise[:-1] ** -2)
        variance += power_va**2 @ noise[[-1, -1]] ** -2
        kept = np.flatnonzero(variance > NEGLIGIBLE_VARIANCE / len(variance))
        return kept, np.hstack([readings[kept], power_va[kept]])

    def _line_losses_va(self, lines: Indices, current_a: Complexes) -> tuple[Indices, Complexes]:
        return self.model.static.line_losses_va(lines, current_a, on_any_phase=bool(self.is_moved.any()))

    def _spur_losses_va(self, lines: Indices, fractions: Floats, current_a: Complexes) -> tuple[Indices, Complexes]:
        """The parameters of the spurs to these points, and [parameter, point] what each adds to the losses there."""
        points, on_the_way, shares = self.model.spurs.shares(lines, fractions)
        distinct, which = np.unique(on_the_way, return_inverse=True)
        by_line, line_losses_va = self._line_losses_va(distinct, current_a)
        parameters, rows = np.unique(by_line, return_inverse=True)
        places = rows.reshape(by_line.shape)[which] * len(lines) + points[:, None]
        losses_va = np.zeros(len(parameters) * len(lines), complex)
        np.add.at(losses_va, places.ravel(), (line_losses_va[which] * shares[:, None]).ravel())
        return parameters, losses_va.reshape(len(parameters), -1)

    def _own_power_sigma_va(self, current_a: Complexes, open_va: complex, fault_va: complex) -> float:
        """How far the fault itself may be from a resistor. The powers are at its open-circuit and its own voltage."""
        step, network_va = self.change.step, open_va - fault_va
        arc_va = FAULT_ANGLE_SIGMA_RAD * self.point.error_scale * fault_va.real
        if self._may_restrike:
            arc_va = RESTRIKE_ANGLE_SIGMA_RAD * abs(fault_va)
        path_va = FAULT_PATH_SIGMA_OHM * (np.abs(current_a) ** 2).sum()
        pulse_va = step.pulse.scale_sd * abs(open_va) if step.pulse else 0
        # The mean of a flickering current takes a little of the network's own reactance to be the fault's.
        return math.hypot(arc_va, path_va, pulse_va, step.flicker**2 * network_va.imag, 1e-9)

    def _drawn_a(self, profile: Profile) -> Complexes:
        """[port], by a fault at the profile's best point."""
        best, drawn_a = profile.best, np.zeros_like(self.excess_a)
        by_end = np.outer([1 - profile.fraction[best], profile.fraction[best]], profile.current_a[best] @ self.modes)
        np.add.at(drawn_a, self.lines.ports[profile.lines[best]], by_end)
        drawn_a[EARTH] = 0
        return drawn_a

    def _voltages_with(self, drawn_a: Complexes) -> Complexes:
        flow = self.flow
        return flow.voltages_v + flow.voltages_from(drawn_a + self.induced_a + self.excess_a - flow.excess_a)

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
