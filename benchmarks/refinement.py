"""How much fault indicators and repeated faults shorten the patrol, and whether it still holds the fault.

    python -m benchmarks.refinement indicators [--site SITE.yaml] [--cases 300] [--seed 1]
    python -m benchmarks.refinement recurring [--site SITE.yaml] [--cases 100] [--seed 1]

OpenDSS is the truth, on networks with a utility's lasting errors of model and instruments.
`indicators` keeps only the site's first PMU. `recurring` repeats a fault at one place, at other hours and resistances.
"""

import argparse
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.hardships import head_only
from benchmarks.scoring import is_covered
from faultlocus.algorithms.detection import Trigger
from faultlocus.algorithms.refinement.cells import patrol_m
from faultlocus.algorithms.refinement.evidence import narrow_search
from faultlocus.algorithms.refinement.records import FieldReport
from faultlocus.algorithms.refinement.recurring import recurring_faults
from faultlocus.analysis.analyst import Analyst
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Site
from faultlocus.simulators.conditions import utility
from faultlocus.simulators.feeders import URBAN_SITE
from faultlocus.simulators.scenarios import Simulator, random_fault

CONFUSED_WITHIN_M = 300  # one PMU confuses places that are about equally far from it
WRONG_SHARES = ((0, 0.01), (0.01, 0.01), (0.05, 0.05), (0.05, 0.01))  # of reports: really, and as stated
REPEATS = (2, 5)
UNRELATED_FAULTS = 30  # a year's worth


def located(simulator, analyst, fault, conditions, seed):
    """The truth and the final event; None for a fault that was missed or not located."""
    run = simulator.run(fault, conditions=replace(conditions, transients=False), seed=seed)
    trigger = Trigger(simulator.site)
    windows = [window for window in trigger.feed(run.block) + trigger.flush() if window.state == "final"]
    events = [event for window in windows for event in analyst.assess(window) if event.kind == "fault" and event.search]
    return (run.truth, events[0]) if events else None


def feeding_lines(grid, line):
    """The line itself, and those between it and the source."""
    return {
        line.name,
        *(each.name for each in grid.topology.path_to_source(min(line.buses, key=grid.topology.from_source_m))),
    }


def indicator_lines(grid, count):
    """Each next one where it separates most pairs of places that are still confused."""
    lines = [line for line in grid.watched_lines if line.length_m]
    from_source_m = np.array([grid.topology.locate(line, 0.5).from_source_m for line in lines])
    lengths_m = np.array([line.length_m for line in lines])
    confused = np.outer(lengths_m, lengths_m) * np.exp(
        -np.abs(from_source_m - from_source_m[:, None]) / CONFUSED_WITHIN_M
    )
    feeding = [feeding_lines(grid, line) for line in lines]
    flags, chosen = np.array([[indicator.name in each for each in feeding] for indicator in lines]), []
    for _ in range(count):
        best = int(np.argmax([flagged @ confused @ ~flagged for flagged in flags]))
        confused = confused * (flags[best] == flags[best][:, None])
        chosen.append(lines[best])
    return chosen


def indicator_reports(grid, truth, lines, really_wrong, stated_wrong, rng):
    feeding = feeding_lines(grid, grid.network.element(truth.location.element))
    return [
        FieldReport(
            kind="indicator",
            name=line.name,
            fraction=int(np.argmin([grid.topology.from_source_m(bus) for bus in line.buses])),
            observed=(line.name in feeding) != (rng.random() < really_wrong),
            wrong_probability=stated_wrong,
        )
        for line in lines
    ]


def scores(grid, answers):
    """For (truth, event) pairs: the table's last four cells."""
    patrols_m = [patrol_m(event.search) for _, event in answers]
    errors_m = [truth.error_m(event, grid.topology) for truth, event in answers]
    covered = np.mean([is_covered(truth, event, grid) for truth, event in answers])
    return f"{np.median(patrols_m):.0f} | {np.mean(patrols_m):.0f} | {np.mean(errors_m):.0f} | {100 * covered:.1f} % |"


def with_answer(event, answer):
    return event.model_copy(update={"location": answer.location, "search": answer.search})


def indicators(grid, cases, seed):
    site = Site(**{**grid.site.model_dump(exclude_unset=True), **head_only(grid.site)})
    grid, rng = MeteredNetwork(site, grid.network), np.random.default_rng(seed)
    simulator, analyst = Simulator(grid), Analyst(site, grid)
    found = [located(simulator, analyst, random_fault(grid, rng), utility(1000 * seed + n), n) for n in range(cases)]
    found = [pair for pair in found if pair]
    print(f"{len(found)} of {cases} faults were located.\n")
    print(
        "| indicators | wrong | stated | median patrol m | mean patrol m | mean error m | fault inside |\n"
        + "|---" * 7
        + "|"
    )
    print(f"| 0 | | | {scores(grid, found)}")
    for count in (4, 8, 16):
        lines = indicator_lines(grid, count)
        for really, stated in WRONG_SHARES:
            answers = []
            for truth, event in found:
                reports = indicator_reports(grid, truth, lines, really, stated, rng)
                answers.append((truth, with_answer(event, narrow_search(grid.network, event, reports))))
            print(f"| {count} | {100 * really:g} % | {100 * stated:g} % | {scores(grid, answers)}")


def recurring(grid, cases, seed):
    rng, simulator, analyst = np.random.default_rng(seed), Simulator(grid), Analyst(grid.site, grid)
    singles, combined, grouped = [], {count: [] for count in REPEATS}, {count: [] for count in REPEATS}
    unrelated = []
    for number in range(cases):
        first, series = random_fault(grid, rng, ("AG", "BG", "CG")), []
        for hour in range(max(REPEATS)):
            other = random_fault(grid, rng)
            fault = replace(first, resistance_ohm=other.resistance_ohm, at_s=other.at_s, duration_s=other.duration_s)
            if pair := located(simulator, analyst, fault, utility(1000 * seed + number), 100 * number + hour):
                truth, event = pair
                series.append(event.model_copy(update={"id": str(hour), "time": event.time + timedelta(weeks=hour)}))
                singles.append(pair)
        unrelated += [series[0].model_copy(update={"id": str(number)})] if series else []
        for count in REPEATS:
            if len(series) >= count:
                places = recurring_faults(grid.network, series[:count], series[-1].time)
                largest = max(places, key=lambda place: place.count, default=None)
                grouped[count].append(largest.count / count if largest else 0)
                if largest:
                    combined[count].append((truth, with_answer(series[0], largest)))
    print(
        "| faults | in one group | median patrol m | mean patrol m | mean error m | fault inside |\n" + "|---" * 6 + "|"
    )
    print(f"| 1 | | {scores(grid, singles)}")
    for count in REPEATS:
        print(f"| {count} | {100 * np.mean(grouped[count]):.0f} % | {scores(grid, combined[count])}")
    years = [rng.permutation(len(unrelated))[:UNRELATED_FAULTS] for _ in range(20)]
    counts = [
        place.count
        for year in years
        for place in recurring_faults(grid.network, [unrelated[n] for n in year], unrelated[0].time)
    ]
    pairs, larger = counts.count(2) / len(years), (len(counts) - counts.count(2)) / len(years)
    print(f"\n{len(years[0])} unrelated faults form {pairs:.1f} pairs and {larger:.1f} larger groups by chance.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["indicators", "recurring"])
    parser.add_argument("--site", type=Path, default=URBAN_SITE)
    parser.add_argument("--cases", type=int)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    measure, cases = (indicators, 300) if arguments.part == "indicators" else (recurring, 100)
    with threadpool_limits(1):
        measure(Simulator.of(arguments.site).grid, arguments.cases or cases, arguments.seed)


if __name__ == "__main__":
    main()
