"""The change of the readings at a disturbance, and the fault-induced parameters that go with it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from faultlocus.algorithms.estimation import priors
from faultlocus.algorithms.estimation.operating_point import OperatingPoint
from faultlocus.algorithms.estimation.parameters import DeviceResponse
from faultlocus.algorithms.estimation.wls import pairs
from faultlocus.algorithms.window import Step
from faultlocus.phasors import Complexes, Floats, Indices

INVERTER_REACTION = 1.0  # the uncertainty of its current, in rated currents per pu of voltage change
MAX_INVERTER_REACTION = 0.5
MIN_SAG = 0.3  # below this share of its voltage, a load's exponent adds no more uncertainty
LOCKED_ROTOR = np.exp(-1j * np.arccos(0.3))  # the angle of its admittance


@dataclass(frozen=True)
class UnclearedFault:
    """A fault that has been located and is not cleared yet. Its current is left free."""

    ports: Indices  # [end × phase]
    patterns_a: Complexes  # [parameter, end × phase]: one standard deviation of each


class Superimposed:
    def __init__(self, point: OperatingPoint, step: Step, uncleared: Sequence[UnclearedFault] = ()) -> None:
        self.point, self.step, self.uncleared = point, step, uncleared
        self.model, self.flow = point.model, point.flow.faulted
        self.rows = 2 * len(step.before)
        self.degrees_of_freedom = priors.degrees_of_freedom(self.model, step)
        self.before, self.during = step.before * point.rotation, step.during * point.rotation
        self.sigma = priors.induced_sigmas(self.model, step, point.error_scale)
        self.across_before_v = self.flow.across_devices(self.flow.voltages_v)
        self.level_a = self.moved_by_level_a(self.across_before_v, self.flow.model_s)
        branches = np.bincount(self.model.device_owners)[self.model.device_owners]
        self._per_va = self.across_before_v / self.model.grid.network.devices.base_v**2 / branches
        self.open_sources = priors.open_sources(self.model, step)

    def sigmas_with(self, source_change_pu: Floats | float) -> Floats:
        sigma = self.sigma.copy()
        sigma[self.model.induced.injection].reshape(-1, 2)[self.open_sources] = np.reshape(source_change_pu, (-1, 1))
        return sigma

    def reaction_a(self, change_pu: Floats | float) -> Floats:
        """[device branch]: how unsure a generator's current is, after its voltage has changed by this much."""
        devices = self.model.grid.network.devices
        inverter = np.minimum(INVERTER_REACTION * change_pu, MAX_INVERTER_REACTION)
        machine_va = devices.subtransient_error * np.abs(devices.subtransient_va) * change_pu
        return np.asarray(
            np.where(devices.holds_current, inverter * np.abs(devices.power_va), machine_va) / devices.base_v
        )

    def moved_by_level_a(self, across_v: Complexes, model_s: Complexes) -> Complexes:
        """[device branch]: the excess current that follows if the voltage is a little higher than estimated.

        It matters where a load's law has a knee between its voltage before and during the fault.
        """
        higher_v = np.abs(across_v) * (1 + priors.VOLTAGE_LEVEL_ERROR)
        moved_s = self.model.grid.network.devices.admittance_s(higher_v) - model_s
        return moved_s * self.flow.setting.device_scales * across_v

    def response(self, across_v: Complexes, model_s: Complexes) -> DeviceResponse:
        """Of the devices at these voltages, where the model gives them these admittances."""
        devices, scales = self.model.grid.network.devices, self.flow.setting.device_scales
        change_v = across_v - self.across_before_v
        # An inverter trips as a whole, on its worst phase.
        worst_pu = np.zeros(len(devices))
        np.maximum.at(worst_pu, self.model.device_owners, np.abs(change_v) / devices.base_v)
        worst_pu = worst_pu[self.model.device_owners]
        sagged_v = across_v * np.log(np.maximum(np.abs(across_v) / (np.abs(self.across_before_v) + 1e-9), MIN_SAG))
        return DeviceResponse(
            active_a=(model_s * scales).real * sagged_v,
            reactive_a=1j * (model_s * scales).imag * sagged_v,
            level_a=self.moved_by_level_a(across_v, model_s) - self.level_a,
            reaction_a=self.reaction_a(worst_pu),
            generation_a=self._per_va * np.minimum(worst_pu, MAX_INVERTER_REACTION),
            impedance_a=(self.flow.model_s - model_s) * scales * across_v,
            motor_a=np.abs(self.flow.model_s * scales) * LOCKED_ROTOR * change_v,
            unbalance_a=np.abs(self.flow.model_s * scales) * LOCKED_ROTOR * self._negative_sequence(change_v),
        )

    def _negative_sequence(self, across_v: Complexes) -> Complexes:
        """[device branch]: of each three-phase device, and 0 for the others."""
        owners, pattern = self.model.device_owners, np.exp(-1j * np.angle(self.across_before_v))
        sums = np.zeros(owners.max(initial=0) + 1, complex)
        np.add.at(sums, owners, across_v * pattern.conj())
        return np.asarray(sums[owners] / 3 * pattern * (np.bincount(owners)[owners] == 3))

    def response_to_any_sag(self, sag_pu: float) -> DeviceResponse:
        """A bound that holds wherever the fault is: every device sees the whole sag."""
        sagged_v, matrix_s = self.across_before_v * sag_pu, self.flow.matrix_s
        return DeviceResponse(
            active_a=matrix_s.real * sagged_v,
            reactive_a=1j * matrix_s.imag * sagged_v,
            level_a=self.level_a,
            reaction_a=self.reaction_a(sag_pu),
            impedance_a=0 * sagged_v,
            unbalance_a=0 * sagged_v,
            generation_a=self._per_va * min(sag_pu, MAX_INVERTER_REACTION),
            motor_a=np.abs(matrix_s) * LOCKED_ROTOR * sagged_v,
        )

    def induced_jacobian(self, drive: Complexes, sigma: Floats, response: Complexes) -> Complexes:
        """[parameter, ...]: per standard deviation of each induced parameter, then of uncleared faults."""
        jacobian = np.asarray(self.model.induced.currents.at(drive, sigma) @ response)
        others = [other.patterns_a @ response[other.ports] for other in self.uncleared]
        return np.concatenate([jacobian, *others]) if others else jacobian

    def drawn_by_uncleared(self, amounts: Floats) -> Complexes:
        """[port], from the amounts of all parameters, the other faults' last."""
        drawn_a, first = np.zeros(len(self.flow.response), complex), self.model.induced.count
        for other in self.uncleared:
            np.add.at(drawn_a, other.ports, amounts[first : first + len(other.patterns_a)] @ other.patterns_a)
            first += len(other.patterns_a)
        return drawn_a

    def remove_clock_rotation(self, amounts: Floats) -> None:
        """Take out the angles that the parameters' `amounts`, in their own units, give the unsynchronised stations."""
        parameters = self.model.induced
        factor = 1 - amounts[parameters.station_gain] - 1j * amounts[parameters.clock]
        self.during = self.during * np.exp(1j * np.angle(factor))[self.model.stations]

    def channel_rows(self, readings: Complexes) -> Floats:
        return pairs(readings)[..., : self.rows]
