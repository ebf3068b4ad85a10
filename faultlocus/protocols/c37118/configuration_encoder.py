"""Write CFG-1, CFG-2 and CFG-3 frames."""

import math
import struct
from contextlib import suppress

from faultlocus.protocols.c37118.configuration import Analog, Configuration, Format, Phasor, Station
from faultlocus.protocols.c37118.configuration_parser import (
    CFG3_CURRENT_BIT,
    FIRST_FRAGMENT,
    GLOBAL_ID_BYTES,
    LAST_FRAGMENT,
    NAME_BYTES,
    ONLY_FRAGMENT,
    PHUNIT_STEP,
    ConfigurationParser,
)
from faultlocus.protocols.c37118.frames import FRACTION_MASK, VERSION_2005, EncodingError, FrameType, encode_frame

FRAGMENT_BYTES = 60_000  # so that a fragment also fits a UDP datagram
LONGEST_CFG3_NAME_BYTES = 255
UNKNOWN_POSITION = (math.inf,) * 3  # latitude, longitude, elevation
SERVICE_CLASS = b"P"


def encode_configuration(configuration: Configuration, time_s: float = 0, kind: FrameType = FrameType.CFG2) -> bytes:
    """One frame or, for a large CFG-3, several. Raises `EncodingError` if only CFG-3 can say it."""
    return b"".join(configuration_frames(configuration, time_s, kind))


def plainest_frames(configuration: Configuration, time_s: float = 0) -> list[bytes]:
    """CFG-2, which every client reads, unless it would lose something."""
    with suppress(EncodingError):
        frames = configuration_frames(configuration, time_s, FrameType.CFG2)
        if configuration.version == VERSION_2005 or ConfigurationParser().feed(frames[0]) == configuration:
            return frames
    return configuration_frames(configuration, time_s, FrameType.CFG3)


def configuration_frames(configuration: Configuration, time_s: float, kind: FrameType) -> list[bytes]:
    body = struct.pack(">IH", configuration.time_base, len(configuration.stations))
    body += b"".join(_station(station, kind) for station in configuration.stations)
    body += struct.pack(">h", configuration.data_rate)
    bodies = _fragments(body) if kind is FrameType.CFG3 else [body]
    return [encode_frame(kind, configuration.idcode, part, time_s, configuration.version) for part in bodies]


def _fragments(body: bytes) -> list[bytes]:
    parts = [body[at : at + FRAGMENT_BYTES] for at in range(0, len(body), FRAGMENT_BYTES)]
    indices = [*range(FIRST_FRAGMENT, len(parts)), LAST_FRAGMENT] if len(parts) > 1 else [ONLY_FRAGMENT]
    return [index.to_bytes(2) + part for index, part in zip(indices, parts, strict=True)]


def _station(station: Station, kind: FrameType) -> bytes:
    is_cfg3 = kind is FrameType.CFG3
    names = [phasor.name for phasor in station.phasors] + [analog.name for analog in station.analogs]
    fields = [
        _name(station.name, is_cfg3),
        station.idcode.to_bytes(2),
        bytes(GLOBAL_ID_BYTES if is_cfg3 else 0),
        struct.pack(">4H", station.format, len(station.phasors), len(station.analogs), len(station.digitals)),
        *(_name(name, is_cfg3) for name in [*names, *station.digital_names]),
        *(_cfg3_phasor(phasor) if is_cfg3 else _cfg2_phasor(phasor, station.format) for phasor in station.phasors),
        *(struct.pack(">ff", a.scale, a.offset) if is_cfg3 else _cfg2_analog(a) for a in station.analogs),
        *(struct.pack(">HH", word.normal_bits, word.valid_bits) for word in station.digitals),
    ]
    if is_cfg3:
        window_us = round((station.window_s or 0) * 1e6)
        fields.append(struct.pack(">3fcii", *UNKNOWN_POSITION, SERVICE_CLASS, window_us, window_us // 2))
    return b"".join(fields) + struct.pack(">HH", station.nominal_hz == 50, station.change_count)


def _name(name: str, is_cfg3: bool) -> bytes:
    room = LONGEST_CFG3_NAME_BYTES if is_cfg3 else NAME_BYTES
    raw = name.encode()[:room].decode(errors="ignore").encode()  # cut between characters
    return bytes([len(raw)]) + raw if is_cfg3 else raw.ljust(NAME_BYTES)


def _cfg2_phasor(phasor: Phasor, form: Format) -> bytes:
    counts = round(phasor.scale / PHUNIT_STEP)
    scale_as_read = 1.0 if Format.FLOAT_PHASORS in form else counts * PHUNIT_STEP
    is_exact = math.isclose(phasor.scale, scale_as_read, rel_tol=1e-6) and 0 <= counts <= FRACTION_MASK
    if phasor.angle_offset_rad or not is_exact:
        raise EncodingError(f"only CFG-3 can give the scale and angle offset of phasor {phasor.name!r}")
    return struct.pack(">I", phasor.is_current << 24 | counts)


def _cfg3_phasor(phasor: Phasor) -> bytes:
    return struct.pack(">2xBxff", CFG3_CURRENT_BIT * phasor.is_current, phasor.scale, phasor.angle_offset_rad)


def _cfg2_analog(analog: Analog) -> bytes:
    if (analog.scale, analog.offset) != (1, 0):
        raise EncodingError(f"only CFG-3 can give the scale and offset of analog {analog.name!r}")
    return bytes([analog.unit_code]) + analog.user_factor.to_bytes(3, signed=True)
