"""What `faultlocus calibrate` shows and writes."""

import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from statistics import median
from typing import Any

from rich.console import Console
from rich.progress import Progress

from faultlocus.algorithms.calibration.report import Report
from faultlocus.cli.drafting import seen_from
from faultlocus.cli.terminal import printable
from faultlocus.errors import InputError
from faultlocus.grid.calibration import Calibration, write_calibration
from faultlocus.grid.site_file import load_site
from faultlocus.grid.site_text import yaml_text

MAX_CHANGES_SHOWN = 25


@contextmanager
def progress(words: str, total: float) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal, and a line in a log."""
    if total and not sys.stderr.isatty():
        print(f"{words}...", file=sys.stderr, flush=True)
    console = Console(stderr=True)
    with Progress(console=console, transient=True, redirect_stdout=False, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task(words, total=total)
        yield lambda amount: bar.advance(task, amount)


class NewSite:
    """The site file to write, and the calibration beside it. Neither may exist yet."""

    def __init__(self, original: Path, path: Path) -> None:
        self._original, self.path = original, path
        self.calibration_path = path.parent / f"{path.stem}.calibration.npz"
        for each in (path, self.calibration_path):
            if os.path.lexists(each):
                raise InputError(f"{each}: it exists, and is never overwritten. Give -o another name.")
        with self._writing():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(exist_ok=False)
            path.unlink()

    def write(self, calibration: Calibration) -> None:
        text = self._site_text()
        with self._writing():
            with self.calibration_path.open("xb") as binary:
                write_calibration(calibration, binary)
            with self.path.open("x", encoding="utf-8") as file:
                file.write(text)

    def _site_text(self) -> str:
        """The original's settings, with its paths as seen from the new file's folder."""
        site = load_site(self._original).model_copy(update={"calibration": self.calibration_path})
        lines = [f"# {printable(self._original.name)}, with what `faultlocus calibrate` has learnt."]
        for key, value in self._seen_from_here(site.model_dump(exclude_unset=True)).items():
            if isinstance(value, list) and value:
                lines += [f"{key}:", *(f"  - {yaml_text(entry)}" for entry in value)]
            else:
                lines.append(f"{key}: {yaml_text(value)}")
        return "\n".join([*lines, ""])

    def _seen_from_here(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: self._seen_from_here(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [self._seen_from_here(each) for each in value]
        return seen_from(self.path.parent, value) if isinstance(value, Path) else value

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"{error.filename or self.path}: cannot be written: {error.strerror}") from None


def print_report(report: Report, new_site: NewSite, as_json: bool) -> None:
    if as_json:
        print(json.dumps({"site": str(new_site.path), "calibration": str(new_site.calibration_path), **asdict(report)}))
        return
    lines = [
        f"Learnt from {report.steady_samples} steady samples and {report.faults} faults, "
        f"{report.findings_used} of them with a crew's finding.",
        *_changes(report),
        *_trials(report),
        "",
        f"Wrote {new_site.path} and {new_site.calibration_path}. Keep them together.",
    ]
    print("\n".join(map(printable, lines)))


def _changes(report: Report) -> Iterator[str]:
    yield ""
    yield f"Of {report.parameters} parameters, {len(report.changes)} clearly differ from the model or the nameplate."
    for change in report.changes[:MAX_CHANGES_SHOWN]:
        what = f"{change.subject}: {change.quantity}" if change.subject else change.quantity
        yield f"  {what:<48} {change.amount:+7.2f} +/- {change.sd:.2f} {change.unit}"
    if len(report.changes) > MAX_CHANGES_SHOWN:
        yield f"  and {len(report.changes) - MAX_CHANGES_SHOWN} more, which --json lists"
    for line, phase in report.phases.items():
        yield f"The lateral that begins with {line} is on phase {phase}. Correct the model."


def _trials(report: Report) -> Iterator[str]:
    yield ""
    if not (trials := report.leave_one_out):
        yield "With no confirmed fault there is no leave-one-out test. Give the crews' findings with --confirmed."
        return
    yield "Each confirmed fault, located without calibration and with one that leaves that fault out:"
    yield f"  {'':<44}{'error, m':>16}{'search, m':>16}"
    yield f"  {'':<44}" + f"{'before':>8}{'after':>8}" * 2
    figures = [(each.before.error_m, each.after.error_m, each.before.search_m, each.after.search_m) for each in trials]
    for trial, row in zip(trials, figures, strict=True):
        note = "" if trial.finding_used else "  finding not used"
        yield f"  {trial.time}  {trial.element:<22}" + "".join(f"{each:8.0f}" for each in row) + note
    yield f"  {'median':<44}" + "".join(f"{median(column):8.0f}" for column in zip(*figures, strict=True))
    before, after = sum(each.before.is_in_search for each in trials), sum(each.after.is_in_search for each in trials)
    yield f"The search held {before} of {len(trials)} findings before, and {after} after."
    yield "The errors include the crews' own."
