"""The last few seconds of a site's reports."""

import numpy as np

from faultlocus.algorithms.measurement.channels import Layout
from faultlocus.algorithms.measurement.spans import Spans
from faultlocus.phasors import Block, Quality, Timing

START_UP_FILTERS = 2


class Buffer:
    """Preallocated rows, addressed by report number. Rows before the first read as missing."""

    def __init__(self, layout: Layout, timing: Timing, first_report: int, window_s: float) -> None:
        self.layout = layout
        self.timing = timing
        self.spans = spans = Spans.of(timing)
        self.first_report = self.next_report = first_report
        longest_window = 2 * spans.before + timing.reports(window_s) + 4 * spans.bridge + 8 * spans.lag
        self._kept = max(spans.memory, longest_window)
        self._origin = first_report - self._kept  # the report in row 0
        shape = 2 * self._kept + spans.learning, len(layout.is_current)
        self.phasors = np.full(shape, np.nan, complex)
        self.quality = np.full(shape, Quality.MISSING, np.uint8)
        # Written by the change detector.
        self.movement = np.full(shape, np.nan, np.float32)  # which sorts twice as fast
        self.turn_rad = np.full(shape[0], np.nan)
        self.last_flagged = first_report - 1  # the last report with any flag

    def append(self, block: Block) -> int:
        """Store the reports that come next, `spans.learning` at most, and give the row of the first."""
        row, count = self.next_report - self._origin, len(block.phasors)
        if row + count > len(self.phasors):
            for array in self.phasors, self.quality, self.movement, self.turn_rad:
                array[: self._kept] = array[row - self._kept : row]
            row, self._origin = self._kept, self.next_report - self._kept
        self.phasors[row : row + count] = block.phasors
        self.quality[row : row + count] = block.quality
        if np.count_nonzero(block.quality):
            self.last_flagged = self.next_report + int(np.flatnonzero(block.quality.any(axis=1))[-1])
        self.next_report += count
        return row

    def is_starting(self, report: int) -> bool:
        """Whether a recorder or a simulation may still be settling at `report`."""
        return report - self.first_report <= START_UP_FILTERS * self.spans.lag

    def row(self, report: int) -> int:
        return report - self._origin

    def rows(self, first_report: int, next_report: int) -> slice:
        return slice(first_report - self._origin, next_report - self._origin)

    def cut(self, first_report: int, next_report: int) -> Block:
        rows = self.rows(first_report, next_report)
        return Block(self.timing, first_report, self.phasors[rows].copy(), self.quality[rows].copy())
