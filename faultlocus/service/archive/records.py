"""What the archive holds beside the events themselves."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Literal

from pydantic import Field, JsonValue

from faultlocus.events import Event, Kind, Record, Time
from faultlocus.network_state import NetworkState
from faultlocus.service.archive.reviews import Derived, Review

EPOCH = datetime.fromtimestamp(0, UTC)
Order = Literal["time", "received"]  # by the PMUs' clocks, or by the service's own
Position = tuple[int, str]  # a time in microseconds and an event's id: the order of every list


def microseconds(time: datetime) -> int:
    return (time - EPOCH) // timedelta(microseconds=1)


def maturity(event: Event) -> int:
    """Provisional, then final, then final with the other methods' answers. None replaces a later one."""
    return 0 if event.state == "provisional" else 1 + len(event.methods)


class AuditRecord(Record):
    time: Time
    actor: str = Field(description="The token's name, `anonymous`, or the user who ran a command.")
    address: str | None = Field(description="The client's; null for a command.")
    action: str
    target: str
    detail: dict[str, JsonValue] = Field(default_factory=dict)


@dataclass(frozen=True)
class Entry:
    """An event as it stands after its latest change."""

    event: Event  # as the locator gave it
    review: Review = field(default_factory=Review)
    revision: int = 0  # orders all changes; near the microsecond at which this one was made
    received_us: int = 0  # when its data arrived, by the service's clock, which a PMU's wrong clock cannot disturb
    derived: Derived = field(default_factory=Derived)

    @property
    def position(self) -> Position:
        return microseconds(self.event.time), self.event.id

    @property
    def received(self) -> datetime:
        return EPOCH + timedelta(microseconds=self.received_us)

    @property
    def incident(self) -> str:
        """The id that the shots of a reclose sequence share."""
        return self.event.incident or self.event.id

    @property
    def answer(self) -> Event:
        """The event as it is served: with the location and search that the field's evidence has narrowed."""
        if (narrowed := self.derived.narrowed) is None:
            return self.event
        return self.event.model_copy(update={"location": narrowed.location, "search": narrowed.search})

    @property
    def lines(self) -> set[str]:
        """Where it is located and where it was found, in lower case."""
        places = self.answer.location, self.review.finding.location if self.review.finding else None
        return {place.element.lower() for place in places if place}


@dataclass(frozen=True)
class StoredWindow:
    packed: bytes
    site_json: str  # the site as it was then, which gives the columns their meaning


@dataclass(frozen=True)
class Sample:
    """A few steady reports of a site."""

    site: str
    hour: int  # since 1970, by the service's clock
    window: StoredWindow
    state: NetworkState


@dataclass
class Changes:
    """What is to be written, all or nothing."""

    entries: dict[str, Entry] = field(default_factory=dict)  # by event id, the oldest change first
    windows: dict[str, StoredWindow] = field(default_factory=dict)  # by event id
    states: dict[str, NetworkState] = field(default_factory=dict)  # by site
    cursors: dict[str, int] = field(default_factory=dict)  # by follower
    audit: dict[int, AuditRecord] = field(default_factory=dict)  # by revision
    samples: dict[str, Sample] = field(default_factory=dict)  # by site: while the disk is full, only the newest waits

    def __len__(self) -> int:
        return sum(map(len, vars(self).values()))

    def copy(self) -> "Changes":
        return Changes(**{name: dict(table) for name, table in vars(self).items()})

    def remove(self, written: "Changes") -> None:
        """Forget what has been written, unless it has changed again since."""
        for name, table in vars(self).items():
            for key, value in getattr(written, name).items():
                if table.get(key) is value:
                    del table[key]


@dataclass(frozen=True)
class EventFilter:
    site: str | None = None
    kind: Kind | None = None
    since: datetime | None = None  # inclusive
    until: datetime | None = None  # exclusive
    acknowledged: bool | None = None
    found: bool = False  # only events with a finding
    line: str | None = None  # a full name, such as `Line.l55`: located on it, or found on it
    order: Order = "time"
    before: Position | None = None  # in that order

    def position(self, entry: Entry) -> Position:
        return entry.position if self.order == "time" else (entry.received_us, entry.event.id)

    def admits(self, entry: Entry) -> bool:
        event = entry.event
        return (
            self.site in (None, event.site)
            and self.kind in (None, event.kind)
            and (self.since is None or event.time >= self.since)
            and (self.until is None or event.time < self.until)
            and self.acknowledged in (None, entry.review.acknowledged is not None)
            and (not self.found or entry.review.finding is not None)
            and (self.line is None or self.line.lower() in entry.lines)
            and (self.before is None or self.position(entry) < self.before)
        )
