"""One site's slots on their way to Redis, and those that it may need again. No I/O."""

import math
import time
from collections import deque
from dataclasses import dataclass, replace

from faultlocus.grid.settings.streams import ConcentratorSettings
from faultlocus.service.broker.frames import HEADER, RESENT_S
from faultlocus.service.broker.layouts import Layout
from faultlocus.service.broker.leases import Append, Newest
from faultlocus.service.ingest.assembly import Form

MAX_PARCEL_S = 0.25
REPLAY_MARGIN_S = 15  # Redis keeps this much beyond the buffer, for a trigger to rebuild its memory from
LAYOUTS_KEPT = 8  # more than a buffer sees
MAX_LAG_S = 5.0  # by which one ingest may align a slot later than another


@dataclass(slots=True)
class Parcel:
    """Consecutive slots, which become one entry of the site's stream."""

    form: Form
    first_report: int
    count: int
    rows: bytes
    aligned_s: float  # UTC
    packed_s: float  # monotonic

    @property
    def duration_s(self) -> float:
        return self.count / self.form.timing.rate_hz

    def count_until(self, stamp_s: float) -> int:
        """How many of its slots are stamped at or a little before that time."""
        timing = self.form.timing
        count = math.floor(stamp_s * timing.rate_hz + 0.01) + 1 - self.first_report
        return min(max(count, 0), self.count) if count < timing.reports(RESENT_S + MAX_LAG_S) else 0

    def after(self, count: int) -> "Parcel":
        rows = self.rows[count * self.form.layout.row.itemsize :]
        return replace(self, first_report=self.first_report + count, count=self.count - count, rows=rows)


class Tray:
    def __init__(self, site: str, settings: ConcentratorSettings) -> None:
        self.site, self.settings = site, settings
        self.is_leased = False
        self.dropped = 0
        self.layouts: deque[Layout] = deque(maxlen=LAYOUTS_KEPT)
        self.unsent: deque[Parcel] = deque()
        self._sent: deque[Parcel] = deque()
        self._unsent_s = self._sent_s = 0.0  # of data
        self._resent_s = 0.0  # further room in `unsent` while parcels are sent again
        self._backlog_since_s: float | None = None
        self._published: tuple[float, float] | None = None  # by another ingest: up to this stamp, if packed by then
        self._entries_s: deque[float] = deque()  # the length of each entry that Redis is to keep
        self._retained_s = 0.0
        self._rows: list[bytes] = []  # the parcel that is being filled
        self._form: Form | None = None
        self._next_report = 0
        self._aligned_s = 0.0

    @property
    def buffered_slots(self) -> int:
        return sum(parcel.count for parcel in self.unsent)

    def put(self, form: Form, report: int, row: bytes, aligned_s: float) -> None:
        if report != self._next_report or form is not self._form or len(self._rows) > MAX_PARCEL_S * form.rate_hz:
            self.pack()
            if form is not self._form:
                self.layouts.append(form.layout)
        self._rows.append(row)
        self._form, self._next_report, self._aligned_s = form, report + 1, aligned_s

    def pack(self) -> None:
        """Close the parcel that is being filled."""
        if not (self._rows and self._form):
            return
        rows, self._rows = self._rows, []
        first_report = self._next_report - len(rows)
        parcel = Parcel(self._form, first_report, len(rows), b"".join(rows), self._aligned_s, time.monotonic())
        self._form.screen.follow(rows[-1], parcel.packed_s)
        self.unsent.append(parcel)
        self._unsent_s += parcel.duration_s
        while self._unsent_s > self.settings.buffer_s + self._resent_s and len(self.unsent) > 1:
            self.dropped += self.unsent[0].count
            self._unsent_s -= self.unsent.popleft().duration_s

    def take(self) -> Append | None:
        """The next entry. It counts as sent; `resume` takes that back."""
        parcel = self._move()
        if self._published and parcel.packed_s <= self._published[1]:
            parcel = parcel.after(parcel.count_until(self._published[0]))
            if not parcel.count:
                return None
        self._published = None
        form = parcel.form
        header = HEADER.pack(*form.head, parcel.first_report, parcel.aligned_s)
        return Append(self.site, self._max_entries(parcel), header + parcel.rows, parcel.count)

    def stand_by(self) -> None:
        """Another ingest publishes. After an outage of Redis the backlog is kept until that one must have sent it."""
        now_s = time.monotonic()
        if self._unsent_s > RESENT_S / 2 and self._backlog_since_s is None:
            self._backlog_since_s = now_s
        if self._backlog_since_s is None or now_s - self._backlog_since_s > MAX_LAG_S:
            self._backlog_since_s = None
            while self.unsent:
                self._move()
            self.forget()

    def forget(self) -> None:
        """Call it when Redis has all that was taken."""
        if not self.unsent:
            self._resent_s = 0
        while self._sent and self._sent_s - self._sent[0].duration_s > RESENT_S:
            self._sent_s -= self._sent.popleft().duration_s

    def resume(self, newest: Newest | None) -> None:
        """Go on after the newest slot that Redis has, whoever published it."""
        parcels, first_unsent = [*self._sent, *self.unsent], 0
        self._published = self._backlog_since_s = None
        if newest:
            # The time of packing tells a slot from a later one whose clock has stepped back.
            stamp_s, packed_by_s = self._published = newest.stamp_s, time.monotonic() - newest.age_s + MAX_LAG_S
            begun = (n for n, each in enumerate(parcels) if each.packed_s <= packed_by_s and each.count_until(stamp_s))
            first_unsent = max(begun, default=0)
        self._sent, self.unsent = deque(parcels[:first_unsent]), deque(parcels[first_unsent:])
        self._resent_s = RESENT_S + 2 * MAX_PARCEL_S
        self._sent_s, self._unsent_s = (sum(each.duration_s for each in part) for part in (self._sent, self.unsent))

    def _move(self) -> Parcel:
        parcel = self.unsent.popleft()
        self._sent.append(parcel)
        self._unsent_s -= parcel.duration_s
        self._sent_s += parcel.duration_s
        return parcel

    def _max_entries(self, parcel: Parcel) -> int:
        """So many entries hold the retention time. Those of earlier ingests are taken to hold one slot each."""
        retention_s = max(self.settings.retention_s, self.settings.buffer_s + REPLAY_MARGIN_S)
        self._entries_s.append(parcel.duration_s)
        self._retained_s += parcel.duration_s
        while self._retained_s - self._entries_s[0] >= retention_s:
            self._retained_s -= self._entries_s.popleft()
        return len(self._entries_s) + max(round((retention_s - self._retained_s) * parcel.form.rate_hz), 0)
