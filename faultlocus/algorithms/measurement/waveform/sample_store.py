"""Keeps a recording's samples until the trigger has said which of them matter."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from faultlocus.algorithms.measurement.waveform.estimators import REPORTS_PER_CYCLE
from faultlocus.algorithms.measurement.waveform.phasor_meter import Metered
from faultlocus.algorithms.window import Waveform
from faultlocus.phasors import Block, Complexes, Floats, Indices

MAX_VALUES = 10_000_000  # 40 MB; beyond it, the calmest pieces go


@dataclass(frozen=True)
class _Piece:
    first_report: int
    samples: NDArray[np.float32]  # [report, sample, channel]
    unrest: float


class SampleStore:
    """Of one recording, whose channels are the site's `columns`. `gains` correct their phasors."""

    def __init__(self, columns: Indices, gains: Complexes, shift_reports: int = 0) -> None:
        self.columns = columns
        self.gains = gains
        self._shift_reports = shift_reports
        self._pieces: list[_Piece] = []

    def add(self, metered: Metered) -> None:
        block, sizes = metered.block, np.fmax(np.abs(metered.block.phasors), 0)
        unrest = float((np.ptp(sizes, axis=0) / (sizes.max(axis=0) + 1e-9)).sum())
        samples = metered.samples.reshape(len(block), -1, len(self.columns)).astype(np.float32)
        self._pieces.append(_Piece(block.first_report + self._shift_reports, samples, unrest))
        while sum(piece.samples.size for piece in self._pieces) > MAX_VALUES and len(self._pieces) > 1:
            del self._pieces[int(np.argmin([piece.unrest for piece in self._pieces[:-1]]))]

    def cut(self, block: Block) -> Floats | None:
        """[sample, channel] for the reports of `block`, with NaN where none are held. Earlier ones are let go."""
        self._pieces = [each for each in self._pieces if each.first_report + len(each.samples) > block.first_report]
        pieces = [each for each in self._pieces if each.first_report < block.next_report]
        if not pieces:
            return None
        samples = np.full((len(block), *pieces[0].samples.shape[1:]), np.nan)
        for piece in pieces:
            offset = piece.first_report - block.first_report
            part = piece.samples[max(-offset, 0) : len(block) - offset]
            samples[max(offset, 0) :][: len(part)] = part
        return samples.reshape(-1, len(self.columns))


def waveform_of(stores: Sequence[SampleStore], block: Block) -> Waveform | None:
    """The samples behind `block`, at the rate of the fastest recording. None unless every channel has them."""
    cuts = [(store, samples) for store in stores if (samples := store.cut(block)) is not None]
    count, channels = max((len(samples) for _, samples in cuts), default=0), block.phasors.shape[1]
    if len({int(column) for store, _ in cuts for column in store.columns}) < channels:
        return None
    joined, gains = np.full((count, channels), np.nan), np.ones(channels, complex)
    for store, samples in cuts:
        places = (np.arange(count) + 0.5) * len(samples) / count - 0.5
        for column, values in zip(store.columns, samples.T, strict=True):
            joined[:, column] = np.interp(places, np.arange(len(samples)), values)
        gains[store.columns] = store.gains
    return Waveform(joined, count // len(block) * REPORTS_PER_CYCLE, block.timing.nominal_hz, gains)
