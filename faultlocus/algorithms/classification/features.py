"""The watched network seen from outside: one voltage, and the net current that flows in."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from faultlocus.algorithms.measurement.channels import ABSENT, DEAD_BUS_SHARE, GENERATOR_CLASSES, Layout, Terminal
from faultlocus.algorithms.window import Step
from faultlocus.events import FaultType
from faultlocus.phasors import POSITIVE_SEQUENCE, Bools, Complexes, Floats, Indices

DEAD_SHARE = 0.1  # of a voltage or current, below which it counts as switched off
# A minor change is one that a load could cause.
MINOR_VOLTAGE_SHARE = 0.03
MINOR_CURRENT_SHARE = 0.3
NO_ANGLES_RAD = 1e-6
WEAKEST_SUPPLY = 0.18  # its impedance over the load's; field sags show 0.2 and more

TO_EARTH: tuple[FaultType, ...] = ("AG", "BG", "CG")
_BETWEEN: tuple[FaultType, ...] = ("AB", "BC", "CA")
_BETWEEN_AND_TO_EARTH: tuple[FaultType, ...] = ("ABG", "BCG", "CAG")


def sequences(phasors: Complexes) -> tuple[complex, complex, complex]:
    """The zero, positive and negative sequence of three phases."""
    return complex(phasors.mean()), complex(POSITIVE_SEQUENCE @ phasors), complex(POSITIVE_SEQUENCE.conj() @ phasors)


def fault_type_of(change: Complexes) -> FaultType:
    """The type that explains a change of three phase currents, or of three phase voltages."""
    between = np.abs(change - np.roll(change, -1))  # AB, BC, CA: free of the zero sequence, however that divides
    zero, positive, negative = sequences(change)
    earthed = abs(3 * zero) > 0.15 * np.abs(change).max()
    if between.min() < 0.25 * between.max():  # 0 for one phase to earth, at least 0.5 for the rest
        return TO_EARTH[(int(between.argmin()) + 2) % 3]
    # 0 for three phases, at least 0.5 for two. Either sequence may lead: the phases may be wired as A, C, B.
    if min(abs(negative), abs(positive)) < 0.3 * max(abs(negative), abs(positive)):
        return "ABCG" if earthed else "ABC"
    pair = (int(np.abs(change).argmin()) + 1) % 3 if earthed else int(between.argmax())
    return (_BETWEEN_AND_TO_EARTH if earthed else _BETWEEN)[pair]


@dataclass(frozen=True)
class ZoneChange:
    """Arrays are [phase], with 0 for a phase that is not measured."""

    voltage: Complexes  # before
    voltage_change: Complexes
    current: Complexes  # before
    current_change: Complexes
    has_current: Bools
    is_positive_sequence: bool
    has_angles: bool  # False: the source gave magnitudes only, and the usual angles stand in
    load_a: float  # the largest current before, at any terminal
    passing_a: float  # the largest change at any one terminal
    at_generator: bool  # the net current stayed while a generator's changed
    voltage_shares: Floats  # of every measured voltage, its magnitude during over that before

    @classmethod
    def of(cls, layout: Layout, before: Complexes, during: Complexes, trusted: Bools | None = None) -> Self:
        """From all channels [channel], with NaN for those unknown. A `trusted` terminal's voltage is preferred."""
        known = np.append(~np.isnan(before + during), False)  # so that ABSENT picks an unknown channel
        states = np.zeros((2, len(known)), complex)
        states[:, known] = before[known[:-1]], during[known[:-1]]
        has_angles = bool(np.abs(np.angle(states * states.sum().conj())[states != 0]).max(initial=0) > NO_ANGLES_RAD)
        if not has_angles:
            states[:, :-1] = np.abs(states[:, :-1]) * _usual_angles(layout)
        voltages = known[:-1] & ~layout.is_current
        magnitudes = np.abs(states[:, :-1][:, voltages])
        magnitudes = magnitudes[:, magnitudes.max(axis=0) > DEAD_BUS_SHARE * magnitudes.max(initial=0)]
        shares = (magnitudes[1] + 1e-9) / (magnitudes[0] + 1e-9)

        terminals = [terminal for terminal in layout.terminals if known[terminal.currents].any()]
        if not terminals:
            buses = layout.buses or [np.full(3, ABSENT)]
            bus = max(buses, key=lambda bus: _relative_change(states[:, bus]))
            nothing = np.zeros(3, complex)
            voltage, only_positive = states[:, bus], bool(layout.is_positive_sequence[bus.max()])
            has_current = np.zeros(3, bool)
            return cls(
                voltage[0],
                voltage[1] - voltage[0],
                nothing,
                nothing,
                has_current,
                only_positive,
                has_angles,
                0,
                0,
                False,
                shares,
            )

        power = [_power_change(states, terminal) for terminal in terminals]
        is_trusted = [trusted is None or bool(trusted[terminal.currents.max()]) for terminal in terminals]
        ranked = [terminals[k] for k in np.lexsort((power, is_trusted))[::-1]]
        main = next((t for t in ranked if not (t.is_source and t.element.startswith(GENERATOR_CLASSES))), ranked[0])
        # A model's lines may be metered anywhere, so that their sum means nothing. Its sources lie on the border.
        border = [t for t in terminals if t is main or t.is_source or not layout.has_model]
        flows = np.array([_inflow(states, terminal, main.voltages) for terminal in border])  # [terminal, 2, phase]
        net, changes_a = flows.sum(axis=0), np.abs(flows[:, 1] - flows[:, 0]).max(axis=1)
        voltage, change = states[:, main.voltages], net[1] - net[0]
        generators = [t.element.startswith(GENERATOR_CLASSES) for t in border]
        return cls(
            voltage=voltage[0],
            voltage_change=voltage[1] - voltage[0],
            current=net[0],
            current_change=change,
            has_current=known[main.currents],
            is_positive_sequence=bool(layout.is_positive_sequence[main.currents.max()]),
            has_angles=has_angles,
            load_a=float(max(np.abs(flows[:, 0]).max(), np.abs(net[0]).max())),
            passing_a=float(changes_a.max()),
            at_generator=bool(changes_a[generators].max(initial=0) > 2 * np.abs(change).max()),
            voltage_shares=shares,
        )

    @classmethod
    def of_step(cls, layout: Layout, step: Step) -> Self:
        before, during = np.where(step.usable, [step.before, step.during], np.nan)
        return cls.of(layout, before, during, step.synchronised)

    @property
    def level_v(self) -> float:
        return float(np.abs(self.voltage).max())

    @property
    def change_a(self) -> float:
        return float(np.abs(self.current_change).max())

    @property
    def voltage_step(self) -> float:
        """The largest change of the zone's own voltage, in per unit."""
        return _relative_change(np.array([self.voltage, self.voltage + self.voltage_change]))

    @property
    def sag(self) -> float:
        """The deepest drop of any measured voltage, in per unit."""
        return float(1 - self.voltage_shares.min(initial=1))

    @property
    def largest_step(self) -> float:
        """The largest rise or drop of any measured voltage, in per unit."""
        return float(np.abs(self.voltage_shares - 1).max(initial=0))

    @property
    def is_minor(self) -> bool:
        return self.largest_step < MINOR_VOLTAGE_SHARE and self.change_a <= MINOR_CURRENT_SHARE * self.load_a

    @property
    def lag_deg(self) -> float | None:
        """How far the added current lags the voltage: 0 for a resistor, 90 for a reactor, 180 for lost load."""
        power = np.vdot(self.current_change, self.voltage)
        return float(np.angle(power, deg=True)) if power else None

    @property
    def draws_current(self) -> bool:
        """Whether a resistor or a reactor could draw the added current."""
        if self.lag_deg is None:
            return bool(np.abs(self.current + self.current_change).sum() > np.abs(self.current).sum())
        return -40 < self.lag_deg < 120

    @property
    def comes_from_inside(self) -> bool:
        """Whether the current moved the voltage, through the supply's impedance, rather than the other way round."""
        if self.change_a <= 0.3 * self.passing_a:
            return False
        if self.voltage_step * self.load_a < 0.02 * self.change_a:  # no load answers its voltage fiftyfold
            return True
        supply_deg = np.angle(-np.vdot(self.current_change, self.voltage_change), deg=True)
        if self.change_a > 2 * self.load_a:
            return bool(-30 < supply_deg < 150)
        # Motors and constant-power loads also draw more as the voltage falls, and so can pass for a supply.
        # They cannot in the negative sequence, and their impedance is larger.
        impedance = self.voltage_step * self.load_a / self.change_a  # in per unit of the load's
        if (negative_deg := self._negative_supply_deg) is not None:
            return -20 < negative_deg < 115 and impedance < 0.5
        return bool(10 < supply_deg < 130 and impedance < WEAKEST_SUPPLY)

    @property
    def _negative_supply_deg(self) -> float | None:
        """The angle of the supply's negative-sequence impedance, if the change is unbalanced enough to show it."""
        if not (self.has_current.all() and self.voltage.all()) or self.voltage_step < MINOR_VOLTAGE_SHARE:
            return None
        _, forward, backward = sequences(self.voltage)
        negative = 2 if abs(forward) > abs(backward) else 1
        volts, amperes = sequences(self.voltage_change), sequences(self.current_change)
        if abs(volts[negative]) < 0.3 * abs(volts[3 - negative]):
            return None
        return float(np.angle(-volts[negative] * amperes[negative].conjugate(), deg=True))

    @property
    def is_interrupted(self) -> bool:
        """Whether a voltage, or a phase's whole load, has gone while no fault current flows."""
        before, during = np.abs(self.current), np.abs(self.current + self.current_change)
        lost_load = (during < DEAD_SHARE * before) & (before > DEAD_SHARE * self.load_a)
        return bool((lost_load.any() or self.sag > 1 - DEAD_SHARE) and during.max() <= 1.5 * self.load_a + 1e-6)

    @property
    def fault_type(self) -> FaultType | None:
        if self.is_positive_sequence:
            return None
        by_voltage = self.voltage.all() and not self.has_current.all()
        if not (by_voltage or self.has_current.any()):
            return None
        fault_type = fault_type_of(self.voltage_change if by_voltage else self.current_change)
        # Only angles tell whether a fault between phases also goes to earth.
        return fault_type if self.has_angles or fault_type in (*TO_EARTH, "ABC") else None


def _usual_angles(layout: Layout) -> Complexes:
    """[channel]: balanced phases, with currents that lag as a fault's on a feeder does."""
    angles: Complexes = np.exp(-1j * (2 * np.pi / 3 * layout.phases + np.pi / 4 * layout.is_current))
    return angles


def _relative_change(states: Complexes) -> float:
    return float(np.abs(states[1] - states[0]).max() / max(np.abs(states).max(), 1e-9))


def _power_change(states: Complexes, terminal: Terminal) -> float:
    currents = states[:, terminal.currents]
    return float(np.abs(currents[1] - currents[0]).max() * (np.abs(states[:, terminal.voltages]).max() or 1))


def _inflow(states: Complexes, terminal: Terminal, reference: Indices) -> Complexes:
    """[before and during, phase]: the current that would carry the terminal's power in at the reference voltage."""
    own, other = states[0, terminal.voltages], states[0, reference]
    shared = (own != 0) & (other != 0)
    ratio = np.vdot(own[shared], other[shared]) / np.vdot(other[shared], other[shared]) if shared.any() else 1
    return states[:, terminal.currents] * (-ratio if terminal.is_source else ratio)
