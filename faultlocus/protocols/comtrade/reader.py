"""Stream the samples of a COMTRADE record."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from faultlocus.errors import InputError
from faultlocus.phasors import Floats, Indices
from faultlocus.protocols.columns.recording import FASTEST_RMS_LOG_HZ, ColumnRecording
from faultlocus.protocols.columns.window_mark import read_window_mark
from faultlocus.protocols.comtrade.clock import SampleClock
from faultlocus.protocols.comtrade.configuration import parse_configuration
from faultlocus.protocols.comtrade.files import find_parts
from faultlocus.protocols.recording import CHUNK_VALUES, LARGEST_VALUE, Hints, Nanoseconds, Signal
from faultlocus.protocols.stamps import rate_of

LEADING_FIELDS = 2  # the sample's number and its stamp
ABSENT_IN_TEXT = (99_999, 999_999)  # of 1999 and of 1991
LARGEST_LEADING = 1e18
LIVE_SHARE = 0.05  # of a channel's largest swing; below it lie noise and offset
SHORTEST_RMS_STRETCH_S = 0.04  # in less, a waveform with an offset need not cross zero


def record_type(sample_type: str, analog_count: int, digital_count: int) -> np.dtype[np.void]:
    words = math.ceil(digital_count / 16)
    return np.dtype(
        [("leading", "<u4", (2,)), ("analogs", sample_type, (analog_count,)), ("digitals", "<u2", (words,))]
    )


def _fields(records: NDArray[np.void], places: Indices) -> Floats:
    """[row, place] of binary records, for places that are all analog or all digital."""
    analog_count = records["analogs"].shape[1]
    if (places >= analog_count).any():
        words, bits = np.divmod(places - analog_count, 16)
        return np.asarray(records["digitals"][:, words] >> bits & 1, dtype=float)
    stored = records["analogs"][:, places]
    is_absent = np.isnan(stored) if stored.dtype.kind == "f" else stored == np.iinfo(stored.dtype).min
    return np.where(is_absent, np.nan, stored).astype(float)


class ComtradeRecording(ColumnRecording):
    def __init__(self, path: Path, hints: Hints) -> None:
        super().__init__(path)
        self._parts = find_parts(path, hints.encoding)
        self.files = [path, self._parts.data_path]
        self._setup = setup = parse_configuration(path, self._parts.configuration, self._parts.first_line, hints)
        self.start_ns, self.nominal_hz = setup.start_ns, setup.nominal_hz
        self.names_its_stations = bool(setup.station)
        if setup.start_doubt:
            self.doubt(setup.start_doubt)
        self._rms_stretches: list[int] = []
        first_rows = next(self._rows([]), None)
        if first_rows is None:
            form = "in binary" if setup.sample_type else "as text with commas"
            channels = f"{len(setup.analogs)} analog and {len(setup.digital_names)} digital channels"
            raise InputError(f"{self._parts.data_path}: holds no whole sample of {channels} {form}")
        try:
            self.rate_hz = max(setup.rates)[0] if setup.rates else rate_of(first_rows[0])
            exported = read_window_mark(setup.device)
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None
        station = setup.station or path.stem
        self._interpret(station, [analog.column for analog in setup.analogs], hints, exported)
        self.digitals = [Signal(station, number, name) for number, name in enumerate(setup.digital_names, start=1)]
        if self.is_waveform and len(setup.rates) > 1:
            self._rms_stretches = self._find_rms_stretches()

    def _rows(self, places: Sequence[int]) -> Iterator[tuple[Nanoseconds, Floats]]:
        skipped = self._rms_stretches if min(places, default=0) < len(self._setup.analogs) else []
        for times_ns, stretches, values in self._samples(places):
            kept = ~np.isin(stretches, skipped) if skipped else slice(None)
            yield times_ns[kept], values[kept]

    def _samples(self, places: Sequence[int]) -> Iterator[tuple[Nanoseconds, Indices, Floats]]:
        """The times, the number of the sample rate that each row belongs to, and the values."""
        setup, clock = self._setup, SampleClock(self._setup)
        scaling = [(analog.multiplier, analog.offset) for analog in setup.analogs] + [(1, 0)] * len(setup.digital_names)
        multipliers, offsets = np.array([scaling[place] for place in places]).reshape(-1, 2).T
        for leading, stored in self._binary(setup.sample_type, places) if setup.sample_type else self._text(places):
            try:
                elapsed_ns, stretches = clock.read(*leading.T)
            except ValueError as error:
                raise InputError(f"{self._parts.data_path}: {error}") from None
            with np.errstate(over="ignore", invalid="ignore"):
                values = stored * multipliers + offsets
            yield setup.start_ns + elapsed_ns, stretches, values
        if clock.first_gap:
            self.warn(clock.first_gap)
        if setup.sample_count and clock.count != setup.sample_count:
            self.warn(f"it announces {setup.sample_count:,} samples, but its data hold {clock.count:,}")

    def _find_rms_stretches(self) -> list[int]:
        """Recorders fill the time between waveforms with RMS values, and only the values themselves show it."""
        places = [place for place, signal in enumerate(self.signals) if not signal.is_derived]
        lowest, highest = np.full((2, len(self._setup.rates), len(places)), np.nan)  # [stretch, channel]
        for _, stretches, values in self._samples(places):
            present, starts = np.unique(stretches, return_index=True)
            values[~(np.abs(values) < LARGEST_VALUE)] = np.nan
            lowest[present] = np.fmin(lowest[present], np.fmin.reduceat(values, starts))
            highest[present] = np.fmax(highest[present], np.fmax.reduceat(values, starts))
        swings = np.minimum(highest, -lowest)  # how far it goes to both sides of zero
        floor = LIVE_SHARE * np.fmax.reduce(swings)
        is_waveform = floor > LIVE_SHARE * np.fmax.reduce(np.maximum(highest, -lowest)) / 4  # not a DC channel
        alternating = (is_waveform & (swings > floor)).sum(axis=1)
        positive = (is_waveform & (lowest >= 0) & (highest > floor)).sum(axis=1)
        rates_hz, lasts = np.array(self._setup.rates).T
        is_long = np.diff(lasts, prepend=0) / rates_hz > SHORTEST_RMS_STRETCH_S
        could_pass = is_long & (rates_hz > FASTEST_RMS_LOG_HZ)  # a slower stretch is never taken for a waveform
        return [int(stretch) for stretch in np.flatnonzero(could_pass & (positive > alternating))]

    def _binary(self, sample_type: str, places: Sequence[int]) -> Iterator[tuple[Floats, Floats]]:
        setup, path = self._setup, self._parts.data_path
        record = record_type(sample_type, len(setup.analogs), len(setup.digital_names))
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
                self.share_read = min(1, (done + step) / whole)
                yield leading, _fields(records, np.array(places, dtype=np.intp))

    def _text(self, places: Sequence[int]) -> Iterator[tuple[Floats, Floats]]:
        from faultlocus.protocols.comtrade.text_data import read_text_data  # it imports Arrow

        setup = self._setup
        width = LEADING_FIELDS + len(setup.analogs) + len(setup.digital_names)
        largest = np.array([setup.analogs[place].largest if place < len(setup.analogs) else 1 for place in places])
        fields = [0, 1, *(LEADING_FIELDS + place for place in places)]
        for values, share_read in read_text_data(self._parts, width, fields, self.warn):
            leading, stored = np.split(values, [LEADING_FIELDS], axis=1)
            stored[np.isin(stored, ABSENT_IN_TEXT) & (stored > np.minimum(largest, ABSENT_IN_TEXT[-1] - 1))] = np.nan
            self.share_read = share_read
            yield np.where(np.abs(leading) < LARGEST_LEADING, leading, np.nan), stored
