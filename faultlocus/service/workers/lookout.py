"""One site's trigger, made safe to restart. No I/O.

After a takeover the last seconds of slots are fed again, to rebuild the trigger's memory. The
checkpoint lists the disturbances that were queued already, so that none is queued twice, and none
under a new id even if the rebuilt trigger dates it a little differently.
"""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from faultlocus.algorithms.detection import LONGEST_WAIT_S, Trigger
from faultlocus.algorithms.window import Window
from faultlocus.grid.site import Site
from faultlocus.phasors import Block, Quality
from faultlocus.service.broker.checkpoints import Checkpoint, Cut, Onset
from faultlocus.service.broker.frames import SWITCH_CLOSED, SWITCH_UNKNOWN, Entry, Run, SlotReader
from faultlocus.service.broker.roster import SiteReport
from faultlocus.service.status import Gap

LONGEST_OPEN_S = LONGEST_WAIT_S + 1  # from inception, by when the trigger has given every window
HISTORY_S = LONGEST_OPEN_S + 3  # fed again after a takeover; the trigger learns its thresholds in the first three
SAME_ONSET_S = 0.02
REPEAT_S = 2.0  # slots that go back further than this come from a clock that was set back
GAPS_KEPT = 20
RECENT_BLOCKS = 30

log = logging.getLogger(__name__)


class Lookout:
    def __init__(
        self,
        site: Site,
        checkpoint: Checkpoint,
        unfinished: Iterable[Window] = (),
        new_trigger: Callable[[Site], Trigger] = Trigger,
    ) -> None:
        self.site, self.slots, self._new_trigger = site, SlotReader(site), new_trigger
        self._trigger = new_trigger(site)
        self._checkpoint = checkpoint
        self._unfinished = {window.inception_s: window for window in unfinished}
        self._replay_until = _ordinal(checkpoint.done.encode()) if checkpoint.done_s is not None else None
        self._recent: deque[Block] = deque(maxlen=RECENT_BLOCKS)
        self._marks: deque[tuple[float, bytes, dict[str, bool]]] = deque()  # each slot's stamp, id and switches
        self._rewind = checkpoint.rewind.encode()
        self._switches, self._switch_bytes = checkpoint.switches, b""
        self._aligned_s = 0.0
        self._failure: str | None = None

    def feed(self, entries: Sequence[Entry]) -> list[Cut]:
        cuts: list[Cut] = []
        if (until := self._replay_until) is not None:
            old = sum(_ordinal(entry[0]) <= until for entry in entries)
            cuts += self._feed(entries[:old])
            if _ordinal(entries[-1][0]) >= until:
                self._replay_until = None
            entries = entries[old:]
        return cuts + self._feed(entries)

    def flush(self) -> list[Cut]:
        """Finish what is open, as the site has fallen silent."""
        cuts = self._cuts(self._guarded(self._trigger.flush))
        self._replay_until = None
        return cuts + self._cuts([replace(window, state="final") for window in self._unfinished.values()])

    @property
    def owes_final(self) -> bool:
        return bool(self._unfinished)

    def checkpoint(self) -> Checkpoint:
        checkpoint = self._checkpoint
        if self._replay_until is None and self._marks:
            done_s, done, checkpoint.switches = self._marks[-1]
            checkpoint.done, checkpoint.done_s, checkpoint.rewind = done.decode(), done_s, self._rewind.decode()
            checkpoint.onsets = [
                onset
                for onset in checkpoint.onsets
                if not onset.is_final or abs(done_s - onset.inception_s) < HISTORY_S + LONGEST_OPEN_S
            ]
        return checkpoint

    def report(self, is_fed: bool, lag_s: float) -> SiteReport:
        warnings = [self._failure] if self._failure else []
        if self.slots.is_foreign:
            warnings.append("Ingest runs with another version of the site file, so its data cannot be used.")
        usable = 0
        if is_fed and self._recent and not self.slots.is_foreign:
            quality = np.concatenate([block.quality[-RECENT_BLOCKS:] for block in self._recent])[-RECENT_BLOCKS:]
            usable = int(((quality & int(Quality.MISSING)) == 0).any(axis=0).sum())
        gaps, unseen_s = self._checkpoint.gaps, self._checkpoint.unseen_s
        return SiteReport(
            warnings=warnings,
            usable_channels=usable,
            lag_s=lag_s,
            switches=self._switches,
            gaps=gaps,
            unseen_s=unseen_s,
        )

    def _feed(self, entries: Sequence[Entry]) -> list[Cut]:
        cuts: list[Cut] = []
        for run in self.slots.runs(entries):
            if not self._recent or self._recent[-1].next_report != run.block.first_report:
                if self._recent and not _without_repeats(run, self._recent[-1]):
                    continue
                self._note_break(run.block)
            self._mark(run)
            if windows := self._guarded(self._trigger.feed, run.block):
                cuts += self._cuts(windows)
        if self._unfinished and self._marks and self._replay_until is None:
            now_s = self._marks[-1][0]
            overdue = [w for w in self._unfinished.values() if abs(now_s - w.inception_s) > LONGEST_OPEN_S]
            cuts += self._cuts([replace(window, state="final") for window in overdue])
        return cuts

    def _note_break(self, block: Block) -> None:
        last_s = self._marks[-1][0] if self._marks else self._checkpoint.done_s
        period_s, first_s = 1 / block.timing.rate_hz, block.timing.seconds(block.first_report)
        if last_s is not None and self._replay_until is None and first_s - last_s > 1.5 * period_s:
            gap = Gap(start=datetime.fromtimestamp(last_s, UTC), end=datetime.fromtimestamp(first_s, UTC))
            self._checkpoint.gaps = [*self._checkpoint.gaps, gap][-GAPS_KEPT:]
            self._checkpoint.unseen_s += first_s - last_s
            log.warning("no data for %.2f s", first_s - last_s, extra={"site": self.site.name})
        while self._marks and self._marks[-1][0] >= first_s:  # the clock went back
            self._marks.pop()

    def _mark(self, run: Run) -> None:
        marks, rate_hz = self._marks, run.block.timing.rate_hz
        while marks and marks[0][0] < run.block.first_report / rate_hz - HISTORY_S:
            self._rewind = marks.popleft()[1]
        for report, entry in enumerate(run.entries, run.block.first_report):
            if self.site.switches and (positions := self.slots.switch_bytes(entry)) != self._switch_bytes:
                self._switch_bytes = positions
                self._switches = self._switches | {
                    switch.element: position == SWITCH_CLOSED
                    for switch, position in zip(self.site.switches, positions, strict=True)
                    if position != SWITCH_UNKNOWN
                }
            marks.append((report / rate_hz, entry[0], self._switches))
        self._recent.append(run.block)
        self._aligned_s = run.aligned_s

    def _guarded(self, detect: Callable[..., list[Window]], *blocks: Block) -> list[Window]:
        """Data that breaks one site's trigger must not stop the others, again after each restart."""
        try:
            return detect(*blocks)
        except Exception as error:
            if self._failure is None:
                log.exception("the trigger failed and starts afresh", extra={"site": self.site.name})
            self._failure = f"The trigger failed and started afresh: {error!r}"
            self._trigger = self._new_trigger(self.site)
            return []

    def _cuts(self, windows: Sequence[Window]) -> list[Cut]:
        cuts = []
        for window in windows:
            if (onset := self._onset_of(window)) is None:
                continue
            window = replace(window, inception_s=onset.inception_s)
            onset.is_final = window.state == "final"
            if onset.is_final:
                self._unfinished.pop(onset.inception_s, None)
            else:
                self._unfinished[onset.inception_s] = window
            cuts.append(Cut(window, onset, self._aligned_s))
        return cuts

    def _onset_of(self, window: Window) -> Onset | None:
        """None if the window has been queued before, or is an artefact of where the replay began."""
        checkpoint, inception_s = self._checkpoint, window.inception_s
        nearest = min(checkpoint.onsets, key=lambda onset: abs(onset.inception_s - inception_s), default=None)
        if nearest and abs(nearest.inception_s - inception_s) < SAME_ONSET_S:
            return None if nearest.is_final or window.state == "provisional" else nearest
        if self._replay_until is not None and inception_s < (checkpoint.done_s or 0) - LONGEST_OPEN_S:
            return None
        # The breaker that clears a fault moves before the final window, which must not be located with it open.
        before = (mark for mark in reversed(self._marks) if mark[0] < inception_s)
        _, entry, switches = next(before, self._marks[0])
        checkpoint.onsets.append(Onset(inception_s=inception_s, entry=entry.decode(), switches=switches))
        return checkpoint.onsets[-1]


def _without_repeats(run: Run, last: Block) -> int:
    """Cut what has come before, as when two ingests overlap, and say how many slots are left."""
    repeats = last.next_report - run.block.first_report
    if last.timing == run.block.timing and 0 < repeats < last.timing.reports(REPEAT_S):
        run.block, run.entries = run.block[repeats:], run.entries[repeats:]
    return len(run.entries)


def _ordinal(entry_id: bytes) -> tuple[int, ...]:
    return tuple(map(int, entry_id.split(b"-")))
