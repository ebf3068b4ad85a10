"""One site's slots on their way to Redis, and a copy of those that it holds, in case it loses them. No I/O."""

import math
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

from faultlocus.grid.settings.streams import ConcentratorSettings
from faultlocus.service.broker.frames import HEADER, RESENT_S, Entry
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

    head: tuple[int, float, float, float]  # the layout's id, then the rate and the rest of `Timing`
    first_report: int
    count: int
    rows: bytes
    aligned_s: float  # UTC
    packed_s: float  # monotonic

    @classmethod
    def of(cls, entry: Entry) -> "Parcel":
        _, (_, packed, *counted) = entry
        layout, rate_hz, nominal_hz, filter_cycles, first_report, aligned_s = HEADER.unpack_from(packed)
        head, count = (layout, rate_hz, nominal_hz, filter_cycles), int(counted[1]) if counted else 1
        return cls(head, first_report, count, packed[HEADER.size :], aligned_s, packed_s=-math.inf)

    @property
    def rate_hz(self) -> float:
        return self.head[1]

    @property
    def first_s(self) -> float:
        return self.first_report / self.rate_hz

    @property
    def duration_s(self) -> float:
        return self.count / self.rate_hz

    def count_until(self, stamp_s: float) -> int:
        """How many of its slots are stamped at or a little before that time."""
        count = math.floor(stamp_s * self.rate_hz + 0.01) + 1 - self.first_report
        return min(max(count, 0), self.count) if count < (RESENT_S + MAX_LAG_S) * self.rate_hz else 0

    def part(self, start: int, stop: int) -> "Parcel":
        row_bytes = len(self.rows) // self.count
        rows = self.rows[start * row_bytes : stop * row_bytes]
        return replace(self, first_report=self.first_report + start, count=stop - start, rows=rows)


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

    @property
    def _retention_s(self) -> float:
        return max(self.settings.retention_s, self.settings.buffer_s + REPLAY_MARGIN_S)

    @property
    def has_slots(self) -> bool:
        return bool(self._sent)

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
        parcel = Parcel(self._form.head, first_report, len(rows), b"".join(rows), self._aligned_s, time.monotonic())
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
            parcel = parcel.part(parcel.count_until(self._published[0]), parcel.count)
            if not parcel.count:
                return None
        self._published = None
        header = HEADER.pack(*parcel.head, parcel.first_report, parcel.aligned_s)
        return Append(self.site, self._max_entries(parcel), header + parcel.rows, parcel.count)

    def stand_by(self) -> None:
        while self.unsent:
            self._move()

    def forget(self, oldest_s: float | None) -> None:
        """Let go of what Redis no longer keeps, as no trigger needs it. Call it when Redis has all that was taken."""
        if not self.unsent:
            self._resent_s = 0
        while self._sent and (spare_s := self._sent_s - self._sent[0].duration_s) > RESENT_S:
            first = self._sent[0]
            if (oldest_s is None or first.first_s + first.duration_s > oldest_s) and spare_s < self._retention_s:
                break
            self._sent_s -= self._sent.popleft().duration_s

    def lacks(self, oldest_s: float) -> bool:
        """Whether Redis has earlier slots than this tray, as it has for an ingest that has just started."""
        has_room = self._sent_s < self.settings.buffer_s
        return has_room and bool(self._sent) and oldest_s < self._sent[0].first_s - 1 / self._sent[0].rate_hz / 2

    def adopt(self, entries: Sequence[Entry]) -> None:
        """Keep those of Redis's slots that come before this tray's own."""
        if not self._sent:
            return
        own_s, parcels = self._sent[0].first_s, [Parcel.of(entry) for entry in entries]
        if not parcels or parcels[-1].first_s + parcels[-1].duration_s < own_s:
            return  # they would not join up yet
        while parcels and parcels[-1].first_s >= own_s:
            parcels.pop()
        if parcels:
            last = parcels[-1]
            parcels[-1] = last.part(0, min(math.ceil((own_s - last.first_s) * last.rate_hz - 0.01), last.count))
        self._sent.extendleft(reversed(parcels))
        self._sent_s += sum(parcel.duration_s for parcel in parcels)

    def resume(self, newest: Newest | None) -> None:
        """Go on after the newest slot that Redis has, whoever published it."""
        parcels, first_unsent = [*self._sent, *self.unsent], 0
        self._published = None
        if newest:
            # The time of packing tells a slot from a later one whose clock has stepped back.
            stamp_s, packed_by_s = self._published = newest.stamp_s, time.monotonic() - newest.age_s + MAX_LAG_S
            begun = (n for n, each in enumerate(parcels) if each.packed_s <= packed_by_s and each.count_until(stamp_s))
            first_unsent = max(begun, default=0)
        self._sent, self.unsent = deque(parcels[:first_unsent]), deque(parcels[first_unsent:])
        self._resent_s = self._retention_s
        self._sent_s, self._unsent_s = (sum(each.duration_s for each in part) for part in (self._sent, self.unsent))

    def _move(self) -> Parcel:
        parcel = self.unsent.popleft()
        self._sent.append(parcel)
        self._unsent_s -= parcel.duration_s
        self._sent_s += parcel.duration_s
        return parcel

    def _max_entries(self, parcel: Parcel) -> int:
        """So many entries hold the retention time. Those of earlier ingests are taken to hold one slot each."""
        retention_s = self._retention_s
        self._entries_s.append(parcel.duration_s)
        self._retained_s += parcel.duration_s
        while self._retained_s - self._entries_s[0] >= retention_s:
            self._retained_s -= self._entries_s.popleft()
        return len(self._entries_s) + max(round((retention_s - self._retained_s) * parcel.rate_hz), 0)
