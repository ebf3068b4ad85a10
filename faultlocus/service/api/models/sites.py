"""What SCADA and the overview ask about a site."""

from typing import Literal, Self

from pydantic import BaseModel, Field

from faultlocus.algorithms.refinement.records import RecurringFault
from faultlocus.events import FaultType, Time
from faultlocus.service.archive.reviews import Finding, Result
from faultlocus.service.status import SiteStatus

DataQuality = Literal["good", "degraded", "blind"]


class SiteSummary(BaseModel):
    """Flat, with every key always present. The `fault_` keys describe the fault that was received last."""

    site: str
    time: Time = Field(description="When this was answered.")
    has_network: bool
    alarm: bool = Field(description="A fault is waiting to be acknowledged.")
    unacknowledged: int = Field(description="How many are. The shots of a reclose sequence count once.")
    data_quality: DataQuality
    streams: int
    streams_connected: int
    channels: int
    channels_usable: int
    warnings: int = Field(description="How many the site has in the status.")
    service_alarms: int = Field(description="How many the service has in the status.")
    setting_group: int | None
    fault_id: str | None = None
    fault_time: Time | None = None
    fault_state: Literal["provisional", "final"] | None = None
    fault_acknowledged: bool | None = None
    fault_type: FaultType | None = None
    fault_current_a: float | None = None
    fault_element: str | None = None
    fault_from_bus: str | None = None
    fault_distance_m: float | None = Field(None, description="From `fault_from_bus`.")
    fault_from_source_m: float | None = None
    fault_upstream_device: str | None = None
    fault_patrol_m: float | None = Field(None, description="The whole length of `search`.")
    fault_longitude_deg: float | None = None
    fault_latitude_deg: float | None = None
    fault_x: float | None = Field(None, description="In the model's own coordinates.")
    fault_y: float | None = None
    fault_text: str | None = None
    findings: int = Field(description="Faults that a crew has found; see the site's accuracy.")
    median_error_m: float | None
    fault_outcome: Result | None = None
    fault_device: str | None = Field(None, description="The one that probably operated.")
    fault_shots: int | None = None
    fault_open_phases: str | None = Field(None, description="Of a broken conductor, such as `B`.")
    recurring_places: int = Field(0, description="Places with an alert in the list of recurring faults.")
    loaded: Time | None = Field(None, description="When the site file and model were last read.")


class RecurringPlace(RecurringFault):
    alert: bool = Field(description="Three or more faults, one of them in the last 30 days.")


class RecurringList(BaseModel):
    site: str
    places: list[RecurringPlace]


class SiteList(BaseModel):
    sites: list[SiteSummary]


class Acknowledged(BaseModel):
    events: list[str] = Field(description="The ids of the faults that were waiting.")


class FoundFault(BaseModel):
    event: str
    time: Time
    finding: Finding


class Accuracy(BaseModel):
    """The site's answers beside where crews found the faults."""

    site: str
    findings: int
    median_error_m: float | None
    p90_error_m: float | None
    same_line_share: float | None
    in_search_share: float | None
    faults: list[FoundFault] = Field(description="Newest first.")


class SettingGroup(BaseModel):
    """Advice only: nothing is written to a relay."""

    type: Literal["setting_group"] = "setting_group"
    site: str
    setting_group: int | None = Field(description="Counted from 1; null with no relay study or no recognised scenario.")
    scenario: str | None

    @classmethod
    def of(cls, status: SiteStatus) -> Self:
        return cls(site=status.site, setting_group=status.setting_group, scenario=status.scenario)
