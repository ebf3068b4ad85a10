"""What `faultlocus analyze` shows and writes."""

import io
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Column, Table

from faultlocus.analysis.offline import Analysis, Finding
from faultlocus.cli.terminal import printable
from faultlocus.errors import InputError
from faultlocus.events import Event
from faultlocus.recordings.export import events_csv, sequence_block, window_comtrade, window_csv
from faultlocus.recordings.guess import Guess
from faultlocus.service.console.wording import describe, explain

PATIENCE_S = 1.0  # a shorter run shows no progress bar
DIGITAL_HEADINGS = {"trip": "Trip", "open": "Opened", "closed": "Closed"}
MAX_DIGITALS_SHOWN = 4  # under each heading; the JSON has all


def tell_guesses(guesses: Sequence[Guess]) -> None:
    lines = ["With no site file, events are classified but not located. These channels are read:"]
    for guess in guesses:
        doubts = "".join(f" ({doubt})" for doubt in guess.doubts)
        lines.append(printable(f"  {guess.quantity} {', '.join(guess.signals)}: {guess.label}{doubts}"))
    print("\n".join(lines), file=sys.stderr)


def print_table(events: Sequence[Event]) -> None:
    table = Table(
        Column("Time (UTC)", no_wrap=True),
        Column("Kind", no_wrap=True),
        Column("Lasted", justify="right", no_wrap=True),
        Column("What and where", overflow="fold"),
        box=box.SIMPLE,
    )
    for event in events:
        lines = [describe(event), *_particulars(event), *_agreement(event)]
        lines += [f"Note: {warning}" for warning in event.warnings]
        lasted = "" if event.duration_ms is None else f"{event.duration_ms:.0f} ms"
        table.add_row(f"{event.time:%Y-%m-%d %H:%M:%S.%f}"[:-3], event.kind, lasted, "\n".join(map(printable, lines)))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may not fit the terminal's code page
    # In a pipe, a row stays on one line for grep.
    Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 200).print(table)


def _particulars(event: Event) -> Iterator[str]:
    """What the sentence does not say."""
    if operated := explain(event).operated:
        yield f"{operated} probably operated"
    if event.arc_voltage_v is not None:
        yield f"Arc voltage: {event.arc_voltage_v:.0f} V"
    for meaning, heading in DIGITAL_HEADINGS.items():
        if changes := [change for change in event.digitals if change.meaning == meaning]:
            shown = [
                f"{change.element or change.channel} at {(change.time - event.time).total_seconds() * 1000:+.0f} ms"
                for change in changes[:MAX_DIGITALS_SHOWN]
            ]
            more = f" and {len(changes) - len(shown)} more" if len(changes) > len(shown) else ""
            yield f"{heading}: {', '.join(shown)}{more}"


def _agreement(event: Event) -> Iterator[str]:
    for agrees, verb in ((True, "Agreeing"), (False, "Disagreeing")):
        if methods := [
            answer.method for answer in event.methods if answer.agrees is agrees and answer.method != event.method
        ]:
            yield f"{verb}: {', '.join(methods)}"


@contextmanager
def progress_bar(is_printing: bool) -> Iterator[Callable[[float], None] | None]:
    """Only on a terminal, and not on one that events are being printed to."""
    if not sys.stderr.isatty() or (is_printing and sys.stdout.isatty()):
        yield None
        return
    started_s = time.monotonic()
    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task("Analysing", total=1, visible=False)
        yield lambda share: progress.update(task, completed=share, visible=time.monotonic() - started_s > PATIENCE_S)


class Outputs:
    """The report and the exports. Their places are tried before the work starts, and never replace an input."""

    def __init__(self, analysis: Analysis, report: Path | None, export: Path | None, inputs: Sequence[Path]) -> None:
        self._analysis, self._report, self._export = analysis, report, export
        self._inputs = {path.resolve() for path in inputs}
        self._reported: list[Finding] = []
        for path in filter(None, (report, export and export / "events.csv")):
            with self._writing(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                is_new = not path.exists()
                path.open("ab").close()
                if is_new:
                    path.unlink()

    def add(self, finding: Finding) -> None:
        if self._report:
            self._reported.append(finding)
        if self._export:
            for suffix, encode in ((".cff", window_comtrade), (".csv", window_csv)):
                self._write(
                    self._export / (finding.event.id + suffix),
                    encode(self._analysis.site, sequence_block(finding.window)),
                )

    def finish(self, events: Sequence[Event]) -> None:
        if self._export:
            self._write(self._export / "events.csv", events_csv(events))
        if self._report:
            from faultlocus.service.console.report import render_reports

            pages = [(finding.event, finding.window) for finding in self._reported]
            self._write(self._report, render_reports(self._analysis.site, self._analysis.grid, pages).encode())

    def _write(self, path: Path, content: bytes) -> None:
        with self._writing(path):
            path.write_bytes(content)

    @contextmanager
    def _writing(self, path: Path) -> Iterator[None]:
        if path.resolve() in self._inputs:
            raise InputError(f"{path}: is one of the inputs, and would be overwritten")
        try:
            yield
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None
