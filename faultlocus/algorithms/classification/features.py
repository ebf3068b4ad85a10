"""The quantities that the rules test: sag, direction, faulted phases, and how the disturbance went on."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from faultlocus.algorithms.causes import Cause
from faultlocus.algorithms.classification.neutral import Neutral
from faultlocus.algorithms.classification.phase_selection import (
    BALANCED,
    BETWEEN_AND_TO_EARTH,
    TO_EARTH,
    fault_type_of,
    sequences,
)
from faultlocus.algorithms.classification.zone import ZoneChange, relative_change
from faultlocus.algorithms.measurement.channels import DEAD_BUS_SHARE, unit
from faultlocus.algorithms.thresholds import THRESHOLDS, within
from faultlocus.events import FaultType
from faultlocus.phasors import Bools, Complexes, Floats


@dataclass(frozen=True)
class Outcome:
    """What the rest of the window shows. The defaults stand for a step whose sequel is not yet known."""

    data_problem: Cause | None = None
    is_final: bool = False
    duration_s: float = math.inf
    tripped: bool = False  # the supply, or one phase of it, was off at the end
    fades: bool = False  # the added current died away bit by bit
    runs_up: bool = False  # its power factor improved, or it left a running load behind
    runs_down: bool = False  # no voltage that sagged stood still
    is_gradual: bool = False  # no part of the disturbance was a step
    feeds_neutral: bool = False  # at inception, energy flowed out of the zone in the zero sequence


@dataclass(frozen=True)
class Features(ZoneChange):
    outcome: Outcome = Outcome()

    # Size

    @cached_property
    def level_v(self) -> float:
        return float(np.abs(self.voltage).max())

    @cached_property
    def change_a(self) -> float:
        return float(np.abs(self.current_change).max())

    @cached_property
    def during_v(self) -> Floats:
        return np.abs(self.voltage + self.voltage_change)

    @cached_property
    def during_a(self) -> Floats:
        return np.abs(self.current + self.current_change)

    @cached_property
    def voltage_step(self) -> float:
        """The largest change of the zone's own voltage, in per unit."""
        return relative_change(self.voltage, self.voltage + self.voltage_change)

    @cached_property
    def sag(self) -> float:
        """The deepest drop of any measured voltage, in per unit."""
        return float(1 - self.voltage_shares.min(initial=1))

    @cached_property
    def swell(self) -> float:
        """The highest rise of any measured voltage, in per unit."""
        return float(self.voltage_shares.max(initial=1) - 1)

    @property
    def largest_step(self) -> float:
        return max(self.sag, self.swell)

    @property
    def is_minor(self) -> bool:
        """Whether a load could cause so small a change."""
        return self.largest_step < THRESHOLDS.minor_voltage and self.change_a <= THRESHOLDS.minor_current * self.load_a

    @property
    def reaches_pickup(self) -> bool:
        """A deep sag with a multiple of the load needs no amperes, as a record may hold secondary values."""
        if self.change_a >= self.min_fault_a:
            return True
        return self.sag >= THRESHOLDS.fault_sag and self.is_overcurrent and self.was_live

    @property
    def was_live(self) -> bool:
        """Whether the pre-fault voltages were a three-phase set, as the noise on a dead bus is not."""
        _, second, largest = sorted(map(abs, sequences(self.voltage)))
        return second < THRESHOLDS.unbalance * largest

    @property
    def is_overcurrent(self) -> bool:
        """Whether a current has risen by more than any one load could draw."""
        is_unbalanced = self.has_current.all() and not self.is_balanced
        multiple = THRESHOLDS.unbalanced_fault_current if is_unbalanced else THRESHOLDS.fault_current
        return self.change_a >= multiple * self.load_a and self.change_a > 0 and not self.is_only_cut_off

    @property
    def is_medium_voltage(self) -> bool:
        return self.level_v >= THRESHOLDS.low_voltage_v

    @cached_property
    def lost_phases(self) -> Bools:
        """[phase]: where the whole load has gone, of the zone or of its main terminal."""
        before_a, during_a = np.abs(self.terminal_currents[:, 0])
        if self.sag < THRESHOLDS.fault_sag:  # nothing has lost its supply, so that terminal may be a generator's
            before_a = 0 * before_a
        before_a, during_a = np.array([np.abs(self.current), before_a]), np.array([self.during_a, during_a])
        lost: Bools = ((during_a < THRESHOLDS.dead * before_a) & (before_a > THRESHOLDS.dead * self.load_a)).any(axis=0)
        return lost

    @property
    def is_only_cut_off(self) -> bool:
        """Whether the currents that changed have all gone. Where power was exported, that looks like added load."""
        return bool(self.change_a and self.lost_phases[self.changed_phases].all())

    @cached_property
    def is_interrupted(self) -> bool:
        """Whether a voltage, or a phase's whole load, has gone while no fault current flows."""
        no_fault_current = self.during_a.max() <= THRESHOLDS.overload_current * self.load_a + 1e-6
        return bool((self.lost_phases.any() or self.sag > 1 - THRESHOLDS.dead) and no_fault_current)

    # Where the voltage moved

    @cached_property
    def bus_steps(self) -> Floats:
        """[bus, phase]: the size of each voltage's change, in per unit. NaN where it is dead or not measured."""
        before, during = self.bus_voltages
        is_live = np.abs(before) > THRESHOLDS.dead * np.abs(before).max(axis=1, keepdims=True)
        is_live &= np.abs(before) > DEAD_BUS_SHARE * np.abs(before).max(initial=0)
        # A station's clock may have jumped, so each bus is turned as its steadiest phase did.
        steadiest = np.where(is_live, np.abs(np.abs(during) - np.abs(before)), np.inf).argmin(axis=1)
        turns = unit((during * before.conj())[np.arange(len(before)), steadiest])[:, None]
        return np.where(is_live, np.abs(during - before * turns) / (np.abs(before) + 1e-9), np.nan)

    @cached_property
    def is_local_sag(self) -> bool:
        """Whether one bus sags far more than another on the same phase. A sag from upstream reaches all alike."""
        before_v, during_v = np.abs(self.bus_voltages)
        sags = np.where(np.isnan(self.bus_steps), np.nan, 1 - during_v / (before_v + 1e-9))
        deepest, least = np.fmax.reduce(sags, initial=0), np.fmin.reduce(sags, initial=1)
        return bool(((deepest >= THRESHOLDS.fault_sag) & (least < THRESHOLDS.unaffected_bus * deepest)).any())

    @cached_property
    def three_phase_shares(self) -> Floats:
        """[bus, phase]: the magnitude during over that before, at the live buses that have all three phases."""
        before_v, during_v = np.abs(self.bus_voltages[:, ~np.isnan(self.bus_steps).any(axis=1)])
        shares: Floats = during_v / before_v
        return shares

    @property
    def has_falling_bus(self) -> bool:
        """Whether all three phases of some bus sag."""
        return bool((self.three_phase_shares < 1 - THRESHOLDS.fault_sag).all(axis=1).any())

    @cached_property
    def open_phase(self) -> int | None:
        """The phase that one bus has lost, while its other phases and another bus's same phase hardly moved."""
        steps = self.bus_steps[~np.isnan(self.bus_steps).any(axis=1)]
        if not steps.size or steps.max() < THRESHOLDS.open_phase_step:
            return None
        bus, phase = np.unravel_index(steps.argmax(), steps.shape)
        _, second, largest = np.sort(steps[bus])
        is_beyond_a_break = np.nanmin(self.bus_steps[:, phase]) < THRESHOLDS.unaffected_bus * largest
        return int(phase) if second < THRESHOLDS.sound_phase_step * largest and is_beyond_a_break else None

    @property
    def has_moved_a_current(self) -> bool:
        before, during = self.terminal_currents
        limits_a = THRESHOLDS.still_current * np.abs(before).max(axis=1)
        return bool((np.abs(during - before).max(axis=1) > np.maximum(limits_a, self.least_current_a)).any())

    @property
    def least_current_a(self) -> float:
        """The smallest change that the CTs resolve."""
        return max(THRESHOLDS.residual_of_pickup * self.min_fault_a, THRESHOLDS.residual_current * self.load_a)

    # Direction

    @cached_property
    def lag_deg(self) -> float | None:
        """How far the added current lags the voltage: 0 for a resistor, 90 for a reactor, 180 for lost load."""
        power = np.vdot(self.current_change, self.voltage)
        return float(np.angle(power, deg=True)) if power else None

    @property
    def is_inductive(self) -> bool:
        return self.lag_deg is not None and self.lag_deg > THRESHOLDS.motor_lag_deg

    @property
    def draws_current(self) -> bool:
        """Whether a resistor or a reactor could draw the added current."""
        if self.lag_deg is None:
            return bool(self.during_a.sum() > np.abs(self.current).sum())
        return within(self.lag_deg, THRESHOLDS.passive_lag)

    @cached_property
    def is_forward(self) -> bool:
        """Whether the current moved the voltage, through the supply's impedance, rather than the other way round."""
        if self.change_a <= THRESHOLDS.retained_current * self.passing_a:
            return False
        impedance = self.voltage_step * self.load_a / self.change_a  # in per unit of the load's
        if impedance < THRESHOLDS.stiff_supply:
            return True
        supply_deg = float(np.angle(-np.vdot(self.current_change, self.voltage_change), deg=True))
        if self.change_a > THRESHOLDS.fault_current * self.load_a:
            return within(supply_deg, THRESHOLDS.fault_supply_angle)
        # Motors and constant-power loads also draw more as the voltage falls, and so can pass for a supply.
        # They cannot in the negative sequence, and their impedance is larger.
        if (negative_deg := self._negative_supply_deg) is not None:
            is_inductive = within(negative_deg, THRESHOLDS.negative_supply_angle)
            return is_inductive and impedance < THRESHOLDS.weakest_negative_supply
        return within(supply_deg, THRESHOLDS.supply_angle) and impedance < THRESHOLDS.weakest_supply

    @property
    def is_fed(self) -> bool:
        """Whether something in the zone draws more current from the supply."""
        return self.is_forward and self.draws_current and not self.is_only_cut_off

    @property
    def _negative_supply_deg(self) -> float | None:
        """The angle of the supply's negative-sequence impedance, if the change is unbalanced enough to show it."""
        if not (self.has_current.all() and self.voltage.all()) or self.voltage_step < THRESHOLDS.minor_voltage:
            return None
        _, forward, backward = sequences(self.voltage)
        negative = 2 if abs(forward) > abs(backward) else 1
        volts, amperes = sequences(self.voltage_change), sequences(self.current_change)
        if abs(volts[negative]) < THRESHOLDS.unbalance * abs(volts[3 - negative]):
            return None
        return float(np.angle(-volts[negative] * amperes[negative].conjugate(), deg=True))

    # Phases

    @cached_property
    def fault_type(self) -> FaultType | None:
        if self.is_lumped:
            return None
        by_voltage = self.voltage.all() and not self.has_current.all()
        if not (by_voltage or self.has_current.any()):
            return None
        fault_type = fault_type_of(self.voltage_change if by_voltage else self.current_change)
        if fault_type in BETWEEN_AND_TO_EARTH and self.voltage.all() and self.sag >= THRESHOLDS.fault_sag:
            # Lost load, or an earthing transformer, changes the sound phases' currents too, but they do not sag.
            sags = 1 - self.during_v / np.abs(self.voltage)
            _, second, deepest = np.argsort(sags)
            is_alone = sags[second] < THRESHOLDS.sound_pair * sags[deepest] and sags[deepest] >= THRESHOLDS.fault_sag
            rises_a = self.during_a - np.abs(self.current)
            if is_alone and rises_a[second] < THRESHOLDS.passing_current * rises_a[deepest]:
                return TO_EARTH[int(deepest)]
        # Only angles tell whether a fault between phases also goes to earth.
        return fault_type if self.has_angles or fault_type in (*TO_EARTH, "ABC") else None

    @property
    def is_balanced(self) -> bool:
        return self.fault_type in BALANCED

    @property
    def changed_phases(self) -> Bools:
        return np.abs(self.current_change) > THRESHOLDS.involved_phase * self.change_a

    # The neutral, where it is not solidly earthed

    @cached_property
    def neutral(self) -> Neutral:
        return Neutral.of(self.voltage, self.voltage + self.voltage_change)

    @cached_property
    def residuals_a(self) -> Complexes:
        """The changes of residual current that the CTs resolve. A model's terminals do not add up, so each counts."""
        if not (self.has_current.all() or self.is_residual_only):
            return np.zeros(0, complex)
        before, during = self.terminal_currents[:, self.terminal_currents.all(axis=(0, 2))]
        by_terminal = self.has_model and len(before)
        residuals = (during - before).sum(axis=1) if by_terminal else self.current_change.sum(keepdims=True)
        resolved: Complexes = residuals[np.abs(residuals) > self.least_current_a]
        return resolved

    @cached_property
    def fault_residuals_a(self) -> Complexes:
        """Those of them that healthy lines and loads could not draw from the neutral's shift."""
        leads_deg = np.angle(self.residuals_a * self.neutral.shift.conjugate(), deg=True)
        return self.residuals_a[[not within(lead_deg, THRESHOLDS.passive_residual) for lead_deg in leads_deg]]
