"""What each channel reads at the start of its recording, before any fault in it."""

import numpy as np

from faultlocus.phasors import Floats
from faultlocus.protocols.recording import Recording, Signal

FIRST_CYCLES, FIRST_REPORTS = 2, 3  # a relay keeps as few as four cycles before its trigger
DEAD_SHARE = 0.05  # of what a voltage reads later: the record begins before the line is energised


def prefault_levels(recording: Recording, nominal_hz: float) -> dict[Signal, float | None]:
    """RMS values; None for a channel that has no value in the first part of the file."""
    levels: dict[Signal, float | None] = dict.fromkeys(recording.signals)
    count = round(FIRST_CYCLES * recording.rate_hz / nominal_hz) if recording.is_waveform else FIRST_REPORTS
    unread = set(range(len(recording.signals)))
    # A capture gives each stream's channels in chunks of their own.
    for _, chunk in zip(recording.signals, recording.chunks(sorted(unread)), strict=False):
        for number, column in zip(chunk.signals, chunk.values.T, strict=True):
            if number in unread and len(sizes := np.abs(column[np.isfinite(column)])):
                unread.remove(number)
                signal, first, last = recording.signals[number], _rms(sizes[:count]), _rms(sizes[-count:])
                levels[signal] = last if signal.quantity == "voltage" and first < DEAD_SHARE * last else first
        if not unread:
            break
    return levels


def _rms(sizes: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(sizes, dtype=float))))
