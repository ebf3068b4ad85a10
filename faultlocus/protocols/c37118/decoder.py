"""Decode many data frames at once."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from faultlocus.phasors import Complexes, Flags, Floats
from faultlocus.protocols.c37118.configuration import Configuration
from faultlocus.protocols.c37118.fields import WORD, Field, Fields, Words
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
TIME_QUALITY_BYTE = 10
MAX_IDLE_DECODERS = 32  # kept though nobody holds them; the largest take a few MB each


class Reports:
    """The content of data frames, a row for each, with the stations side by side.

    Live batches are small and most fields go unread, so all but the phasors and their quality are decoded on demand.
    """

    phasors: Complexes  # [frame, phasor] volts or amperes; NaN where MISSING
    quality: Flags  # [frame, phasor]
    stat: Words  # [frame, station]
    time_quality: Flags  # [frame] the top byte of FRACSEC

    def __init__(self, layout: Configuration, fields: Fields, words: Words) -> None:
        self._layout, self._fields, self._words = layout, fields, words
        self.stat = words.take(fields.stat_words, axis=1).astype(np.uint16)
        self.time_quality = words.view(np.uint8)[:, TIME_QUALITY_BYTE]
        with np.errstate(invalid="ignore"):  # any bit pattern may arrive as a float
            self.phasors = fields.read_phasors(words)
            self.quality = self._judge(np.abs(self.phasors))
        if self.quality.any():
            self.phasors[self.quality & MISSING != 0] = np.nan

    def __len__(self) -> int:
        return len(self._words)

    @cached_property
    def idcodes(self) -> Words:
        """[frame]"""
        return self._words[:, IDCODE_WORD].astype(np.uint16)

    @cached_property
    def reports(self) -> NDArray[np.int64]:
        """[frame] the nearest report since 1970, at the stream's own rate. Stamps sit just off that grid."""
        (seconds, fractions), rate, base = self._stamps, self._layout.data_rate, self._layout.time_base
        if rate > 0:
            return seconds * rate + (fractions * rate + base // 2) // base
        period = -rate * base
        return (seconds * base + fractions + period // 2) // period

    @cached_property
    def times_s(self) -> Floats:
        """[frame] as stamped"""
        seconds, fractions = self._stamps
        return seconds + fractions / self._layout.time_base

    @cached_property
    def frequency_hz(self) -> Floats:
        """[frame, station]"""
        return self._read(self._fields.frequency)

    @cached_property
    def rocof_hz_s(self) -> Floats:
        """[frame, station]"""
        return self._read(self._fields.rocof)

    @cached_property
    def analogs(self) -> Floats:
        """[frame, analog]"""
        return self._read(self._fields.analogs)

    @cached_property
    def digitals(self) -> Words:
        """[frame, word]"""
        return self._words.take(self._fields.digital_words, axis=1).astype(np.uint16)

    @cached_property
    def _stamps(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        seconds, fracsec = np.ascontiguousarray(self._words[:, STAMP_WORDS]).view(">u4").T.astype(np.int64)
        return seconds, fracsec & FRACTION_MASK

    def _read(self, field: Field) -> Floats:
        with np.errstate(invalid="ignore"):
            return field.read(self._words)

    def _judge(self, magnitudes: Floats) -> Flags:
        by_station = quality_by_stat().take(self.stat)
        if self.time_quality.any():
            by_station[has_doubtful_stamp(self.time_quality, self._stamps[0])] |= UNSYNCHRONISED
        if not magnitudes.all():
            deviation_hz = self.frequency_hz - self._fields.nominal_hz
            by_station[is_filler(magnitudes == 0, deviation_hz, self._layout.phasor_slices)] |= MISSING
        is_absurd = ~(magnitudes < LARGEST_MAGNITUDE)  # NaN too
        quality: Flags = by_station.take(self._fields.station_of_phasor, axis=1) | is_absurd * MISSING
        return quality


class Decoder:
    """Decodes the data frames of all streams that share a layout."""

    def __init__(self, layout: Configuration) -> None:
        self._layout, self.fields = layout, Fields(layout)

    def decode(self, frames: Sequence[bytes]) -> Reports:
        """`frames` are intact, as a `Splitter` gives them, and may come in any order."""
        return Reports(self._layout, self.fields, words_of(frames, self._layout))


def decoder_for(configuration: Configuration) -> Decoder:
    """The same object for all streams with the same layout, so that it can be the key of a batch."""
    return _cached_decoder(configuration.layout)


_decoders_in_use: WeakValueDictionary[Configuration, Decoder] = WeakValueDictionary()


@lru_cache(MAX_IDLE_DECODERS)
def _cached_decoder(layout: Configuration) -> Decoder:
    return _decoders_in_use.get(layout) or _decoders_in_use.setdefault(layout, Decoder(layout))


def words_of(frames: Sequence[bytes], configuration: Configuration) -> Words:
    joined = b"".join(frames)
    if len(joined) != len(frames) * configuration.frame_bytes:
        raise FrameError(f"the configuration describes data frames of {configuration.frame_bytes} bytes; these differ")
    return np.frombuffer(joined, WORD).reshape(len(frames), configuration.frame_bytes // 2)
