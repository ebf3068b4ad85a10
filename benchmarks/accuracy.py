"""How well faults are found and located under a utility's conditions, on the project's own feeders.

    python -m benchmarks.accuracy [WORDS ...] [--scale 1] [--seed 1] [--plot docs/images/coverage.svg]
    python -m benchmarks.accuracy "urban, fuse" --bad       # name the cases that went wrong
    python -m benchmarks.accuracy "urban, fuse" --case 7    # one case's truth and events

The product gets only what a user would give it: a site file and recordings. docs/simulator.md lists the errors.
"""

import argparse
import subprocess
import sys
import warnings
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import faultlocus
from faultlocus.grid.site import Site
from faultlocus.grid.site_file import load_site
from faultlocus.simulators.feeders import SITES
from faultlocus.simulators.frames import recording
from faultlocus.simulators.scenarios import DISTURBANCES, FAULTS, LOOK_ALIKES, Run, Simulator, utility
from faultlocus.simulators.scenarios import high_impedance_fault as high_impedance
from faultlocus.simulators.simulator import START_S
from faultlocus.simulators.to_file import HOUR_S, waveform_record

from . import coverage_plot
from .hardships import head_only
from .scoring import HEADINGS, Case, is_covered, marks, table_row

# A calibration's history: steady half-seconds, earlier faults, and how many of those a crew found.
STEADY_SAMPLES, EARLIER_FAULTS, CONFIRMED = 60, 16, 8
HISTORY = 1_000_000  # its cases are numbered from here
CREW_ERROR_M = 10
CASES_PER_CALIBRATION, CASES_PER_UTILITY = 20, 2


def any_of(choices: dict[str, Callable]) -> Callable:
    def draw(grid, rng):
        while True:
            try:
                return choices[rng.choice(list(choices))](grid, rng)
            except faultlocus.InputError:  # this feeder has no such device
                continue

    return draw


def no_head_ct(site: Site) -> dict:
    head = site.measurements[0].station
    return {"measurements": [each for each in site.measurements if each.voltage or each.station != head]}


@dataclass(frozen=True)
class Study:
    feeder: str
    what: str
    draw: Callable = FAULTS["arcing"]
    count: int = 20
    site_changes: Callable[[Site], dict] = lambda site: {}
    rate_hz: int | None = None
    waveforms: bool = False
    calibrates: bool = False

    @property
    def name(self) -> str:
        return f"{self.feeder}, {self.what}"


STUDIES = (
    Study("rural", "short circuits", count=60, calibrates=True),
    Study("urban", "short circuits", count=60, calibrates=True),
    Study("urban", "one PMU", site_changes=head_only),
    Study("urban", "no CT at the head", site_changes=no_head_ct),
    Study("urban", "P class, 30 a second", rate_hz=30),
    Study("urban", "M class, 60 a second", site_changes=lambda site: {"pmu_class": "M"}, rate_hz=60),
    Study("urban", "waveforms", waveforms=True),
    Study("rural", "100 to 300 ohm", high_impedance),
    Study("rural", "fuse-cleared", FAULTS["fuse"]),
    Study("urban", "fuse-cleared", FAULTS["fuse"]),
    Study("urban", "incipient", FAULTS["incipient"]),
    Study("urban", "incipient, waveforms", FAULTS["incipient"], waveforms=True),
    Study("urban", "broken conductor", FAULTS["broken"]),
    Study("rural", "broken, an end on the ground", FAULTS["downed"]),
    Study("resonant", "earth faults", FAULTS["earth"]),
    Study("resonant", "restriking", FAULTS["restriking"]),
    Study("delta", "earth faults", FAULTS["earth"]),
    Study("delta", "restriking", FAULTS["restriking"]),
    Study("rural", "harmless look-alikes", any_of(LOOK_ALIKES), 30),
    Study("urban", "harmless look-alikes", any_of(LOOK_ALIKES), 30),
    Study("resonant", "harmless look-alikes", any_of(LOOK_ALIKES), 30),
    Study("urban", "harmless switching and bad data", any_of(DISTURBANCES), 40),
)


class Trial:
    """One study's site file and recordings, in a folder."""

    def __init__(self, study: Study, site_file: Path, seed: int, folder: Path) -> None:
        self.study, self.seed, self.folder = study, seed, folder
        site = load_site(site_file)
        settings = site.model_dump(exclude_unset=True) | study.site_changes(site) | {"network": site.network.resolve()}
        self.site_file = folder / "site.yaml"
        self.site_file.write_text(Site(**settings).model_dump_json(exclude_unset=True))
        self.simulator = Simulator.of(self.site_file, study.rate_hz)

    def owner(self, number: int) -> int:
        """The utility that a case belongs to."""
        return 1000 * self.seed + number // (CASES_PER_CALIBRATION if self.study.calibrates else CASES_PER_UTILITY)

    def run(self, number: int, owner: int, is_steady: bool = False) -> Run:
        """Each case depends on its number alone, so that it can be run again by itself."""
        rng = np.random.default_rng([self.seed, zlib.crc32(self.study.name.encode()), owner, number])
        hour = number if number < HISTORY else HISTORY - number - 1
        options = {"conditions": utility(owner), "seed": int(rng.integers(2**32)), "start_s": START_S + HOUR_S * hour}
        if is_steady:
            return self.simulator.run(seconds=0.5, **options)
        return self.simulator.run(self.study.draw(self.simulator.grid, rng), **options)

    def record(self, name: str, runs: Sequence[Run]) -> list[Path]:
        site, runs = self.simulator.site, sorted(runs, key=lambda run: run.block.first_report)
        if self.study.waveforms:
            files = {f"{name}-{n}.cff": waveform_record(site, run) for n, run in enumerate(runs)}
        else:
            files = {f"{name}.c37": b"".join(recording(site, run.block, run.frequency_hz) for run in runs)}
        for file, content in files.items():
            (self.folder / file).write_bytes(content)
        return [self.folder / file for file in files]

    def analyze(self, site_file: Path, name: str, runs: Sequence[Run]) -> list[Case]:
        with warnings.catch_warnings(action="ignore"):
            events = faultlocus.analyze(site_file, *self.record(name, runs))
        by_hour = defaultdict(list)
        for event in events:
            by_hour[round(event.time.timestamp() / HOUR_S)].append(event)
        return [Case(run, by_hour[round(run.block.times_s[0] / HOUR_S)], self.simulator.grid) for run in runs]

    def calibrate(self, owner: int) -> Path:
        numbers = range(HISTORY, HISTORY + EARLIER_FAULTS + STEADY_SAMPLES)
        history = [self.run(number, owner, is_steady=n >= EARLIER_FAULTS) for n, number in enumerate(numbers)]
        rng, rows = np.random.default_rng(owner), ["time,element,distance_m"]
        for truth in (run.truth for run in history[:CONFIRMED]):
            length_m = self.simulator.grid.network.element(truth.location.element).length_m
            found_m = np.clip(truth.location.distance_m + rng.normal(0, CREW_ERROR_M), 0, length_m)
            rows.append(f"{truth.time:%Y-%m-%dT%H:%M:%SZ},{truth.location.element},{found_m:.0f}")
        confirmed, calibrated = self.folder / f"confirmed-{owner}.csv", self.folder / f"calibrated-{owner}.yaml"
        confirmed.write_text("\n".join(rows) + "\n")
        words = [self.site_file, *self.record(f"history-{owner}", history), "--confirmed", confirmed, "-o", calibrated]
        done = subprocess.run([sys.executable, "-m", "faultlocus", "calibrate", *words], capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"faultlocus calibrate failed for utility {owner}:\n{done.stderr}")
        return calibrated

    def rows(self, numbers: Sequence[int], calibrates: bool) -> Iterator[tuple[str, list[Case]]]:
        runs = {number: self.run(number, self.owner(number)) for number in numbers}
        yield self.study.name, self.analyze(self.site_file, "cases", list(runs.values()))
        if calibrates and self.study.calibrates:
            done = []
            for owner in dict.fromkeys(map(self.owner, numbers)):
                own = [run for number, run in runs.items() if self.owner(number) == owner]
                done += self.analyze(self.calibrate(owner), f"cases-{owner}", own)
            yield f"{self.study.name}, calibrated", done


def is_bad(case: Case) -> bool:
    return bool(case.false_faults) or not all(mark.covered and mark.typed for mark in marks(case))


def described(number: int, case: Case) -> Iterator[str]:
    truth = case.run.truth
    what = (truth.cause, truth.fault_type or truth.open_phases, truth.location and truth.location.element)
    sizes = {"A": truth.current_a, "ohm": truth.resistance_ohm, "V arc": truth.arc_v, "ms": truth.duration_ms}
    words = [*map(str, filter(None, what)), *(f"{size:.4g} {unit}" for unit, size in sizes.items() if size)]
    words += map(repr, case.run.instruments.flaws)
    if truth.cleared_by:
        words.append(f"cleared by {truth.cleared_by}")
    yield f"  case {number}: {', '.join(words)}"
    for event in case.events:
        words = [f"{(event.time - truth.time).total_seconds():+.3f} s", event.kind, event.cause]
        words += [event.fault_type or event.open_phases, event.rule]
        words += [event.location and f"{event.location.element} at {event.location.fraction:.2f}"]
        words += [event.current_a and f"{event.current_a:.0f} A", *(f"without {e.channel}" for e in event.excluded)]
        if event.location and truth.location:
            words.append(f"{truth.error_m(event, case.grid.topology):.0f} m off")
            where = "inside" if is_covered(truth, event, case.grid) else "OUTSIDE"
            words.append(f"{where} a search of {sum(span.length_m for span in event.search):.0f} m")
        yield "    " + ", ".join(map(str, filter(None, [*words, *event.warnings])))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("words", nargs="*", help="only the rows whose names hold one of these")
    parser.add_argument("--site", type=Path, help="your own feeder and PMUs, in place of each row's")
    parser.add_argument("--scale", type=float, default=1, help="times the usual number of cases")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--uncalibrated", action="store_true", help="leave out the rows after calibration")
    parser.add_argument("--bad", action="store_true", help="describe each case that went wrong")
    parser.add_argument("--case", type=int, help="only this case, described")
    parser.add_argument("--keep", type=Path, help="a new folder to leave the site files and recordings in")
    parser.add_argument("--plot", type=Path, help="write claimed against true coverage to this SVG file")
    arguments = parser.parse_args()
    studies = [study for study in STUDIES if any(word in study.name for word in arguments.words or [""])]
    if not studies:
        parser.error("no row has such a name. The rows are: " + "; ".join(study.name for study in STUDIES))
    if arguments.site:
        studies = list({study.what: replace(study, feeder=arguments.site.stem) for study in studies}.values())
    series = defaultdict(list)
    print(HEADINGS)
    with TemporaryDirectory() as scratch:
        for study in studies:
            folder = (arguments.keep or Path(scratch)) / "-".join(study.name.replace(",", "").split())
            folder.mkdir(parents=True)
            trial = Trial(study, arguments.site or SITES[study.feeder], arguments.seed, folder)
            numbers = range(round(study.count * arguments.scale)) if arguments.case is None else [arguments.case]
            for name, done in trial.rows(numbers, not arguments.uncalibrated):
                print(table_row(name, done), flush=True)
                for number, case in zip(numbers, done, strict=True):
                    if arguments.case is not None or (arguments.bad and is_bad(case)):
                        print(*described(number, case), sep="\n", flush=True)
                kind = "Short circuits" if study.draw is FAULTS["arcing"] else "Other faults"
                series[kind if name == study.name else "After calibration"] += filter(lambda c: any(c.answers()), done)
    if arguments.plot:
        arguments.plot.write_text(coverage_plot.svg(series))


if __name__ == "__main__":
    main()
