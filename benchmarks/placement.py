"""The PMUs that `faultlocus place` proposes, against the longest-branch rule and random buses.

    python -m benchmarks.placement [MODEL.dss] [--count 4] [--cases 150] [--seed 1]

Each layout is a PMU at the feeder's head and `count` more. The same simulated faults, under field conditions,
go through the real trigger and locator for each. The random layouts share the faults out among them.
"""

import argparse
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarks.accuracy import Case, marks
from faultlocus.algorithms.commissioning.feeder import feeder_head, longest_branches, pmu_at
from faultlocus.algorithms.commissioning.placement import propose
from faultlocus.algorithms.detection import Trigger
from faultlocus.analysis.analyst import Analyst
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Site
from faultlocus.grid.site_file import load_network, load_site
from faultlocus.simulators.millbrook import DEMO_SITE
from faultlocus.simulators.scenarios import FIELD, Simulator, random_fault

RANDOM_LAYOUTS = 10


def compare(model: Path, count: int, cases: int, seed: int):
    """The forecast for the proposed layout, and each layout's marks [fault, mark] as in `benchmarks.accuracy`."""
    network, rng = load_network(model), np.random.default_rng(seed)
    head = pmu_at(network, *feeder_head(network))

    def grid_with(buses):
        entries = head + [entry for bus in buses for entry in pmu_at(network, bus)]
        return MeteredNetwork(Site(version=1, name="trial", network=model, measurements=entries), network)

    bare = grid_with([])
    buses = sorted({bus for line in bare.watched_lines for bus in line.buses} - {head[0].bus})
    buses = [bus for bus in buses if np.isfinite(bare.topology.from_source_m(bus))]
    _, *proposals = propose(bare, count)
    layouts = {
        "proposed": [[proposal.bus for proposal in proposals]],
        "longest branch": [list(islice(longest_branches(bare, buses), count))],
        "random": [rng.choice(buses, count, replace=False).tolist() for _ in range(RANDOM_LAYOUTS)],
    }
    # One simulation measures at every bus of every layout, so that all see the same fault and the same errors.
    simulator = Simulator(grid_with(sorted({bus for some in layouts.values() for layout in some for bus in layout})))
    columns = {channel.label: column for column, channel in enumerate(simulator.site.channels)}
    grids = {name: [grid_with(layout) for layout in some] for name, some in layouts.items()}
    analysts = {grid: Analyst(grid.site, grid) for some in grids.values() for grid in some}
    results = {name: [] for name in layouts}
    for number in range(cases):
        run = simulator.run(random_fault(bare, rng), conditions=FIELD, seed=1000 * seed + number)
        for name, some in grids.items():
            grid = some[number % len(some)]
            its = [columns[channel.label] for channel in grid.site.channels]
            block = replace(run.block, phasors=run.block.phasors[:, its], quality=run.block.quality[:, its])
            trigger = Trigger(grid.site)
            windows = [window for window in trigger.feed(block) + trigger.flush() if window.state == "final"]
            results[name] += marks(
                Case(run, [each for window in windows for each in analysts[grid].assess(window)], grid)
            )
    return proposals[-1].outlook, {name: np.array(rows, float) for name, rows in results.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", nargs="?", type=Path, default=load_site(DEMO_SITE).network)
    parser.add_argument("--count", type=int, default=4)
    parser.add_argument("--cases", type=int, default=150)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    forecast, results = compare(arguments.model.resolve(), arguments.count, arguments.cases, arguments.seed)
    by_all = np.all([np.isfinite(rows[:, 3]) for rows in results.values()], axis=0)
    print("| layout | located | covered | mean patrol m | more than proposed | mean error m |\n" + "|---" * 6 + "|")
    print(f"| forecast | | | {forecast.patrol_m:.0f} | | {forecast.error_m:.0f} |")
    for name, rows in results.items():
        more_m = rows[by_all, 4] - results["proposed"][by_all, 4]
        print(
            f"| {name} | {np.isfinite(rows[:, 3]).mean():.2f} | {rows[:, 2].mean():.2f} | {rows[by_all, 4].mean():.0f} "
            f"| {more_m.mean():.0f} ± {more_m.std() / np.sqrt(len(more_m)):.0f} | {rows[by_all, 3].mean():.0f} |"
        )


if __name__ == "__main__":
    main()
