"""Reads the table of places at which crews found faults."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from faultlocus.errors import InputError
from faultlocus.grid.network import Element, Network
from faultlocus.protocols.columns.numbers import read_number
from faultlocus.protocols.columns.text_rows import split_rows
from faultlocus.protocols.recording import NS_PER_S, DecimalSign, Hints, settle
from faultlocus.protocols.stamps import date_of, date_order_of, read_stamp, time_zone
from faultlocus.protocols.text import decode_text, read_bytes

COLUMNS = ("time", "element", "distance_m")
DELIMITERS = ",;\t|"
MAX_BYTES = 5_000_000
MAX_LINES_ABOVE_HEADINGS = 50
# A distance may pass the model's end of the line by this much, since the model's length is unsure.
BEYOND_END_SHARE, BEYOND_END_M = 0.2, 50


@dataclass(frozen=True)
class ConfirmedFault:
    source: str  # the file and its line, to begin a message with
    time_s: float
    line: str
    fraction: float


def read_confirmed(path: Path, network: Network, hints: Hints) -> tuple[list[ConfirmedFault], list[str]]:
    """The faults, and a warning for each row that is left out. A row that cannot be read is an error."""
    rows = _rows(path, hints)
    try:
        order = hints.date_order or date_order_of(date_of(time) for _, time, _, _ in rows)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    faults, warnings = [], [] if rows else [f"{path}: it lists no fault"]
    for source, time, name, distance in rows:
        if not (time and name and distance):
            warnings.append(f"{source}: left out, as it lacks the {COLUMNS[(time, name, distance).index('')]}")
            continue
        try:
            if not date_of(time):
                raise ValueError(f"{time!r} is no date and time, such as 2026-03-01T14:05:09Z")
            time_s = read_stamp(time, order, time_zone(hints.time_zone)) / NS_PER_S
            line = _line(network, name)
            length_m = line.length_m or 0
            longest_m = length_m * (1 + BEYOND_END_SHARE) + BEYOND_END_M
            distance_m = _distance_m(distance, hints.decimal, longest_m)
        except (ValueError, InputError) as error:
            raise InputError(f"{source}: {error}") from None
        if 0 <= distance_m <= longest_m:
            faults.append(ConfirmedFault(source, time_s, line.name, min(distance_m / length_m, 1) if length_m else 0))
        else:
            warnings.append(f"{source}: left out, as {distance_m:g} m is not on {line.name}, of {length_m:.0f} m")
    return faults, warnings


def _rows(path: Path, hints: Hints) -> list[tuple[str, str, str, str]]:
    """Where each row stands, and its cells in the order of `COLUMNS`."""
    raw = read_bytes(path, MAX_BYTES)
    lines, rows = decode_text(raw, hints.encoding).splitlines(keepends=True), []
    try:
        skipped, delimiter, headings = _headings(path, lines)
        reader = csv.reader(lines[skipped:], delimiter=delimiter, skipinitialspace=True, strict=True)
        for row in reader:
            source, cells = f"{path}, line {skipped + reader.line_num}", [cell.strip() for cell in row]
            if any(cells[len(headings) :]):
                raise InputError(f"{source}: more cells than headings. Is {delimiter!r} also part of a value?")
            by_heading = dict(zip(headings, cells, strict=False))
            time, name, distance = (by_heading.get(_plain(column), "").lstrip("'") for column in COLUMNS)
            if (time or name or distance) and _plain(time) != COLUMNS[0]:
                rows.append((source, time, name, distance))
    except csv.Error as error:
        raise InputError(f"{path}: not readable as CSV: {error}. Is a quotation mark left open?") from None
    return rows


def _headings(path: Path, lines: Sequence[str]) -> tuple[int, str, list[str]]:
    """The number of their line, the delimiter, and the headings."""
    for number, line in enumerate(lines[:MAX_LINES_ABOVE_HEADINGS], 1):
        for delimiter in DELIMITERS:
            headings = [_plain(cell) for cell in next(split_rows([line], delimiter), [])]
            if all(headings.count(_plain(column)) == 1 for column in COLUMNS):
                return number, delimiter, headings
    raise InputError(f"{path}: no row has the headings {', '.join(COLUMNS)}, each of them once")


def _plain(heading: str) -> str:
    """So that `Distance (m)` reads like `distance_m`."""
    return re.sub(r"[\W_]", "", heading.lower())


def _line(network: Network, name: str) -> Element:
    line = network.elements.get(f"line.{name.lower()}") or network.element(name)
    if line.kind != "line":
        raise ValueError(f"{line.name} is not a line")
    if line.length_m is None:
        raise ValueError(f"the model gives {line.name} no length in metres. Set `model.length_unit` in the site file")
    return line


def _distance_m(cell: str, decimal: DecimalSign | None, longest_m: float) -> float:
    """The line's length may tell whether `1,250` has a decimal comma."""
    readings = set()
    for sign in (decimal,) if decimal else ("point", "comma"):
        try:
            readings.add(read_number(cell.removesuffix("m"), sign))
        except ValueError:
            continue
    if not readings or not all(map(math.isfinite, readings)):
        raise ValueError(f"{cell!r} is no distance in metres")
    if len(readings) > 1 and max(readings) <= longest_m:
        meanings = " or ".join(f"{each:g}" for each in sorted(readings))
        raise ValueError(f"{cell!r} may be {meanings} m. {settle('decimal', 'point', 'comma')}")
    return min(readings)
