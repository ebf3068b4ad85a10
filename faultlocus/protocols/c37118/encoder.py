"""Encode many data frames at once."""

import struct
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from faultlocus.protocols.c37118.configuration import Configuration
from faultlocus.protocols.c37118.decoder import STAMP_WORDS, decoder_for, words_of
from faultlocus.protocols.c37118.fields import WORD, Words
from faultlocus.protocols.c37118.frames import (
    CRC_BYTES,
    LARGEST_FRAME_BYTES,
    SYNC,
    EncodingError,
    FrameType,
    sealed,
)


def encode_data(
    configuration: Configuration,
    reports: ArrayLike,
    phasors: ArrayLike,
    *,
    stat: ArrayLike | None = None,
    frequency_hz: ArrayLike | None = None,
    rocof_hz_s: ArrayLike | None = None,
    analogs: ArrayLike | None = None,
    digitals: ArrayLike | None = None,
    time_quality: ArrayLike = 0,
) -> list[bytes]:
    """A frame for each of `reports`. The arrays broadcast to the shapes in `Reports`; NaN is sent as absent.

    What is not given is sent as good, nominal or zero.
    """
    if configuration.frame_bytes > LARGEST_FRAME_BYTES:
        raise EncodingError(f"a frame holds {LARGEST_FRAME_BYTES} bytes, and this needs {configuration.frame_bytes}")
    fields, report_numbers = decoder_for(configuration).fields, np.asarray(reports, np.int64)
    words = np.zeros((len(report_numbers), configuration.frame_bytes // 2), WORD)
    words[:, :3] = (
        SYNC << 8 | FrameType.DATA << 4 | configuration.version,
        configuration.frame_bytes,
        configuration.idcode,
    )
    _stamp(words, configuration, report_numbers, time_quality)

    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        fields.write_phasors(words, np.asarray(phasors, complex))
        frequency_hz = fields.nominal_hz if frequency_hz is None else frequency_hz
        for field, values in ((fields.frequency, frequency_hz), (fields.rocof, rocof_hz_s), (fields.analogs, analogs)):
            if values is not None:
                field.write(words, np.broadcast_to(np.asarray(values, float), (len(words), len(field.numbers))))
    for columns, bits in ((fields.stat_words, stat), (fields.digital_words, digitals)):
        if bits is not None:
            words[:, columns] = bits
    return _seal(words)


def restamp(configuration: Configuration, frames: Sequence[bytes], reports: ArrayLike) -> list[bytes]:
    """The same data frames as other reports."""
    words = words_of(frames, configuration).copy()
    _stamp(words, configuration, np.asarray(reports, np.int64), time_quality=words[:, STAMP_WORDS][:, 2] >> 8)
    return _seal(words)


def _stamp(words: Words, configuration: Configuration, reports: NDArray[np.int64], time_quality: ArrayLike) -> None:
    rate = configuration.data_rate
    seconds, within = np.divmod(reports, rate) if rate > 0 else (reports * -rate, np.zeros_like(reports))
    if len(seconds) and not 0 <= seconds.min() <= seconds.max() <= 0xFFFFFFFF:
        raise EncodingError("a time stamp must lie between 1970 and 2106")
    fractions = (within * configuration.time_base + abs(rate) // 2) // abs(rate)
    fracsec = np.asarray(time_quality, np.int64) << 24 | fractions
    words[:, STAMP_WORDS] = np.column_stack([seconds, fracsec]).astype(">u4").view(WORD)


def _seal(words: Words) -> list[bytes]:
    layout = f"{2 * words.shape[1] - CRC_BYTES}s{CRC_BYTES}x"
    return [sealed(content) for (content,) in struct.iter_unpack(layout, words.tobytes())]
