"""How soon the provisional answers can be given, whether they hold the fault, and whether any is false.

    python -m benchmarks.first_answers [WORDS ...] [--scale 1] [--seed 1]

The cases are those of `benchmarks.accuracy`. The wait runs from inception until a PMU can have sent the report.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from faultlocus.algorithms.detection import Trigger
from faultlocus.algorithms.window import Window
from faultlocus.analysis.analyst import Analyst
from faultlocus.simulators.feeders import SITES
from faultlocus.simulators.scenarios import Run, Simulator

from .accuracy import STUDIES, Trial
from .locating import STEADY_REPORTS
from .scoring import Case, marks

HEADINGS = "| row | answer | given | false | wait ms | type | median m | search m | covered |\n" + "|---" * 9 + "|"


def provisional_cases(simulator: Simulator, run: Run) -> Iterator[tuple[Window, Case]]:
    analyst, trigger = Analyst(simulator.site, simulator.grid), Trigger(simulator.site)
    analyst.prepare(run.block[:STEADY_REPORTS])
    for window in trigger.feed(run.block):
        if window.state == "provisional" and (events := analyst.assess(window)):
            yield window, Case(run, events, simulator.grid)


def wait_ms(window: Window, case: Case) -> float:
    sent_s = window.block.times_s[-1] + window.block.timing.filter_s / 2
    return 1000 * (sent_s - case.run.truth.time.timestamp())


def row(name: str, answer: str, given: list[tuple[Window, Case]], count: int) -> str:
    false = sum(case.false_faults for _, case in given)
    found = [(wait_ms(window, case), *mark) for window, case in given for mark in marks(case) if mark.found]
    if not found:
        return f"| {name} | {answer} | 0 of {count} | {false} | | | | | |"
    wait, _, typed, covered, error_m, search_m, _ = np.array(found, float).T
    lengths = f"{np.median(error_m):.0f} | {np.median(search_m):.0f}"
    start = f"| {name} | {answer} | {len(found)} of {count} | {false} | {np.median(wait):.0f} |"
    return f"{start} {typed.mean():.2f} | {lengths} | {covered.mean():.2f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("words", nargs="*", help="only the rows whose names hold one of these")
    parser.add_argument("--scale", type=float, default=1, help="times the usual number of cases")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    print(HEADINGS)
    for study in STUDIES:
        if study.waveforms or not any(word in study.name for word in arguments.words or [""]):
            continue
        count, given = round(study.count * arguments.scale), defaultdict(list)
        with TemporaryDirectory() as folder:
            trial = Trial(study, SITES[study.feeder], arguments.seed, Path(folder))
            for number in range(count):
                for window, case in provisional_cases(trial.simulator, trial.run(number, trial.owner(number))):
                    given[window.is_early].append((window, case))
        print(row(study.name, "early", given[True], count))
        print(row(study.name, "clean report", given[False], count), flush=True)


if __name__ == "__main__":
    main()
