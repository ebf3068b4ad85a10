"""Parse a COMTRADE configuration, allowing what real recorders write beside what the standard says."""

import math
import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from datetime import tzinfo
from itertools import accumulate, pairwise
from pathlib import Path

from faultlocus.errors import InputError
from faultlocus.protocols.columns.labels import Column
from faultlocus.protocols.columns.numbers import read_number
from faultlocus.protocols.comtrade.files import CHANNEL_COUNTS
from faultlocus.protocols.recording import DateOrder, Hints
from faultlocus.protocols.stamps import date_of, read_stamp, readings_of, time_zone

SAMPLE_TYPES = {"ASCII": None, "BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
# Annex H: in a record of phasors, the second letter of the phase says which part a channel holds.
PHASOR_PARTS = {"m": "magnitude", "a": "angle", "r": "real", "i": "imaginary"}
QUOTED_OR_PLAIN = re.compile(r'( *"[^"]*" *|[^,]*),')
RATE_LINE = re.compile(r"[\d\s.,eE+\"]+")
LATIN_B_FOR_VOLTS = re.compile(r"(?:^|(?<=^[kKкК]))B$")  # it looks like the Cyrillic letter
SECONDS_WITHOUT_POINT = re.compile(r"(:\d\d?:\d\d)(\d{3,9})(?:\.\d*)?$")  # 10:00:07250000.000
SAMPLE_RATES_HZ = (1e-3, 1e9)
LONGEST_STAMP_UNIT_US = 1e9
MAX_SAMPLES = 10**10  # the standard's ten digits


@dataclass(frozen=True)
class Analog:
    column: Column
    multiplier: float  # to primary values in the column's unit, like the offset
    offset: float
    largest: float  # of the stored numbers


@dataclass(frozen=True)
class Configuration:
    station: str
    device: str
    analogs: list[Analog]
    digital_names: list[str]
    nominal_hz: float | None
    rates: list[tuple[float, int]]  # each rate in hertz with its last sample's number; empty if stamps give the times
    sample_count: int
    start_ns: int
    start_doubt: str  # empty if the start time could be read
    sample_type: str | None  # as NumPy names it; None for text
    stamp_ns: float  # the unit of the data's time stamps


class _Lines:
    def __init__(self, text: str, first_line: int) -> None:
        self._lines = [(n, line) for n, line in enumerate(text.split("\n"), first_line) if line.strip(", \t\0")][::-1]
        self.number = first_line

    def __bool__(self) -> bool:
        return bool(self._lines)

    def peek(self) -> str:
        return self._lines[-1][1] if self._lines else ""

    def take(self, what: str) -> list[str]:
        if not self._lines:
            raise ValueError(f"the file ends before {what}")
        self.number, line = self._lines.pop()
        fields = QUOTED_OR_PLAIN.findall(f"{line},")
        return [field.strip().strip('"') for field in fields]


def parse_configuration(path: Path, text: str, first_line: int, hints: Hints) -> Configuration:
    lines = _Lines(text, first_line)
    try:
        return _parse(lines, hints)
    except ValueError as error:
        raise InputError(f"{path}, line {lines.number}: {error}") from None


def _parse(lines: _Lines, hints: Hints) -> Configuration:
    heading = [] if CHANNEL_COUNTS.fullmatch(lines.peek().replace('"', "")) else lines.take("the station's name")
    station, device, *others = [*heading, "", ""]
    is_1991 = not any(re.fullmatch(r"199[2-9]|2\d{3}", field) for field in others)
    counts = CHANNEL_COUNTS.fullmatch(",".join(lines.take("the channel counts")))
    if counts is None:
        raise ValueError("expected the channel counts, such as `8,6A,2D`")
    analogs = [_analog(lines.take("all its analog channels")) for _ in range(int(counts[1]))]
    digital_names = [[*lines.take("all its digital channels"), ""][1] for _ in range(int(counts[2]))]
    frequency = lines.take("the line frequency")
    if any(frequency[1:]):
        raise ValueError("expected the line frequency. Are the channel counts right?")
    nominal_hz = _number(frequency[0], "line frequency")
    rates, sample_count = _rates(lines)

    # The start and the trigger time. Recorders whose clock was never set leave them empty.
    times = [lines.take("its times") for _ in range(2) if lines.peek().strip(' ,"\t').upper() not in SAMPLE_TYPES]
    file_type = lines.take("the data file's type")[0].upper()
    if file_type not in SAMPLE_TYPES:
        raise ValueError(f"the data file's type is {file_type!r}, not one of {', '.join(SAMPLE_TYPES)}")
    multiplier = _number(lines.take("")[0], "time multiplier") if lines else 1
    if not 0 <= multiplier < LONGEST_STAMP_UNIT_US:
        raise ValueError(f"the time multiplier {multiplier:g} is out of range")
    zone = time_zone(lines.take("")[0] if re.match(r"\s*[+-]?\d\d?(h\d\d)?\s*,", lines.peek()) else hints.time_zone)
    start_ns, start_doubt = _start(times, hints.date_order or ("mdy" if is_1991 else "dmy"), zone)
    has_nanoseconds = bool(times and re.search(r"\.\d{7}", times[0][-1]))
    return Configuration(
        station=station,
        device=device,
        analogs=analogs,
        digital_names=digital_names,
        nominal_hz=nominal_hz if 10 <= nominal_hz <= 400 else None,
        rates=rates,
        sample_count=sample_count,
        start_ns=start_ns,
        start_doubt=start_doubt,
        sample_type=SAMPLE_TYPES[file_type],
        stamp_ns=(multiplier or 1) * (1 if has_nanoseconds else 1000),
    )


def _analog(fields: list[str]) -> Analog:
    if len(fields) < 7:
        raise ValueError(f"an analog channel has 10 or 13 fields, not {len(fields)}. Are the channel counts right?")
    if len(fields) > 13 and fields[-1].upper() in ("P", "S"):
        fields = [fields[0], ",".join(fields[1:-11]), *fields[-11:]]  # a name with commas
    _, name, phase, circuit, unit, a, b, skew_us, _, largest, primary, secondary, side = (fields + [""] * 6)[:13]
    ratio, remark = 1.0, ""
    if side.upper().startswith("S"):
        ratio = _number(primary or "0", "primary rating") / (_number(secondary or "0", "secondary rating") or math.inf)
        if ratio <= 0:
            ratio, remark = 1.0, "the values are secondary, and the file states no transformer ratio"
    has_ratio = ratio != 1 or (side.upper().startswith("P") and _differ(primary, secondary))
    unit = LATIN_B_FOR_VOLTS.sub("V", unicodedata.normalize("NFKC", unit))
    if len(phase) == 2 and phase[1] in PHASOR_PARTS and phase[0].upper() not in "IUV":  # "Ua" is no angle
        part = f" {PHASOR_PARTS[phase[1]]}"
        name, phase = name.removesuffix(part) + part, phase[0]
    skew_s = _number(skew_us or "0", "skew") * 1e-6
    column = Column(name, unit, phase, circuit, skew_s=skew_s, has_ratio=has_ratio, remark=remark)
    if column.angle_unit or name.endswith(" angle"):
        ratio = 1.0
    multiplier, offset = _number(a, "multiplier"), _number(b or "0", "offset")
    return Analog(column, multiplier * ratio, offset * ratio, _number(largest or "0", "largest value"))


def _rates(lines: _Lines) -> tuple[list[tuple[float, int]], int]:
    count = int(_number(lines.take("the number of sample rates")[0], "number of sample rates"))
    rates_hz, lasts = [], []
    # With no rate there should still be one line, for the number of samples.
    for _ in range(count if count > 0 else int(bool(RATE_LINE.fullmatch(lines.peek())))):
        rate, last, *_ = [*lines.take("all its sample rates"), ""]
        rates_hz.append(_number(rate, "sample rate"))
        lasts.append(int(_number(last, "last sample's number")))
        if rates_hz[-1] and not SAMPLE_RATES_HZ[0] <= rates_hz[-1] <= SAMPLE_RATES_HZ[1]:
            raise ValueError(f"the sample rate {rate} is out of range")
        if not 0 <= lasts[-1] < MAX_SAMPLES:
            raise ValueError(f"the last sample's number {last} is out of range")
    if any(later <= earlier for earlier, later in pairwise(lasts)):
        lasts = list(accumulate(lasts))  # some recorders count each rate's samples apart
    return list(zip(rates_hz, lasts, strict=True)) if all(rates_hz) else [], max(lasts, default=0)


def _start(times: list[list[str]], order: DateOrder, zone: tzinfo) -> tuple[int, str]:
    """The start time; if it is broken, the best stand-in and a warning. The samples are worth having without it."""
    stamps = [(date, SECONDS_WITHOUT_POINT.sub(r"\1.\2", ".".join(filter(None, clock)))) for date, *clock in times]
    (date, clock), (trigger_date, trigger_clock) = [*stamps, ("", ""), ("", "")][:2]
    written = ",".join(times[0]) if times else ""
    problem = f"its start time {written!r} is no valid date and time" if written else "its start time is empty"
    for day, time, stand_in in (
        (date, clock, ""),
        (trigger_date, clock, "the trigger's date is used"),
        (trigger_date, trigger_clock, "the trigger time is used"),
        ("01/01/1970", clock, "events are dated 1 January 1970"),
        (date, "00:00", "times count from midnight"),
    ):
        # The revision's order, unless the date can only be read in another.
        day_order = next(iter(readings_of(day, (order, "dmy", "mdy"))), order)
        with suppress(ValueError):
            if (stamp := f"{day} {time}".strip()) and date_of(stamp):
                return read_stamp(stamp, day_order, zone), stand_in and f"{problem}, so {stand_in}"
    return 0, f"{problem}, so times count from the start of 1970"


def _differ(primary: str, secondary: str) -> bool:
    try:
        return float(primary) != float(secondary)
    except ValueError:
        return False


def _number(text: str, what: str) -> float:
    try:
        if math.isfinite(number := read_number(text, "point")):
            return number
    except ValueError:
        pass
    raise ValueError(f"the {what} is {text!r}, not a number")
