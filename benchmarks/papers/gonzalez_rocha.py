"""`pca` on IEEE 39, as in chapter 5 of González Rocha (2015)."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from faultlocus.algorithms.location.published.pca import PcaLocator, faulted_rows, first_component
from faultlocus.simulators.scenarios import Run

from .cases import Figure, detected_evidence, is_right, location_by
from .ieee39 import FAILED_BREAKERS, MISTAKEN_TRIPS, Transmission


def matrix_is_right(path: Path) -> bool:
    """A matrix has a row for each bus, and a name such as `02-line-17-18.csv`."""
    rows = faulted_rows(first_component(np.loadtxt(path, delimiter=",")))
    return sorted(row + 1 for row in rows) == [int(bus) for bus in path.stem.split("-")[2:]]


def tally(system: Transmission, runs: list[Run]) -> str:
    locator = PcaLocator(system.grid)
    found = [location_by(locator, detected_evidence(system.grid.site, run)) for run in runs]
    right, silent = sum(map(is_right, found, runs)), found.count(None)
    return f"{right} right, {len(runs) - right - silent} wrong, {silent} declined"


def figures(system: Transmission, matrices: Path) -> Iterator[Figure]:
    marks = [matrix_is_right(path) for path in sorted(matrices.glob("*.csv"))]
    yield Figure("`pca`, the paper's angle matrices", "11 of 11", f"{sum(marks)} of {len(marks)}")
    lines = [line.name.partition(".")[2] for line in system.grid.watched_lines]
    buses = sorted({bus for line in system.grid.watched_lines for bus in line.buses})
    for what, paper, runs in (
        ("an earth fault on each line", "right", [system.line_fault(line, 0.3) for line in lines]),
        ("a three-phase fault at each bus on a line", "right", [system.bus_fault(bus) for bus in buses]),
        ("a neighbour trips by mistake", "3 right", [system.mistaken_trip(*trip) for trip in MISTAKEN_TRIPS]),
        ("the same, all breakers at once", "", [system.mistaken_trip(*trip, at_once=True) for trip in MISTAKEN_TRIPS]),
        ("a breaker fails", "3 right", [system.failed_breaker(*failure) for failure in FAILED_BREAKERS]),
    ):
        yield Figure(f"`pca`, IEEE 39: {what}", paper, tally(system, runs))
