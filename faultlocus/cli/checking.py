"""What `faultlocus check` reads and prints."""

import json
import textwrap
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from statistics import median_low
from tempfile import TemporaryDirectory

from faultlocus.algorithms.calibration.ratios import MAX_SAMPLES, check_samples
from faultlocus.algorithms.commissioning.check import Finding, is_exporting
from faultlocus.algorithms.commissioning.steady import MIN_REPORTS, steady_samples
from faultlocus.algorithms.window import Step
from faultlocus.cli.listening import Capture, listen
from faultlocus.cli.terminal import printable, warn
from faultlocus.errors import InputError
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.model_report import model_findings, searched_lines
from faultlocus.grid.site import Site
from faultlocus.grid.site_file import load_grid
from faultlocus.grid.site_text import entry_text
from faultlocus.protocols.c37118.naming import distinct_names
from faultlocus.recordings.formats import open_recordings
from faultlocus.recordings.reader import SiteReader

STAMPS_APART_S = 0.7  # more than any network's delay, and less than a missed leap second
LINE_WIDTH = 120


def summary(site: Site, grid: MeteredNetwork | None) -> str:
    stations = int(site.station_numbers.max()) + 1
    words = f"Site {site.name} is valid: {len(site.channels)} channels at {stations} station{'s' * (stations > 1)}"
    if grid is None:
        return f"{words}, and no model."
    length_km = sum(line.length_m or 0 for line in searched_lines(grid)) / 1000
    return f"{words}, on {len(grid.network.bus_nodes)} buses" + (
        f" and {length_km:.1f} km of line." if length_km else "."
    )


def model_notes(grid: MeteredNetwork | None) -> list[str]:
    """What the locator leaves out of the model, and where the two power flows differ."""
    return model_findings(grid) if grid else []


def print_notes(notes: Sequence[str], as_json: bool) -> None:
    for note in notes:
        if as_json:
            warn(note)
        else:
            print(
                textwrap.fill(
                    printable(note), LINE_WIDTH, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
                )
            )


def check_recordings(site: Site, grid: MeteredNetwork | None, paths: Sequence[Path]) -> list[Finding]:
    reader = SiteReader(site, open_recordings(paths, site.recordings.hints))
    steps = _steady_steps(site, reader)
    if not steps:
        raise InputError(f"{paths[0].name}: the data are never steady for {MIN_REPORTS} reports, so tell nothing")
    if grid and grid.network.nominal_hz != reader.timing.nominal_hz:
        known, grid = grid.network.warnings, load_grid(site, reader.timing.nominal_hz)
        for warning in grid.network.warnings if grid else ():
            if warning not in known:
                warn(warning)
    findings, step = check_samples(site, grid, steps), steps[0]
    if not findings and grid and grid.network.lines and not site.station_numbers.any() and is_exporting(grid, step):
        warn("power flows towards the source. Unless generation explains that, give the current `reversed: true`.")
    return findings


def _steady_steps(site: Site, reader: SiteReader) -> list[Step]:
    """A file that is damaged further on still gives those before the damage."""
    steps: list[Step] = []
    try:
        for _, step in islice(steady_samples(site, reader.blocks()), MAX_SAMPLES):
            steps.append(step)
    except InputError as error:
        if not steps:
            raise
        warn(str(error))
    for warning in reader.warnings:
        warn(warning)
    return steps


def check_live(site: Site, grid: MeteredNetwork | None) -> list[Finding]:
    if not site.streams:
        raise InputError(f"{site.place('streams')}: --live needs at least one")
    captures = listen(site.streams)
    findings = [Finding("missing", capture.problem) for capture in captures if capture.problem]
    heard = [capture for capture in captures if not capture.problem]
    usual_s = median_low([capture.ahead_s for capture in heard] or [0])
    for capture in heard if site.synchronised else ():
        if abs(off_s := capture.ahead_s - usual_s) > STAMPS_APART_S:
            words = f"its stamps are {abs(off_s):.1f} s {'ahead of' if off_s > 0 else 'behind'} the other streams'"
            findings.append(Finding("clock", f"stream {capture.stream.name}: {words}. Set its clock to UTC."))
    if findings:
        return findings
    with TemporaryDirectory(prefix="faultlocus-") as folder:
        paths = [capture.save(Path(folder, f"stream-{number}")) for number, capture in enumerate(captures, 1)]
        return [*_namesakes(site, captures), *check_recordings(site, grid, paths)]


def _namesakes(site: Site, captures: Sequence[Capture]) -> Iterator[Finding]:
    """Stations that share a name which the site file uses, unless it tells them apart."""
    stations = [station for capture in captures if capture.configuration for station in capture.configuration.stations]
    used = {(channel.station or "").lower() for channel in site.channels}
    for station, name in zip(stations, distinct_names((each.name, each.idcode) for each in stations), strict=True):
        if name != station.name and station.name.lower() in used and name.lower() not in used:
            yield Finding(
                "stations",
                f"Two stations have the name {station.name!r}, and the site file reads the first. "
                f"The other is known as {name!r}. Check which is meant, and best rename one in its PMU.",
            )


def print_findings(site: Site, findings: Sequence[Finding], has_model: bool, has_notes: bool) -> None:
    if not findings and not has_model:
        print("The phases are in order. Without a model, that is all.")
    elif not findings and has_notes:
        print("No wiring error is found, but what is listed above about the model still stands.")
    elif not findings:
        print("The data agree with the model.")
    for number, finding in enumerate(findings, 1):
        print(f"\n{number}. {printable(finding.message)}")
    for number, entry in sorted({n: entry for finding in findings for n, entry in finding.changes.items()}.items()):
        place = printable(site.place("measurements", number))
        print(f"\n{place}: replace it with\n  {entry_text(entry)}" if entry else f"\n{place}: remove it")


def print_json(site: Site, findings: Sequence[Finding]) -> None:
    for finding in findings:
        changes = [
            {
                "measurement": number,
                "line": site.origin.line(("measurements", number)),
                "entry": entry and entry.model_dump(mode="json", exclude_defaults=True),
            }
            for number, entry in finding.changes.items()
        ]
        print(json.dumps({"kind": finding.kind, "message": finding.message, "changes": changes}))
