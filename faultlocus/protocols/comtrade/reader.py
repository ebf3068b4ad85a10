"""Stream the samples of a COMTRADE record."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from faultlocus.errors import InputError
from faultlocus.phasors import Floats
from faultlocus.protocols.columns.recording import FASTEST_RMS_LOG_HZ, ColumnRecording
from faultlocus.protocols.columns.text_rows import TextTable, read_numbers
from faultlocus.protocols.columns.window_mark import read_window_mark
from faultlocus.protocols.comtrade.configuration import parse_configuration
from faultlocus.protocols.comtrade.files import find_parts
from faultlocus.protocols.recording import CHUNK_VALUES, NS_PER_S, Hints, Nanoseconds
from faultlocus.protocols.stamps import rate_of
from faultlocus.protocols.text import SNIFFED_BYTES, detect_encoding

LEADING_FIELDS = 2  # the sample's number and its stamp
ABSENT_IN_TEXT = (99_999, 999_999)  # of 1999 and of 1991
LARGEST_LEADING = 1e18
STAMP_WRAP = 2**32
LONGEST_RECORD_NS = 366 * 86_400 * NS_PER_S


def record_type(sample_type: str, analog_count: int, digital_count: int) -> np.dtype[np.void]:
    words = math.ceil(digital_count / 16)
    return np.dtype(
        [("leading", "<u4", (2,)), ("analogs", sample_type, (analog_count,)), ("digitals", "<u2", (words,))]
    )


class ComtradeRecording(ColumnRecording):
    def __init__(self, path: Path, hints: Hints) -> None:
        super().__init__(path)
        self._parts = find_parts(path, hints.encoding)
        self.files = [path, self._parts.data_path]
        self._setup = setup = parse_configuration(path, self._parts.configuration, self._parts.first_line, hints)
        self.start_ns, self.nominal_hz = setup.start_ns, setup.nominal_hz
        self.names_its_stations = bool(setup.station)
        first_rows = next(self._rows([]), None)
        if first_rows is None:
            form = "in binary" if setup.sample_type else "as text with commas"
            channels = f"{len(setup.analogs)} analog and {setup.digital_count} digital channels"
            raise InputError(f"{self._parts.data_path}: holds no whole sample of {channels} {form}")
        try:
            self.rate_hz = max(setup.rates)[0] if setup.rates else rate_of(first_rows[0])
            exported = read_window_mark(setup.device)
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None
        self._interpret(setup.station or path.stem, [analog.column for analog in setup.analogs], hints, exported)

    def _rows(self, places: Sequence[int]) -> Iterator[tuple[Nanoseconds, Floats]]:
        setup = self._setup
        multipliers = np.array([setup.analogs[place].multiplier for place in places])
        offsets = np.array([setup.analogs[place].offset for place in places])
        count, first_number, first_stamp, last_stamp = 0, 0.0, 0.0, 0.0
        shifts_ns = np.zeros(len(setup.rates))
        for leading, stored in self._binary(setup.sample_type, places) if setup.sample_type else self._text(places):
            numbers, stamps = leading.T
            if not count:
                first_number, first_stamp, last_stamp = numbers[0], stamps[0], stamps[0]
            if setup.rates:
                # Numbers show where rows are missing, but some recorders leave them 0 or let them wrap.
                positions = numbers - first_number
                if not ((np.diff(positions, prepend=count - 1) > 0).all() and positions[-1] < setup.sample_count):
                    positions = count + np.arange(len(numbers), dtype=float)
                elapsed_ns = self._elapsed_ns(positions, (stamps - first_stamp) * setup.stamp_ns, shifts_ns)
            else:
                if setup.sample_type:
                    stamps = np.unwrap(np.append(last_stamp, stamps), period=STAMP_WRAP)[1:]
                elapsed_ns, last_stamp = stamps * setup.stamp_ns, stamps[-1]
            if not (is_sound := np.abs(elapsed_ns) < LONGEST_RECORD_NS).all():
                raise InputError(f"{self._parts.data_path}: sample {count + is_sound.argmin() + 1} has no usable time")
            count += len(numbers)
            with np.errstate(over="ignore", invalid="ignore"):
                values = stored * multipliers + offsets
            yield setup.start_ns + np.rint(elapsed_ns).astype(np.int64), values
        if setup.sample_count and count != setup.sample_count:
            self.warn(f"it announces {setup.sample_count:,} samples, but its data hold {count:,}")

    def _elapsed_ns(self, positions: Floats, stamped_ns: Floats, shifts_ns: Floats) -> Floats:
        """By the sample rates, of which the last has no end.

        Recorders differ in when a new rate begins, and a fraction of a millisecond turns the phasors by degrees. So
        the stamp of each rate's first sample counts, if it is credible. `shifts_ns` carries that from call to call.
        """
        rates_hz, lasts = np.array(self._setup.rates).T
        knots = np.concatenate([[0], np.maximum(lasts - 1, 0)])
        knots[-1] = max(knots[-1], positions[-1])
        elapsed_ns = np.interp(positions, knots, np.append(0, np.cumsum(np.diff(knots) / rates_hz))) * NS_PER_S
        stretches = np.searchsorted(lasts[:-1], positions, side="right")
        errors_ns = stamped_ns - elapsed_ns
        for row in np.flatnonzero(np.isin(positions, lasts[:-1]) & (stamped_ns > 0)):
            stretch, shift_ns = stretches[row], errors_ns[row]
            if rates_hz[stretch - 1 : stretch + 1].min() > FASTEST_RMS_LOG_HZ:
                # The waveform runs on, so only this one step is taken from the stamps, which may drift.
                shift_ns += shifts_ns[stretch - 1] - errors_ns[max(0, row - 1)]
            if abs(shift_ns) < 2 * NS_PER_S / rates_hz.min():
                shifts_ns[stretch:] = shift_ns
        shifted_ns: Floats = elapsed_ns + shifts_ns[stretches]
        return shifted_ns

    def _binary(self, sample_type: str, places: Sequence[int]) -> Iterator[tuple[Floats, Floats]]:
        setup, path = self._setup, self._parts.data_path
        record = record_type(sample_type, len(setup.analogs), setup.digital_count)
        size = path.stat().st_size - self._parts.data_start
        whole = size // record.itemsize
        with path.open("rb") as file:
            file.seek(self._parts.data_start)
            for done in range(0, whole, step := max(2, 8 * CHUNK_VALUES // record.itemsize)):
                records = np.fromfile(file, record, min(step, whole - done))
                leading = records["leading"].astype(float)
                if done == 0 and whole != setup.sample_count:
                    is_numbered = np.diff(leading[:, 0]) == 1
                    if is_numbered.sum() < len(is_numbered) / 2:
                        raise InputError(
                            f"{path}: {size:,} bytes do not fit {setup.sample_count:,} samples of {record.itemsize} "
                            f"bytes. Do the channel counts and the data file's type in {self.path.name} belong to it?"
                        )
                    # What follows the announced samples and does not count on from them is padding.
                    if whole > setup.sample_count > 0 and not is_numbered[setup.sample_count - 1 :].all():
                        records, leading = records[: setup.sample_count], leading[: setup.sample_count]
                stored = records["analogs"][:, places]
                is_absent = np.isnan(stored) if stored.dtype.kind == "f" else stored == np.iinfo(stored.dtype).min
                self.share_read = min(1, (done + step) / whole)
                yield leading, np.where(is_absent, np.nan, stored).astype(float)

    def _text(self, places: Sequence[int]) -> Iterator[tuple[Floats, Floats]]:
        setup, path = self._setup, self._parts.data_path
        with path.open("rb") as file:
            encoding = self._parts.data_encoding or detect_encoding(file.read(SNIFFED_BYTES))
        width = LEADING_FIELDS + len(setup.analogs) + setup.digital_count
        largest = np.array([setup.analogs[place].largest for place in places])
        for batch in TextTable(path, encoding, first_byte=self._parts.data_start).batches(width):
            rows, lines = [], []
            for line, row in enumerate(batch.rows, batch.first_line):
                if (
                    len(row) >= width
                    and not "".join(row[width:]).strip(" \x1a")
                    and "".join(row[:2]).strip()[:1].isdigit()
                ):
                    rows.append(row)
                    lines.append(line)
                elif "".join(row).strip(" \t\x1a\0"):
                    self.warn(f"left out data line {line} and any like it: no sample of {width} fields", topic="width")
            if not rows:
                continue
            values = np.empty((len(rows), LEADING_FIELDS + len(places)))
            for column, field in enumerate([0, 1, *(LEADING_FIELDS + place for place in places)]):
                values[:, column], unknown = read_numbers([row[field] for row in rows], "point")
                if unknown is not None:
                    self.warn(f"data line {lines[unknown]}: {rows[unknown][field]!r} counts as missing", topic="text")
            stored = values[:, LEADING_FIELDS:]
            stored[np.isin(stored, ABSENT_IN_TEXT) & (stored > np.minimum(largest, ABSENT_IN_TEXT[-1] - 1))] = np.nan
            self.share_read = batch.share_read
            leading = values[:, :LEADING_FIELDS]
            yield np.where(np.abs(leading) < LARGEST_LEADING, leading, np.nan), stored
