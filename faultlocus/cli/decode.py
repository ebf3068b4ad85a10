"""`faultlocus decode`"""

import cmath
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from faultlocus.cli.terminal import printable, warn

if TYPE_CHECKING:
    from rich.table import Table

    from faultlocus.protocols.c37118.inspection import Summary


def decode(
    path: Annotated[Path, Argument(metavar="CAPTURE", help="A pcap, pcapng or raw frame file, gzipped or not.")],
    as_json: Annotated[bool, Option("--json", help="Print each data frame as a line of JSON.")] = False,
) -> None:
    """Show the C37.118 streams, stations and channels in a capture."""
    from rich.console import Console

    from faultlocus.protocols.c37118 import Capture
    from faultlocus.protocols.c37118.inspection import frame_records, summarise

    capture = Capture(path)
    if as_json:
        for record in frame_records(capture):
            print(json.dumps(record))
    else:
        console = Console(markup=False, emoji=False, highlight=False)
        for summary in summarise(capture):
            console.print(_overview(summary), soft_wrap=True)
            if header := capture.streams[summary.stream].header:
                console.print(f"Header: {printable(header)}")
            console.print(_phasor_table(summary))
    for warning in capture.warnings():
        warn(warning)


def _overview(summary: "Summary") -> str:
    configuration = summary.configuration
    edition = {1: 2005, 2: 2011}[configuration.version]
    rate = configuration.data_rate
    lines = [f"Stream {summary.stream}: {edition} frames, " + (f"{rate} a second" if rate > 0 else f"one in {-rate} s")]
    if summary.frames:
        first, last = (f"{time:%Y-%m-%d %H:%M:%S.%f}"[:-3] for time in summary.times)
        lines.append(f"From {first} to {last} UTC")
        lines.append(
            f"Data frames: {summary.frames}, duplicates: {summary.duplicates}, "
            f"gaps: {summary.gaps}, missing reports: {summary.missing_reports}"
        )
    else:
        lines.append("Data frames: 0")
    lines += [
        f"Station {printable(station.name)}: IDCODE {station.idcode}, {station.nominal_hz:g} Hz, "
        f"phasors: {len(station.phasors)}, analogs: {len(station.analogs)}, digitals: {len(station.digital_names)}"
        for station in configuration.stations
    ]
    return "\n".join(lines)


def _phasor_table(summary: "Summary") -> "Table":
    from rich import box
    from rich.table import Column, Table

    station_column, name_column = (Column(title, overflow="fold") for title in ("Station", "Phasor"))
    figures = (Column(title, justify="right") for title in ("First value", "Angle", "Unusable", "Unsynced"))
    table = Table(station_column, Column("No.", justify="right"), name_column, *figures, box=box.SIMPLE)
    configuration = summary.configuration
    for station, columns in zip(configuration.stations, configuration.phasor_slices, strict=True):
        for position, phasor in enumerate(station.phasors):
            column = columns.start + position
            value = complex(summary.first_usable[column])
            polar = f"{abs(value):.1f} {'A' if phasor.is_current else 'V'}", f"{math.degrees(cmath.phase(value)):.1f}°"
            counts = str(summary.unusable[column]), str(summary.unsynchronised[column])
            names = printable(station.name), str(position + 1), printable(phasor.name)
            table.add_row(*names, *(polar if cmath.isfinite(value) else ("-", "-")), *counts)
    return table
