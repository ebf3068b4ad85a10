"""An event's printable report: one self-contained HTML page, with no script and nothing to fetch."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC
from functools import cache
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template

from faultlocus.algorithms.window import Window
from faultlocus.events import Event, Location, Span
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Site
from faultlocus.service.archive.records import Entry
from faultlocus.service.archive.reviews import Review
from faultlocus.service.console import wording
from faultlocus.service.console.layout import Layout, place_buses
from faultlocus.service.console.report_map import MapFigure, draw_maps
from faultlocus.service.console.report_plots import Plot, draw_plots


@dataclass(frozen=True)
class Sheet:
    event: Event
    words: wording.Explanation
    review: Review | None  # None for an event that was never archived
    upstream_device: str | None
    coordinates: str | None
    maps: list[MapFigure]
    plots: list[Plot]
    stretches: list[tuple[Span, str]]


def render_report(site: Site, grid: MeteredNetwork | None, event: Event | Entry, window: Window | None) -> str:
    return render_reports(site, grid, [(event, window)])


def render_reports(
    site: Site, grid: MeteredNetwork | None, events: Iterable[tuple[Event | Entry, Window | None]]
) -> str:
    """One file, in which each event prints as one page."""
    layout = place_buses(grid) if grid else None
    return _template().render(site=site, sheets=[_sheet(site, grid, layout, *each) for each in events])


def _sheet(
    site: Site, grid: MeteredNetwork | None, layout: Layout | None, subject: Event | Entry, window: Window | None
) -> Sheet:
    entry = subject if isinstance(subject, Entry) else Entry(subject)
    event, words = entry.answer, wording.explain_entry(entry)
    return Sheet(
        event=event,
        words=words,
        review=entry.review if entry is subject else None,
        upstream_device=(_upstream_device(grid, event.location) if grid and event.location else None) or words.device,
        coordinates=_coordinates(grid, layout, event.location) if grid and layout and event.location else None,
        maps=draw_maps(grid, layout, event) if grid and layout else [],
        # A window stored before the site file's channels changed can no longer be labelled.
        plots=draw_plots(site, window) if window and window.block.phasors.shape[1] == len(site.channels) else [],
        stretches=[(span, _stretch_words(grid, span)) for span in event.search],
    )


def _upstream_device(grid: MeteredNetwork, location: Location) -> str | None:
    element = grid.network.elements.get((location.upstream_device or "").lower())
    devices = grid.network.devices_on(element) if element else ()
    return wording.device_words(devices[0].name) if devices else None


def _coordinates(grid: MeteredNetwork, layout: Layout, location: Location) -> str | None:
    line = grid.network.elements.get(location.element.lower())
    if line is None or layout.kind != "geographic":
        return None
    longitude, latitude = layout.along(line, location.fraction)
    return f"{latitude:.5f}, {longitude:.5f}"


def _stretch_words(grid: MeteredNetwork | None, span: Span) -> str:
    line = grid.network.elements.get(span.element.lower()) if grid else None
    if line is None or not line.length_m:
        return f"{span.from_fraction * 100:.0f} to {span.to_fraction * 100:.0f} % of its length"
    start, end = (wording.length_words(fraction * line.length_m) for fraction in (span.from_fraction, span.to_fraction))
    return f"{start} to {end} from bus {line.buses[0].upper()}"


@cache
def _template() -> Template:
    loader = FileSystemLoader(Path(__file__).with_name("templates"))
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.get_template("report.html", globals={"wording": wording, "UTC": UTC})
