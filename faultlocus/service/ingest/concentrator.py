"""Align a site's streams into time slots. No I/O and no decoding: frames are opaque, and the time is given.

Slots leave in order, each as soon as every awaited stream has filled it, or after the wait. With
absolute waiting the host's clock rules. With relative waiting the majority of the streams does,
so that one wrong clock neither advances nor holds back the others.
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from faultlocus.grid.settings.streams import ConcentratorSettings

MISSES_UNTIL_DOWN = 3  # a stream that misses this many slots in a row is no longer waited for
GRACE_S = 1.0  # the wait of the first slot, while connections come up, and of the last before a stall
SKEW_S = 2.0  # streams further apart than this have different clocks, not different delays
OUTVOTED_S = 0.25  # a stale backlog is through sooner; a clock that was set back is not
LONGEST_FILLED_S = 0.25  # a shorter hole becomes empty slots, a longer one a gap
CLOCK_JUMP_S = 60.0  # reports skipped by a larger step of the clock are not counted as missing
MAX_OPEN_SLOTS = 20_000

Frame = TypeVar("Frame")


@dataclass(eq=False, slots=True)
class Lane:
    """One stream's place in a site. Reports are counted at the site's rate."""

    step: float = 1  # slots for each of its reports
    is_awaited: bool = True
    is_astray: bool = False  # its clock is far from the site's
    newest: int | None = None
    heard_s: float = -math.inf
    misses: int = 0
    discarded: int = 0
    missing: int = 0

    def is_due(self, report: int) -> bool:
        return self.step <= 1 or round(round(report / self.step) * self.step) == report


@dataclass(slots=True)
class Slot(Generic[Frame]):
    report: int
    opened_s: float
    frames: dict[Lane, Frame]
    is_complete: bool = False


class Concentrator(Generic[Frame]):
    """Times named `now_s` are monotonic; `utc_offset_s` takes them to seconds since 1970."""

    def __init__(self, rate_hz: float, settings: ConcentratorSettings, utc_offset_s: float) -> None:
        self.rate_hz, self.utc_offset_s = rate_hz, utc_offset_s
        self.lanes: Sequence[Lane] = ()
        self._wait_s, self._is_absolute = settings.wait_ms / 1000, settings.waiting == "absolute"
        self._skew = (SKEW_S + self._wait_s) * rate_hz
        self._slots: dict[int, Slot[Frame]] = {}
        self._order: list[int] = []  # heap of the open slots' reports
        self._next: int | None = None  # the first report that has not left
        self._outvoted_s: float | None = None
        self._is_new = True
        self._fewest_frames = 0  # that a slot needs, as of the last release

    def add(self, lane: Lane, report: int, frame: Frame, now_s: float) -> bool:
        """Says whether a slot may now be complete."""
        if report - 1 != lane.newest:
            self._count_missing(lane, report, now_s)
        lane.newest, lane.heard_s = report, now_s
        is_routine = lane.is_awaited and self._next is not None and 0 <= report - self._next <= self._skew
        if not is_routine and not self._admit(lane, report, now_s):
            lane.discarded += 1
            return False
        slot = self._slots.get(report) or self._open(report, now_s)
        if slot is None or lane in slot.frames:
            lane.discarded += 1
            return False
        frames = slot.frames
        frames[lane] = frame
        return len(frames) >= self._fewest_frames

    def release(self, now_s: float = -math.inf) -> list[Slot[Frame]]:
        """The slots that are complete, or whose wait had ended by `now_s`.

        Give a time before the sockets were last read, so that a pause of our own is not held against a PMU.
        """
        released: list[Slot[Frame]] = []
        while self._order:
            slot = self._slots[self._order[0]]
            due = [lane for lane in self.lanes if lane not in slot.frames and lane.is_due(slot.report)]
            absent = [lane for lane in due if lane.is_awaited]
            is_leap = self._next is not None and slot.report - self._next > self._skew
            may_grow = due if is_leap else absent or self._has_hole_before(slot)
            if may_grow and (now_s - slot.opened_s < self._wait_for(slot) or self._is_ahead_of_most(slot, now_s)):
                break
            del self._slots[heapq.heappop(self._order)]
            for lane in slot.frames:
                lane.misses, lane.is_astray = 0, False
            for lane in absent:
                lane.misses += 1
                lane.is_awaited = lane.misses < MISSES_UNTIL_DOWN
            if self._next is not None and self._next < slot.report <= self._next + LONGEST_FILLED_S * self.rate_hz:
                released += [Slot(report, now_s, {}) for report in range(self._next, slot.report)]
            slot.is_complete, self._next, self._is_new = not due, slot.report + 1, False
            released.append(slot)
        self._fewest_frames = sum([lane.is_awaited and lane.step <= 1 for lane in self.lanes])
        return released

    def is_overdue(self, now_s: float) -> bool:
        """Whether `release` could give more than it gave when the last frame came."""
        return bool(self._order) and now_s >= self._slots[self._order[0]].opened_s

    def drain(self) -> list[Slot[Frame]]:
        """Every open slot that is in step, without waiting."""
        self._drop_strays(math.inf)
        return self.release(math.inf)

    def mind_clocks(self, now_s: float) -> None:
        """Call several times a second: it sheds the slots of a clock that is ahead, and follows the majority back."""
        if self._next is None or self._is_absolute:
            return
        heard = [(lane, lane.newest) for lane in self.lanes if lane.newest is not None and self._is_live(lane, now_s)]
        in_step = [newest for _, newest in heard if abs(newest - self._next) <= self._skew]
        if in_step:
            self._drop_strays(now_s)
        others = [newest for _, newest in heard if abs(newest - self._next) > self._skew]
        parties = [[newest for newest in others if abs(newest - one) <= self._skew] for one in others]
        strongest = max(parties, key=lambda party: self._standing(party, now_s), default=[])
        if not strongest or self._standing(strongest, now_s) <= self._standing(in_step, now_s):
            self._outvoted_s = None
        elif self._outvoted_s is None:
            self._outvoted_s = now_s
        elif now_s - self._outvoted_s >= OUTVOTED_S:
            self._next = self._outvoted_s = None
            self._shed([report for report in self._slots if abs(report - strongest[0]) > self._skew])
            self._next = min(self._slots, default=max(strongest) + 1)
            for lane, newest in heard:
                lane.is_awaited, lane.is_astray, lane.misses = newest in strongest, newest not in strongest, 0

    def _admit(self, lane: Lane, report: int, now_s: float) -> bool:
        if self._is_absolute:
            lead_s = report / self.rate_hz - now_s - self.utc_offset_s
            lane.is_astray = abs(lead_s) > SKEW_S + self._wait_s
            if lane.is_astray or (self._next is None and -lead_s > self._wait_s):
                lane.is_awaited = False
                return False
        ahead = 0 if self._next is None else report - self._next
        if ahead < -self._skew or (ahead > self._skew and lane.is_astray):
            lane.is_astray, lane.is_awaited = True, False
            return False
        if not lane.is_awaited and ahead > -self._wait_s * self.rate_hz:
            lane.is_awaited, lane.misses = True, 0
        return ahead >= 0

    def _open(self, report: int, now_s: float) -> Slot[Frame] | None:
        opened_s = report / self.rate_hz - self.utc_offset_s if self._is_absolute else now_s
        if len(self._slots) >= MAX_OPEN_SLOTS:
            return None
        heapq.heappush(self._order, report)
        slot = self._slots[report] = Slot(report, opened_s, {})
        return slot

    def _wait_for(self, slot: Slot[Frame]) -> float:
        """A slot that no later report has followed shows a stall of the whole site, such as of a link that all share.

        It holds nothing up, so the rest of it gets longer.
        """
        is_stalled = len(self._slots) == 1 and self._wait_s > 2 / self.rate_hz and slot.report == self._next
        return max(self._wait_s, GRACE_S) if (self._is_new or is_stalled) and not self._is_absolute else self._wait_s

    def _has_hole_before(self, slot: Slot[Frame]) -> bool:
        """Whether an earlier report may yet come, as datagrams overtake each other."""
        if self._next is None or slot.report == self._next:
            return False
        skipped = range(self._next, slot.report)
        return any(lane.is_awaited and lane.is_due(report) for lane in self.lanes for report in skipped)

    def _is_ahead_of_most(self, slot: Slot[Frame], now_s: float) -> bool:
        """Whether at least as many streams are still on their way to this slot as have reached it."""
        if self._is_absolute:
            return False
        start = slot.report if self._next is None else self._next
        trailing = sum(
            lane.newest is not None and start - self._skew <= lane.newest < slot.report and self._is_live(lane, now_s)
            for lane in self.lanes
            if lane not in slot.frames and lane.is_due(slot.report)
        )
        return trailing >= len(slot.frames)

    def _is_live(self, lane: Lane, now_s: float) -> bool:
        return now_s - lane.heard_s < self._wait_s + lane.step / self.rate_hz

    def _standing(self, party: Sequence[int], now_s: float) -> tuple[int, float]:
        """More streams win; between equals, those nearer to the host's clock."""
        if not party:
            return 0, 0
        return len(party), -abs(party[0] / self.rate_hz - now_s - self.utc_offset_s)

    def _drop_strays(self, now_s: float) -> None:
        if self._next is not None and self._slots and max(self._slots) > (far := self._next + self._skew):
            longest_s = SKEW_S + self._wait_s
            if any(slot.report > far and now_s - slot.opened_s > longest_s for slot in self._slots.values()):
                self._shed([report for report in self._slots if report > far])

    def _shed(self, reports: Sequence[int]) -> None:
        for report in reports:
            for lane in self._slots.pop(report).frames:
                lane.discarded += 1
                lane.is_astray, lane.is_awaited = True, False
        self._order = sorted(self._slots)

    def _count_missing(self, lane: Lane, report: int, now_s: float) -> None:
        if lane.newest is not None and abs(report - lane.newest) / self.rate_hz < now_s - lane.heard_s + CLOCK_JUMP_S:
            # A frame that was overtaken counts once going back and once going on, and the two cancel.
            lane.missing += round((report - lane.newest) / lane.step) - (report != lane.newest)
