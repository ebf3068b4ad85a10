"""What the service says of its own health."""

from pydantic import BaseModel, Field

from faultlocus.events import Time


class StreamStatus(BaseModel):
    site: str
    name: str
    connected: bool
    frames: int = Field(description="Data frames received intact since ingest started.")
    discarded: int = Field(description="Those of `frames` that never reached the detectors.")
    corrupt: int = 0
    missing: int = Field(0, description="Reports that never came.")
    rate_hz: float | None = None
    latency_ms: float | None = Field(None, description="From a report's stamp to its arrival.")
    synchronised: bool | None = None
    stations: list[str] = Field(default_factory=list)
    problem: str | None = None


class Gap(BaseModel):
    """A stretch of the PMUs' time that no detector saw."""

    start: Time
    end: Time


class SiteStatus(BaseModel):
    site: str
    blind: bool = Field(description="No usable data is reaching the detectors.")
    usable_channels: int = 0
    channels: int = 0
    warnings: list[str] = Field(default_factory=list, description="Where the data disagree with site file or model.")
    setting_group: int | None = Field(None, description="The recommended relay setting group, counted from 1.")
    scenario: str | None = Field(None, description="The relay study's scenario that the PMUs show.")
    switches: dict[str, bool] = Field(default_factory=dict, description="As digital channels show them; true: closed.")
    gaps: list[Gap] = Field(default_factory=list, description="The latest stretches without data, oldest first.")


class Status(BaseModel):
    streams: list[StreamStatus]
    sites: list[SiteStatus] = Field(default_factory=list)
    alarms: list[str] = Field(default_factory=list, description="What is wrong with the service itself.")


class Readiness(BaseModel):
    ready: bool
    reasons: list[str] = Field(default_factory=list, description="Why it is not ready.")
    warnings: list[str] = Field(default_factory=list, description="What a ready service still lacks, such as data.")
