"""Events as the API serves them, and what operators add to them."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, model_validator

from faultlocus.algorithms.refinement.records import FieldReport, WeighedReport
from faultlocus.events import Event, Location, Span, Time
from faultlocus.service.archive.records import Entry
from faultlocus.service.archive.reviews import Outcome, Recurrence, Review
from faultlocus.service.console.wording import Explanation, explain_entry
from faultlocus.service.status import Status

MAX_NOTE_CHARACTERS = 2000
NOTHING_FOUND = "nothing found"
QUERY_WARNINGS = "Present only if the query names an unknown parameter, site or line."
Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]


class Narrowing(BaseModel):
    """What `review.evidence` did to `location` and `search`."""

    original_location: Location | None = Field(description="The locator's own, from the PMUs alone.")
    original_search: list[Span]
    patrol_m: float | None
    patrol_before_m: float | None
    outside_probability: float = Field(description="That the fault lies outside `original_search`.")
    contradicted: bool = Field(description="The reports disagree with `original_search`.")
    reports: list[WeighedReport]
    warnings: list[str]


class EventView(Event):
    """An event, with the answer in plain words and what people have added."""

    explanation: Explanation
    review: Review
    received: Time = Field(description="When its data arrived, by the service's own clock.")
    outcome: Outcome | None = Field(description="Of a fault, a moment after it is final.")
    narrowing: Narrowing | None
    recurrence: Recurrence | None

    @classmethod
    def of(cls, entry: Entry) -> Self:
        event, derived, narrowing = entry.event, entry.derived, None
        if derived.narrowed:
            narrowing = Narrowing(
                **dict(derived.narrowed), original_location=event.location, original_search=event.search
            )
        return cls(
            **dict(entry.answer),
            explanation=explain_entry(entry),
            review=entry.review,
            received=entry.received,
            outcome=derived.outcome,
            narrowing=narrowing,
            recurrence=derived.recurrence,
        )


class EventPage(BaseModel):
    events: list[EventView]
    next: str | None = Field(description="The `cursor` of the next, older page; null on the last.")
    warnings: list[str] = Field(default_factory=list, description=QUERY_WARNINGS)


class Submission(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True)


class Acknowledgement(Submission):
    by: Name | None = Field(None, description="Who acknowledges, where people share a token.")


class NewEvidence(FieldReport):
    by: Name | None = Field(None, description="Who or what reported it.")


class NewNote(Submission):
    text: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=MAX_NOTE_CHARACTERS)]
    by: Name | None = Field(None, description="Who wrote it, where people share a token.")


class NewFinding(Submission):
    """Where the crew found the fault: a line, and either `distance_m` or `fraction`. Or that they found nothing."""

    element: Name | None = None
    distance_m: float | None = Field(None, ge=0, description="From the line's first bus.")
    fraction: float | None = Field(None, ge=0, le=1)
    by: Name | None = Field(None, description="Who found it.")
    cause: Name | None = Field(
        None, description="What they saw, such as `vegetation`; or `nothing found`, with no place."
    )

    @property
    def is_nothing(self) -> bool:
        return (self.cause or "").lower() == NOTHING_FOUND

    @model_validator(mode="after")
    def _names_one_point(self) -> Self:
        if self.is_nothing:
            if (self.element, self.distance_m, self.fraction) != (None, None, None):
                raise ValueError(f"`{NOTHING_FOUND}` takes no place")
        elif self.element is None:
            raise ValueError(f"give the `element`, or the `cause` `{NOTHING_FOUND}`")
        elif (self.distance_m is None) == (self.fraction is None):
            raise ValueError("give either `distance_m` or `fraction`")
        return self


class EventMessage(BaseModel):
    """An event is new or has changed."""

    type: Literal["event"] = "event"
    cursor: str = Field(description="Reconnect with it to receive every change since this message.")
    event: EventView


class StatusMessage(BaseModel):
    """Sent at once and then every second, to clients that ask for it."""

    type: Literal["status"] = "status"
    cursor: str
    status: Status
