"""Where each number stands in a data frame, for moving many frames to and from arrays at once.

A batch of frames is an array of big-endian 16-bit words, [frame, word]. A number takes one word or two.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faultlocus.phasors import Complexes, Floats
from faultlocus.protocols.c37118.configuration import Configuration, Format, Station

Words = NDArray[np.uint16]

WORD, FLOAT, SIGNED, UNSIGNED = ">u2", ">f4", ">i2", ">u2"
ABSENT_INTEGER = -0x8000
ANGLE_STEP_RAD, FREQUENCY_STEP_HZ, ROCOF_STEP_HZ_S = 1e-4, 1e-3, 1e-2  # of the integer forms


class Number(NamedTuple):
    """One number of a data frame. Its value is what is sent, times `scale`, plus `offset`."""

    word: int
    dtype: str
    scale: float = 1.0
    offset: float = 0.0


class Field:
    """One quantity of all stations, as columns of floats with NaN where it is absent."""

    def __init__(self, numbers: Sequence[Number]) -> None:
        self.numbers = numbers
        self._scale = np.array([number.scale for number in numbers])
        self._offset = np.array([number.offset for number in numbers])
        self._is_scaled = bool((self._scale != 1).any() or self._offset.any())
        self._groups = []
        for dtype in {number.dtype for number in numbers}:
            columns = [column for column, number in enumerate(numbers) if number.dtype == dtype]
            words = [numbers[column].word + half for column in columns for half in range(_words_in(dtype))]
            self._groups.append((dtype, np.array(columns), np.array(words)))

    def read(self, frames: Words) -> Floats:
        values = np.empty((len(frames), len(self.numbers)))
        for dtype, columns, words in self._groups:
            sent = frames.take(words, axis=1).view(dtype)
            if dtype == SIGNED:
                sent = np.where(sent == ABSENT_INTEGER, np.nan, sent)
            values[:, columns if len(self._groups) > 1 else slice(None)] = sent
        return values * self._scale + self._offset if self._is_scaled else values

    def write(self, frames: Words, values: Floats) -> None:
        """Integers saturate, as a device's do."""
        values = (values - self._offset) / self._scale
        for dtype, columns, words in self._groups:
            sent = values[:, columns]
            if dtype == SIGNED:
                sent = np.nan_to_num(sent.round().clip(-0x7FFF, 0x7FFF), nan=ABSENT_INTEGER)
            elif dtype == UNSIGNED:
                sent = np.nan_to_num(sent.round().clip(0, 0xFFFF))
            frames[:, words] = sent.astype(dtype, order="C").view(WORD)


class Fields:
    """All the fields of a data frame, with the stations side by side."""

    def __init__(self, configuration: Configuration) -> None:
        numbers: dict[str, list[Number]] = defaultdict(list)
        digital_words: list[int] = []
        for station, offset in zip(configuration.stations, configuration.station_offsets, strict=True):
            word = offset // 2 + 1
            for field, dtype, scale, addend in _numbers_of(station):
                numbers[field].append(Number(word, dtype, scale, addend))
                word += _words_in(dtype)
            digital_words += range(word, word + len(station.digitals))
        self._first_parts = Field(numbers["first"])  # magnitudes or real parts
        self._second_parts = Field(numbers["second"])  # angles or imaginary parts
        self.frequency, self.rocof = Field(numbers["frequency"]), Field(numbers["rocof"])
        self.analogs = Field(numbers["analog"])
        self.stat_words = np.array(configuration.station_offsets) // 2
        self.digital_words = np.array(digital_words, np.intp)

        stations = configuration.stations
        phasors = [phasor for station in stations for phasor in station.phasors]
        self.station_of_phasor = np.repeat(np.arange(len(stations)), [len(station.phasors) for station in stations])
        self._is_polar = np.array([Format.POLAR in station.format for station in stations])[self.station_of_phasor]
        self._gains = np.array([phasor.gain for phasor in phasors], complex)
        self.nominal_hz = np.array([station.nominal_hz for station in stations], float)
        self._any_polar, self._all_polar = bool(self._is_polar.any()), bool(self._is_polar.all())
        self._has_gains = bool((self._gains != 1).any())

    def read_phasors(self, frames: Words) -> Complexes:
        first, second = self._first_parts.read(frames), self._second_parts.read(frames)
        phasors = np.empty(first.shape, complex)
        if self._any_polar:
            angles = second.astype(np.float32)  # as fine as what was sent, and twenty times as fast
            np.multiply(first, np.cos(angles), out=phasors.real)
            np.multiply(first, np.sin(angles), out=phasors.imag)
        if not self._all_polar:
            np.copyto(phasors.real, first, where=~self._is_polar)
            np.copyto(phasors.imag, second, where=~self._is_polar)
        return phasors * self._gains if self._has_gains else phasors

    def write_phasors(self, frames: Words, phasors: Complexes) -> None:
        sent = np.broadcast_to(phasors / self._gains, (len(frames), len(self._gains)))
        sent = np.where(np.isfinite(sent), sent, complex(np.nan, np.nan))
        self._first_parts.write(frames, np.where(self._is_polar, np.abs(sent), sent.real))
        self._second_parts.write(frames, np.where(self._is_polar, np.angle(sent), sent.imag))


def _numbers_of(station: Station) -> list[tuple[str, str, float, float]]:
    """The field, type, scale and offset of each number between STAT and the digital words."""
    if Format.FLOAT_PHASORS in station.format:
        phasor = [("first", FLOAT, 1.0, 0.0), ("second", FLOAT, 1.0, 0.0)]
    elif Format.POLAR in station.format:
        phasor = [("first", UNSIGNED, 1.0, 0.0), ("second", SIGNED, ANGLE_STEP_RAD, 0.0)]
    else:
        phasor = [("first", SIGNED, 1.0, 0.0), ("second", SIGNED, 1.0, 0.0)]
    if Format.FLOAT_FREQUENCY in station.format:
        frequency = [("frequency", FLOAT, 1.0, 0.0), ("rocof", FLOAT, 1.0, 0.0)]
    else:
        frequency = [
            ("frequency", SIGNED, FREQUENCY_STEP_HZ, station.nominal_hz),
            ("rocof", SIGNED, ROCOF_STEP_HZ_S, 0.0),
        ]
    analog_type = FLOAT if Format.FLOAT_ANALOGS in station.format else SIGNED
    analogs = [("analog", analog_type, analog.scale, analog.offset) for analog in station.analogs]
    return phasor * len(station.phasors) + frequency + analogs


def _words_in(dtype: str) -> int:
    return 2 if dtype == FLOAT else 1
