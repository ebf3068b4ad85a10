"""Events as the API serves them, and what operators add to them."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, model_validator

from faultlocus.events import Event
from faultlocus.service.archive.records import Entry
from faultlocus.service.archive.reviews import Review
from faultlocus.service.console.wording import Explanation, explain
from faultlocus.service.status import Status

MAX_NOTE_CHARACTERS = 2000
Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]


class EventView(Event):
    """An event, with the answer in plain words and what people have added."""

    explanation: Explanation
    review: Review

    @classmethod
    def of(cls, entry: Entry) -> Self:
        return cls(**dict(entry.event), explanation=explain(entry.event), review=entry.review)


class EventPage(BaseModel):
    events: list[EventView]
    next: str | None = Field(description="The `cursor` of the next, older page; null on the last.")


class Submission(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True)


class NewNote(Submission):
    text: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=MAX_NOTE_CHARACTERS)]
    by: Name | None = Field(None, description="Who wrote it, where people share a token.")


class NewFinding(Submission):
    """Where the crew found the fault: a line, and either `distance_m` or `fraction`."""

    element: Name
    distance_m: float | None = Field(None, ge=0, description="From the line's first bus.")
    fraction: float | None = Field(None, ge=0, le=1)
    by: Name | None = Field(None, description="Who found it.")

    @model_validator(mode="after")
    def _names_one_point(self) -> Self:
        if (self.distance_m is None) == (self.fraction is None):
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
