"""What the archive holds beside the events themselves."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from pydantic import Field, JsonValue

from faultlocus.events import Event, Kind, Location, Record, Time
from faultlocus.network_state import NetworkState

EPOCH = datetime.fromtimestamp(0, UTC)
Position = tuple[int, str]  # an event's time in microseconds, and its id: the order of every list


def microseconds(time: datetime) -> int:
    return (time - EPOCH) // timedelta(microseconds=1)


def maturity(event: Event) -> int:
    """Provisional, then final, then final with the other methods' answers. None replaces a later one."""
    return 0 if event.state == "provisional" else 1 + len(event.methods)


class Signed(Record):
    by: str
    time: Time


class Note(Signed):
    text: str


class Finding(Signed):
    """Where the crew found the fault."""

    location: Location
    error_m: float | None = Field(description="Along the network from the event's `location`.")
    same_line: bool = Field(description="Whether the event's `location` names this line.")
    in_search: bool = Field(description="Whether the event's `search` holds this point.")


class Review(Record):
    """What people have added to an event."""

    acknowledged: Signed | None = None
    notes: list[Note] = Field(default_factory=list)
    finding: Finding | None = None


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

    event: Event
    review: Review = field(default_factory=Review)
    revision: int = 0  # orders all changes; near the microsecond at which this one was made

    @property
    def position(self) -> Position:
        return microseconds(self.event.time), self.event.id


@dataclass(frozen=True)
class StoredWindow:
    packed: bytes
    site_json: str  # the site as it was then, which gives the columns their meaning


@dataclass
class Changes:
    """What is to be written, all or nothing."""

    entries: dict[str, Entry] = field(default_factory=dict)  # by event id, the oldest change first
    windows: dict[str, StoredWindow] = field(default_factory=dict)  # by event id
    states: dict[str, NetworkState] = field(default_factory=dict)  # by site
    cursors: dict[str, int] = field(default_factory=dict)  # by follower
    audit: dict[int, AuditRecord] = field(default_factory=dict)  # by revision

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
    before: Position | None = None

    def admits(self, entry: Entry) -> bool:
        event = entry.event
        return (
            self.site in (None, event.site)
            and self.kind in (None, event.kind)
            and (self.since is None or event.time >= self.since)
            and (self.until is None or event.time < self.until)
            and self.acknowledged in (None, entry.review.acknowledged is not None)
            and (not self.found or entry.review.finding is not None)
            and (self.before is None or entry.position < self.before)
        )
