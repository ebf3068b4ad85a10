"""Faults drawn at random for any site."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal, TypeVar

import numpy as np

from faultlocus.errors import InputError
from faultlocus.events import FaultType
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import Element
from faultlocus.simulators.faults import Fault, fault_types_of
from faultlocus.simulators.happening import LEAD_IN_S
from faultlocus.simulators.laterals import lateral_above, phase_count, source_terminal
from faultlocus.simulators.unsteady_faults import BrokenConductor, IncipientFault, RestrikingFault

T = TypeVar("T")
Generator = np.random.Generator
RESISTANCE_OHM = (0.05, 20)
HIGH_RESISTANCE_OHM = (100, 300)
FAULT_CYCLES = (4, 12)
EARTH_FAULTS: tuple[FaultType, ...] = ("AG", "BG", "CG")
ARC_V = (200, 1000)  # 15 to 70 cm of arc in air
MAX_ARC_PU = 0.15  # of the phase voltage: lower voltages have smaller clearances
ARCING_SHARE = 0.7
MELTING_CYCLES = (0.2, 1.6)
GROUND_OHM = (40, 1000)


def random_fault(
    grid: MeteredNetwork,
    rng: Generator,
    types: Sequence[FaultType] | None = None,
    lines: Sequence[Element] | None = None,
) -> Fault:
    """Anywhere along `lines` or else the watched ones, evenly by length, at any point of the wave."""
    network = grid.network
    choices = [
        (line, possible)
        for line in (grid.watched_lines if lines is None else lines)
        if line.length_m and math.isfinite(grid.topology.from_source_m(line.buses[0]))
        if (possible := [kind for kind in fault_types_of(network, line) if types is None or kind in types])
    ]
    if not choices:
        raise InputError(f"the model has no line that can have a fault of type {' or '.join(types or ['any'])}")
    lengths_m = np.array([line.length_m for line, _ in choices])
    line, possible = choices[rng.choice(len(choices), p=lengths_m / lengths_m.sum())]
    return Fault(
        line.name,
        round(rng.uniform(), 4),
        pick(possible, rng, "fault type"),
        _log_uniform(RESISTANCE_OHM, rng),
        at_s=round(LEAD_IN_S + rng.uniform() / network.nominal_hz, 6),
        duration_s=round(rng.uniform(*FAULT_CYCLES) / network.nominal_hz, 4),
    )


def high_impedance_fault(grid: MeteredNetwork, rng: Generator) -> Fault:
    """A conductor on the ground, which no protection clears."""
    fault = random_fault(grid, rng, EARTH_FAULTS)
    return replace(fault, resistance_ohm=round(rng.uniform(*HIGH_RESISTANCE_OHM), 1), duration_s=None)


def protecting_device(grid: MeteredNetwork, fault: Fault) -> str:
    """The nearest switch, fuse or recloser towards the source, or else the source itself."""
    location = fault.location(grid)
    return (location and location.upstream_device) or grid.network.sources[0].element


def arcing_fault(grid: MeteredNetwork, rng: Generator, types: Sequence[FaultType] | None = None) -> Fault:
    """A short circuit as a utility has them: most have an arc, and the protection clears every other one."""
    fault = random_fault(grid, rng, types)
    arc_v = _arc_v(grid, fault, rng) if rng.uniform() < ARCING_SHARE else 0
    return replace(fault, arc_v=arc_v, breaker=protecting_breaker(grid, fault) if rng.uniform() < 0.5 else None)


def protecting_breaker(grid: MeteredNetwork, fault: Fault) -> str:
    """The nearest three-phase switch towards the source, or else the source itself."""
    line, topology = fault.line(grid.network), grid.topology
    path = topology.path_to_source(line.buses[source_terminal(topology, line)] if line else fault.place.lower())
    switches = (each.name for each in ([line, *path] if line else path) if each.is_switch and phase_count(each) == 3)
    return next(switches, grid.network.sources[0].element)


def protecting_fuse(grid: MeteredNetwork, fault: Fault) -> str:
    """The lateral's nearest fuse towards the source. A lateral with none in the model has one at its tap."""
    line = fault.line(grid.network)
    lateral = [each for each in lateral_above(grid, line) if each.kind == "line"] if line else []
    if not lateral:
        raise InputError(f"{fault.place} is not a line on a lateral of one or two phases, so no fuse clears it")
    return next((each for each in lateral if each.is_switch), lateral[-1]).name


def fuse_cleared_fault(grid: MeteredNetwork, rng: Generator, types: Sequence[FaultType] | None = None) -> Fault:
    laterals = [line for line in grid.watched_lines if phase_count(line) < 3 and lateral_above(grid, line)]
    if not laterals:
        raise InputError("the model has no lateral of one or two phases")
    fault = random_fault(grid, rng, types, laterals)
    # A lateral of two phases may have no earthed neutral, and an earth fault would then blow no fuse.
    between_phases = set(fault_types_of(grid.network, grid.network.element(fault.place))) - set(EARTH_FAULTS)
    if between_phases and not types:
        fault = replace(fault, fault_type=pick(sorted(between_phases), rng, "fault type"))
    return replace(
        fault,
        resistance_ohm=_log_uniform((0.05, 4), rng),
        duration_s=round(rng.uniform(*MELTING_CYCLES) / grid.network.nominal_hz, 4),
        arc_v=_arc_v(grid, fault, rng) if rng.uniform() < ARCING_SHARE else 0,
        fuse=protecting_fuse(grid, fault),
    )


def incipient_fault(grid: MeteredNetwork, rng: Generator, types: Sequence[FaultType] | None = None) -> Fault:
    """Three in four go out at the first current zero, and the others burn for up to three cycles."""
    fault = random_fault(grid, rng, types or EARTH_FAULTS)
    cycles = 0.1 if rng.uniform() < 0.75 else rng.uniform(0.5, 3)
    return IncipientFault(
        fault.place,
        fault.fraction,
        fault.fault_type,
        _log_uniform((0.02, 2), rng),
        at_s=fault.at_s,
        duration_s=round(cycles / grid.network.nominal_hz, 4),
        arc_v=_arc_v(grid, fault, rng),
        point_on_wave_deg=round(rng.uniform(60, 105)),
    )


def restriking_fault(grid: MeteredNetwork, rng: Generator, types: Sequence[FaultType] | None = None) -> Fault:
    fault = random_fault(grid, rng, types or EARTH_FAULTS)
    return RestrikingFault(
        fault.place,
        fault.fraction,
        fault.fault_type,
        _log_uniform((1, 30), rng),
        at_s=fault.at_s,
        duration_s=round(rng.uniform(0.4, 0.8), 3),
        restrike_pu=round(rng.uniform(0.4, 0.9), 2),
    )


def earth_fault(grid: MeteredNetwork, rng: Generator, types: Sequence[FaultType] | None = None) -> Fault:
    """A lasting one, as an unearthed or resonant-earthed network is run with."""
    fault = random_fault(grid, rng, types or EARTH_FAULTS)
    return replace(fault, resistance_ohm=_log_uniform((2, 800), rng), duration_s=None)


def broken_conductor(grid: MeteredNetwork, rng: Generator, types: Sequence[FaultType] | None = None) -> BrokenConductor:
    """On a three-phase line that leads to a PMU, where there is one. Elsewhere it cannot be told from lost load."""
    buses = {channel.bus for channel in grid.site.channels}
    metered = {element for bus in buses for element in grid.topology.path_to_source(bus)}
    lines = [line for line in grid.watched_lines if line.length_m and phase_count(line) == 3]
    fault = random_fault(grid, rng, types or EARTH_FAULTS, [line for line in lines if line in metered] or lines or None)
    return BrokenConductor(fault.place, fault.fraction, fault.fault_type[0], at_s=fault.at_s)


def downed_conductor(grid: MeteredNetwork, rng: Generator, types: Sequence[FaultType] | None = None) -> BrokenConductor:
    side: Literal["source", "load"] = "source" if rng.uniform() < 0.5 else "load"
    ground_ohm, fall_s = _log_uniform(GROUND_OHM, rng), round(rng.uniform(1.1, 1.5), 3)
    return replace(broken_conductor(grid, rng, types), downed=side, ground_ohm=ground_ohm, fall_s=fall_s)


# Each takes the fault types to choose from, or None for all that suit it.
FAULTS: dict[str, Callable[[MeteredNetwork, Generator, Sequence[FaultType] | None], Fault | BrokenConductor]] = {
    "steady": random_fault,
    "arcing": arcing_fault,
    "fuse": fuse_cleared_fault,
    "incipient": incipient_fault,
    "earth": earth_fault,
    "restriking": restriking_fault,
    "broken": broken_conductor,
    "downed": downed_conductor,
}


def _log_uniform(limits: tuple[float, float], rng: Generator) -> float:
    return round(math.exp(rng.uniform(*np.log(limits))), 3)


def _arc_v(grid: MeteredNetwork, fault: Fault, rng: Generator) -> float:
    base_v = grid.network.node_base_v[grid.network.element(fault.place).nodes.max()]
    return round(rng.uniform(*ARC_V) * min(MAX_ARC_PU * base_v / ARC_V[1], 1))


def pick(choices: Sequence[T], rng: Generator, what: str) -> T:
    if not choices:
        raise InputError(f"the model has no {what}")
    return choices[int(rng.integers(len(choices)))]
