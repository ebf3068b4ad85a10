"""Every locator on the same faults, from the PMUs' reports to the event."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from faultlocus.algorithms.detection import measure_step
from faultlocus.algorithms.location.base import Evidence
from faultlocus.algorithms.location.registry import METHODS
from faultlocus.analysis.analyst import Analyst
from faultlocus.events import Location
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.simulators.scenarios import FAULT_TYPES, FIELD, LAB, Run, Simulator, random_fault

from .cases import FOLDER, first_window, metered
from .ieee39 import Transmission
from .one_ended import ONE_ENDED, one_ended_location

FAULTS = 50
COLUMNS = (*METHODS, *ONE_ENDED)
Pair = tuple[Location, Location]  # an answer, and the truth


def answers(grid: MeteredNetwork, runs: Iterable[Run]) -> dict[str, list[Pair]]:
    """By method, for the faults that it answered. The relays are given the fault's type."""
    analyst, found = Analyst(grid.site, grid), defaultdict(list)
    for run in runs:
        window, true = first_window(grid.site, run), run.truth.location
        for answer in analyst.compare(window, analyst.assess(window)[0]).methods:
            if answer.location:
                found[answer.method].append((answer.location, true))
        evidence = Evidence(window, measure_step(grid.site, window), run.truth.fault_type)
        for method in ONE_ENDED if grid.site.is_current.any() else ():
            found[method].append((one_ended_location(method, grid, evidence, grid.network.element(true.element)), true))
    return found


def errors_m(grid: MeteredNetwork, pairs: list[Pair]) -> list[float]:
    return [grid.topology.apart_m((a.element, a.fraction), (b.element, b.fraction)) for a, b in pairs]


def feeder_rows() -> Iterator[list[str]]:
    """The median and 90th percentile of the error in metres, and the count of answers where some are missing."""
    sites = {
        "microgrid, 9 PMUs": metered(FOLDER / "microgrid.dss"),
        "modified IEEE 13, 13 PMUs": metered(FOLDER / "ieee13_modified.dss"),
        "five-bus mesh, 5 PMUs": metered(FOLDER / "five_bus.dss"),
        "Millbrook, 6 PMUs": Simulator.of().grid,
    }
    for name, grid in sites.items():
        simulator = Simulator(grid)
        for label, conditions in ("lab", LAB), ("field", FIELD):
            rng = np.random.default_rng(1)
            runs = (simulator.run(random_fault(grid, rng), conditions=conditions, seed=n) for n in range(FAULTS))
            found, row = answers(grid, runs), [f"{name}, {label}"]
            for method in COLUMNS:
                errors = errors_m(grid, found[method])
                cell = (
                    "{:g} ({:g})".format(*(float(f"{m:.2g}") for m in np.quantile(errors, (0.5, 0.9))))
                    if errors
                    else "–"
                )
                row.append(cell + (f", {len(errors)} answers" if 0 < len(errors) < FAULTS else ""))
            yield row


def ieee39_row(system: Transmission) -> list[str]:
    """The case has no lengths, so: right lines out of answers, for one fault on each line."""
    rng = np.random.default_rng(1)
    runs = [
        system.line_fault(line.name.partition(".")[2], rng.uniform(0.05, 0.95), str(rng.choice(FAULT_TYPES)))
        for line in system.grid.watched_lines
    ]
    found = answers(system.grid, runs)
    right = {method: sum(answer.element == true.element for answer, true in found[method]) for method in COLUMNS}
    cells = [f"{right[method]} of {len(found[method])}" if found[method] else "–" for method in COLUMNS]
    return [f"IEEE 39, 39 PMUs, lab: right lines in {len(runs)} faults", *cells]
