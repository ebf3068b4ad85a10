"""The quantities that the rules test: sag, direction, faulted phases, and how the disturbance went on."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from faultlocus.algorithms.causes import Cause
from faultlocus.algorithms.classification.phase_selection import BALANCED, TO_EARTH, fault_type_of, sequences
from faultlocus.algorithms.classification.zone import ZoneChange, relative_change
from faultlocus.algorithms.thresholds import THRESHOLDS, within
from faultlocus.events import FaultType
from faultlocus.phasors import Bools, Floats


@dataclass(frozen=True)
class Outcome:
    """What the rest of the window shows. The defaults stand for a step whose sequel is not yet known."""

    data_problem: Cause | None = None
    is_final: bool = False
    duration_s: float = math.inf
    tripped: bool = False  # the supply, or one phase of it, was off at the end
    fades: bool = False  # the added current died away bit by bit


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
        return self.change_a >= self.min_fault_a

    @cached_property
    def is_interrupted(self) -> bool:
        """Whether a voltage, or a phase's whole load, has gone while no fault current flows."""
        before_a, dead = np.abs(self.current), THRESHOLDS.dead
        lost_load = (self.during_a < dead * before_a) & (before_a > dead * self.load_a)
        no_fault_current = self.during_a.max() <= THRESHOLDS.overload_current * self.load_a + 1e-6
        return bool((lost_load.any() or self.sag > 1 - dead) and no_fault_current)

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
        return self.is_forward and self.draws_current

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
    def neutral_shift(self) -> complex:
        """The change of the neutral's voltage if all phases moved alike, so that the load sees nothing; else 0."""
        if not self.voltage.all():
            return 0
        shift, *between_phases = sequences(self.voltage_change)
        phase_v = float(np.abs(self.voltage - self.voltage.mean()).mean())
        is_alike = max(map(abs, between_phases)) <= THRESHOLDS.line_voltage_change * abs(shift)
        return shift if is_alike and abs(shift) >= THRESHOLDS.neutral_shift * phase_v else 0

    @property
    def residual_a(self) -> complex:
        """The change of the residual current, or 0 if the CTs cannot resolve it."""
        residual = complex(self.current_change.sum()) if self.has_current.all() else 0
        least_a = max(THRESHOLDS.residual_of_pickup * self.min_fault_a, THRESHOLDS.residual_current * self.load_a)
        return residual if abs(residual) > least_a else 0

    @property
    def earthed_phase(self) -> FaultType:
        """The fault's resistance takes the rest of the faulted phase's voltage, so the shift opposes that voltage.

        It lags by up to 90° if the network is capacitive, and leads a little behind an over-tuned coil.
        """
        expected = -self.neutral_shift * np.exp(1j * np.radians(THRESHOLDS.shift_lag_deg))
        return TO_EARTH[int((expected * (self.voltage - self.voltage.mean()).conj()).real.argmax())]
