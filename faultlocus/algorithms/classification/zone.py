"""The protected zone seen from outside: one voltage, and the net current that flows in."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from faultlocus.algorithms.measurement.channels import ABSENT, DEAD_BUS_SHARE, Layout, Terminal, or_zero
from faultlocus.algorithms.window import Step
from faultlocus.phasors import Bools, Complexes, Floats, Indices

NO_ANGLES_RAD = 1e-6


@dataclass(frozen=True)
class ZoneChange:
    """Arrays are [phase], with 0 for a phase that is not measured."""

    voltage: Complexes  # pre-fault
    voltage_change: Complexes
    current: Complexes  # pre-fault
    current_change: Complexes
    has_current: Bools
    is_lumped: bool  # one channel, such as a positive sequence, stands for all phases
    has_angles: bool  # False: the source gave magnitudes only, and the usual angles stand in
    voltage_shares: Floats  # of every measured voltage, its magnitude during over that before
    min_fault_a: float  # the site's `min_fault_current_a`
    bus_voltages: Complexes  # [before and during, bus, phase]
    terminal_currents: Complexes  # [before and during, terminal, phase]: the zone's main terminal first
    has_model: bool
    load_a: float = 0  # the largest pre-fault current at any terminal
    passing_a: float = 0  # the largest change at any one terminal
    is_residual_only: bool = False  # the main terminal has a core-balance CT and no other
    at_generator: bool = False  # the net current stayed while a generator's changed

    @classmethod
    def of(cls, layout: Layout, before: Complexes, during: Complexes, trusted: Bools | None = None) -> Self:
        """From all channels [channel], with NaN for those unknown. A `trusted` terminal's voltage is preferred."""
        states = np.where(np.isnan(before + during), np.nan, [before, during])
        present = or_zero(states)
        has_angles = bool(np.abs(np.angle(present * present.sum().conj())[present != 0]).max(initial=0) > NO_ANGLES_RAD)
        states = layout.by_phase(states if has_angles else np.abs(states) * _usual_angles(layout))
        known, states = ~np.isnan(states[0]), or_zero(states)
        voltages = np.array(layout.buses, int).reshape(-1, 3)
        bus_voltages = states[:, voltages]
        magnitudes = np.abs(states[:, voltages[known[voltages]]])
        magnitudes = magnitudes[:, magnitudes.max(axis=0) > DEAD_BUS_SHARE * magnitudes.max(initial=0)]
        shares = (magnitudes[1] + 1e-9) / (magnitudes[0] + 1e-9)

        terminals = [_oriented(layout, states, each) for each in layout.terminals if known[each.currents].any()]
        if not terminals:
            bus = max(layout.buses or [np.full(3, ABSENT)], key=lambda bus: relative_change(*states[:, bus]))
            return cls(
                voltage=states[0, bus],
                voltage_change=states[1, bus] - states[0, bus],
                current=np.zeros(3, complex),
                current_change=np.zeros(3, complex),
                has_current=np.zeros(3, bool),
                is_lumped=bool(layout.is_lumped[bus.max()]),
                has_angles=has_angles,
                voltage_shares=shares,
                min_fault_a=layout.min_fault_a,
                bus_voltages=bus_voltages,
                terminal_currents=np.zeros((2, 1, 3), complex),
                has_model=layout.has_model,
            )

        power = [_power_change(states, terminal) for terminal in terminals]
        is_trusted = [
            trusted is None or bool(trusted[layout.sources[terminal.currents.max()]]) for terminal in terminals
        ]
        ranked = [terminals[k] for k in np.lexsort((power, is_trusted))[::-1]]
        main = next((t for t in ranked if not (t.is_source and t.is_generator)), ranked[0])
        # A model's lines may be metered anywhere, so that their sum means nothing. Its sources lie on the border.
        border = [t for t in terminals if t is main or t.is_source or not layout.has_model]
        flows = np.array([_inflow(states, terminal, main.voltages) for terminal in border])  # [terminal, 2, phase]
        net = flows.sum(axis=0)
        changes_a = np.abs(flows[:, 1] - flows[:, 0]).max(axis=1)
        generators_a = changes_a[[terminal.is_generator for terminal in border]]
        return cls(
            voltage=states[0, main.voltages],
            voltage_change=states[1, main.voltages] - states[0, main.voltages],
            current=net[0],
            current_change=net[1] - net[0],
            has_current=known[main.currents],
            is_lumped=bool(
                layout.is_lumped[main.currents.max()] or (main.is_residual and not known[main.voltages].all())
            ),
            is_residual_only=main.is_residual,
            has_angles=has_angles,
            voltage_shares=shares,
            min_fault_a=layout.min_fault_a,
            bus_voltages=bus_voltages,
            terminal_currents=np.stack(
                [
                    states[:, t.currents] * (-1 if t.is_source else 1)
                    for t in sorted(ranked, key=lambda t: t is not main)
                ],
                axis=1,
            ),
            has_model=layout.has_model,
            load_a=float(max(np.abs(flows[:, 0]).max(), np.abs(net[0]).max())),
            passing_a=float(changes_a.max()),
            at_generator=bool(generators_a.max(initial=0) > 2 * np.abs(net[1] - net[0]).max()),
        )

    @classmethod
    def of_step(cls, layout: Layout, step: Step) -> Self:
        before, during = np.where(step.usable, [step.before, step.during], np.nan)
        return cls.of(layout, before, during, step.synchronised)


def relative_change(before: Complexes, during: Complexes) -> float:
    return float(np.abs(during - before).max() / max(np.abs(before).max(), np.abs(during).max(), 1e-9))


def _usual_angles(layout: Layout) -> Complexes:
    """[channel]: balanced phases, with currents that lag as a fault's on a feeder does."""
    angles: Complexes = np.exp(-1j * (2 * np.pi / 3 * layout.phases + np.pi / 4 * layout.is_current))
    return angles


def _oriented(layout: Layout, states: Complexes, terminal: Terminal) -> Terminal:
    """A model's transformer that delivers power to its bus, as an incomer does, is one of the zone's sources.

    A residual current is taken to flow in the phase that sags most.
    """
    if terminal.is_residual:
        before_v, during_v = np.abs(states[:, terminal.voltages])
        return replace(terminal, currents=np.roll(terminal.currents, np.argmin(during_v - before_v)))
    if not (layout.has_model and terminal.element.startswith("transformer.")):
        return terminal
    return replace(terminal, is_source=np.vdot(states[0, terminal.currents], states[0, terminal.voltages]).real < 0)


def _power_change(states: Complexes, terminal: Terminal) -> float:
    currents = states[:, terminal.currents]
    return float(np.abs(currents[1] - currents[0]).max() * (np.abs(states[:, terminal.voltages]).max() or 1))


def _inflow(states: Complexes, terminal: Terminal, reference: Indices) -> Complexes:
    """[before and during, phase]: the current that would carry the terminal's power in at the reference voltage."""
    own, other = states[0, terminal.voltages], states[0, reference]
    shared = (own != 0) & (other != 0)
    ratio = np.vdot(own[shared], other[shared]) / np.vdot(other[shared], other[shared]) if shared.any() else 1
    return states[:, terminal.currents] * (-ratio if terminal.is_source else ratio)
