"""One site's trigger, made safe to restart. No I/O.

After a takeover the last seconds of slots are fed again, to rebuild the trigger's memory. The
checkpoint lists the disturbances that were queued already, so that none is queued twice, and none
under a new id even if the rebuilt trigger dates it a little differently.
"""

import logging
import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from faultlocus.algorithms.detection import LONGEST_WAIT_S, Trigger
from faultlocus.algorithms.window import Window
from faultlocus.grid.site import Site
from faultlocus.phasors import Block, Flags, Quality
from faultlocus.service.broker.checkpoints import Checkpoint, Cut, Onset
from faultlocus.service.broker.frames import RESENT_S, SWITCH_CLOSED, SWITCH_UNKNOWN, Run, entry_order
from faultlocus.service.broker.layouts import layout_of
from faultlocus.service.broker.roster import SiteReport
from faultlocus.service.workers.timeline import Timeline

MAX_OPEN_S = LONGEST_WAIT_S + 1  # from inception, by when the trigger has given every window
HISTORY_S = MAX_OPEN_S + 3  # fed again after a takeover; the trigger learns its thresholds in the first three
SAME_ONSET_S = 0.02
RECENT_REPORTS = 30

log = logging.getLogger(__name__)


class SiteTrigger:
    def __init__(
        self,
        site: Site,
        checkpoint: Checkpoint,
        unfinished: Iterable[Window] = (),
        new_trigger: Callable[[Site], Trigger] = Trigger,
    ) -> None:
        self.site, self._new_trigger = site, new_trigger
        self._trigger = new_trigger(site)
        self._checkpoint, checkpoint.layout = checkpoint, layout_of(site)
        self._timeline = Timeline(site.name, checkpoint)
        self._unfinished = {_key(window.first_dated_s): window for window in unfinished}
        self._is_replaying = checkpoint.done_s is not None
        self._recent: deque[Flags] = deque(maxlen=RECENT_REPORTS)  # the quality of the last blocks
        # Where each entry begins and a switch moves: the trigger's time, the entry's id, and the switches from then on.
        self._marks: deque[tuple[float, bytes, dict[str, bool]]] = deque()
        self._rewind = checkpoint.rewind.encode()
        elements = {switch.element for switch in site.switches}
        self._switches = {name: is_closed for name, is_closed in checkpoint.switches.items() if name in elements}
        self._positions = b""
        self._failure: str | None = None

    def feed(self, runs: Iterable[Run]) -> list[Cut]:
        cuts: list[Cut] = []
        for run in runs:
            self._is_replaying = self._is_replaying and self._was_fed_before(run)
            block = self._timeline.admit(run, self._is_replaying)
            self._mark(run, block)
            if windows := self._guarded(self._trigger.feed, block):
                cuts += self._cuts(windows)
            self._is_replaying = self._is_replaying and not self._ends_replay(run)
        if self._unfinished and not self._is_replaying and (now_s := self._timeline.last_s) is not None:
            cuts += self._give_up([w for w in self._unfinished.values() if abs(now_s - w.inception_s) > MAX_OPEN_S])
        return cuts

    def flush(self) -> list[Cut]:
        """Finish what is open, as the site has fallen silent."""
        return self._cuts(self._guarded(self._trigger.flush)) + self._give_up(list(self._unfinished.values()))

    @property
    def owes_final(self) -> bool:
        return bool(self._unfinished)

    @property
    def unsaved_s(self) -> float:
        """How much data has been fed since the last checkpoint."""
        return (self._timeline.last_s or 0) - (self._checkpoint.done_s or 0)

    def checkpoint(self) -> Checkpoint:
        checkpoint, timeline = self._checkpoint, self._timeline
        if not self._is_replaying and self._marks and timeline.last_s is not None:
            _, done, checkpoint.switches = self._marks[-1]
            checkpoint.done, checkpoint.rewind = done.decode(), self._rewind.decode()
            checkpoint.done_s, checkpoint.aligned_s = timeline.last_s, timeline.aligned_s
            checkpoint.blind_since_s = timeline.blind_since_s
            checkpoint.onsets = [
                onset
                for onset in checkpoint.onsets
                if not onset.is_final
                or abs(timeline.last_s - onset.inception_s) < HISTORY_S + MAX_OPEN_S
                or entry_order(onset.entry) >= entry_order(self._rewind)
            ]
        return checkpoint

    def report(self, is_fed: bool, lag_s: float) -> SiteReport:
        usable = 0
        if is_fed and self._recent:
            quality = np.concatenate(self._recent)[-RECENT_REPORTS:]
            usable = int(((quality & int(Quality.MISSING)) == 0).any(axis=0).sum())
        return SiteReport(
            warnings=[self._failure] if self._failure else [],
            usable_channels=usable,
            lag_s=lag_s,
            switches=self._switches,
            gaps=self._checkpoint.gaps,
            unseen_s=self._checkpoint.unseen_s,
        )

    def _was_fed_before(self, run: Run) -> bool:
        """Slots that ingest has sent again, after Redis lost them, are known by their times."""
        checkpoint = self._checkpoint
        age_s = (checkpoint.done_s or 0) - run.block.timing.seconds(run.block.first_report)
        is_sent_again = 0 <= age_s < 2 * RESENT_S or run.aligned_s < (checkpoint.aligned_s or 0) - RESENT_S
        return is_sent_again or entry_order(run.entry_id) <= entry_order(checkpoint.done)

    def _ends_replay(self, run: Run) -> bool:
        has_reached_stamp = (self._timeline.last_s or 0) >= (self._checkpoint.done_s or 0)
        return has_reached_stamp and entry_order(run.entry_id) >= entry_order(self._checkpoint.done)

    def _mark(self, run: Run, block: Block) -> None:
        marks, timing = self._marks, block.timing
        first_s = timing.seconds(block.first_report)
        while len(marks) > 1 and marks[1][0] < first_s - HISTORY_S:
            if (entry_id := marks.popleft()[1]) != marks[0][1]:
                self._rewind = entry_id
        marks.append((first_s, run.entry_id, self._switches))
        if run.switches and run.positions.tobytes() != self._positions * len(block):
            ours = {switch.element for switch in self.site.switches}
            for report, positions in enumerate(run.positions, block.first_report):
                if positions.tobytes() != self._positions:
                    self._positions = positions.tobytes()
                    known = zip(run.switches, self._positions, strict=True)
                    moved = {name: at == SWITCH_CLOSED for name, at in known if at != SWITCH_UNKNOWN and name in ours}
                    self._switches = self._switches | moved
                    marks.append((timing.seconds(report), run.entry_id, self._switches))
        self._recent.append(block.quality)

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
            stamped = self._timeline.stamped(window)
            if onset := self._onset_of(stamped, window.inception_s):
                cuts.append(self._cut(stamped.first_dated(onset.inception_s), onset))
        return cuts

    def _give_up(self, provisional: Sequence[Window]) -> list[Cut]:
        """Let these windows stand in for their final ones."""
        onsets = {_key(onset.inception_s): onset for onset in self._checkpoint.onsets}
        return [self._cut(replace(each, state="final"), onsets[_key(each.first_dated_s)]) for each in provisional]

    def _cut(self, window: Window, onset: Onset) -> Cut:
        onset.is_final, onset.queued_until_s = window.state == "final", float(window.block.times_s[-1])
        if onset.is_final:
            self._unfinished.pop(_key(onset.inception_s), None)
        else:
            self._unfinished[_key(onset.inception_s)] = window
        return Cut(window, onset, self._timeline.aligned_s or 0)

    def _onset_of(self, window: Window, trigger_inception_s: float) -> Onset | None:
        """None if the window has been queued before, or is an artefact of where the replay began."""
        checkpoint, inception_s = self._checkpoint, window.first_dated_s
        nearest = min(checkpoint.onsets, key=lambda onset: abs(onset.inception_s - inception_s), default=None)
        if nearest and abs(nearest.inception_s - inception_s) < SAME_ONSET_S:
            is_news = window.state == "final" or window.block.times_s[-1] > (nearest.queued_until_s or math.inf)
            return nearest if is_news and not nearest.is_final else None
        if self._is_replaying and inception_s < (checkpoint.done_s or 0) - MAX_OPEN_S:
            return None
        # The breaker that clears a fault moves before the final window, which must not be located with it open.
        before = (mark for mark in reversed(self._marks) if mark[0] < trigger_inception_s)
        _, entry, switches = next(before, self._marks[0])
        checkpoint.onsets.append(Onset(inception_s=inception_s, entry=entry.decode(), switches=switches))
        return checkpoint.onsets[-1]


def _key(time_s: float) -> int:
    return round(time_s * 1000)
