"""Events as GeoJSON (RFC 7946)."""

from typing import Literal

from pydantic import BaseModel, Field

from faultlocus.events import FaultType, Kind, Time
from faultlocus.service.api.models.events import QUERY_WARNINGS

XY = tuple[float, float]


class Point(BaseModel):
    type: Literal["Point"] = "Point"
    coordinates: XY


class LineString(BaseModel):
    type: Literal["LineString"] = "LineString"
    coordinates: list[XY]


class Properties(BaseModel):
    event: str
    site: str
    coordinate_system: Literal["wgs84", "model"] | None = Field(
        description="`model`: the model's own x and y, which are not degrees. Null where there is no geometry."
    )
    element: str | None


class LocationProperties(Properties):
    role: Literal["location"] = "location"
    time: Time
    state: Literal["provisional", "final"]
    kind: Kind
    fault_type: FaultType | None
    current_a: float | None
    distance_m: float | None
    acknowledged: bool
    text: str


class SpanProperties(Properties):
    role: Literal["search"] = "search"
    from_fraction: float
    to_fraction: float
    probability: float
    length_m: float | None


class Feature(BaseModel):
    type: Literal["Feature"] = "Feature"
    id: str
    geometry: Point | LineString | None
    properties: LocationProperties | SpanProperties


class FeatureCollection(BaseModel):
    """For each event a point at its `location`, then a line for each span of its `search`."""

    type: Literal["FeatureCollection"] = "FeatureCollection"
    features: list[Feature]
    next: str | None = Field(None, description="The `cursor` of the next, older page.")
    warnings: list[str] = Field(default_factory=list, description=QUERY_WARNINGS)
