"""Dates and times as files spell them. All functions raise ValueError for what they cannot read."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from faultlocus.protocols.recording import NS_PER_S, DateOrder, Nanoseconds, settle

EPOCH_DAY = date(1970, 1, 1)
YEARS = range(1900, 2200)  # well inside what 64 bits of nanoseconds hold
FIRST_TWO_DIGIT_YEAR = 1969  # as in POSIX
# How the names begin: in English, then where other European languages differ.
MONTHS = (
    "jan ene gen jän ian sty led oca янв",
    "feb fev fév lut úno şub фев",
    "mar mär mrz mrt maa bře мар",
    "apr abr avr kwi dub nis апр",
    "may mai mag mei maj kvě май мая",
    "jun juin giu iun cze čvn haz июн",
    "jul juil lug iul lip čvc tem июл",
    "aug ago aoû sie srp ağu авг",
    "sep set wrz zář eyl сен",
    "oct okt out ott paź říj eki окт",
    "nov noi lis kas ноя",
    "dec dic dez déc des gru pro ara дек",
)
CLOCK = re.compile(
    r"(?P<date>.*?)[\sT_,-]*(?<![\d:])(?P<hour>\d\d?):(?P<minute>\d\d?)(?::(?P<second>\d\d?)(?:[.,:](?P<fraction>\d*))?)?"
    r"\s*(?:(?P<half>[AP])\.?\s?M\.?)?\s*(?P<zone>Z|(?:UTC|GMT)?\s*(?:[+-]\d\d?(?::?\d\d)?)?)\s*(?:UTC)?",
    re.IGNORECASE,
)
OFFSET = re.compile(r"(?:Z|UTC|GMT)?\s*(?:([+-]?)(\d\d?)(?:[:h]?(\d\d))?)?", re.IGNORECASE)
DATE = re.compile(
    r"(?:[^\W\d]{3,9},? )??(\d{1,4}|[^\W\d]{3,10})[-/.,\s年]+(\d\d?|[^\W\d]{3,10})[-/.,\s月]+(\d{1,4})[.日]?"
    r"|((?:19|20)\d\d)([01]\d)([0-3]\d)"
)
LONGEST_STAMP = 64
# Recorders report at whole rates, nearly always one of these. Stamps rounded to milliseconds blur 240 and 250.
USUAL_RATES_HZ = (10, 12, 15, 20, 25, 30, 50, 60, 100, 120, 200, 240)
RATE_TOLERANCE = 0.01


def time_zone(name: str | None) -> tzinfo:
    """A zone from its offset (`+01:00`, `-5h30`) or its name (`Europe/Madrid`). None is UTC."""
    if offset := OFFSET.fullmatch((name or "").strip()):
        sign, hours, minutes = offset.groups()
        east = timedelta(hours=int(hours or 0), minutes=int(minutes or 0))
        return timezone(-east if sign == "-" else east)
    try:
        return ZoneInfo(name or "")
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is no time zone; examples are +01:00 and Europe/Madrid") from None


def is_date(text: str) -> bool:
    return len(text) <= LONGEST_STAMP and DATE.fullmatch(text) is not None


def is_clock(text: str) -> bool:
    """Whether it is a time of day, with or without a date before it."""
    match = CLOCK.fullmatch(text) if len(text) <= LONGEST_STAMP else None
    return match is not None and (not match["date"] or is_date(match["date"]))


def date_of(stamp: str) -> str:
    """The date with which a stamp begins, or the empty string."""
    match = CLOCK.fullmatch(stamp) if len(stamp) <= LONGEST_STAMP else None
    return match["date"] if match else ""


@lru_cache(maxsize=64)
def read_date(text: str, order: DateOrder) -> date:
    """`order` counts only where neither a year of four digits in front nor a month's name decides."""
    match = DATE.fullmatch(text.strip())
    if match is None:
        raise ValueError(f"{text!r} is no date")
    first, second, third = (part for part in match.groups() if part)
    if first.isalpha():
        month, day, year = first, second, third
    elif len(first) > 2 or (order == "ymd" and len(third) <= 2):
        year, month, day = first, second, third
    elif order == "mdy" and second.isdigit():
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    full_year = int(year) if len(year) > 2 else FIRST_TWO_DIGIT_YEAR + (int(year) - FIRST_TWO_DIGIT_YEAR) % 100
    if full_year not in YEARS:
        raise ValueError(f"the year of {text!r} is out of range")
    return date(full_year, _month(month), int(day))


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    for number, spellings in enumerate(MONTHS, start=1):
        if text.lower().startswith(tuple(spellings.split())):
            return number
    raise ValueError(f"{text!r} is no month")


def readings_of(text: str, orders: Iterable[DateOrder]) -> dict[DateOrder, date]:
    """The date that a text means in each of the orders in which it is one."""
    readings = {}
    for order in orders:
        try:
            readings[order] = read_date(text, order)
        except ValueError:
            continue
    return readings


def date_order_of(dates: Iterable[str]) -> DateOrder:
    """The one order in which all these dates can be read. Dots mean that the day comes first."""
    readings = {text: found for text in dates if (found := readings_of(text, ("dmy", "mdy")))}
    telling = {next(iter(found)) for found in readings.values() if len(found) == 1}
    if len(telling) == 1:
        return telling.pop()
    for text, found in readings.items():
        if len(set(found.values())) > 1 and "." not in text:
            meanings = " or ".join(f"{day.day} {day:%B %Y}" for day in found.values())
            raise ValueError(f"the date {text!r} may be {meanings}. {settle('date_order', 'dmy', 'mdy')}")
    return "dmy"


def read_stamp(text: str, order: DateOrder, zone: tzinfo = UTC) -> int:
    """Nanoseconds since 1970. A time of day with no date falls on the first day of 1970."""
    match = CLOCK.fullmatch(text) if len(text) <= LONGEST_STAMP else None
    if match is None:
        raise ValueError(f"{text!r} is no date and time")
    day = read_date(match["date"], order) if match["date"] else EPOCH_DAY
    hour, second = int(match["hour"]), int(match["second"] or 0)
    if match["half"]:
        hour = hour % 12 + (12 if match["half"].upper() == "P" else 0)
    if second > 60:  # 60 is a leap second, or 59.9999 rounded up
        raise ValueError(f"{text!r} is no time")
    zone = time_zone(match["zone"]) if match["zone"] else zone
    minute = datetime(day.year, day.month, day.day, hour, int(match["minute"]), tzinfo=zone)
    return (int(minute.timestamp()) + second) * NS_PER_S + int((match["fraction"] or "")[:9].ljust(9, "0"))


def rate_of(times_ns: Nanoseconds) -> float:
    """Rows a second, from stamps that may be rounded, repeated, out of order or missing."""
    steps = np.diff(np.unique(times_ns)).astype(float)
    if not len(steps):
        raise ValueError("all rows have the same time")
    # The lower quartile is one step even where every other row is missing; rounding may have shortened it.
    short = np.quantile(steps, 0.25, method="lower")
    rate_hz = NS_PER_S / float(steps[(steps > 0.5 * short) & (steps < 1.6 * short)].mean())
    for candidate in (*USUAL_RATES_HZ, round(rate_hz)):
        if abs(candidate - rate_hz) < RATE_TOLERANCE * rate_hz:
            return float(candidate)
    return rate_hz
