"""Align a site's streams into time slots. No I/O and no decoding: frames are opaque, and the time is given.

Slots leave in order, each as soon as every awaited stream has filled it, or after the wait. With
absolute waiting the host's clock rules. With relative waiting the majority of the streams does,
so that one wrong clock neither advances nor holds back the others: see `clocks`.
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic

from faultlocus.grid.settings.streams import ConcentratorSettings
from faultlocus.service.ingest.clocks import (
    AGREEMENT_S,
    CONFIRMATION_S,
    MAX_BEHIND_S,
    Frame,
    Lane,
    Stamped,
    elected_lead_s,
)

MISSES_UNTIL_DOWN = 3  # a stream that misses this many slots in a row is no longer waited for
GRACE_S = 1.0  # the wait of the first slot, while connections come up, and of the last before a stall
OUTVOTED_S = 0.25  # a stale backlog is through sooner; a wrong clock is not
PARKED_S = 0.6  # outlasts a vote
MAX_FILLED_S = 0.25  # a shorter hole becomes empty slots, a longer one a gap
MAX_OPEN_SLOTS = 20_000


@dataclass(slots=True)
class Slot(Generic[Frame]):
    report: int
    opened_s: float
    frames: dict[Lane[Frame], Frame]
    is_complete: bool = False


class Concentrator(Generic[Frame]):
    """Times named `now_s` are monotonic; `utc_offset_s` takes them to seconds since 1970."""

    def __init__(self, rate_hz: float, settings: ConcentratorSettings, utc_offset_s: float) -> None:
        self.rate_hz, self.utc_offset_s = rate_hz, utc_offset_s
        self.lanes: Sequence[Lane[Frame]] = ()
        self.configure(settings)
        self._slots: dict[int, Slot[Frame]] = {}
        self._order: list[int] = []  # heap of the open slots' reports
        self._next: int | None = None  # the first report that has not left
        self._closed: list[Slot[Frame]] = []  # the last slots before the site's clock stepped
        self._lead_s: float | None = None  # of the clock that the site follows
        self._voted_s = math.inf
        self._fewest_frames = 0  # that a slot needs, as of the last count

    def configure(self, settings: ConcentratorSettings) -> None:
        self._wait_s, self._is_absolute = settings.wait_ms / 1000, settings.waiting == "absolute"
        self._skew = (MAX_BEHIND_S + self._wait_s) * self.rate_hz

    def add(self, lane: Lane[Frame], report: int, frame: Frame, now_s: float) -> bool:
        """Says whether a slot may now be complete."""
        if report - 1 == lane.newest and not lane.suspects:
            lane.newest, lane.heard_s = report, now_s
        elif not self._is_believed(lane, report, frame, now_s):
            return True
        return self._place(lane, report, frame, now_s)

    def release(self, now_s: float = -math.inf) -> list[Slot[Frame]]:
        """The slots that are complete, or whose wait had ended by `now_s`.

        Give a time before the sockets were last read, so that a pause of our own is not held against a PMU.
        """
        released, self._closed, is_routine = self._closed, [], True
        while self._order:
            slot = self._slots[self._order[0]]
            if slot.report == self._next and len(slot.frames) == len(self.lanes):
                slot.is_complete = True
            elif self._may_grow(slot, now_s):
                break
            else:
                is_routine = False
                released += self._close_early(slot, now_s)
            del self._slots[heapq.heappop(self._order)]
            for lane in slot.frames:
                lane.misses = 0
            self._next = slot.report + 1
            released.append(slot)
        if not is_routine:
            self._count_awaited()
        return released

    def is_overdue(self, now_s: float) -> bool:
        """Whether `release` could give more than it gave when the last frame came."""
        return bool(self._closed) or (bool(self._order) and now_s >= self._slots[self._order[0]].opened_s)

    def drain(self) -> list[Slot[Frame]]:
        """Every open slot, without waiting. Frames that are still in doubt are discarded."""
        for lane in self.lanes:
            lane.drop_suspects(self.rate_hz)
            lane.discarded += len(lane.unpark())
        return self.release(math.inf)

    def mind_clocks(self, now_s: float) -> float | None:
        """Hold the vote; call it several times a second. If the site's clock steps, returns by how many seconds."""
        elapsed_s, self._voted_s = max(now_s - self._voted_s, 0), now_s
        voters = []
        for lane in self.lanes:
            if lane.suspects and lane.is_jump_confirmed(now_s, self.rate_hz):
                self._accept_jump(lane, now_s)
            if len(lane.suspects) < 2 and now_s - lane.heard_s < GRACE_S + lane.step / self.rate_hz:
                lane.update_lead(elapsed_s, self.rate_hz)
                voters.append(lane)
        step_s = self._vote(voters, now_s) if voters else None
        for lane in self.lanes:
            if lane.parked:
                lane.discarded += len(lane.unpark(now_s - PARKED_S - 2 * lane.step / self.rate_hz))
        self._count_awaited()
        return step_s

    def _count_awaited(self) -> None:
        self._fewest_frames = sum([lane.is_awaited and lane.step <= 1 for lane in self.lanes])

    def _is_believed(self, lane: Lane[Frame], report: int, frame: Frame, now_s: float) -> bool:
        """For a frame that does not simply follow its stream's last. If not believed, the frame is kept here."""
        is_plausible = lane.is_plausible(report, now_s, self.rate_hz)
        if is_plausible or not lane.continues_suspects(report):
            lane.drop_suspects(self.rate_hz)
            if lane.newest is None and self._is_absolute:
                lane.is_astray = abs(report / self.rate_hz - now_s - self.utc_offset_s) > MAX_BEHIND_S + self._wait_s
                lane.is_awaited &= not lane.is_astray
            if is_plausible:
                lane.believe(report, now_s)
                return True
            if self._was_overtaken(lane, report):
                lane.skipped -= 1
                return True
        lane.suspects.append((report, frame, now_s))
        if lane.is_jump_confirmed(now_s, self.rate_hz):
            self._accept_jump(lane, now_s)
        return False

    def _was_overtaken(self, lane: Lane[Frame], report: int) -> bool:
        """Whether the report fills a hole that its stream left in the open slots."""
        if lane.is_astray or lane.newest is None or report >= lane.newest:
            return False
        first_open = lane.newest - AGREEMENT_S * self.rate_hz if self._next is None else self._next
        return report >= first_open and (report not in self._slots or lane not in self._slots[report].frames)

    def _accept_jump(self, lane: Lane[Frame], now_s: float) -> None:
        suspects, lane.suspects = lane.suspects, []
        if lane.newest is not None and not 0 < suspects[0][0] - lane.newest <= AGREEMENT_S * self.rate_hz:
            lane.discarded += len(lane.unpark())
            lane.newest, lane.lead_s = None, -math.inf
            lane.has_jumped, lane.is_astray, lane.is_awaited = True, True, False
        for report, frame, arrival_s in suspects:
            lane.believe(report, arrival_s)
            self._place(lane, report, frame, now_s)

    def _place(self, lane: Lane[Frame], report: int, frame: Frame, now_s: float) -> bool:
        if not lane.is_awaited or self._next is None or report < self._next:
            if lane.is_astray and len(lane.parked) < MAX_OPEN_SLOTS:
                lane.parked.append((report, frame, now_s))
                return False
            if lane.is_astray or not self._admit(lane, report, now_s):
                lane.discarded += 1
                return False
        slot = self._slots.get(report) or self._open(report, now_s)
        if slot is None or lane in slot.frames:
            lane.discarded += 1
            return False
        frames = slot.frames
        frames[lane] = frame
        return len(frames) >= self._fewest_frames

    def _admit(self, lane: Lane[Frame], report: int, now_s: float) -> bool:
        if self._is_absolute and self._next is None and now_s - self._stamp_s(report) > self._wait_s:
            lane.is_awaited = False
            return False
        ahead = 0 if self._next is None else report - self._next
        if not lane.is_awaited and ahead > -self._wait_s * self.rate_hz:
            lane.is_awaited, lane.misses = True, 0
        return ahead >= 0

    def _open(self, report: int, now_s: float) -> Slot[Frame] | None:
        if len(self._slots) >= MAX_OPEN_SLOTS:
            return None
        heapq.heappush(self._order, report)
        slot = self._slots[report] = Slot(report, self._stamp_s(report) if self._is_absolute else now_s, {})
        return slot

    def _stamp_s(self, report: int) -> float:
        return report / self.rate_hz - self.utc_offset_s

    def _due(self, slot: Slot[Frame]) -> list[Lane[Frame]]:
        return [lane for lane in self.lanes if lane not in slot.frames and lane.is_due(slot.report)]

    def _may_grow(self, slot: Slot[Frame], now_s: float) -> bool:
        due = self._due(slot)
        if self._next is not None and slot.report - self._next > self._skew:
            is_wanting = bool(due)
        else:
            is_wanting = any(lane.is_awaited for lane in due) or self._has_hole_before(slot)
        return is_wanting and (now_s - slot.opened_s < self._wait_for(slot) or self._is_ahead_of_most(slot, due, now_s))

    def _close_early(self, slot: Slot[Frame], now_s: float) -> list[Slot[Frame]]:
        """Note who missed the slot, and give the empty slots that fill a short hole before it."""
        due = self._due(slot)
        slot.is_complete = not due
        for lane in due:
            lane.misses += lane.is_awaited
            lane.is_awaited &= lane.misses < MISSES_UNTIL_DOWN
        if self._next is None or slot.report > self._next + MAX_FILLED_S * self.rate_hz:
            return []
        return [Slot(report, now_s, {}) for report in range(self._next, slot.report)]

    def _wait_for(self, slot: Slot[Frame]) -> float:
        """A slot that no later report has followed shows a stall of the whole site, such as of a link that all share.

        It holds nothing up, so the rest of it gets longer.
        """
        is_stalled = len(self._slots) == 1 and self._wait_s > 2 / self.rate_hz and slot.report == self._next
        is_patient = (self._next is None or is_stalled) and not self._is_absolute
        return max(self._wait_s, GRACE_S) if is_patient else self._wait_s

    def _has_hole_before(self, slot: Slot[Frame]) -> bool:
        """Whether an earlier report may yet come, as datagrams overtake each other."""
        if self._next is None or slot.report == self._next:
            return False
        skipped = range(self._next, slot.report)
        return any(lane.is_awaited and lane.is_due(report) for lane in self.lanes for report in skipped)

    def _is_ahead_of_most(self, slot: Slot[Frame], due: Sequence[Lane[Frame]], now_s: float) -> bool:
        """Whether at least as many streams are still on their way to this slot as have reached it."""
        if self._is_absolute:
            return False
        start = slot.report if self._next is None else self._next
        trailing = sum(
            start - self._skew <= lane.newest < slot.report
            and now_s - lane.heard_s < self._wait_s + lane.step / self.rate_hz
            for lane in due
            if lane.newest is not None and not lane.is_astray
        )
        return trailing >= len(slot.frames)

    def _vote(self, voters: Sequence[Lane[Frame]], now_s: float) -> float | None:
        lead_s = self.utc_offset_s if self._is_absolute else elected_lead_s(voters, self.utc_offset_s)
        agreeing, outvoted = [], []
        for lane in voters:
            if not lane.disagrees(lead_s, self.utc_offset_s, self._wait_s):
                lane.outvoted_s = None
                agreeing.append(lane)
            elif not lane.is_astray:
                lane.outvoted_s = now_s if lane.outvoted_s is None else lane.outvoted_s
                outvoted.append((lane, now_s - lane.outvoted_s))
        if any(outvoted_s < OUTVOTED_S for _, outvoted_s in outvoted):
            return None
        for lane, _ in outvoted:
            self._leave_out(lane)
        step_s, self._lead_s = self._step_s(lead_s, agreeing, now_s), lead_s
        if step_s is not None:
            self._follow(agreeing)
        for lane in agreeing:
            lane.offset_s = lane.lead_s - lead_s
            if lane.is_astray:
                self._take_back(lane, now_s)
        return step_s

    def _step_s(self, lead_s: float, agreeing: Sequence[Lane[Frame]], now_s: float) -> float | None:
        """How far the elected clock is from that of the slots so far; None if it is the same.

        Streams that send a backlog again jump back too, but their lead stays.
        """
        if self._next is None or not agreeing:
            return None
        step_s = 0 if self._lead_s is None else lead_s - self._lead_s
        if abs(step_s) > CONFIRMATION_S and all(lane.is_astray for lane in agreeing):
            return step_s
        reached = max(max((now_s + lane.lead_s) * self.rate_hz, lane.newest or 0) + lane.step for lane in agreeing)
        step_s = (reached - self._next) / self.rate_hz
        return step_s if step_s < -AGREEMENT_S else None

    def _follow(self, agreeing: Sequence[Lane[Frame]]) -> None:
        """Close the slots of the old clock, and go on from the first parked frame of the new one."""
        self._closed = self.release(math.inf)
        for lane in self.lanes:
            if lane.newest is not None:
                lane.is_astray, lane.is_awaited = True, False
        self._next = min(lane.parked[0][0] if lane.parked else (lane.newest or 0) + 1 for lane in agreeing)

    def _leave_out(self, lane: Lane[Frame]) -> None:
        lane.is_astray, lane.is_awaited, lane.outvoted_s = True, False, None
        for slot in [slot for slot in self._slots.values() if lane in slot.frames]:
            del slot.frames[lane]
            lane.discarded += 1
            if not slot.frames:
                del self._slots[slot.report]
        self._order = sorted(self._slots)

    def _take_back(self, lane: Lane[Frame], now_s: float) -> None:
        lane.is_astray = lane.has_jumped = False
        parked: list[Stamped[Frame]] = lane.unpark()
        for report, frame, _ in parked:
            self._place(lane, report, frame, now_s)
