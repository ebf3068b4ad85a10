"""The text of a draft site file."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from faultlocus.cli.terminal import printable
from faultlocus.grid.network import Network
from faultlocus.grid.settings.recordings import RecordingSettings
from faultlocus.grid.settings.streams import Stream
from faultlocus.grid.site import SITE_FILE_VERSION
from faultlocus.grid.site_text import entry_text, yaml_text
from faultlocus.recordings.draft import Draft


def site_text(
    model: Path,
    output: Path | None,
    network: Network,
    streams: Sequence[Stream],
    draft: Draft,
    settings: RecordingSettings,
    nominal_hz: float | None,
) -> str:
    named = output if output and output.stem.lower() != "site" else model
    lines = [
        "# A draft by `faultlocus init`. Settle what is marked, then run `faultlocus check` on it.",
        f"version: {SITE_FILE_VERSION}",
        f"name: {yaml_text(re.sub(r'[^A-Za-z0-9]+', '-', named.stem).strip('-')[:64] or 'site')}",
        f"network: {yaml_text(_seen_from(output.parent if output else Path(), model))}",
        *(f"# CHECK: {warning}" for warning in network.warnings),
    ]
    if any("length_unit" in warning for warning in network.warnings):
        lines.append("# model: {length_unit: km}")
    if nominal_hz:
        lines.append(f"nominal_hz: {yaml_text(nominal_hz)}")
    if given := settings.model_dump(exclude_defaults=True):
        lines.append(f"recordings: {yaml_text(given)}")
    if streams:
        lines += ["streams:", *(f"  {entry_text(stream)}" for stream in streams)]
    else:
        lines += ["# For `faultlocus serve`:", "# streams:", '#   - {name: pmu, url: "tcp://HOST:4712", idcode: 1}']
    lines += ["# Voltages are to earth. A current flows from the bus `at` into its element.", "measurements:"]
    return "".join(f"{printable(line)}\n" for line in [*lines, *_measurements(draft)])


def _measurements(draft: Draft) -> Iterator[str]:
    for entry in draft.entries:
        yield from (f"  # CHECK: {doubt}." for doubt in entry.doubts)
        yield f"  {'' if entry.is_placed else '# '}{entry_text(entry.measurement)}"
    for station in dict.fromkeys(signal.station for signal in draft.unused):
        names = ", ".join(signal.name or str(signal.number) for signal in draft.unused if signal.station == station)
        yield f"  # Not used at {station}: {names}"


def _seen_from(folder: Path, path: Path) -> str:
    """Relative if the two are near each other, so that they can be moved together."""
    try:
        relative = Path(os.path.relpath(path.resolve(), folder.resolve()))
    except ValueError:  # on another drive
        return path.resolve().as_posix()
    return (path.resolve() if relative.parts[:2] == ("..", "..") else relative).as_posix()
