"""Read CFG-1, CFG-2 and CFG-3 frames."""

import math
import struct
from typing import Any

from faultlocus.protocols.c37118.configuration import (
    BITS_PER_WORD,
    Analog,
    Configuration,
    DigitalWord,
    Format,
    Phasor,
    Station,
)
from faultlocus.protocols.c37118.frames import (
    FRACTION_MASK,
    LARGEST_FRAME_BYTES,
    FrameError,
    FrameType,
    body_of,
    idcode_of,
    parse_text,
    type_of,
    version_of,
)

NAME_BYTES = 16  # in CFG-1 and CFG-2
PHUNIT_STEP = 1e-5  # volts or amperes per bit, for each count of PHUNIT
CFG3_CURRENT_BIT = 0x08
GLOBAL_ID_BYTES = 16
ONLY_FRAGMENT, FIRST_FRAGMENT, LAST_FRAGMENT = 0, 1, 0xFFFF
# The fullest data frame has some 16,000 phasors, and this leaves each of them a name of 50 bytes.
LARGEST_CFG3_BYTES = 1 << 20


class ConfigurationParser:
    """Parses one stream's configuration frames, and joins the fragments of a CFG-3."""

    def __init__(self) -> None:
        self._joined = bytearray()
        self._fragments = 0
        self._last: tuple[bytes, Configuration] | None = None

    @property
    def kept_bytes(self) -> int:
        return len(self._joined) + (len(self._last[0]) if self._last else 0)

    def feed(self, frame: bytes) -> Configuration | None:
        """The configuration that `frame` completes, or None while fragments are to come."""
        body = self._join(body_of(frame)) if type_of(frame) is FrameType.CFG3 else body_of(frame)
        if body is None:
            return None
        content = frame[:6] + body  # all but the time stamp: many devices repeat their configuration
        if self._last is None or self._last[0] != content:
            self._last = content, _parse(frame, _Fields(body))
        return self._last[1]

    def _join(self, body: bytes) -> bytes | None:
        index, part = int.from_bytes(body[:2]), body[2:]
        if index == ONLY_FRAGMENT:
            return part
        if index == FIRST_FRAGMENT:
            self._joined, self._fragments = bytearray(), 0
        joined, fragments = self._joined, self._fragments + 1
        self._joined, self._fragments = bytearray(), 0
        if index != fragments and not (index == LAST_FRAGMENT and fragments > 1):
            raise FrameError(f"fragment {fragments} of the CFG-3 is missing")
        if len(joined) + len(part) > LARGEST_CFG3_BYTES:
            raise FrameError(f"the CFG-3 is larger than the limit of {LARGEST_CFG3_BYTES} bytes")
        joined += part
        if index == LAST_FRAGMENT:
            return bytes(joined)
        self._joined, self._fragments = joined, fragments
        return None


class _Fields:
    """The fields of a body, one after the other."""

    def __init__(self, body: bytes) -> None:
        self._body, self._at = body, 0

    @property
    def bytes_left(self) -> int:
        return len(self._body) - self._at

    def take(self, size: int) -> bytes:
        if size > self.bytes_left:
            raise FrameError("the configuration ends before its last field")
        self._at += size
        return self._body[self._at - size : self._at]

    def numbers(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    def name(self, kind: FrameType) -> str:
        return parse_text(self.take(self.take(1)[0] if kind is FrameType.CFG3 else NAME_BYTES))


def _parse(frame: bytes, fields: _Fields) -> Configuration:
    time_base, station_count = fields.numbers(">IH")
    stations = tuple(_station(fields, type_of(frame)) for _ in range(station_count))
    (data_rate,) = fields.numbers(">h")
    if fields.bytes_left:
        raise FrameError(f"the configuration has {fields.bytes_left} bytes beyond its last field")
    time_base &= FRACTION_MASK
    for name, value in (("TIME_BASE", time_base), ("NUM_PMU", station_count), ("DATA_RATE", data_rate)):
        if value == 0:
            raise FrameError(f"the configuration's {name} is 0")
    configuration = Configuration(idcode_of(frame), stations, data_rate, time_base, version_of(frame))
    if configuration.frame_bytes > LARGEST_FRAME_BYTES:
        raise FrameError(f"the configuration describes data frames of {configuration.frame_bytes} bytes")
    return configuration


def _station(fields: _Fields, kind: FrameType) -> Station:
    is_cfg3 = kind is FrameType.CFG3
    name = fields.name(kind)
    (idcode,) = fields.numbers(">H")
    fields.take(GLOBAL_ID_BYTES if is_cfg3 else 0)
    format_word, phasor_count, analog_count, word_count = fields.numbers(">4H")
    form = Format(format_word & Format.FLOAT_POLAR)
    phasor_names = [fields.name(kind) for _ in range(phasor_count)]
    analog_names = [fields.name(kind) for _ in range(analog_count)]
    bit_names = [tuple(fields.name(kind) for _ in range(BITS_PER_WORD)) for _ in range(word_count)]
    phasors = tuple((_cfg3_phasor if is_cfg3 else _cfg2_phasor)(fields, name, form) for name in phasor_names)
    analogs = tuple((_cfg3_analog if is_cfg3 else _cfg2_analog)(fields, name) for name in analog_names)
    digitals = tuple(DigitalWord(names, *fields.numbers(">HH")) for names in bit_names)
    # Around the window stand the position, the service class and the group delay.
    window_us = fields.numbers(">13xi4x")[0] if is_cfg3 else 0
    is_50_hz, change_count = fields.numbers(">HH")
    window_s = window_us / 1e6 if window_us > 0 else None
    return Station(name, idcode, phasors, 50 if is_50_hz & 1 else 60, analogs, digitals, form, change_count, window_s)


def _cfg2_phasor(fields: _Fields, name: str, form: Format) -> Phasor:
    (unit,) = fields.numbers(">I")
    scale = 1.0 if Format.FLOAT_PHASORS in form else (unit & FRACTION_MASK) * PHUNIT_STEP
    return Phasor(name, unit > FRACTION_MASK, scale)


def _cfg3_phasor(fields: _Fields, name: str, form: Format) -> Phasor:
    phasor_type, scale, angle_offset_rad = fields.numbers(">2xBxff")
    if Format.FLOAT_PHASORS in form:
        scale = scale or 1.0  # a device that sends floats may leave the field empty
    return Phasor(name, bool(phasor_type & CFG3_CURRENT_BIT), *_finite(name, scale, angle_offset_rad))


def _cfg2_analog(fields: _Fields, name: str) -> Analog:
    unit_code, factor = fields.numbers(">B3s")
    return Analog(name, unit_code, int.from_bytes(factor, signed=True))


def _cfg3_analog(fields: _Fields, name: str) -> Analog:
    scale, offset = _finite(name, *fields.numbers(">ff"))
    return Analog(name, scale=scale or 1.0, offset=offset)


def _finite(name: str, scale: float, offset: float) -> tuple[float, float]:
    if not math.isfinite(scale + offset):
        raise FrameError(f"the scale or offset of channel {name!r} is not a number")
    return scale, offset
