"""The search for the best point along them."""

from collections.abc import Callable

import numpy as np

from faultlocus.algorithms.location.base import UnsuitableError
from faultlocus.events import FaultType, Location
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import EARTH, Element
from faultlocus.phasors import PHASES, Floats, Indices

POINTS_PER_ITERATION = 7  # so each iteration of a sweep is three times as fine as the last


def fault_paths(fault_type: FaultType | None) -> Floats:
    """[phase, path]: orthonormal columns that span the currents which such a fault can draw."""
    paths = np.eye(len(PHASES))[:, [phase in (fault_type or PHASES) for phase in PHASES]]
    if fault_type is None or fault_type.endswith("G"):
        return paths
    return np.asarray(np.linalg.qr(np.diff(paths))[0], float)


def carrying(ends: Indices, fault_type: FaultType | None) -> Indices:
    """Which lines, given as [line, end, phase], have every phase of the fault."""
    faulted = [phase in (fault_type or "") for phase in PHASES]
    return np.flatnonzero((ends[:, 0, faulted] != EARTH).all(axis=1))


def sweep(misfit: Callable[[Floats], Floats], line_count: int, iterations: int) -> tuple[Floats, Floats]:
    """Each line's best fraction and its misfit. `misfit` takes fractions [line, point] and gives the same shape."""
    lines = np.arange(line_count)
    best, least, reach = np.full(line_count, 0.5), np.zeros(line_count), 0.5
    for _ in range(iterations):
        fractions = np.clip(best[:, None] + np.linspace(-reach, reach, POINTS_PER_ITERATION), 0, 1)
        misfits = misfit(fractions)
        points = misfits.argmin(axis=1)
        best, least = fractions[lines, points], misfits[lines, points]
        reach /= POINTS_PER_ITERATION // 2
    return best, least


def line_between(grid: MeteredNetwork, one: str, other: str) -> Element:
    """The watched line that joins two neighbouring buses."""
    lines = [line for line in grid.watched_lines if set(line.buses) == {one, other}]
    if len(lines) > 1:
        raise UnsuitableError(f"cannot tell the parallel {' and '.join(line.name for line in lines)} apart")
    return lines[0]


def at_bus(grid: MeteredNetwork, bus: str) -> Location:
    """A fault at a bus, as the end of the watched line that leads to it from nearest to the source."""
    lines = [line for line in grid.watched_lines if bus in line.buses]
    if not lines:
        raise UnsuitableError(f"finds a fault at bus {bus}, which is on no watched line")
    line = min(lines, key=lambda line: min(map(grid.topology.from_source_m, line.buses)))
    return grid.topology.locate(line, float(line.buses.index(bus)), bus)
