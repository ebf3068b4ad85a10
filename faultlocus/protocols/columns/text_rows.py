"""Read a large text table a batch of rows at a time, and its cells as numbers."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from operator import methodcaller
from pathlib import Path

import numpy as np

from faultlocus.errors import InputError
from faultlocus.phasors import Floats
from faultlocus.protocols.recording import DecimalSign

BATCH_CELLS = 60_000  # about 5 MB as text cells, which each open file may hold
LONGEST_LINE = 1_000_000  # some 50,000 columns
NO_VALUE = re.compile(
    r"|-+|[—–?]|#?n/?a|[+-]?nan|null|none|nil|no ?data|missing|bad|#\w+[!?]|[+-]?inf\w*", re.IGNORECASE
)
ACCOUNTANTS_NEGATIVE = re.compile(r"\((\d.*)\)|(\d.*)-")
GROUPED: dict[DecimalSign, re.Pattern[str]] = {
    "point": re.compile(r"[+-]?[1-9]\d{0,2}(?:[,'’\s]\d{3})+(?:\.\d*)?"),
    "comma": re.compile(r"[+-]?[1-9]\d{0,2}(?:[.'’\s]\d{3})+(?:,\d*)?"),
}


@dataclass(frozen=True)
class Batch:
    table: "TextTable"
    first_line: int  # counted from 1
    lines: list[str]
    share_read: float

    @property
    def rows(self) -> list[list[str]]:
        try:
            return list(split_rows(self.lines, self.table.delimiter))
        except csv.Error as error:
            place = f"{self.table.path}, from line {self.first_line}"
            raise InputError(f"{place}: {error}. Is a quotation mark left open?") from None

    def plain_numbers(self, width: int, places: Sequence[int]) -> Floats | None:
        """The quick way to [row, place], for lines that are all `width` unquoted cells with plain numbers there."""
        delimiter = self.table.delimiter
        if delimiter == " " or '"' in "".join(self.lines):
            return None
        if set(map(methodcaller("count", delimiter), self.lines)) != {width - 1}:
            return None
        try:
            return np.loadtxt(self.lines, delimiter=delimiter, usecols=places, comments=None, ndmin=2)
        except ValueError:
            return None


@dataclass(frozen=True)
class TextTable:
    path: Path
    encoding: str
    delimiter: str = ","
    first_byte: int = 0

    def batches(self, width: int, skipped_lines: int = 0) -> Iterator[Batch]:
        size = self.path.stat().st_size
        with self.path.open("rb") as file:
            file.seek(self.first_byte)
            text = io.TextIOWrapper(file, self.encoding, errors="replace")
            lines, line = iter(partial(text.readline, LONGEST_LINE), ""), skipped_lines + 1
            try:
                for _ in islice(split_rows(lines, self.delimiter), skipped_lines):
                    pass
                while batch := list(islice(lines, max(1, BATCH_CELLS // width))):
                    yield Batch(self, line, batch, file.tell() / size)
                    line += len(batch)
            except (csv.Error, UnicodeError) as error:
                raise InputError(f"{self.path}, from line {line}: {error}") from None


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """A space as the delimiter means any run of blanks."""
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def read_number(cell: str, decimal: DecimalSign) -> float:
    """NaN for an empty cell or a word for "no value". Raises ValueError for any other text."""
    text = unicodedata.normalize("NFKC", cell).strip().lstrip("'").replace("−", "-")
    if NO_VALUE.fullmatch(text):
        return math.nan
    if negative := ACCOUNTANTS_NEGATIVE.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    if GROUPED[decimal].fullmatch(text):
        text = re.sub(r"[^\d+.-]" if decimal == "point" else r"[^\d+,-]", "", text)
    elif decimal == "comma" and "." in text:
        raise ValueError(cell)
    return float(text.replace(",", ".") if decimal == "comma" else text)


def read_numbers(cells: Sequence[str], decimal: DecimalSign) -> tuple[Floats, int | None]:
    """The numbers, with NaN for cells that hold none; and the first cell that held unknown text, if any."""
    plain = cells
    if decimal == "comma":
        # Points become commas, on which the quick way fails as it must.
        plain = "\0".join(cells).translate(str.maketrans(",.", ".,")).split("\0")
    try:
        if len(plain) == len(cells):
            return np.fromiter(map(float, plain), float, len(cells)), None
    except ValueError:
        pass
    numbers, first_unknown = np.full(len(cells), np.nan), None
    for row, cell in enumerate(cells):
        try:
            numbers[row] = read_number(cell, decimal)
        except ValueError:
            first_unknown = row if first_unknown is None else first_unknown
    return numbers, first_unknown
