"""Decode one data frame at a time, where NumPy's overhead would cost ten times the work.

A `Reading` is what the device sent, scaled but not judged. `Reports` is what may be relied on.
"""

import cmath
import math
import struct
from typing import NamedTuple

from faultlocus.protocols.c37118.configuration import Configuration, Format, Station
from faultlocus.protocols.c37118.fields import ABSENT_INTEGER, ANGLE_STEP_RAD, FREQUENCY_STEP_HZ, ROCOF_STEP_HZ_S
from faultlocus.protocols.c37118.frames import FRACTION_MASK, HEAD, FrameError


class StationReading(NamedTuple):
    """What is absent is NaN."""

    stat: int
    phasors: list[complex]
    frequency_hz: float
    rocof_hz_s: float
    analogs: list[float]
    digitals: tuple[int, ...]


class Reading(NamedTuple):
    idcode: int
    time_us: int  # since 1970
    time_quality: int
    stations: list[StationReading]


class FrameReader:
    def __init__(self, configuration: Configuration) -> None:
        self._size, self._time_base = configuration.frame_bytes, configuration.time_base
        places = zip(configuration.stations, configuration.station_offsets, strict=True)
        self._stations = [_StationReader(station, offset).read for station, offset in places]

    def read(self, frame: bytes) -> Reading:
        if len(frame) != self._size:
            raise FrameError(f"the configuration describes data frames of {self._size} bytes, not {len(frame)}")
        _, _, _, idcode, second, fracsec = HEAD.unpack_from(frame)
        microseconds = ((fracsec & FRACTION_MASK) * 1_000_000 + self._time_base // 2) // self._time_base
        return Reading(
            idcode, second * 1_000_000 + microseconds, fracsec >> 24, [read(frame) for read in self._stations]
        )


class _StationReader:
    def __init__(self, station: Station, offset: int) -> None:
        self._offset, self._nominal_hz, self._analogs = offset, station.nominal_hz, station.analogs
        self._is_polar = Format.POLAR in station.format
        self._float_phasors = Format.FLOAT_PHASORS in station.format
        self._float_frequency = Format.FLOAT_FREQUENCY in station.format
        self._float_analogs = Format.FLOAT_ANALOGS in station.format
        gains = [phasor.gain for phasor in station.phasors]
        self._gains = gains if any(gain != 1 for gain in gains) else None

        phasors = ("ff" if self._float_phasors else "Hh" if self._is_polar else "hh") * len(station.phasors)
        frequency = "ff" if self._float_frequency else "hh"
        analogs = ("f" if self._float_analogs else "h") * len(station.analogs)
        self._unpack = struct.Struct(f">H{phasors}{frequency}{analogs}{len(station.digitals)}H").unpack_from
        self._frequency_at = 1 + len(phasors)
        self._digitals_at = self._frequency_at + len(frequency) + len(analogs)

    def read(self, frame: bytes) -> StationReading:
        sent, at = self._unpack(frame, self._offset), self._frequency_at
        frequency, rocof = sent[at], sent[at + 1]
        if not self._float_frequency:
            frequency = self._nominal_hz + _integer(frequency) * FREQUENCY_STEP_HZ
            rocof = _integer(rocof) * ROCOF_STEP_HZ_S
        phasors = self._phasors(sent[1:at:2], sent[2:at:2])
        analogs = self._scaled_analogs(sent[at + 2 : self._digitals_at]) if self._analogs else []
        return StationReading(sent[0], phasors, frequency, rocof, analogs, sent[self._digitals_at :])

    def _phasors(self, firsts: tuple[float, ...], seconds: tuple[float, ...]) -> list[complex]:
        if not self._float_phasors:
            step = ANGLE_STEP_RAD if self._is_polar else 1
            firsts, seconds = tuple(map(_integer, firsts)), tuple(_integer(second) * step for second in seconds)
        elif self._is_polar and math.inf in map(abs, seconds):  # which `cmath.rect` refuses
            seconds = tuple(math.nan if math.isinf(angle) else angle for angle in seconds)
        phasors = list(map(cmath.rect if self._is_polar else complex, firsts, seconds))
        return [phasor * gain for phasor, gain in zip(phasors, self._gains, strict=True)] if self._gains else phasors

    def _scaled_analogs(self, sent: tuple[float, ...]) -> list[float]:
        values = sent if self._float_analogs else map(_integer, sent)
        return [value * analog.scale + analog.offset for value, analog in zip(values, self._analogs, strict=True)]


def _integer(sent: float) -> float:
    return math.nan if sent == ABSENT_INTEGER else sent
