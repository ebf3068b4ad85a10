"""Measurements as the API serves them: the latest, and those around an event."""

from typing import Literal

from pydantic import BaseModel, Field

from faultlocus.events import Time
from faultlocus.grid.site import Phase

QualityName = Literal["good", "missing", "unsynchronised", "clipped"]


class ChannelView(BaseModel):
    label: str
    station: str | None
    bus: str
    element: str | None = Field(description="What the current flows into; null for a voltage.")
    phase: Phase
    unit: Literal["V", "A"]
    base_v: float | None = Field(description="The bus's nominal voltage, phase to earth.")


class Polar(BaseModel):
    magnitude: float | None
    angle_deg: float | None


class LatestPhasor(Polar, ChannelView):
    quality: QualityName


class LatestPhasors(BaseModel):
    site: str
    time: Time | None = Field(description="The report's stamp; null if there has been none.")
    channels: list[LatestPhasor]


class Trace(ChannelView):
    magnitudes: list[float | None]
    angles_deg: list[float | None]
    quality: list[int] = Field(description="Per report, a sum of 1 missing, 2 unsynchronised and 4 clipped.")
    before: Polar | None = Field(description="The phasor that the locators took for before the event.")
    during: Polar | None = Field(description="And for during it, with the same angle reference.")


class Rows(BaseModel):
    start: int
    stop: int = Field(description="The index after the last.")


class Traces(BaseModel):
    """An event's window. `before`, `during` and `after` index `times_ms`."""

    event: str
    rate_hz: float
    times_ms: list[float] = Field(description="From the event's `time`.")
    before: Rows
    during: list[Rows] = Field(description="One for each steady stage.")
    after: Rows | None
    channels: list[Trace]
