"""Phasor reports as arrays: the form in which data passes between all layers.

Phasors are RMS, in primary volts (phase to earth) and amperes. A current flows from its bus into
its element. Time is a report number: report `n` is stamped `n / rate_hz` seconds after 1970 UTC.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntFlag
from typing import Self

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Complexes = NDArray[np.complex128]
Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.uint8]

PHASES = "ABC"
# Weights that take phases A, B and C to the positive sequence.
POSITIVE_SEQUENCE: Complexes = np.exp(2j * np.pi / 3 * np.arange(3)) / 3
P_CLASS_FILTER_CYCLES = 2.0


class Quality(IntFlag):
    """What is known to be wrong with one phasor."""

    GOOD = 0
    MISSING = 1  # absent, invalid or implausible; the phasor is NaN
    UNSYNCHRONISED = 2  # the magnitude holds, the angle does not
    CLIPPED = 4  # the waveform was clipped or its transformer saturated


@dataclass(frozen=True)
class Timing:
    """How reports are spaced, and how much of the waveform each one averages."""

    rate_hz: float
    nominal_hz: float
    filter_cycles: float = P_CLASS_FILTER_CYCLES  # whole length of the estimator's window, centred on the stamp

    def seconds(self, report: float) -> float:
        """The time of a report, in seconds since 1970."""
        return report / self.rate_hz

    def reports(self, seconds: float) -> int:
        """The report nearest to a time, or the number of reports in a duration."""
        return round(seconds * self.rate_hz)

    @property
    def filter_s(self) -> float:
        return self.filter_cycles / self.nominal_hz

    @property
    def is_m_class(self) -> bool:
        """Whether the filter is so long that it must be a low-pass with side lobes, which rings around a step."""
        return self.filter_cycles > 2 * P_CLASS_FILTER_CYCLES


@dataclass(frozen=True)
class Block:
    """Consecutive reports of one site, with a column for each of `Site.channels`.

    A short drop-out is rows flagged `MISSING`. A long gap is no rows: the next block starts later.
    """

    timing: Timing
    first_report: int
    phasors: Complexes  # [report, channel]
    quality: Flags  # [report, channel]

    def __len__(self) -> int:
        return len(self.phasors)

    def __getitem__(self, rows: slice) -> Self:
        first_report = self.first_report + rows.indices(len(self))[0]
        return replace(self, first_report=first_report, phasors=self.phasors[rows], quality=self.quality[rows])

    @property
    def next_report(self) -> int:
        return self.first_report + len(self)

    @property
    def times_s(self) -> Floats:
        return np.arange(self.first_report, self.next_report) / self.timing.rate_hz

    @classmethod
    def of(cls, timing: Timing, first_report: int, phasors: Complexes) -> Self:
        """A block whose only flaw is the phasors that are NaN."""
        return cls(timing, first_report, phasors, np.isnan(phasors).astype(np.uint8))

    @classmethod
    def join(cls, blocks: Sequence[Self]) -> Self:
        """One block from blocks that follow each other with no gap."""
        phasors = np.concatenate([block.phasors for block in blocks])
        quality = np.concatenate([block.quality for block in blocks])
        return cls(blocks[0].timing, blocks[0].first_report, phasors, quality)
