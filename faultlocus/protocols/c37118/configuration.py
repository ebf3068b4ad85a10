"""What a stream's data frames hold, as its configuration frame describes it."""

import cmath
from dataclasses import dataclass, replace
from enum import IntFlag
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Self

from faultlocus.protocols.c37118.frames import HEAD, SMALLEST_FRAME_BYTES, VERSION_2011

BITS_PER_WORD = 16


class Format(IntFlag):
    """The FORMAT word. With no flag, all numbers are 16-bit integers and phasors are rectangular."""

    POLAR = 1
    FLOAT_PHASORS = 2
    FLOAT_ANALOGS = 4
    FLOAT_FREQUENCY = 8
    FLOAT_POLAR = 15


@dataclass(frozen=True)
class Phasor:
    """A phasor channel. Its value is what is sent, times `scale`, turned back by `angle_offset_rad`."""

    name: str
    is_current: bool = False
    scale: float = 1.0
    angle_offset_rad: float = 0.0

    @property
    def gain(self) -> complex:
        """NaN for a scale of 0: an unset PHUNIT is no sign of 0 V."""
        return cmath.rect(self.scale or cmath.nan, -self.angle_offset_rad)


@dataclass(frozen=True)
class Analog:
    """An analog channel. Its value is what is sent, times `scale`, plus `offset`; only CFG-3 gives those."""

    name: str
    unit_code: int = 0  # 0 point on wave, 1 RMS, 2 peak; the rest is reserved or the maker's own
    user_factor: int = 1  # from CFG-1 or CFG-2, where its meaning is left to the user, so it is not applied
    scale: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class DigitalWord:
    names: tuple[str, ...] = ("",) * BITS_PER_WORD  # lowest bit first
    normal_bits: int = 0
    valid_bits: int = 0xFFFF


@dataclass(frozen=True)
class Station:
    name: str
    idcode: int
    phasors: tuple[Phasor, ...]
    nominal_hz: float = 60
    analogs: tuple[Analog, ...] = ()
    digitals: tuple[DigitalWord, ...] = ()
    format: Format = Format.FLOAT_POLAR
    change_count: int = 0
    window_s: float | None = None  # the length of the measurement filter; only CFG-3 gives it

    @property
    def digital_names(self) -> tuple[str, ...]:
        return tuple(name for word in self.digitals for name in word.names)

    def number_bytes(self, flag: Format) -> int:
        """The size of the numbers that `flag` makes floats."""
        return 4 if flag in self.format else 2

    @property
    def data_bytes(self) -> int:
        """Its share of a data frame: STAT, phasors, FREQ and DFREQ, analogs, digitals."""
        phasors = 2 * len(self.phasors) * self.number_bytes(Format.FLOAT_PHASORS)
        analogs = len(self.analogs) * self.number_bytes(Format.FLOAT_ANALOGS)
        return 2 + phasors + 2 * self.number_bytes(Format.FLOAT_FREQUENCY) + analogs + 2 * len(self.digitals)

    def anonymous(self) -> "Station":
        """Only what bears on decoding."""
        phasors = tuple(Phasor("", False, phasor.scale, phasor.angle_offset_rad) for phasor in self.phasors)
        analogs = tuple(Analog("", scale=analog.scale, offset=analog.offset) for analog in self.analogs)
        return Station("", 0, phasors, self.nominal_hz, analogs, (DigitalWord(),) * len(self.digitals), self.format)


@dataclass(frozen=True)
class Configuration:
    idcode: int  # the stream's, to which commands are addressed; it may differ from every station's
    stations: tuple[Station, ...]
    data_rate: int  # frames a second or, if negative, seconds a frame
    time_base: int = 1_000_000
    version: int = VERSION_2011

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Kept, as it takes milliseconds for a concentrator of a thousand stations."""
        return hash((self.idcode, self.stations, self.data_rate))

    @property
    def channel_count(self) -> int:
        """With one for each station itself."""
        return sum(1 + len(s.phasors) + len(s.analogs) + BITS_PER_WORD * len(s.digitals) for s in self.stations)

    @property
    def rate_hz(self) -> float:
        return self.data_rate if self.data_rate > 0 else -1 / self.data_rate

    @cached_property
    def frame_bytes(self) -> int:
        return SMALLEST_FRAME_BYTES + sum(station.data_bytes for station in self.stations)

    @cached_property
    def station_offsets(self) -> tuple[int, ...]:
        """Where each station's STAT word stands in a data frame."""
        return tuple(accumulate((station.data_bytes for station in self.stations[:-1]), initial=HEAD.size))

    @cached_property
    def phasor_slices(self) -> tuple[slice, ...]:
        """Each station's columns among the phasors of all."""
        edges = accumulate((len(station.phasors) for station in self.stations), initial=0)
        return tuple(slice(first, last) for first, last in pairwise(edges))

    @cached_property
    def layout(self) -> Self:
        """Equal for all streams whose data frames decode alike."""
        return replace(self, idcode=0, stations=tuple(station.anonymous() for station in self.stations))
