"""Where events lie on a map. Only a model's own coordinates count: a schematic is no place to send a crew."""

from collections.abc import Iterator
from typing import Any, Literal

from faultlocus.service.api.models.geojson import XY, Feature, LineString, LocationProperties, Point, SpanProperties
from faultlocus.service.api.served_site import ServedSite
from faultlocus.service.archive.records import Entry
from faultlocus.service.console.wording import describe

DECIMALS = 7  # a centimetre, in degrees


def coordinate_system(site: ServedSite | None) -> Literal["wgs84", "model"] | None:
    if site is None or site.grid is None or not site.grid.network.coordinates or site.layout.kind == "schematic":
        return None
    return "wgs84" if site.layout.kind == "geographic" else "model"


def point_on(site: ServedSite | None, element: str, fraction: float) -> XY | None:
    """On the straight line between the element's buses."""
    if site is None or coordinate_system(site) is None:
        return None
    network = site.modelled.network
    line = network.elements.get(element.lower())
    if line is None or not any(bus in network.coordinates for bus in line.buses):
        return None
    (x0, y0), (x1, y1) = site.layout.positions[line.buses[0]], site.layout.positions[line.buses[-1]]
    return round(x0 + fraction * (x1 - x0), DECIMALS), round(y0 + fraction * (y1 - y0), DECIMALS)


def features(site: ServedSite | None, entry: Entry) -> Iterator[Feature]:
    event, location = entry.answer, entry.answer.location

    def shared(is_placed: bool) -> dict[str, Any]:
        return {
            "event": event.id,
            "site": event.site,
            "coordinate_system": coordinate_system(site) if is_placed else None,
        }

    point = point_on(site, location.element, location.fraction) if location else None
    properties = LocationProperties(
        **shared(point is not None),
        **event.model_dump(include={"time", "state", "kind", "fault_type", "current_a"}),
        element=location.element if location else None,
        distance_m=location.distance_m if location else None,
        acknowledged=entry.review.acknowledged is not None,
        text=describe(event),
    )
    yield Feature(id=event.id, geometry=Point(coordinates=point) if point else None, properties=properties)
    for number, span in enumerate(event.search, 1):
        start, end = (point_on(site, span.element, fraction) for fraction in (span.from_fraction, span.to_fraction))
        line = LineString(coordinates=[start, end]) if start and end else None
        described = SpanProperties(**shared(line is not None), **span.model_dump())
        yield Feature(id=f"{event.id}/{number}", geometry=line, properties=described)
