"""What people add to an event, and what the service derives from it after the locator has answered."""

from typing import Literal

from pydantic import Field

from faultlocus.algorithms.refinement.records import FieldReport, NarrowedSearch
from faultlocus.events import Location, Record, Time

Result = Literal["cleared_itself", "reclose_held", "supply_off", "supply_restored", "unknown"]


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
    cause: str | None = Field(None, description="What the crew saw, such as `vegetation`.")


class Evidence(Signed):
    """A report from the field about an incident."""

    id: str = Field(description="Withdraw it by this.")
    report: FieldReport


class Review(Record):
    """What people have added to an event."""

    acknowledged: Signed | None = Field(None, description="The same on every shot of a reclose sequence.")
    notes: list[Note] = Field(default_factory=list)
    finding: Finding | None = None
    nothing_found: Signed | None = Field(None, description="The crew patrolled and found nothing. No `finding` then.")
    evidence: list[Evidence] = Field(default_factory=list, description="The reports that narrow `search`.")


class Outcome(Record):
    """How an incident ended. It is the same on every shot of a reclose sequence, and changes when supply returns."""

    result: Result = Field(
        description="`cleared_itself`: the PMUs saw no load lost. `reclose_held`: supply returned within the site's "
        "`reclose_s`. `supply_restored`: it returned later. `supply_off`: it has not been seen to return. "
        "`unknown`: the data do not tell."
    )
    shots: list[str] = Field(description="The ids of the incident's faults, oldest first.")
    device: str | None = Field(None, description="The device that probably operated; null if none did, or unknown.")
    lost_kw: float | None = Field(None, description="The drop in the measured infeed, net of generation that was lost.")
    restored: Time | None = Field(None, description="When supply was seen to be back.")


class Recurrence(Record):
    """An alert: when this fault came, temporary faults had kept recurring at its place."""

    place: str = Field(description="The `id` in the site's list of recurring faults.")
    count: int
    last_30_days: int
    trend: Literal["rising", "steady", "falling"] | None


class Derived(Record):
    outcome: Outcome | None = None
    narrowed: NarrowedSearch | None = None
    recurrence: Recurrence | None = None
