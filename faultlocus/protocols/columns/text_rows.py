"""Read a large text table a batch of rows at a time, and its cells as numbers.

Arrow parses a batch that is regular. Any other is read cell by cell, which allows more and can name the damage.
"""

import codecs
import csv
import io
import re
from collections.abc import Collection, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from faultlocus.errors import InputError
from faultlocus.phasors import Floats
from faultlocus.protocols.columns.numbers import read_number
from faultlocus.protocols.recording import DecimalSign

Cells = dict[int, pa.Array]  # some columns by their place, each of text or of numbers

BATCH_BYTES = 500_000  # each open file holds two batches; as single cells, one is some 5 MB
LINE_END = re.compile(rb"[\r\n]")
SWAPPED_SIGNS = str.maketrans(",.", ".,")


@dataclass(frozen=True)
class Wanted:
    """The columns to read, by their places, in a table of some width."""

    width: int
    numbers: Collection[int]
    texts: Collection[int] = ()
    decimal: DecimalSign = "point"


@dataclass(frozen=True)
class Batch:
    table: "TextTable"
    first_line: int  # counted from 1
    data: bytes  # whole lines, in UTF-8
    cells: Cells | None  # None unless every line has the table's width, and plain numbers where they belong
    share_read: float

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each with its line's number."""
        lines = io.StringIO(self.data.decode(errors="replace"), newline=None)
        try:
            yield from enumerate(split_rows(lines, self.table.delimiter), self.first_line)
        except csv.Error as error:
            place = f"{self.table.path}, from line {self.first_line}"
            raise InputError(f"{place}: {error}. Is a quotation mark left open?") from None


@dataclass(frozen=True)
class TextTable:
    path: Path
    encoding: str
    delimiter: str = ","
    first_byte: int = 0

    def batches(self, wanted: Wanted, skipped_rows: int = 0) -> Iterator[Batch]:
        """After the first, which is all that many callers take, a thread parses one batch ahead."""
        with closing(self._batches(wanted, skipped_rows)) as batches, ThreadPoolExecutor(1) as thread:
            yield from islice(batches, 1)
            ahead = thread.submit(next, batches, None)
            while batch := ahead.result():
                ahead = thread.submit(next, batches, None)
                yield batch

    def _batches(self, wanted: Wanted, skipped_rows: int) -> Generator[Batch, None, None]:
        size, line = self.path.stat().st_size, 1
        with self.path.open("rb") as file:
            file.seek(self.first_byte)
            try:
                for data in self._whole_lines(file):
                    if skipped_rows:
                        lines = iter(data.splitlines(keepends=True))
                        texts = (each.decode(errors="replace") for each in lines)
                        skipped = sum(1 for _ in islice(split_rows(texts, self.delimiter), skipped_rows))
                        data, line, skipped_rows = b"".join(lines), line + skipped, skipped_rows - skipped
                    if data:
                        cells = self._parse(data, wanted)
                        yield Batch(self, line, data, cells, file.tell() / size)
                        line += len(next(iter(cells.values())) if cells else data.splitlines())
            except (csv.Error, UnicodeError) as error:
                raise InputError(f"{self.path}, from line {line}: {error}") from None

    def _parse(self, data: bytes, wanted: Wanted) -> Cells | None:
        if self.delimiter == " ":
            return None
        first_line = data[: end.start()] if (end := LINE_END.search(data)) else data
        names = [str(place) for place in range(max(wanted.width, first_line.count(self.delimiter.encode()) + 1))]
        types = dict.fromkeys(wanted.numbers, pa.float64()) | dict.fromkeys(wanted.texts, pa.string())
        types |= dict.fromkeys(range(wanted.width, len(names)), pa.null())  # trailing separators
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(data),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types={names[place]: kind for place, kind in types.items()},
                    include_columns=[names[place] for place in types],
                    decimal_point="." if wanted.decimal == "point" else ",",
                ),
                memory_pool=pa.system_memory_pool(),  # the default pool keeps megabytes for each thread
            )
        except pa.ArrowInvalid:
            return None
        return {place: column.chunk(0) for place, column in zip(types, table.combine_chunks().columns, strict=True)}

    def _whole_lines(self, file: BinaryIO) -> Iterator[bytes]:
        """In UTF-8. A line longer than a batch is cut, and so counts as damaged."""
        decoder, rest = codecs.getincrementaldecoder(self.encoding)(errors="replace"), b""
        while raw := file.read(BATCH_BYTES):
            data = rest + (raw if self.encoding == "utf-8" else decoder.decode(raw).encode(errors="replace"))
            end = data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1 or len(data)
            data, rest = data[:end], data[end:]
            yield data
        yield rest


def cells_of(rows: Sequence[Sequence[str]], places: Iterable[int]) -> Cells:
    return {place: pa.array([row[place] for row in rows], pa.string()) for place in places}


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """A space as the delimiter means any run of blanks."""
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def read_numbers(cells: pa.Array, decimal: DecimalSign) -> tuple[Floats, int | None]:
    """The numbers, with NaN for cells that hold none; and the first cell that held unknown text, if any."""
    if cells.type == pa.float64():
        return cells.to_numpy(zero_copy_only=False), None
    texts, numbers, first_unknown = cells.to_pylist(), np.full(len(cells), np.nan), None
    # With a decimal comma, points become commas, on which `float` fails as it must.
    plain = texts if decimal == "point" else [text.translate(SWAPPED_SIGNS) for text in texts]
    with suppress(ValueError):
        return np.fromiter(map(float, plain), float, len(plain)), None
    for row, text in enumerate(texts):
        try:
            numbers[row] = read_number(text, decimal)
        except ValueError:
            first_unknown = row if first_unknown is None else first_unknown
    return numbers, first_unknown
