"""Gives a site's trigger a time that only runs forward, and lists what it did not watch. No I/O.

When the PMUs' clock steps by whole seconds and the phasors run on, as at a leap second, the step is
taken out and the trigger keeps its memory. After any other step it must learn afresh, which is a gap.
"""

import logging
import math
from collections import deque
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from faultlocus.algorithms.window import Window
from faultlocus.phasors import Block, Quality
from faultlocus.service.broker.checkpoints import Checkpoint
from faultlocus.service.broker.frames import Run
from faultlocus.service.status import Gap

MAX_HOLE_S = 60.0  # stamps that gain more than this on the host's clock have jumped; less may be a fast replay
MAX_SPLICE_DELAY_S = 1.5  # ingest takes under half a second to follow a step
MAX_SPLICE_LOST_REPORTS = 2
CONTINUITY = 0.05  # share of a phasor by which it may move across a step that is taken out
NOISE_FLOOR = 1.0  # volts or amperes
DROP_OUT_S, DROP_OUT_REPORTS = 0.25, 3  # the trigger bridges so much without usable data
RELEARNING_S = 0.4  # the data that a trigger needs before a fault
GAPS_KEPT = 20
STEPS_KEPT = 32

log = logging.getLogger(__name__)


class Timeline:
    def __init__(self, site: str, checkpoint: Checkpoint) -> None:
        """The gaps go into the checkpoint."""
        self._site, self._checkpoint = site, checkpoint
        self._last: Block | None = None
        self.last_s, self.aligned_s = checkpoint.done_s, checkpoint.aligned_s
        self.blind_since_s = checkpoint.blind_since_s
        self._shift = 0  # reports that are added to the PMUs' to give the trigger's
        self._steps: deque[tuple[float, float]] = deque(
            maxlen=STEPS_KEPT
        )  # from when, and the shift before, in seconds

    def admit(self, run: Run, is_replay: bool) -> Block:
        """The block as the trigger is to see it."""
        block, last = run.block, self._last
        if last is None or last.next_report != block.first_report or last.timing != block.timing:
            self._cross_break(run, is_replay)
        if not is_replay and (self.blind_since_s is not None or block.quality.any()):
            self._note_blindness(block)
        self._last, self.last_s, self.aligned_s = block, block.timing.seconds(block.next_report - 1), run.aligned_s
        return replace(block, first_report=block.first_report + self._shift) if self._shift else block

    def stamped(self, window: Window) -> Window:
        """A window of the trigger's, dated by the PMUs' clock as it stood at inception."""
        if not self._steps or self._last is None:
            return window
        later = (shift_s for from_s, shift_s in self._steps if window.inception_s < from_s)
        shift_s, block = next(later, self._last.timing.seconds(self._shift)), window.block
        return replace(
            window,
            block=replace(block, first_report=block.first_report - block.timing.reports(shift_s)),
            inception_s=window.inception_s - shift_s,
            end_s=None if window.end_s is None else window.end_s - shift_s,
            earlier=tuple(map(self.stamped, window.earlier)),
        )

    def _cross_break(self, run: Run, is_replay: bool) -> None:
        block, timing, last = run.block, run.block.timing, self._last
        if self.last_s is None or (is_replay and last is None):
            return
        first_s = timing.seconds(block.first_report)
        step_s = first_s - self.last_s
        first_aligned_s = run.aligned_s - timing.seconds(len(block) - 1)
        elapsed_s = max(step_s if self.aligned_s is None else first_aligned_s - self.aligned_s, 0)
        is_retimed = last is not None and last.timing != timing
        if 0 < step_s <= elapsed_s + MAX_HOLE_S and not is_retimed:
            if step_s > 1.5 / timing.rate_hz and not is_replay:
                self.blind_since_s = self.last_s if self.blind_since_s is None else self.blind_since_s
                self._end_blindness(first_s)
            return
        is_spliced = last is not None and elapsed_s < MAX_SPLICE_DELAY_S and _runs_on(last, block)
        if last is not None:
            shift_s = last.timing.seconds(self._shift)
            self._steps.append((last.timing.seconds(last.next_report) + shift_s, shift_s))
            if is_spliced:
                whole_s = (block.first_report - last.next_report) // round(timing.rate_hz)
            else:
                whole_s = math.floor(step_s) - 1  # leaves a hole, which restarts the trigger
            self._shift = timing.reports(shift_s - whole_s)
        if not is_spliced and not is_replay:
            blind_s = 0 if self.blind_since_s is None else self.last_s - self.blind_since_s
            self.blind_since_s = first_s - elapsed_s - blind_s
            self._end_blindness(first_s + RELEARNING_S)

    def _note_blindness(self, block: Block) -> None:
        """Slots in which every channel is missing are as good as none."""
        timing = block.timing
        usable = block.first_report + np.flatnonzero(~(block.quality & int(Quality.MISSING)).all(axis=1))
        since = block.first_report - 1 if self.blind_since_s is None else timing.reports(self.blind_since_s)
        bridged = max(timing.reports(DROP_OUT_S), DROP_OUT_REPORTS)
        for report in usable.tolist():
            if report - since > bridged + 1:
                self.blind_since_s = timing.seconds(since)
                self._end_blindness(timing.seconds(report))
            since = report
        self.blind_since_s = None if since == block.next_report - 1 else timing.seconds(since)

    def _end_blindness(self, end_s: float) -> None:
        assert self.blind_since_s is not None
        start_s, self.blind_since_s, checkpoint = max(self.blind_since_s, 0), None, self._checkpoint
        gap = Gap(start=datetime.fromtimestamp(start_s, UTC), end=datetime.fromtimestamp(end_s, UTC))
        checkpoint.gaps = [*checkpoint.gaps, gap][-GAPS_KEPT:]
        checkpoint.unseen_s += end_s - start_s
        log.warning("the site was not watched for %.2f s", end_s - start_s, extra={"site": self._site})


def _runs_on(last: Block, block: Block) -> bool:
    """Whether the stamps step by whole seconds, and the phasors do not step at all."""
    rate_hz, step = block.timing.rate_hz, block.first_report - last.next_report
    if last.timing != block.timing or rate_hz % 1 or step % rate_hz > MAX_SPLICE_LOST_REPORTS:
        return False
    before, after = last.phasors[-1], block.phasors[0]
    is_known = ~np.isnan(before + after)
    before, after = before[is_known], after[is_known]
    return bool(len(before)) and bool((np.abs(after - before) <= CONTINUITY * np.abs(before) + NOISE_FLOOR).all())
