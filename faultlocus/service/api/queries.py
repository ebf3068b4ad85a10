"""The query parameters that select events."""

import base64
import re
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, Field, field_validator, model_validator

from faultlocus.errors import suggestion
from faultlocus.events import Kind
from faultlocus.service.api.context import Service
from faultlocus.service.api.limits import MAX_PAGE_ROWS
from faultlocus.service.archive.records import EventFilter, Order, Position

DEFAULT_PAGE_ROWS = 100
MAX_WARNINGS = 5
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
    line: str | None = Field(None, max_length=200, description="Located or found on it: `Line.l55`, or just `L55`.")
    order: Order = Field("time", description="`received` is by the service's clock, which a PMU's cannot disturb.")

    @property
    def element(self) -> str | None:
        return self.line if self.line is None or self.line.lower().startswith("line.") else f"Line.{self.line}"

    def warnings(self, service: Service, given: Iterable[str]) -> list[str]:
        """A mistake in a query selects all or nothing. Programs rely on their 200, so it is only named."""
        known = type(self).model_fields
        warnings = [
            f"The parameter {name[:100]!r} is unknown, and was ignored.{suggestion(name[:100], known)}"
            for name in [name for name in given if name not in known][:MAX_WARNINGS]
        ]
        served = service.site_named(self.site) if self.site else None
        if self.site and not served and not service.ledger.disk.at_once.has_site(self.site):
            warnings.append(f"There is no site {self.site!r}.{suggestion(self.site, service.sites)}")
        networks = [site.grid.network for site in ([served] if served else service.sites.values()) if site.grid]
        if self.element and not any(self.element.lower() in network.elements for network in networks):
            warnings.append(f"No present model has a line {self.line!r}.")
        return warnings

    def filter(self, service: Service, before: Position | None = None) -> EventFilter:
        # A site that is served no longer may still have events.
        served = service.site_named(self.site) if self.site else None
        site = served.name if served else self.site
        return EventFilter(
            site,
            self.kind,
            self.since,
            self.until,
            self.acknowledged,
            line=self.element,
            order=self.order,
            before=before,
        )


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
