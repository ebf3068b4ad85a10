"""What `faultlocus init` learns from its sources, and the text of the site file that it drafts."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from faultlocus.cli.listening import listen
from faultlocus.cli.recording_options import Reading
from faultlocus.cli.terminal import printable
from faultlocus.errors import InputError
from faultlocus.grid.network import Network
from faultlocus.grid.opendss_script import USUAL_HZ
from faultlocus.grid.settings.streams import Stream
from faultlocus.grid.site import SITE_FILE_VERSION
from faultlocus.grid.site_text import entry_text, yaml_text
from faultlocus.protocols.c37118.naming import distinct_names
from faultlocus.protocols.recording import Signal
from faultlocus.recordings.draft import Draft
from faultlocus.recordings.draft_places import QUALIFIER
from faultlocus.recordings.formats import open_recordings
from faultlocus.recordings.frequency import nominal_hz_of
from faultlocus.recordings.levels import prefault_levels


@dataclass(frozen=True)
class Sources:
    paths: Sequence[Path]
    streams: Sequence[Stream]
    levels: dict[Signal, float | None]
    nominal_hz: float | None


def read_sources(paths: Sequence[Path], streams: Sequence[Stream], reading: Reading) -> Sources:
    hints, stations = reading.settings().hints, list[tuple[str, int]]()
    with TemporaryDirectory(prefix="faultlocus-") as folder:
        recordings = [(each, dict[str, str]()) for each in (open_recordings(paths, hints) if paths else ())]
        for tape in listen(streams):
            if tape.problem or not tape.configuration:
                raise InputError(tape.problem)
            own = [(station.name, station.idcode) for station in tape.configuration.stations]
            stations += own
            # The service tells namesakes apart over all its streams, and a recording only within itself.
            renamed = dict(zip(distinct_names(own), distinct_names(stations)[-len(own) :], strict=True))
            recordings += [
                (each, renamed) for each in open_recordings([tape.save(Path(folder, tape.stream.name))], hints)
            ]
        nominal_hz, levels = reading.nominal_hz, dict[Signal, float | None]()
        with suppress(InputError):  # `check` asks for it, where the data leave it open
            nominal_hz = nominal_hz_of([recording for recording, _ in recordings], nominal_hz)
        for recording, renamed in recordings:
            for signal, level in prefault_levels(recording, nominal_hz or USUAL_HZ).items():
                levels.setdefault(replace(signal, station=renamed.get(signal.station, signal.station)), level)
    return Sources(paths, streams, levels, nominal_hz)


def site_text(
    model: Path | None, output: Path | None, network: Network | None, sources: Sources, draft: Draft, reading: Reading
) -> str:
    named = output if output and output.stem.lower() != "site" else model or next(iter(sources.paths), Path("site"))
    lines = [
        "# A draft by `faultlocus init`. Settle what is marked, then run `faultlocus check` on it.",
        f"version: {SITE_FILE_VERSION}",
        f"name: {yaml_text(re.sub(r'[^A-Za-z0-9]+', '-', named.stem).strip('-')[:64] or 'site')}",
    ]
    warnings = network.warnings if network else ()
    if model:
        lines.append(f"network: {yaml_text(seen_from(output.parent if output else Path(), model))}")
    else:
        lines.append("# With no `network`, faults are detected and classified but not located.")
    lines += [f"# CHECK: {warning}" for warning in warnings]
    if any("length_unit" in warning for warning in warnings):
        lines.append("# model: {length_unit: km}")
    if reading.nominal_hz or any("built at the site's" in warning for warning in warnings):
        lines.append(f"nominal_hz: {yaml_text(sources.nominal_hz)}")
    if given := reading.settings().model_dump(exclude_defaults=True):
        lines.append(f"recordings: {yaml_text(given)}")
    if sources.streams:
        lines += ["streams:", *(f"  {entry_text(stream)}" for stream in sources.streams)]
    else:
        lines += ["# For `faultlocus serve`:", "# streams:", '#   - {name: pmu, url: "tcp://HOST:4712", idcode: 1}']
    stations = dict.fromkeys(signal.station for signal in sources.levels)
    for station in stations:
        if (own_name := QUALIFIER.sub("", station)) != station and own_name in stations:
            lines.append(
                f"# CHECK: two stations are named {own_name}, so the later one is called {station} here. "
                "If it only repeats the first, remove its measurements."
            )
    lines += ["# Voltages are to earth. A current flows from the bus `at` into its element.", "measurements:"]
    return "".join(f"{printable(line)}\n" for line in [*lines, *_measurements(draft)])


def _measurements(draft: Draft) -> Iterator[str]:
    for entry in draft.entries:
        yield from (f"  # CHECK: {doubt}." for doubt in entry.doubts)
        yield f"  {'' if entry.is_placed else '# '}{entry_text(entry.measurement)}"
    for station in dict.fromkeys(signal.station for signal in draft.unused):
        names = ", ".join(signal.name or str(signal.number) for signal in draft.unused if signal.station == station)
        yield f"  # Not used at {station}: {names}"


def seen_from(folder: Path, path: Path) -> str:
    """Relative if the two are near each other, so that they can be moved together."""
    try:
        relative = Path(os.path.relpath(path.resolve(), folder.resolve()))
    except ValueError:  # on another drive
        return path.resolve().as_posix()
    return (path.resolve() if relative.parts[:2] == ("..", "..") else relative).as_posix()
