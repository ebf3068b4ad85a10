"""What `faultlocus check` reads and prints."""

import json
from collections.abc import Sequence
from pathlib import Path
from statistics import median_low
from tempfile import TemporaryDirectory

from faultlocus.algorithms.commissioning.check import Finding, check_step, is_exporting
from faultlocus.algorithms.commissioning.steady import LEAST_REPORTS, steady_step
from faultlocus.cli.listening import listen
from faultlocus.cli.terminal import printable, warn
from faultlocus.errors import InputError
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Site
from faultlocus.grid.site_text import entry_text
from faultlocus.recordings.formats import open_recordings
from faultlocus.recordings.reader import SiteReader

STAMPS_APART_S = 0.7  # more than any network's delay, and less than a missed leap second


def summary(site: Site, grid: MeteredNetwork | None) -> str:
    stations = int(site.station_numbers.max()) + 1
    words = f"Site {site.name} is valid: {len(site.channels)} channels at {stations} station{'s' * (stations > 1)}"
    if grid is None:
        return f"{words}, and no model."
    length_km = sum(line.length_m or 0 for line in grid.watched_lines) / 1000
    return f"{words}, on {len(grid.network.bus_nodes)} buses" + (
        f" and {length_km:.1f} km of line." if length_km else "."
    )


def check_recordings(site: Site, grid: MeteredNetwork | None, paths: Sequence[Path]) -> list[Finding]:
    reader = SiteReader(site, open_recordings(paths, site.recordings.hints))
    step = steady_step(site, reader.blocks())
    for warning in reader.warnings:
        warn(warning)
    if step is None:
        raise InputError(f"{paths[0].name}: the data are never steady for {LEAST_REPORTS} reports, so tell nothing")
    findings = check_step(site, grid, step)
    if not findings and grid and grid.network.lines and not site.station_numbers.any() and is_exporting(grid, step):
        warn("power flows towards the source. Unless generation explains that, give the current `reversed: true`.")
    return findings


def check_live(site: Site, grid: MeteredNetwork | None) -> list[Finding]:
    if not site.streams:
        raise InputError(f"{site.place('streams')}: --live needs at least one")
    tapes = listen(site.streams)
    findings = [Finding("missing", tape.problem) for tape in tapes if tape.problem]
    heard = [tape for tape in tapes if not tape.problem]
    usual_s = median_low([tape.ahead_s for tape in heard] or [0])
    for tape in heard if site.synchronised else ():
        if abs(off_s := tape.ahead_s - usual_s) > STAMPS_APART_S:
            words = f"its stamps are {abs(off_s):.1f} s {'ahead of' if off_s > 0 else 'behind'} the other streams'"
            findings.append(Finding("clock", f"stream {tape.stream.name}: {words}. Set its clock to UTC."))
    if findings:
        return findings
    with TemporaryDirectory(prefix="faultlocus-") as folder:
        paths = [tape.save(Path(folder, f"stream-{number}")) for number, tape in enumerate(tapes, 1)]
        return check_recordings(site, grid, paths)


def print_findings(site: Site, findings: Sequence[Finding], has_model: bool) -> None:
    if not findings:
        print(
            "The data agree with the model." if has_model else "The phases are in order. Without a model, that is all."
        )
        return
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
