"""The change of the readings at a disturbance, and the doubts that go with it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from faultlocus.algorithms.estimation import priors
from faultlocus.algorithms.estimation.operating_point import OperatingPoint
from faultlocus.algorithms.estimation.wls import pairs
from faultlocus.algorithms.window import Step
from faultlocus.phasors import Complexes, Floats, Indices

INVERTER_REACTION = 1.0  # the doubt about its current, in rated currents per pu of voltage change
INVERTER_MOST_REACTION = 0.5
MACHINE_REACTION = 2.5  # half of what a subtransient reactance of 0.2 pu would give


@dataclass(frozen=True)
class OtherFault:
    """A fault that has been located and still burns. Its current is left free."""

    ports: Indices  # [end × phase]
    patterns_a: Complexes  # [doubt, end × phase]: one standard deviation of each


class Change:
    def __init__(self, point: OperatingPoint, step: Step, others: Sequence[OtherFault] = ()) -> None:
        self.point, self.step, self.others = point, step, others
        self.model, self.flow = point.model, point.flow
        self.rows = 2 * len(step.before)
        self.freedom = priors.freedom(self.model, step)
        self.before, self.during = step.before * point.turn, step.during * point.turn
        self.error = priors.passing_errors(self.model, step, point.trust)
        self.across_before_v = self.flow.across_devices(self.flow.voltages_v)
        self.level_a = self.moved_by_level_a(self.across_before_v, self.flow.model_s)
        self.open_sources = priors.open_sources(self.model, step)

    def errors_with(self, source_change_pu: Floats | float) -> Floats:
        error = self.error.copy()
        error[self.model.passing.inlet].reshape(-1, 2)[self.open_sources] = np.reshape(source_change_pu, (-1, 1))
        return error

    def reaction_a(self, change_pu: Floats | float) -> Floats:
        """[device branch]: how unsure a generator's current is, after its voltage has changed by this much."""
        devices = self.model.grid.network.devices
        inverter = np.minimum(INVERTER_REACTION * change_pu, INVERTER_MOST_REACTION)
        share = np.where(devices.holds_current, inverter, MACHINE_REACTION * change_pu)
        return np.asarray(share * np.abs(devices.power_va) / devices.base_v)

    def moved_by_level_a(self, across_v: Complexes, model_s: Complexes) -> Complexes:
        """[device branch]: the excess current that follows if the voltage is a little higher than estimated.

        It matters where a load's law has a knee between its voltage before and during the fault.
        """
        higher_v = np.abs(across_v) * (1 + priors.VOLTAGE_LEVEL_ERROR)
        moved_s = self.model.grid.network.devices.admittance_s(higher_v) - model_s
        return moved_s * self.flow.setting.device_scales * across_v

    def passing_effects(self, drive: Complexes, error: Floats, response: Complexes) -> Complexes:
        """[doubt, ...]: of one standard deviation of each passing doubt, and then of the other faults' currents."""
        effects = (self.model.passing.currents.times(drive, response).T * error).T
        return np.concatenate([effects, *(other.patterns_a @ response[other.ports] for other in self.others)])

    def drawn_by_others(self, amounts: Floats) -> Complexes:
        """[port], from the amounts of all doubts, the other faults' last."""
        drawn_a, first = np.zeros(len(self.flow.response), complex), self.model.passing.count
        for other in self.others:
            np.add.at(drawn_a, other.ports, amounts[first : first + len(other.patterns_a)] @ other.patterns_a)
            first += len(other.patterns_a)
        return drawn_a

    def turn_back_clocks(self, amounts: Floats) -> None:
        """Take out the angles that the doubts' `amounts`, in their own units, give the unsynchronised stations."""
        doubts = self.model.passing
        factor = 1 - amounts[doubts.station_gain] - 1j * amounts[doubts.clock]
        self.during = self.during * np.exp(1j * np.angle(factor))[self.model.stations]

    def channel_rows(self, readings: Complexes) -> Floats:
        return pairs(readings)[..., : self.rows]
