"""Field reports, narrowed searches and recurring faults, as the API takes and serves them."""

from typing import Literal

from pydantic import ConfigDict, Field

from faultlocus.events import Location, Record, Span, Time


class FieldReport(Record):
    """Something seen on the network after a fault."""

    model_config = ConfigDict(extra="forbid")

    kind: Literal["indicator", "device", "outage"]
    name: str = Field(
        max_length=200,
        description="The line that carries the indicator; the fuse, recloser or relay; the customers' load or bus.",
    )
    observed: bool = Field(
        True, description="The indicator flagged, the device operated or the customers lost supply; false if not."
    )
    fraction: float = Field(0.0, ge=0, le=1, description="Where on its line an indicator hangs.")
    wrong_probability: float = Field(0.05, ge=0.001, le=0.5, description="The chance that the report is wrong.")


class WeighedReport(Record):
    report: FieldReport
    wrong_probability: float = Field(description="The chance that it is wrong, given the PMUs and the other reports.")


class NarrowedSearch(Record):
    location: Location | None
    search: list[Span] = Field(description="Likeliest first; 99 % together.")
    patrol_m: float | None = Field(description="The whole length of `search`.")
    patrol_before_m: float | None = Field(description="That of the event's own `search`.")
    outside_probability: float = Field(description="That the fault lies outside the event's own `search`.")
    contradicted: bool = Field(description="The reports disagree with the event's own `search`.")
    reports: list[WeighedReport]
    warnings: list[str]


class RecurringFault(Record):
    """Faults on the same phases that probably share one place."""

    id: str = Field(description="The id of the first of them.")
    site: str
    phases: str = Field(description="Such as `A` or `BC`.")
    count: int = Field(description="A reclose sequence counts once.")
    events: list[str] = Field(description="Their ids, oldest first.")
    first_time: Time
    last_time: Time
    last_30_days: int
    trend: Literal["rising", "steady", "falling"] | None = Field(description="Null with too few faults to tell.")
    location: Location
    search: list[Span] = Field(description="Combined; likeliest first, 99 % together.")
    patrol_m: float | None = Field(description="The whole length of `search`.")
    single_patrol_m: float | None = Field(description="The median over the single faults.")
