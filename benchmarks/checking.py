"""How often `faultlocus check` finds a planted mistake, under the simulator's field conditions.

    python -m benchmarks.checking [--site SITE.yaml] [--cases 20] [--seed 1] [--hours 1] [--utility] [ROW ...]

"Noticed" is any complaint. "Named" is the right kind of mistake on the right entry, and nothing else. "Corrected" is
that the printed change leaves no complaint and brings every channel back to within 15 % or, for a clock, 1°.
"""

import argparse
import cmath
import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from faultlocus.algorithms.calibration.ratios import check_samples
from faultlocus.algorithms.commissioning.corrections import changed_site
from faultlocus.algorithms.commissioning.steady import steady_step
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Site
from faultlocus.phasors import Block
from faultlocus.simulators.scenarios import FIELD, Simulator, utility


@dataclass(frozen=True)
class Planted:
    kind: str | None
    site: Site  # as its owner wrote it
    phasors: np.ndarray  # as the PMUs send them, in the columns of the true site
    entries: frozenset[int] = frozenset()


def columns_of(site, numbers):
    return [column for column, channel in enumerate(site.channels) if channel.measurement in numbers]


def an_entry(site, rng, is_current):
    able = [
        n for n, each in enumerate(site.measurements) if bool(each.current) == is_current and len(each.channels) == 3
    ]
    return [int(rng.choice(able))]


def a_station(site, rng):
    station = site.measurements[an_entry(site, rng, False)[0]].station
    return [number for number, each in enumerate(site.measurements) if each.station == station]


def wiring(kind, choose, matrices):
    """The three phases of the chosen entries are multiplied by one of the matrices."""

    def plant(grid, phasors, rng):
        numbers, matrix, phasors = choose(grid.site, rng), matrices[rng.integers(len(matrices))], phasors.copy()
        for number in numbers:
            columns = columns_of(grid.site, [number])
            phasors[:, columns] = phasors[:, columns] @ np.transpose(matrix)
        return Planted(kind, grid.site, phasors, frozenset(numbers))

    return plant


def wrong_bus(grid, phasors, rng):
    """The site file puts a station on a three-phase line that is a third of the feeder's length away, or more."""
    site, topology, numbers = grid.site, grid.topology, a_station(grid.site, rng)
    distances_m = topology.distances_m(site.measurements[numbers[0]].bus)
    lines = [line for line in grid.watched_lines if line.nodes.shape[1] == 3 and line.length_m]
    away_m = np.array([distances_m[topology.bus_numbers[line.buses[0]]] for line in lines])
    line = lines[rng.choice(np.flatnonzero(np.isfinite(away_m) & (away_m > away_m[np.isfinite(away_m)].max() / 3)))]
    moved = {True: {"voltage": line.buses[0]}, False: {"current": line.name, "at": line.buses[0]}}
    changes = {n: site.measurements[n].model_copy(update=moved[bool(site.measurements[n].voltage)]) for n in numbers}
    return Planted("bus", changed_site(site, changes), phasors, frozenset(numbers))


def nothing(grid, phasors, rng):
    return Planted(None, grid.site, phasors)


def a_voltage(site, rng):
    return an_entry(site, rng, False)


def a_current(site, rng):
    return an_entry(site, rng, True)


def head_current(site, rng):
    return [next(number for number, each in enumerate(site.measurements) if each.current)]


ONE = np.eye(3)
SWAPS = [ONE[[0, 2, 1]], ONE[[2, 1, 0]], ONE[[1, 0, 2]]]
ROTATIONS = [ONE[[1, 2, 0]], ONE[[2, 0, 1]]]
EACH_PHASE = [np.diag(row) for row in ONE]
CLOCKS = [ONE * cmath.rect(1, math.radians(degrees)) for degrees in (-45, -10, -4, 4, 10, 21.6)]
MISTAKES = {
    "none": nothing,
    "voltages swapped": wiring("phases", a_voltage, SWAPS),
    "currents swapped": wiring("phases", a_current, SWAPS),
    "station swapped": wiring("phases", a_station, SWAPS),
    "currents rotated": wiring("phases", a_current, ROTATIONS),
    "station rotated": wiring("phases", a_station, ROTATIONS),
    "one CT reversed": wiring("polarity", a_current, [ONE - 2 * each for each in EACH_PHASE]),
    "three CTs reversed": wiring("polarity", a_current, [-ONE]),
    "VT ratio": wiring("ratio", a_voltage, [ONE * ratio for ratio in (0.001, 0.5, 0.8, 1.2, 2)]),
    "CT ratio, feeder head": wiring("ratio", head_current, [ONE * ratio for ratio in (0.2, 0.5, 2, 5)]),
    "CT ratio, anywhere": wiring("ratio", a_current, [ONE * ratio for ratio in (0.2, 0.5, 2, 5)]),
    "line-to-line": wiring("line-to-line", a_voltage, [ONE * math.sqrt(3), ONE - ONE[[1, 2, 0]]]),
    "clock": wiring("clock", a_station, CLOCKS),
    "dead voltage": wiring("dead", a_voltage, [ONE - each for each in EACH_PHASE]),
    "dead current": wiring("dead", a_current, [ONE - each for each in EACH_PHASE]),
    "wrong bus": wrong_bus,
}


def as_read(site, true_site, block):
    """What a reader makes of the PMUs' data, given this site file."""
    sent = {channel.label: column for column, channel in enumerate(true_site.channels)}
    phasors = block.phasors[:, [sent[channel.label] for channel in site.channels]] * site.corrections
    return Block.of(block.timing, block.first_report, phasors)


def trial(simulator, plant, seed, conditions=FIELD, hours=1):
    """The findings, and whether they noticed, named and corrected the mistake."""
    grid = simulator.grid
    truths = [
        simulator.run(conditions=conditions, seed=seed + 10**7 * hour, seconds=0.3).block for hour in range(hours)
    ]
    plantings = [plant(grid, each.phasors, np.random.default_rng(seed)) for each in truths]
    blocks = [replace(each, phasors=planting.phasors) for each, planting in zip(truths, plantings, strict=True)]
    truth, planted, sent = truths[0], plantings[0], blocks[0]

    def check(site):
        steps = [steady_step(site, [as_read(site, grid.site, block)]) for block in blocks]
        return check_samples(site, MeteredNetwork(site, grid.network), steps)

    findings = check(planted.site)
    if not findings:
        return findings, (False, False, False)
    changes = {number: entry for finding in findings for number, entry in finding.changes.items()}
    is_named = [finding.kind for finding in findings] == [planted.kind] and changes.keys() == planted.entries
    site = changed_site(planted.site, changes)
    true_columns = {(each.bus, each.element, each.phase): column for column, each in enumerate(grid.site.channels)}
    columns = [true_columns.get((each.bus, each.element, each.phase)) for each in site.channels]
    if None in columns:
        return findings, (True, is_named, False)
    error = np.abs(as_read(site, grid.site, sent).phasors[0] / truth.phasors[0, columns] - 1).max()
    return findings, (
        True,
        is_named,
        error < (math.radians(1) if planted.kind == "clock" else 0.15) and not check(site),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", help="only the rows that start with these words")
    parser.add_argument("--site", type=Path)
    parser.add_argument("--cases", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--hours", type=int, default=1, help="steady samples for each case; needs --utility")
    parser.add_argument("--utility", action="store_true", help="a utility's lasting errors, not the field conditions")
    parser.add_argument("--verbose", action="store_true", help="print the findings that name something else")
    arguments = parser.parse_args()
    simulator = Simulator.of(arguments.site) if arguments.site else Simulator.of()
    print("| mistake | noticed | named | corrected |\n|---|---|---|---|")
    for row, (name, plant) in enumerate(MISTAKES.items()):
        if name.startswith(tuple(arguments.rows) or ""):
            seeds = 100_000 * arguments.seed + 1000 * row + np.arange(arguments.cases)
            trials = [
                trial(simulator, plant, seed, utility(seed) if arguments.utility else FIELD, arguments.hours)
                for seed in seeds.tolist()
            ]
            print(
                f"| {name} | " + " | ".join(map(str, np.sum([marks for _, marks in trials], axis=0))) + " |", flush=True
            )
            for findings, (_, is_named, _) in trials if arguments.verbose else ():
                print(*(f"    {finding.message}\n" for finding in findings if not is_named), sep="", end="")


if __name__ == "__main__":
    main()
