"""Merge the reports of many sources, in any order within limits, into a site's blocks."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from faultlocus.errors import InputError
from faultlocus.phasors import Block, Complexes, Flags, Indices, Quality, Timing

HELD_PHASORS = 2_000_000  # 34 MB wait here, so that rows out of order find their place
BLOCK_PHASORS = 100_000
MAX_LATE_ROWS = 1000  # up to here, rows that come too late are stray stamps; beyond, the file is not sorted


@dataclass(frozen=True)
class Piece:
    """Some reports of some of a site's channels."""

    path: Path
    columns: Indices
    reports: NDArray[np.int64]  # ascending
    phasors: Complexes  # [row, column]
    quality: Flags

    def __getitem__(self, rows: slice | Indices) -> Self:
        return replace(self, reports=self.reports[rows], phasors=self.phasors[rows], quality=self.quality[rows])

    def split(self, report: float) -> tuple[Self, Self]:
        """The rows before a report, and the rest."""
        row = int(np.searchsorted(self.reports, report))
        return self[:row], self[row:]


class Merger:
    """A gap of up to `longest_dropout` reports becomes missing rows; a longer one, no rows."""

    def __init__(self, timing: Timing, channel_count: int, longest_dropout: int) -> None:
        self._timing = timing
        self._channel_count = channel_count
        self._longest_dropout = longest_dropout
        self._held: list[Piece] = []
        self._held_phasors = self._received_phasors = 0
        self._next_report: int | None = None
        self.late_rows: dict[Path, int] = {}

    @property
    def share_released(self) -> float:
        return 1 - self._held_phasors / max(1, self._received_phasors)

    def merge(self, sources: Sequence[tuple[int, Iterator[Piece]]]) -> Iterator[Block]:
        """Each source comes with its first report, and is not read before its time."""
        positions = {pieces: first_report for first_report, pieces in sources}
        while positions:
            laggard = min(positions, key=positions.__getitem__)
            if self._held_phasors > HELD_PHASORS:
                yield from self._release(min(positions[laggard], self._middle_report()))
            piece = next(laggard, None)
            if piece is None:
                del positions[laggard]
            elif len(piece.reports):
                # The median, because one wrong stamp must not move a source ahead.
                positions[laggard] = int(piece.reports[len(piece.reports) // 2])
                self._hold(piece)
        yield from self._release(math.inf)

    def _hold(self, piece: Piece) -> None:
        if self._next_report is not None and piece.reports[0] < self._next_report:
            late, piece = piece.split(self._next_report)
            self.late_rows[late.path] = self.late_rows.get(late.path, 0) + len(late.reports)
            if self.late_rows[late.path] > MAX_LATE_ROWS:
                back_s = self._timing.seconds(self._next_report - late.reports[0])
                raise InputError(
                    f"{late.path}: its times go back by {back_s:,.0f} s or more, too far to put in order while "
                    "reading. Sort it by time, or split it there and name all the parts."
                )
        if len(piece.reports):
            self._held.append(piece)
            self._held_phasors += piece.phasors.size
            self._received_phasors += piece.phasors.size

    def _middle_report(self) -> int:
        return int(np.median(np.concatenate([piece.reports for piece in self._held])))

    def _release(self, until: float) -> Iterator[Block]:
        while self._held and (first := min(int(piece.reports[0]) for piece in self._held)) < until:
            limit = min(until, first + max(1, BLOCK_PHASORS // self._channel_count))
            is_present = np.zeros(int(limit) - first, dtype=bool)
            for piece in self._held:
                is_present[piece.reports[: np.searchsorted(piece.reports, limit)] - first] = True
            present = first + np.flatnonzero(is_present)
            stop = int(present[np.argmax(np.diff(present, append=math.inf) > self._longest_dropout)]) + 1
            if self._next_report is not None and first - self._next_report < self._longest_dropout:
                first = self._next_report
            self._next_report = stop
            yield self._take(first, stop)

    def _take(self, first: int, stop: int) -> Block:
        shape = stop - first, self._channel_count
        block = Block(self._timing, first, np.full(shape, np.nan, complex), np.full(shape, Quality.MISSING, np.uint8))
        for place, piece in enumerate(self._held):
            if piece.reports[0] < stop:
                due, self._held[place] = piece.split(stop)
                self._held_phasors -= due.phasors.size
                _place(due, block)
        self._held = [piece for piece in self._held if len(piece.reports)]
        return block


def _place(piece: Piece, block: Block) -> None:
    rows, columns = piece.reports - block.first_report, piece.columns
    cells: tuple[slice, slice] | tuple[Indices, Indices]
    if not piece.quality.any() and (np.diff(rows) == 1).all() and (np.diff(columns) == 1).all():
        cells = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
        block.phasors[cells], block.quality[cells] = piece.phasors, 0
    else:
        # Where sources overlap, what one lacks must not wipe out what another has.
        present = np.nonzero(~piece.quality & Quality.MISSING.value)
        cells = rows[present[0]], columns[present[1]]
        block.phasors[cells], block.quality[cells] = piece.phasors[present], piece.quality[present]
