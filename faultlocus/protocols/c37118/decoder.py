"""Decode many data frames at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from faultlocus.phasors import Complexes, Flags, Floats
from faultlocus.protocols.c37118.configuration import Configuration
from faultlocus.protocols.c37118.fields import WORD, Fields, Words
from faultlocus.protocols.c37118.frames import FRACTION_MASK, FrameError
from faultlocus.protocols.c37118.quality import (
    LARGEST_MAGNITUDE,
    MISSING,
    UNSYNCHRONISED,
    has_doubtful_stamp,
    is_filler,
    quality_by_stat,
)

IDCODE_WORD, STAMP_WORDS = 2, slice(3, 7)  # the stamp is SOC and FRACSEC
MOST_IDLE_DECODERS = 32  # kept though nobody holds them; the largest take a few MB each


@dataclass(frozen=True)
class Reports:
    """The content of data frames, a row for each, with the stations side by side."""

    idcodes: Words  # [frame]
    reports: NDArray[np.int64]  # [frame] the nearest report since 1970, at the stream's own rate
    times_s: Floats  # [frame] as stamped
    time_quality: Flags  # [frame] the top byte of FRACSEC
    phasors: Complexes  # [frame, phasor] volts or amperes; NaN where MISSING
    quality: Flags  # [frame, phasor]
    stat: Words  # [frame, station]
    frequency_hz: Floats  # [frame, station]
    rocof_hz_s: Floats  # [frame, station]
    analogs: Floats  # [frame, analog]
    digitals: Words  # [frame, word]

    def __len__(self) -> int:
        return len(self.reports)


class Decoder:
    """Decodes the data frames of all streams that share a layout."""

    def __init__(self, layout: Configuration) -> None:
        self._layout = layout
        self.fields = fields = Fields(layout)
        self._quality_by_stat = quality_by_stat(layout.version)
        self._any_polar, self._all_polar = bool(fields.is_polar.any()), bool(fields.is_polar.all())
        self._has_gains = bool((fields.gains != 1).any())

    def decode(self, frames: Sequence[bytes]) -> Reports:
        """`frames` are intact, as a `Splitter` gives them, and may come in any order."""
        layout, fields = self._layout, self.fields
        words = words_of(frames, layout)
        seconds, fracsec = np.ascontiguousarray(words[:, STAMP_WORDS]).view(">u4").T.astype(np.int64)
        fractions, time_quality = fracsec & FRACTION_MASK, (fracsec >> 24).astype(np.uint8)
        stat = words.take(fields.stat_words, axis=1).astype(np.uint16)
        with np.errstate(invalid="ignore"):  # any bit pattern may arrive as a float
            phasors = self._phasors(words)
            magnitudes = np.abs(phasors)
            frequency_hz, rocof_hz_s = fields.frequency.read(words), fields.rocof.read(words)
            analogs = fields.analogs.read(words)

        station_quality = self._quality_by_stat.take(stat)
        if time_quality.any():
            station_quality[has_doubtful_stamp(time_quality, seconds)] |= UNSYNCHRONISED
        if not magnitudes.all():
            station_quality[is_filler(magnitudes == 0, frequency_hz - fields.nominal_hz, layout.phasor_slices)] |= (
                MISSING
            )
        quality = station_quality.take(fields.station_of_phasor, axis=1) | ~(magnitudes < LARGEST_MAGNITUDE) * MISSING
        if quality.any():
            phasors[quality & MISSING != 0] = np.nan

        return Reports(
            idcodes=words[:, IDCODE_WORD].astype(np.uint16),
            reports=self._nearest_reports(seconds, fractions),
            times_s=seconds + fractions / layout.time_base,
            time_quality=time_quality,
            phasors=phasors,
            quality=quality,
            stat=stat,
            frequency_hz=frequency_hz,
            rocof_hz_s=rocof_hz_s,
            analogs=analogs,
            digitals=words.take(fields.digital_words, axis=1).astype(np.uint16),
        )

    def _phasors(self, words: Words) -> Complexes:
        first, second = self.fields.first_parts.read(words), self.fields.second_parts.read(words)
        phasors = np.empty(first.shape, complex)
        if self._any_polar:
            angles = second.astype(np.float32)  # as fine as what was sent, and twenty times as fast
            np.multiply(first, np.cos(angles), out=phasors.real)
            np.multiply(first, np.sin(angles), out=phasors.imag)
        if not self._all_polar:
            np.copyto(phasors.real, first, where=~self.fields.is_polar)
            np.copyto(phasors.imag, second, where=~self.fields.is_polar)
        if self._has_gains:
            phasors *= self.fields.gains
        return phasors

    def _nearest_reports(self, seconds: NDArray[np.int64], fractions: NDArray[np.int64]) -> NDArray[np.int64]:
        """In integers, since stamps sit just off the grid and a float of seconds resolves only 0.2 µs."""
        rate, base = self._layout.data_rate, self._layout.time_base
        if rate > 0:
            return seconds * rate + (fractions * rate + base // 2) // base
        period = -rate * base
        return (seconds * base + fractions + period // 2) // period


def decoder_for(configuration: Configuration) -> Decoder:
    """The same object for all streams with the same layout, so that it can be the key of a batch."""
    return _cached_decoder(configuration.layout)


_decoders_in_use: WeakValueDictionary[Configuration, Decoder] = WeakValueDictionary()


@lru_cache(MOST_IDLE_DECODERS)
def _cached_decoder(layout: Configuration) -> Decoder:
    return _decoders_in_use.get(layout) or _decoders_in_use.setdefault(layout, Decoder(layout))


def words_of(frames: Sequence[bytes], configuration: Configuration) -> Words:
    joined = b"".join(frames)
    if len(joined) != len(frames) * configuration.frame_bytes:
        raise FrameError(f"the configuration describes data frames of {configuration.frame_bytes} bytes; these differ")
    return np.frombuffer(joined, WORD).reshape(len(frames), configuration.frame_bytes // 2)
