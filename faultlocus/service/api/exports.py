"""The event list as CSV, and a patrol as GPX."""

from codecs import BOM_UTF8
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from faultlocus.events import rfc3339
from faultlocus.recordings.export import EVENT_COLUMNS, Cell, spreadsheet_csv
from faultlocus.service.api.geography import coordinate_system, point_on
from faultlocus.service.api.models.events import NOTHING_FOUND
from faultlocus.service.api.models.geojson import XY
from faultlocus.service.api.served_site import ServedSite
from faultlocus.service.archive.records import Entry
from faultlocus.service.console import wording

GPX_NAMESPACE = "http://www.topografix.com/GPX/1/1"


def _field(part: Callable[[Entry], object], name: str) -> Callable[[Entry], Cell]:
    """A field of a part of the entry that may be absent, written as in JSON."""

    def cell(entry: Entry) -> Cell:
        value = getattr(part(entry), name, None)
        if isinstance(value, bool):
            return str(value).lower()
        return rfc3339(value) if isinstance(value, datetime) else value

    return cell


def _found_at(entry: Entry) -> object:
    return entry.review.finding and entry.review.finding.location


def _patrol_result(entry: Entry) -> Cell:
    return "found" if entry.review.finding else NOTHING_FOUND if entry.review.nothing_found else None


# These follow the event's own columns. New ones go last.
ARCHIVE_COLUMNS: dict[str, Callable[[Entry], Cell]] = {
    "outcome": _field(lambda entry: entry.derived.outcome, "result"),
    "operated_device": _field(lambda entry: entry.derived.outcome, "device"),
    "restored": _field(lambda entry: entry.derived.outcome, "restored"),
    "acknowledged_by": _field(lambda entry: entry.review.acknowledged, "by"),
    "acknowledged": _field(lambda entry: entry.review.acknowledged, "time"),
    "finding": _patrol_result,
    "found_by": _field(lambda entry: entry.review.finding or entry.review.nothing_found, "by"),
    "found_cause": _field(lambda entry: entry.review.finding, "cause"),
    "found_element": _field(_found_at, "element"),
    "found_distance_m": _field(_found_at, "distance_m"),
    "error_m": _field(lambda entry: entry.review.finding, "error_m"),
    "in_search": _field(lambda entry: entry.review.finding, "in_search"),
    "evidence": lambda entry: " | ".join(wording.report_words(each.report) for each in entry.review.evidence),
    "notes": lambda entry: " | ".join(f"{note.by}: {note.text}" for note in entry.review.notes),
}
COORDINATE_COLUMNS = ("latitude_deg", "longitude_deg", "x", "y")


def csv_heading() -> bytes:
    return spreadsheet_csv([[*EVENT_COLUMNS, *COORDINATE_COLUMNS, *ARCHIVE_COLUMNS]])


def csv_rows(entries: Iterable[Entry], sites: Mapping[str, ServedSite]) -> bytes:
    rows = (
        [
            *(cell(entry.answer) for cell in EVENT_COLUMNS.values()),
            *_coordinates(sites.get(entry.event.site), entry),
            *(cell(entry) for cell in ARCHIVE_COLUMNS.values()),
        ]
        for entry in entries
    )
    return spreadsheet_csv(rows).removeprefix(BOM_UTF8)


def _coordinates(site: ServedSite | None, entry: Entry) -> list[Cell]:
    location = entry.answer.location
    x, y = (location and point_on(site, location.element, location.fraction)) or (None, None)
    return [y, x, x, y] if coordinate_system(site) == "wgs84" else [None, None, x, y]


def patrol_gpx(site: ServedSite, entry: Entry) -> bytes:
    """GPX 1.1: a waypoint at the location, then a track for each span. The site must have degrees."""
    event = entry.answer
    root = Element("gpx", version="1.1", creator="faultlocus", xmlns=GPX_NAMESPACE)
    _describe(SubElement(root, "metadata"), event.id, wording.describe(event))
    if event.location and (point := point_on(site, event.location.element, event.location.fraction)):
        _describe(_point(root, "wpt", point), "Fault", wording.describe(event))
    for number, span in enumerate(event.search, 1):
        ends = [point_on(site, span.element, fraction) for fraction in (span.from_fraction, span.to_fraction)]
        if all(ends):
            track = SubElement(root, "trk")
            name = f"{number}. Line {wording.short_name(span.element)}"
            _describe(track, name, wording.probability_words(span.probability))
            segment = SubElement(track, "trkseg")
            for end in filter(None, ends):
                _point(segment, "trkpt", end)
    indent(root)
    gpx: bytes = tostring(root, encoding="utf-8", xml_declaration=True)
    return gpx


def _point(parent: Element, tag: str, point: XY) -> Element:
    return SubElement(parent, tag, lat=f"{point[1]:.7f}", lon=f"{point[0]:.7f}")


def _describe(element: Element, name: str, description: str) -> None:
    for tag, text in (("name", name), ("desc", description)):
        SubElement(element, tag).text = "".join(filter(str.isprintable, text))  # XML cannot hold control characters
