"""Stream a CSV file: wide, with a column for each signal, or long, with a row for each tag and time."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from faultlocus.errors import InputError
from faultlocus.phasors import Floats, Indices
from faultlocus.protocols.columns.labels import STATUS, Column, column_from, is_unit
from faultlocus.protocols.columns.recording import ColumnRecording
from faultlocus.protocols.columns.text_rows import Batch, Cells, Wanted, cells_of, read_numbers
from faultlocus.protocols.columns.window_mark import read_window_mark
from faultlocus.protocols.csv.clock import NO_TIME, find_clock
from faultlocus.protocols.csv.sheet import NUMBER, survey
from faultlocus.protocols.csv.spool import Spool
from faultlocus.protocols.recording import Hints, Nanoseconds
from faultlocus.protocols.stamps import rate_of

TAG_HEADING = re.compile(
    r"(?:.*?[ _]?(?:id|idcode|name|tag)|point|signal|channel|station|pmu|device|measurement|phasor|phase|stream|type)",
    re.I,
)
MAX_TAGS = 20_000
MAX_VALUES_IN_LONG_ROW = 4  # beside more columns than this, a text column is a remark unless its heading says tag
INVALID_STAT = 0x8000
INVALID_WORDS = re.compile(r"bad|invalid|error|fail|missing", re.IGNORECASE)


class CsvRecording(ColumnRecording):
    names_its_stations = False

    def __init__(self, path: Path, hints: Hints) -> None:
        super().__init__(path)
        self._sheet = survey(path, hints)
        self._spool: Spool | None = None
        try:
            if len(self._sheet.sample) < 2:
                raise ValueError("fewer than two rows of data")
            self._clock = find_clock(self._sheet, hints)
            self._sort_columns()
            columns = self._open_long() if self._tag_places else self._open_wide()
            exported = read_window_mark(self._sheet.title)
        except ValueError as error:
            raise InputError(f"{path}, from line {self._sheet.skipped_lines + 1}: {error}") from None
        self._interpret(path.stem, columns, hints, exported)

    def _sort_columns(self) -> None:
        """Beside the time, a column holds either values or tags that say whose values a row holds."""
        sheet = self._sheet
        others = [
            place
            for place, heading in enumerate(sheet.headings)
            if place not in self._clock.places and (heading or place > min(self._clock.places))
        ]
        cells = {place: sheet.cells(place) for place in others}
        texts = {
            place
            for place in others
            if sum(not NUMBER.fullmatch(cell) for cell in cells[place][:50]) > len(cells[place][:50]) / 2
            and not STATUS.search(sheet.headings[place])
        }
        self._tag_places = [
            place
            for place in others
            if len(cells[place]) == len(sheet.sample)
            and (place in texts or len(set(cells[place])) <= len(sheet.sample) / 2)
            and (
                (
                    TAG_HEADING.fullmatch(sheet.headings[place])
                    and (place in texts or all(map(str.isdigit, cells[place])))
                )
                or (place in texts and len(others) - len(texts) <= MAX_VALUES_IN_LONG_ROW)
            )
        ]
        self._value_places = [place for place in others if place not in self._tag_places and place not in texts]
        if not self._value_places:
            raise ValueError("no column of numbers beside the time")

    def _open_wide(self) -> list[Column]:
        sheet = self._sheet
        times_ns = self._clock.read(sheet.columns(self._clock.places))
        if (is_time := times_ns != NO_TIME).mean() < 0.5:
            stamp = " ".join(sheet.sample[is_time.argmin()][place] for place in self._clock.places)
            raise ValueError(f"{stamp!r} is no valid time")
        times_ns = times_ns[is_time]
        self._check_times_differ(times_ns, len(set(map(tuple, sheet.sample))) * is_time.mean())
        self.start_ns, self.rate_hz = int(times_ns[0]), rate_of(times_ns)
        if (np.diff(times_ns) < 0).any():
            self._spool = Spool(len(self._value_places))
            for times_ns, values, _ in self._parse(self._value_places):
                self._spool.add(times_ns, values)
                self.start_ns = min(self.start_ns, int(times_ns.min()))
        return [self._column((), place) for place in self._value_places]

    def _open_long(self) -> list[Column]:
        """Tags may first appear anywhere, so the whole file is read now, and kept on disk as numbers."""
        self._spool = Spool(1 + len(self._value_places))
        tags: dict[tuple[str, ...], int] = {}
        rates_hz: dict[int, tuple[int, float]] = {}  # by tag, with the number of rows that it was found from
        starts_ns = []
        for times_ns, values, cells in self._parse(self._value_places):
            numbers = _tag_numbers([cells[place] for place in self._tag_places], tags)
            if len(tags) > MAX_TAGS:
                raise ValueError(f"more than the limit of {MAX_TAGS:,} tags")
            for number, count in zip(*np.unique(numbers, return_counts=True), strict=True):
                if count > 2 * rates_hz.get(number, (1, 0))[0]:
                    its = numbers == number
                    distinct = np.unique(np.column_stack([times_ns[its], np.nan_to_num(values[its])]), axis=0)
                    self._check_times_differ(times_ns[its], len(distinct))
                    rates_hz[number] = count, rate_of(times_ns[its])
            self._spool.add(times_ns, np.column_stack([numbers, values]))
            starts_ns.append(int(times_ns.min()))
        if not rates_hz:
            raise ValueError("no tag has three rows with a valid time")
        self.start_ns, self.rate_hz = min(starts_ns), max(rate_hz for _, rate_hz in rates_hz.values())
        # What all rows share, such as the name of the only PMU, is no part of a signal's name. Units are.
        telling = [len(set(cells)) > 1 or is_unit(cells[0]) for cells in zip(*tags, strict=True)]
        return [self._column(tag, place, telling) for tag in tags for place in self._value_places]

    def _check_times_differ(self, times_ns: Nanoseconds, distinct_rows: float) -> None:
        if len(np.unique(times_ns)) < 0.75 * distinct_rows:
            raise ValueError(
                "different rows have the same time. A spreadsheet may have rounded the times: "
                "export them again, with all their digits. Or a column of tags is missing."
            )

    def _column(self, tag: Sequence[str], place: int, telling: Sequence[bool] = ()) -> Column:
        heading, parts = self._sheet.headings[place], self._sheet.heading_parts[place]
        if not tag:
            return column_from(heading, parts if len(parts) > 1 else ())
        is_units = [self._sheet.headings[p].lower().rstrip("s").endswith("unit") for p in self._tag_places]
        units = "".join(f" [{cell}]" for cell, is_unit in zip(tag, is_units, strict=True) if is_unit)
        names = [cell for cell, is_unit, tells in zip(tag, is_units, telling, strict=True) if tells and not is_unit]
        if (
            not STATUS.search(heading)
            and sum(not STATUS.search(self._sheet.headings[p]) for p in self._value_places) == 1
        ):
            heading = ""  # it only says "value"
        label = f"{':'.join(names)} {heading}".strip() + ("" if STATUS.search(heading) else units)
        return column_from(label, (":".join(tag), *tag))

    def _rows(self, places: Sequence[int]) -> Iterator[tuple[Nanoseconds, Floats]]:
        if self._spool is None:
            for times_ns, values, _ in self._parse([self._value_places[place] for place in places]):
                yield times_ns, values
            return
        for times_ns, values, share_read in self._spool.windows():
            self.share_read = share_read
            yield self._pivot(times_ns, values, places) if self._tag_places else (times_ns, values[:, places])

    def _pivot(self, times_ns: Nanoseconds, spooled: Floats, places: Sequence[int]) -> tuple[Nanoseconds, Floats]:
        tags, fields = np.divmod(places, len(self._value_places))
        is_wanted = np.isin(spooled[:, 0], tags)
        times_ns, rows = np.unique(times_ns[is_wanted], return_inverse=True)
        spooled, values = spooled[is_wanted], np.full((len(times_ns), len(places)), np.nan)
        for column, (tag, field) in enumerate(zip(tags, fields, strict=True)):
            its = np.flatnonzero(spooled[:, 0] == tag)
            values[rows[its], column] = spooled[its, 1 + field]
        return times_ns, values

    def _parse(self, places: Sequence[int]) -> Iterator[tuple[Nanoseconds, Floats, Cells]]:
        """The sound rows of each batch: their times, the numbers in some columns, and the cells that were read."""
        sheet, clock = self._sheet, self._clock
        texts = {*clock.written, *self._tag_places, *(p for p in places if STATUS.search(sheet.headings[p]))}
        numbers = {*clock.places, *places} - texts
        wanted = Wanted(len(sheet.headings), numbers, texts, sheet.decimal)
        for batch in sheet.table.batches(wanted, sheet.skipped_lines):
            self.share_read, cells, lines = batch.share_read, batch.cells, list[int]()
            if cells is None or ((times_ns := clock.read(cells)) == NO_TIME).any():
                times_ns, rows, lines = self._sound_rows(batch)
                cells = cells_of(rows, numbers | texts)
            if len(times_ns):
                yield times_ns, np.array([self._numbers(cells[place], lines, place) for place in places]).T, cells

    def _sound_rows(self, batch: Batch) -> tuple[Nanoseconds, list[list[str]], list[int]]:
        """The times, cells and line numbers of the rows that are whole and have a time."""
        width, rows, lines = len(self._sheet.headings), [], []
        for line, row in batch.rows():
            if not "".join(row).strip(" \t\x1a\0"):
                continue
            if len(row) == width or (len(row) >= self._sheet.least_width and not "".join(row[width:]).strip()):
                rows.append(row if len(row) >= width else row + [""] * width)
                lines.append(line)
            else:
                self.warn(f"left out line {line} and any like it: {len(row)} cells, not {width}", topic="width")
        times_ns = self._clock.read(cells_of(rows, self._clock.places))
        for number in np.flatnonzero(times_ns == NO_TIME)[:1]:
            stamp = rows[number][self._clock.places[0]][:40]
            self.warn(f"left out line {lines[number]} and any like it: {stamp!r} is no time", topic="time")
        kept = np.flatnonzero(times_ns != NO_TIME).tolist()
        return times_ns[kept], [rows[number] for number in kept], [lines[number] for number in kept]

    def _numbers(self, cells: pa.Array, lines: list[int], place: int) -> Floats:
        heading = self._sheet.headings[place]
        if STATUS.search(heading):
            words = cells.dictionary_encode()
            return np.take([float(_status_word(word)) for word in words.dictionary.tolist()], np.asarray(words.indices))
        numbers, unknown = read_numbers(cells, self._sheet.decimal)
        if unknown is not None:
            where = f"line {lines[unknown]}, column {heading or place + 1!r}"
            self.warn(f"{where}: {cells[unknown].as_py()[:40]!r} and any other text counts as missing", topic="text")
        return numbers


def _tag_numbers(columns: Sequence[pa.Array], tags: dict[tuple[str, ...], int]) -> Indices:
    """Each row's tag as its number in `tags`, to which new ones are added in the order of the file."""
    codes = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        codes = codes * len(column) + column.dictionary_encode().indices.to_numpy()
        _, firsts, codes = np.unique(codes, return_index=True, return_inverse=True)
    numbers = np.empty(len(firsts), dtype=np.intp)
    for code in np.argsort(firsts):
        tag = tuple(" ".join(column[firsts[code]].as_py().split()) for column in columns)
        numbers[code] = tags.setdefault(tag, len(tags))
    return numbers[codes]


def _status_word(cell: str) -> float:
    """A STAT word from decimal or hexadecimal digits, or from a historian's word for bad data."""
    for base in (10, 16):
        try:
            return INVALID_STAT if INVALID_WORDS.search(cell) else int(cell, base) & 0xFFFF
        except ValueError:
            continue
    return math.nan
