"""Find a table's time, which may be written or counted, in one column or several."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo

import numpy as np
import pyarrow as pa
from pyarrow import compute

from faultlocus.phasors import Floats
from faultlocus.protocols.columns.text_rows import Cells, read_numbers
from faultlocus.protocols.csv.sheet import Sheet
from faultlocus.protocols.recording import NS_PER_S, DateOrder, Hints, Nanoseconds, TimeUnit, settle
from faultlocus.protocols.stamps import date_of, date_order_of, is_clock, is_date, read_stamp, time_zone

NO_TIME = np.iinfo(np.int64).min
DAY_S = 86_400
UNITS_S: dict[TimeUnit, float] = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "days": DAY_S}
UNIT_WORDS: dict[TimeUnit, str] = {
    "ms": r"ms|msecs?|milli\w*",
    "us": r"[uµμ]s|usecs?|micro\w*",
    "ns": r"ns|nsecs?|nano\w*",
    "s": r"s|secs?|seconds?|soc",
}
TIME_WORDS = r"\w*time\w*|\w*stamp|t|ts|soc|epoch|unix|utc|date|ticks|secs?|seconds?|zeit\w*|tiempo|tempo|temps|时间"
FRACTION = re.compile(rf"frac.*|sub.?sec.*|{UNIT_WORDS['ms']}|{UNIT_WORDS['us']}|{UNIT_WORDS['ns']}", re.IGNORECASE)
# The sign before a stamp's fraction, and what follows that: a zone, AM or PM.
STAMP_END = re.compile(r":\d\d?:\d\d?(?:(?P<sign>[.,:])\d*)?+(?P<suffix>\s*(?:[A-Za-z+-].*)?)$")
CALENDAR = ("year", "month", "day", "hour", "min(ute)?", "sec(ond)?")
FRACTION_BASES = (1, 1e3, 1e6, 2**24, 1e9)
# Counts since 1970 are told from counts since the start, and their unit found, by falling between 1990 and 2100.
PLAUSIBLE_S = (6.4e8, 4.1e9)
LATEST_S = 7e9  # 64 bits of nanoseconds end soon after
SPREADSHEET_EPOCH_S = -25_569 * DAY_S
DOTNET_EPOCH_S, DOTNET_TICK_S = -62_135_596_800, 1e-7
FASTEST_IN_DAYS = 5e-6  # a smaller step in a number that could be a spreadsheet's date is no step in seconds


@dataclass(frozen=True)
class Clock:
    places: tuple[int, ...]
    written: tuple[int, ...]  # the places that hold text, not numbers
    read: Callable[[Cells], Nanoseconds]  # gives NO_TIME for a row whose time cannot be read


def find_clock(sheet: Sheet, hints: Hints) -> Clock:
    """Raises ValueError, with the words for the user, if there is none or it is ambiguous."""
    clock = _written_clock(sheet, hints) or _counted_clock(sheet, hints)
    for place, heading in enumerate(sheet.headings):
        if place not in clock.places and FRACTION.fullmatch(heading.strip("[]()")):
            return _with_fraction(clock, sheet, place)
    return clock


def _is_mostly(test: Callable[[str], bool], sheet: Sheet, place: int) -> bool:
    rows = sheet.sample[:20]
    return sum(test(row[place].lstrip("'")) for row in rows) > len(rows) / 2


def _named(sheet: Sheet, words: str) -> list[int]:
    pattern = re.compile(rf"(?<![^\W_])(?:{words})(?![^\W_])", re.IGNORECASE)
    return [place for place, heading in enumerate(sheet.headings) if pattern.search(heading)]


def _written_clock(sheet: Sheet, hints: Hints) -> Clock | None:
    columns, in_utc = range(len(sheet.headings)), _named(sheet, "utc|gmt")
    clocks = sorted((place for place in columns if _is_mostly(is_clock, sheet, place)), key=lambda p: p not in in_utc)
    calendar = [named[0] for word in CALENDAR if (named := _named(sheet, word + "s?"))]
    if clocks:
        dates = [place for place in columns if _is_mostly(is_date, sheet, place)]
        has_date = _is_mostly(lambda cell: bool(date_of(cell)), sheet, clocks[0])
        places = clocks[:1] if has_date else dates[:1] + clocks[:1]
        joints = [" "] * (len(places) - 1)
    elif len(calendar) == len(CALENDAR):
        places, joints = calendar, list("-- ::")
    else:
        return None

    def stamps(cells: Cells) -> pa.Array:
        joined, *others = (compute.ascii_trim(cells[place], " \t\n'") for place in places)
        for joint, other in zip(joints, others, strict=True):
            joined = compute.binary_join_element_wise(joined, other, joint)
        return joined

    sample = stamps(sheet.columns(places)).to_pylist()
    days = dict.fromkeys(map(date_of, sample))
    order = hints.date_order or ("ymd" if not clocks else date_order_of(days))
    zone = time_zone(None if places[-1] in in_utc else hints.time_zone)

    def read_one(stamp: str) -> int:
        try:
            return read_stamp(stamp, order, zone)
        except ValueError:
            return NO_TIME

    first_ns = read_one(sample[0])

    def read(cells: Cells) -> Nanoseconds:
        texts = stamps(cells)
        try:
            times_ns = _read_by_the_hour(texts, order, zone)
        except (ValueError, IndexError):
            times_ns = np.fromiter(map(read_one, texts.to_pylist()), np.int64, len(texts))
        if not any(days):
            is_past_midnight = (times_ns != NO_TIME) & (times_ns < max(NO_TIME, first_ns - DAY_S // 2 * NS_PER_S))
            times_ns[is_past_midnight] += DAY_S * NS_PER_S
        return times_ns

    written = tuple(dict.fromkeys(places + clocks))
    return Clock(written, written, read)


def _read_by_the_hour(stamps: pa.Array, order: DateOrder, zone: tzinfo) -> Nanoseconds:
    """The quick way, for stamps that all end in minutes, seconds and the same suffix. Raises ValueError if not."""
    match = STAMP_END.search(stamps[0].as_py())
    if match is None or not compute.all(compute.ends_with(stamps, suffix := match["suffix"])).as_py():
        raise ValueError
    bare = compute.utf8_slice_codeunits(stamps, 0, -len(suffix)) if suffix else stamps
    parts = compute.split_pattern(bare, ":", max_splits=2)
    hours, minutes, seconds = (compute.list_element(parts, number) for number in range(3))
    seconds = compute.replace_substring(seconds, match["sign"], ".") if match["sign"] in (",", ":") else seconds
    hours, minutes, seconds = hours.dictionary_encode(), minutes.cast("u1").to_numpy(), seconds.cast("f8").to_numpy()
    if not ((minutes < 60) & (seconds >= 0) & (seconds < 61)).all():
        raise ValueError
    hours_ns = np.array([read_stamp(f"{hour}:00:00{suffix}", order, zone) for hour in hours.dictionary.tolist()])
    return np.asarray(hours_ns[hours.indices.to_numpy()] + np.rint((60.0 * minutes + seconds) * 1e9).astype(np.int64))


def _counted_clock(sheet: Sheet, hints: Hints) -> Clock:
    def counts(cells: Cells, place: int) -> Floats:
        numbers = read_numbers(cells[place], sheet.decimal)[0]
        return np.where(np.abs(numbers) < 1e20, numbers, np.nan)

    named = _named(sheet, TIME_WORDS)
    for place in named or range(min(2, len(sheet.headings))):
        sample = counts(sheet.columns([place]), place)
        sample = sample[~np.isnan(sample)]
        steps = np.diff(sample)
        is_steady = max((steps >= 0).sum(), (steps <= 0).sum()) > 0.9 * len(steps) and (steps != 0).any()
        is_row_number = (steps == 1).all() and (sample < PLAUSIBLE_S[0]).all()
        if len(sample) > len(sheet.sample) / 2 and (named or (is_steady and not is_row_number)):
            break
    else:
        example = sheet.sample[0][named[0] if named else 0]
        raise ValueError(f"no column holds times: {example!r} is no date and time, and no rising count of seconds")
    stated = hints.time_unit or next(
        (unit for unit, words in UNIT_WORDS.items() if place in _named(sheet, words)), None
    )
    unit_s, epoch_s = _scale(sample, stated, time_zone(hints.time_zone))

    def read(cells: Cells) -> Nanoseconds:
        seconds = counts(cells, place) * unit_s + epoch_s
        is_time = np.abs(seconds) < LATEST_S
        return np.where(is_time, np.rint(np.where(is_time, seconds, 0) * NS_PER_S).astype(np.int64), NO_TIME)

    return Clock((place,), (), read)


def _scale(counts: Floats, stated: TimeUnit | None, zone: tzinfo) -> tuple[float, float]:
    """The seconds in one count, and the time of count 0."""
    middle, steps = float(np.median(counts)), np.diff(np.unique(counts))
    step = float(np.median(steps)) if len(steps) else 0
    days_s = middle * DAY_S + SPREADSHEET_EPOCH_S
    if PLAUSIBLE_S[0] < days_s < PLAUSIBLE_S[1] and (stated == "days" or (not stated and step < FASTEST_IN_DAYS)):
        east = zone.utcoffset(datetime(1970, 1, 1) + timedelta(seconds=days_s)) or timedelta()
        return DAY_S, SPREADSHEET_EPOCH_S - east.total_seconds()
    if stated:
        return UNITS_S[stated], 0
    for unit_s, epoch_s in ((DOTNET_TICK_S, DOTNET_EPOCH_S), (1, 0), (1e-3, 0), (1e-6, 0), (1e-9, 0)):
        if PLAUSIBLE_S[0] < middle * unit_s + epoch_s < PLAUSIBLE_S[1]:
            return unit_s, epoch_s
    if step >= 1:
        raise ValueError(f"its times rise by {step:g} a row, in no stated unit. {settle('time_unit', 's', 'ms', 'us')}")
    return 1, 0


def _with_fraction(clock: Clock, sheet: Sheet, place: int) -> Clock:
    """Whole seconds with a column for the rest, as in C37.118's SOC and FRACSEC."""

    def fractions(cells: Cells) -> Floats:
        numbers = read_numbers(cells[place], sheet.decimal)[0]
        return np.where((numbers >= 0) & (numbers < FRACTION_BASES[-1]), numbers, np.nan)

    whole_ns = clock.read(sheet.columns(clock.places))
    if (whole_ns[whole_ns != NO_TIME] % NS_PER_S).any():
        return replace(clock, places=(*clock.places, place))
    named = [1 / UNITS_S[unit] for unit in ("ms", "us", "ns") if place in _named(sheet, UNIT_WORDS[unit])]
    largest = np.nan_to_num(fractions(sheet.columns([place]))).max()
    base = named[0] if named else next(base for base in FRACTION_BASES if base > largest)

    def read(cells: Cells) -> Nanoseconds:
        times_ns, parts = clock.read(cells), fractions(cells) / base
        is_time = (times_ns != NO_TIME) & (parts <= 1)
        return np.where(is_time, times_ns + np.rint(np.where(is_time, parts, 0) * NS_PER_S).astype(np.int64), NO_TIME)

    return Clock((*clock.places, place), clock.written, read)
