"""Which stamps and which clocks to believe. No I/O: the time is given.

There are two defences. A stamp that breaks its stream's sequence is held until later frames confirm it, so
one bad stamp costs one frame. A confirmed jump then goes to a vote of the site's streams: the site follows
a majority, and a stream that is outvoted is left out.

Clocks are compared by their lead, which is a frame's stamp less the time of its arrival.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

AGREEMENT_S = 0.25  # leads this close belong to the same clock
MAX_AHEAD_S = 0.75  # more than links differ in delay, and less than the whole second by which clocks err
MAX_BEHIND_S = 2.0  # beyond the wait; up to here a stream is late rather than wrong
CONFIRMATION_S = 0.1  # for which stamps must run on after a jump
LEAD_DECAY = 0.1  # seconds a second. A stall hardly lowers a lead, and a link that stays slower does in time.
JITTER_REPORTS = 2.5

Frame = TypeVar("Frame")
Stamped = tuple[int, Frame, float]  # a report, its frame, and the time of its arrival


@dataclass(eq=False, slots=True)
class Lane(Generic[Frame]):
    """One stream's place in a site. Reports are counted at the site's rate."""

    step: float = 1  # slots for each of its reports
    is_awaited: bool = True
    misses: int = 0  # slots in a row
    newest: int | None = None  # the last report that is believed
    heard_s: float = -math.inf  # when that came
    lead_s: float = -math.inf  # of its promptest recent frame
    offset_s: float = 0  # from the site's lead, when the two last agreed
    suspects: list[Stamped[Frame]] = field(default_factory=list)  # the frames since an unconfirmed jump
    has_jumped: bool = False  # and has not agreed with the site since
    outvoted_s: float | None = None  # since when
    is_astray: bool = False  # left out because of its clock
    parked: deque[Stamped[Frame]] = field(default_factory=deque)  # its last frames while astray; it may yet be right
    discarded: int = 0
    bad_stamps: int = 0
    skipped: int = 0  # falls again when a frame that was overtaken comes

    def is_due(self, report: int) -> bool:
        return self.step <= 1 or round(round(report / self.step) * self.step) == report

    def believe(self, report: int, now_s: float) -> None:
        if self.newest is not None:
            self.skipped += max(round((report - self.newest) / self.step) - 1, 0)
        self.newest, self.heard_s = report, now_s

    def is_plausible(self, report: int, now_s: float, rate_hz: float) -> bool:
        """Whether it is a later report, and no later than lost frames would explain."""
        if self.newest is None:
            return True
        lead_s = max(self.lead_s, self.newest / rate_hz - self.heard_s)
        return self.newest < report <= (lead_s + now_s) * rate_hz + JITTER_REPORTS * self.step

    def continues_suspects(self, report: int) -> bool:
        return bool(self.suspects) and 0 < report - self.suspects[-1][0] <= 2 * JITTER_REPORTS * self.step

    def is_jump_confirmed(self, now_s: float, rate_hz: float) -> bool:
        if len(self.suspects) < 2:
            return False
        (first, _, first_s), (last, _, _) = self.suspects[0], self.suspects[-1]
        return now_s - first_s >= CONFIRMATION_S or last - first >= AGREEMENT_S * rate_hz

    def drop_suspects(self, rate_hz: float) -> None:
        for report, _, _ in self.suspects:
            assert self.newest is not None
            self.discarded += 1
            self.skipped -= report != self.newest  # it came, so its report is not missing as well
            self.bad_stamps += not 0 <= self.newest - report <= AGREEMENT_S * rate_hz  # or else repeated, or late
        self.suspects = []

    def unpark(self, before_s: float = math.inf) -> list[Stamped[Frame]]:
        taken = []
        while self.parked and self.parked[0][2] < before_s:
            taken.append(self.parked.popleft())
        return taken

    def update_lead(self, elapsed_s: float, rate_hz: float) -> None:
        assert self.newest is not None
        self.lead_s = max(self.lead_s - LEAD_DECAY * elapsed_s, self.newest / rate_hz - self.heard_s)

    def disagrees(self, site_lead_s: float, host_lead_s: float, wait_s: float) -> bool:
        offset_s = self.lead_s - site_lead_s
        if self.has_jumped:
            return min(abs(offset_s), abs(offset_s - self.offset_s)) > AGREEMENT_S
        is_host_credible = -MAX_BEHIND_S < site_lead_s - host_lead_s <= AGREEMENT_S
        is_from_future = is_host_credible and self.lead_s - host_lead_s > AGREEMENT_S
        return not -MAX_BEHIND_S - wait_s <= offset_s <= (AGREEMENT_S if is_from_future else max(MAX_AHEAD_S, wait_s))


def elected_lead_s(voters: Sequence[Lane[Frame]], host_lead_s: float) -> float:
    """The lead of the largest group of streams that agree. Between equals, the host's clock decides if it is near."""
    leads_s = sorted(lane.lead_s for lane in voters)
    if leads_s[-1] - leads_s[0] <= AGREEMENT_S:
        return leads_s[len(leads_s) // 2]

    def standing(lane: Lane[Frame]) -> tuple[int, float, bool]:
        supporters = sum(abs(lead_s - lane.lead_s) <= AGREEMENT_S for lead_s in leads_s)
        error_s = lane.lead_s - host_lead_s
        is_possible = -MAX_BEHIND_S < error_s <= AGREEMENT_S  # a frame cannot arrive before it is stamped
        return supporters, -abs(error_s) if is_possible else -math.inf, not lane.is_astray

    return max(voters, key=standing).lead_s
