"""Work out from a file's start how it is written: its delimiter, decimal sign, titles and headings."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from faultlocus.errors import InputError
from faultlocus.protocols.columns.labels import is_unit
from faultlocus.protocols.columns.numbers import NO_VALUE
from faultlocus.protocols.columns.text_rows import Cells, TextTable, cells_of, split_rows
from faultlocus.protocols.recording import DecimalSign, Hints, settle
from faultlocus.protocols.stamps import is_clock, is_date
from faultlocus.protocols.text import decode_text, detect_encoding

SAMPLED_BYTES = 1_000_000
SURVEYED_BYTES = 150_000  # of those, unless the lines are so long that this is too few of them
SAMPLED_CELLS = 20_000
TYPICAL_ROWS = 200  # at the end of the sample, which show what a row of data looks like
LONGEST_HEADING = 300
# The comma comes late, since it also stands in the numbers of files that use another.
DELIMITERS = "\t;|, "
NUMBER = re.compile(r"'?[+\-−－(]?[.,]?\d[\d.．,'’\s]{0,40}(?:[eE][+-]?\d+)?[)-]?")
# Numbers that can be read in only one way. "1,234" and "1.234" are not among them.
PROOF = r"(?:^\D?0?|\d{4}|[GROUP'’\s]\d{3})[SIGN]\d+$|[SIGN](?:\d\d?|\d{4,}|\d+[eE].*)$"
PROOFS: dict[DecimalSign, re.Pattern[str]] = {
    "point": re.compile(PROOF.replace("SIGN", ".").replace("GROUP", ",")),
    "comma": re.compile(PROOF.replace("SIGN", ",").replace("GROUP", ".")),
}


@dataclass(frozen=True)
class Sheet:
    table: TextTable
    decimal: DecimalSign
    title: str  # all that stands above the headings
    headings: list[str]  # one for each column, from all header rows together
    heading_parts: list[tuple[str, ...]]
    skipped_lines: int
    least_width: int  # a row with fewer cells is damaged
    sample: list[list[str]]  # the first rows of data, each as wide as the headings

    def columns(self, places: Iterable[int]) -> Cells:
        return cells_of(self.sample, places)

    def cells(self, place: int) -> list[str]:
        """The sample's cells of one column that hold something."""
        return [row[place] for row in self.sample if not NO_VALUE.fullmatch(row[place])]


def survey(path: Path, hints: Hints) -> Sheet:
    with path.open("rb") as file:
        raw = file.read(SAMPLED_BYTES)
    encoding = hints.encoding or detect_encoding(raw)
    lines = decode_text(raw, encoding).split("\n")
    if len(raw) == SAMPLED_BYTES:
        lines.pop()
    lines = lines[: max(2 * TYPICAL_ROWS, len(lines) * SURVEYED_BYTES // len(raw))]
    try:
        delimiter = _delimiter(lines)
        rows = [[cell.strip() for cell in row] for row in split_rows(lines, delimiter)]
    except csv.Error as error:
        raise InputError(f"{path}: not readable as CSV: {error}. Is a quotation mark left open?") from None

    typical = [row for row in rows[-TYPICAL_ROWS:] if _holds_values(row)]
    if len(typical) < 2:
        raise InputError(f"{path}: no rows of a time and values, so it is neither CSV, COMTRADE nor a C37.118 capture")
    least_width = Counter(map(_filled_width, typical)).most_common(1)[0][0]
    # Times come first, so the first column that always holds a value tells data from headings and titles.
    lead = max(range(least_width), key=lambda p: sum(_is_value(row[p]) for row in typical if len(row) > p))
    skipped = _first_data_row(rows, lead, least_width)
    above = [row for row in rows[:skipped] if any(row)]
    header = _header_rows(above, least_width)
    if header and _filled_width(header[-1]) < least_width > max(map(len, header)):
        raise InputError(
            f"{path}, line {skipped + 1}: {least_width} cells, but {max(map(len, header))} headings above them. "
            f"Is {delimiter!r} both the separator and part of the values?"
        )
    width = max([least_width, *map(_filled_width, header)])
    parts = _heading_parts(header, width)
    body = [row for row in rows[skipped:] if len(row) >= least_width and _is_value(row[lead])]
    sample = [(row + [""] * width)[:width] for row in body[: max(TYPICAL_ROWS, SAMPLED_CELLS // width)]]
    return Sheet(
        table=TextTable(path, encoding, delimiter),
        decimal=hints.decimal or _decimal(path, sample),
        title=" ".join(cell for row in above[: len(above) - len(header)] for cell in row),
        headings=[" ".join(cells)[:LONGEST_HEADING] for cells in parts],
        heading_parts=parts,
        skipped_lines=skipped,
        least_width=least_width,
        sample=sample,
    )


def _delimiter(lines: Sequence[str]) -> str:
    typical = [line.strip() for line in lines[-TYPICAL_ROWS:] if re.search(r"\d", line)]
    for delimiter in DELIMITERS:
        if not any(delimiter in line for line in typical):
            continue
        rows = [[cell.strip() for cell in row] for row in split_rows(typical, delimiter)]
        if sum(_holds_values(row) for row in rows) > len(rows) / 2:
            return delimiter
    return ","


def _is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell)) or is_clock(cell) or is_date(cell)


def _holds_values(row: Sequence[str]) -> bool:
    """Two at least: a time and a number."""
    return len(list(islice(filter(_is_value, row[:20]), 2))) == 2


def _first_data_row(rows: Sequence[list[str]], lead: int, width: int) -> int:
    """The first sound row, or a damaged one just above it. A date in a title is not reached, as headings intervene."""

    def has_lead(row: list[str]) -> bool:
        return len(row) > lead and _is_value(row[lead])

    def is_data(row: list[str]) -> bool:
        # Whole numbers may be the channels' numbers, as headings.
        return has_lead(row) or sum(_is_value(cell) and not cell.isdigit() for cell in row) > width / 2

    sound = (n for n, row in enumerate(rows) if has_lead(row) and _filled_width(row) >= width and _holds_values(row))
    first = next(sound, len(rows))
    for number in reversed(range(first)):
        if is_data(rows[number]):
            first = number
        elif any(rows[number]):
            break
    return first


def _filled_width(row: Sequence[str]) -> int:
    return next((place + 1 for place in reversed(range(len(row))) if row[place]), 0)


def _header_rows(above: list[list[str]], width: int) -> list[list[str]]:
    """The rows just above the data that span the table. A title, or a `key, value` line, does not."""
    header: list[list[str]] = []
    for row in reversed(above):
        spans = _filled_width(row) > max(min(2, width - 1), width // 2) or (not row[0] and not header)
        if spans or (header and not row[0] and len(row) >= width):
            header.insert(0, [row[0].lstrip("#% "), *row[1:]])
        elif header:
            break
    return header


def _heading_parts(header: list[list[str]], width: int) -> list[tuple[str, ...]]:
    rows = [(row + [""] * width)[:width] for row in header]
    for row in rows[:-1]:
        # A merged cell, such as a station's name over its channels, is saved in its first column only.
        for place in range(2, width):
            row[place] = row[place] or row[place - 1]
    for row in rows[1:]:
        if _holds_units(row):
            row[:] = [f"[{cell}]" if cell and cell[0] not in "[(" else cell for cell in row]
    return [tuple(" ".join(row[place].split()) for row in rows if row[place].strip("[]()-")) for place in range(width)]


def _holds_units(row: Sequence[str]) -> bool:
    """A row of A, B and C holds phases, though A is a unit too."""
    cells = [cell.strip("[]()") for cell in row]
    return any(map(is_unit, cells)) and "B" not in cells and sum(map(is_unit, cells)) >= sum(map(bool, cells)) / 3


def _is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell)) and not is_date(cell)


def _decimal(path: Path, sample: list[list[str]]) -> DecimalSign:
    with_comma = [cell for row in sample for cell in row if "," in cell and _is_number(cell)]
    if not with_comma:
        return "point"
    numbers = [cell for row in sample for cell in row if _is_number(cell)]
    proofs = {sign: sum(bool(proof.search(cell)) for cell in numbers) for sign, proof in PROOFS.items()}
    if max(proofs.values()) <= 10 * min(proofs.values()):
        raise InputError(
            f"{path}: in {with_comma[0]!r} the comma may be the decimal sign or group the thousands. "
            + settle("decimal", "comma", "point")
        )
    return max(proofs, key=proofs.__getitem__)
