"""The query parameters that select events."""

import base64
import re
from datetime import UTC, datetime
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, Field, field_validator, model_validator

from faultlocus.events import Kind
from faultlocus.service.api.context import Service
from faultlocus.service.api.limits import MAX_PAGE_ROWS
from faultlocus.service.archive.records import EventFilter, Position

DEFAULT_PAGE_ROWS = 100
REVISION_PATTERN = r"^[0-9]{0,18}$"
_LOST_PLUS = re.compile(r"(?<=:\d\d)(\.\d+)? (?=\d\d(:?\d\d)?$)")  # in a URL, a plus sign reads as a space


def _instant(text: Any) -> datetime:
    try:
        time = datetime.fromisoformat(_LOST_PLUS.sub(r"\1+", str(text).strip().upper()))
    except ValueError:
        raise ValueError("write a time such as 2026-01-31T12:00:00Z, or a date") from None
    return time if time.tzinfo else time.replace(tzinfo=UTC)


Instant = Annotated[datetime, BeforeValidator(_instant)]


def cursor_of(position: Position) -> str:
    return base64.urlsafe_b64encode("{} {}".format(*position).encode()).decode().rstrip("=")


def _position_of(cursor: str) -> Position:
    try:
        time_us, event_id = base64.urlsafe_b64decode(cursor + "==").decode().split(" ", 1)
        if abs(int(time_us)) < 2**63:
            return int(time_us), event_id
    except ValueError:
        pass
    raise ValueError("give the `next` of an earlier page")


class Parameters(BaseModel):
    @model_validator(mode="before")
    @classmethod
    def _empty_is_absent(cls, values: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in values.items() if value not in ("", None)}


class Selection(Parameters):
    site: str | None = Field(None, max_length=200)
    kind: Kind | None = None
    since: Instant | None = Field(None, description="Events at or after this time. With no zone, it is UTC.")
    until: Instant | None = Field(None, description="Events before this time.")
    acknowledged: bool | None = None

    def filter(self, service: Service, before: Position | None = None) -> EventFilter:
        # A site that is served no longer may still have events.
        served = service.site_named(self.site) if self.site else None
        site = served.name if served else self.site
        return EventFilter(site, self.kind, self.since, self.until, self.acknowledged, before=before)


class PageSelection(Selection):
    limit: int = Field(DEFAULT_PAGE_ROWS, ge=1, le=MAX_PAGE_ROWS)
    cursor: str | None = Field(None, max_length=1000, description="The `next` of the page before.")

    @field_validator("cursor")
    @classmethod
    def _is_ours(cls, cursor: str) -> str:
        _position_of(cursor)
        return cursor

    @property
    def before(self) -> Position | None:
        return _position_of(self.cursor) if self.cursor else None
