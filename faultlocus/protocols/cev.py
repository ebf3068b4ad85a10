"""SEL's compressed event reports (.cev).

A report is lines of comma-separated fields, each ending in a checksum. Pairs of lines give names and their values: the
relay, the time of the trigger, and a summary. Then come the channels' names and a line for each sample, with a mark on
the trigger's and with the digital channels as hexadecimal digits. The relay's settings follow.
"""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, takewhile
from pathlib import Path

import numpy as np

from faultlocus.errors import InputError
from faultlocus.phasors import Floats
from faultlocus.protocols.columns.labels import Column, Pair
from faultlocus.protocols.columns.numbers import read_number
from faultlocus.protocols.columns.recording import ColumnRecording
from faultlocus.protocols.recording import LARGEST_VALUE, NS_PER_S, Hints, Nanoseconds, Signal
from faultlocus.protocols.stamps import read_stamp, time_zone
from faultlocus.protocols.text import decode_text

MAX_BYTES = 32_000_000  # it is read whole; relays write a few megabytes at most
TIME_NAMES = re.compile(r"MONTH\W+DAY\W+YEAR\W+HOUR\W+MIN\W+SEC\W+(?:MSEC\W+)?[\dA-F]{4}\W*$", re.I | re.MULTILINE)
CALENDAR = ("YEAR", "MONTH", "DAY", "HOUR", "MIN", "SEC")
NAMES_LINE = re.compile(r"[A-Z][A-Z_]+\w*(?:,[A-Z].*)?")
PLAIN_NUMBER = re.compile(r"-?[0-9.]+")
NAME_AND_UNIT = re.compile(r"(.+?)[ _]*(?:\((.*)\)|(kV))", re.I)
PHASE_CHANNEL = re.compile(r"([IV])(?:[ABCNGSPR]|[123][ABC])\w*", re.I)
SETTINGS = re.compile(r'^"?SETTINGS\b', re.I | re.MULTILINE)
SETTING_HZ = re.compile(r"\b(?:NFREQ|FNOM)\s*:?=\s*([56]0)\b")
UNMEASURED = -99_999  # a remote terminal that is not connected
HIGHEST_KILOVOLTS = 700
MAX_DAMAGED_SHARE = 0.1  # more bad checksums mean that a program saved the file again, not that lines are damaged


def is_compressed_report(start: str) -> bool:
    return TIME_NAMES.search(start) is not None


@dataclass(frozen=True)
class Line:
    number: int
    fields: list[str]  # without the checksum
    is_intact: bool

    @property
    def is_numeric(self) -> bool:
        return sum(not math.isnan(_number(field)) for field in self.fields[:3]) > 1


class CevRecording(ColumnRecording):
    def __init__(self, path: Path, hints: Hints) -> None:
        super().__init__(path)
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_BYTES / 1e6:g} MB for an SEL event report")
        text = re.sub("[\x02\x03]", "", decode_text(path.read_bytes(), hints.encoding))
        if re.search(r'MONTH"?[;\t]', text, re.IGNORECASE):
            raise InputError(f"{path}: an SEL report saved again with another separator. Use the original.")
        try:
            header, names, samples = _sections(list(_lines(SETTINGS.split(text, 1)[0])))
        except (csv.Error, ValueError) as error:
            raise InputError(f"{path}: {error}") from None
        analog_count = [*map(str.upper, names), "TRIG"].index("TRIG")
        rows = self._sound_rows(samples, len(names))
        self._analogs: Floats = np.array([[_number(field) for field in row[:analog_count]] for row in rows])
        self._analogs[self._analogs == UNMEASURED] = np.nan
        columns = [self._column(place, header, name) for place, name in enumerate(names[:analog_count])]

        self.nominal_hz = self._nominal_hz(header, text)
        self.rate_hz = self._samples_per_cycle(header, columns) * self.nominal_hz
        trigger_row = self._trigger_row(["".join(row[analog_count : analog_count + 1]) for row in rows])
        self.start_ns = self._trigger_ns(header, hints) - round(trigger_row / self.rate_hz * NS_PER_S)
        self.names_its_stations = bool(header.get("SID"))
        station = header.get("SID") or path.stem
        self._interpret(station, columns, hints, None)

        bit_names = " ".join(names[analog_count + 1 : analog_count + 2]).replace("RLY_BITS", "").split()
        self.digitals = [Signal(station, number, name) for number, name in enumerate(bit_names, start=1)]
        self._words = [row[analog_count + 1] for row in rows] if bit_names else []

    def _rows(self, places: Sequence[int]) -> Iterator[tuple[Nanoseconds, Floats]]:
        row_count, analog_count = self._analogs.shape
        times_ns = self.start_ns + np.rint(np.arange(row_count) / self.rate_hz * NS_PER_S).astype(np.int64)
        self.share_read = 1
        if min(places, default=0) < analog_count:
            yield times_ns, self._analogs[:, places]
            return
        # The first name is the highest bit. Rows between the digital samples hold no word.
        digits = math.ceil(len(self.digitals) / 4)
        has_word = np.array([bool(re.fullmatch(rf"[\dA-Fa-f]{{{digits},}}", word, re.ASCII)) for word in self._words])
        packed = "".join(word[:digits] + "0" * (digits % 2) for word in np.array(self._words)[has_word])
        bits = np.unpackbits(np.frombuffer(bytes.fromhex(packed), np.uint8)).reshape(-1, 8 * math.ceil(digits / 2))
        yield times_ns[has_word], bits[:, np.array(places) - analog_count].astype(float)

    def _find_pairs(self) -> list[Pair]:
        return []  # four samples a cycle would otherwise pass for a PMU's reports

    def _sound_rows(self, samples: list[Line], width: int) -> list[list[str]]:
        """A damaged line keeps its place in time, with no values."""
        failing = [line for line in samples if not line.is_intact]
        is_resaved = len(failing) > MAX_DAMAGED_SHARE * len(samples)
        if is_resaved:
            self.warn(f"{len(failing)} lines fail their checksums, so it was changed after the relay wrote it")
        rows = []
        for line in samples:
            is_sound = len(line.fields) == width and (line.is_intact or is_resaved)
            if not is_sound:
                self.warn(f"left out line {line.number} and any like it: it is damaged", topic="damage")
            rows.append(line.fields if is_sound else [""] * width)
        return rows

    def _column(self, place: int, header: dict[str, str], label: str) -> Column:
        """Also brings the samples to instantaneous values: SEL scales a waveform so that its peak is the RMS value."""
        labelled = NAME_AND_UNIT.fullmatch(label)
        name, unit = (labelled[1], labelled[2] or labelled[3] or "") if labelled else (label, "")
        remark, is_secondary = "", header.get("PRIM_VAL", "").upper() == "NO"
        if not unit and (kind := PHASE_CHANNEL.fullmatch(name)):
            unit = "A" if kind[1] in "Ii" else "V"
            # The 300 series writes kilovolts under a bare name.
            is_small = not (np.abs(self._analogs[:, place]) > HIGHEST_KILOVOLTS).any()
            if unit == "V" and is_small and not is_secondary and "PRIM_VAL" not in header:
                unit, remark = "kV", "the report states no unit, so kV is assumed"
        ratio = _number(header.get(f"CTR_{name}") or header.get(f"PTR_{name}") or "") if is_secondary else 1
        if not ratio > 0:
            ratio, remark = 1, "the values are secondary, and the report states no transformer ratio"
        has_ratio = "PRIM_VAL" in header or unit.lower() == "kv"
        column = Column(name, unit, aliases=(label,), has_ratio=has_ratio, remark=remark)
        if column.quantity:
            self._analogs[:, place] *= math.sqrt(2) * ratio
        return column

    def _nominal_hz(self, header: dict[str, str], text: str) -> float:
        setting = SETTING_HZ.search(text)
        for stated in (header.get("NFREQ"), header.get("FREQ"), setting and setting[1]):
            if 40 < (hz := _number(stated or "")) < 70:
                return 50.0 if hz < 55 else 60.0
        self.doubt("it states no frequency, so its times are those of a 60 Hz system")
        return 60.0

    def _samples_per_cycle(self, header: dict[str, str], columns: Sequence[Column]) -> float:
        """As stated; older relays do not, and then the waveforms' own period tells."""
        if 4 <= (stated := _number(header.get("SAM/CYC_A", ""))) <= 1024:
            return stated
        waveforms = np.nan_to_num(self._analogs[:, [column.quantity is not None for column in columns]])
        rows = np.arange(len(waveforms))
        strength = {count: np.abs(np.exp(2j * np.pi * rows / count) @ waveforms).sum() for count in (4, 8, 16, 32, 64)}
        return max(strength, key=strength.__getitem__)

    def _trigger_row(self, marks: list[str]) -> int:
        """`*` marks the row of the largest current, and replaces `>` where the two coincide."""
        for sign in ">*":
            if rows := [row for row, mark in enumerate(marks) if sign in mark]:
                return rows[0]
        self.doubt("no sample is marked as the trigger, so the report's time is taken as that of its first sample")
        return 0

    def _trigger_ns(self, header: dict[str, str], hints: Hints) -> int:
        year, month, day, hour, minute, second = (header.get(name, "") for name in CALENDAR)
        stamp = f"{year}-{month}-{day} {hour}:{minute}:{second}"
        try:
            fraction_ns = round(float(header.get("MSEC") or 0) % 1000 * 1e6)
            return read_stamp(stamp, "ymd", time_zone(hints.time_zone)) + fraction_ns
        except ValueError:
            self.doubt(f"its time {stamp!r} is no valid date and time, so the trigger is put at the start of 1970")
            return 0


def _lines(text: str) -> Iterator[Line]:
    """A quoted field, such as the list of digital channels, may run over several lines."""
    raw = enumerate(text.split("\n"), start=1)
    for number, line in raw:
        quotes, parts = line.count('"'), [line]
        while quotes % 2 and line.lstrip('" ')[:1].isalpha() and (following := next(raw, None)):
            parts.append(following[1])
            quotes += following[1].count('"')
        fields = [field.strip() for field in next(csv.reader(["".join(parts)], skipinitialspace=True))]
        while fields and not fields[-1]:
            fields.pop()
        if fields:
            body, _, checksum = "".join(parts).rstrip(", ").rpartition(",")
            total = sum(f"{body},".encode("latin-1", "replace")) % 0x10000
            yield Line(number, fields[:-1], checksum.strip('" ').upper().zfill(4) == f"{total:04X}")


def _sections(lines: list[Line]) -> tuple[dict[str, str], list[str], list[Line]]:
    """The header's values by name, the channels' names, and the samples."""
    for place, line in enumerate(lines[:-3]):
        if not line.is_numeric and all(other.is_numeric for other in lines[place + 1 : place + 4]):
            header: dict[str, str] = {}
            for names, values in pairwise(lines[:place]):
                header = dict(zip(map(str.upper, names.fields), values.fields, strict=False)) | header
            # Another section, such as a summary, begins with a line of names.
            samples = takewhile(lambda each: not NAMES_LINE.fullmatch(",".join(each.fields[:2])), lines[place + 1 :])
            return header, line.fields, list(samples)
    raise ValueError("an SEL report with no samples. Is it a history or a summary, and not an event report?")


def _number(field: str) -> float:
    """NaN for what the relay could not compute, which it writes as `$$$$`."""
    try:
        number = float(field) if PLAIN_NUMBER.fullmatch(field) else read_number(field, "point")
    except ValueError:
        return math.nan
    return number if abs(number) < LARGEST_VALUE else math.nan
