"""An event's window in several forms, and the event list as a file."""

import asyncio
import re
from collections.abc import Callable
from dataclasses import replace
from http import HTTPStatus
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, HTTPException, Query, Request
from starlette.responses import HTMLResponse, Response

from faultlocus.algorithms.window import Window
from faultlocus.events import Event
from faultlocus.grid.site import Site
from faultlocus.service.api.context import EventId, Service, ServiceParam, json_response, known_entry
from faultlocus.service.api.geography import coordinate_system
from faultlocus.service.api.guard import NO_FRAMES_OR_FORMS
from faultlocus.service.api.limits import MAX_EXPORT_ROWS, MAX_PAGE_ROWS
from faultlocus.service.api.models.phasors import Traces
from faultlocus.service.api.queries import Selection
from faultlocus.service.api.views import traces
from faultlocus.service.archive.records import Entry, StoredWindow
from faultlocus.service.packing import unpack_window

# The exporters and the report are imported by the first job that needs them, so that the start does not wait.

CSV, BINARY, GPX = "text/csv", "application/octet-stream", "application/gpx+xml"
WARNING_HEADER = "faultlocus-warning"
REPORT_POLICY = f"default-src 'none'; style-src 'unsafe-inline'; img-src data:; {NO_FRAMES_OR_FORMS}"

router = APIRouter(prefix="/api/v1", tags=["Downloads"])


def _gives(media_type: str) -> dict[str, Any]:
    return {"response_class": Response, "responses": {200: {"description": "The file.", "content": {media_type: {}}}}}


@router.get("/events/{id}/traces", response_model=Traces)
async def get_traces(event_id: EventId, service: ServiceParam) -> Response:
    """Every channel around the event, and which reports were used."""
    event = known_entry(service, event_id).event
    grid = served.grid if (served := service.sites.get(event.site)) else None
    return await _from_window(service, event, lambda site, window: json_response(traces(site, grid, event, window)))


@router.get("/events/{id}/comtrade", **_gives(BINARY))
async def download_comtrade(event_id: EventId, service: ServiceParam) -> Response:
    """The event's window as one COMTRADE 2013 file, `.cff`."""

    def export(site: Site, window: Window) -> Response:
        from faultlocus.recordings.export import sequence_block, window_comtrade

        return _attachment(window_comtrade(site, sequence_block(window)), f"{event_id}.cff", BINARY)

    return await _from_window(service, known_entry(service, event_id).event, export)


@router.get("/events/{id}/csv", **_gives(CSV))
async def download_csv(event_id: EventId, service: ServiceParam) -> Response:
    """The event's window as CSV."""

    def export(site: Site, window: Window) -> Response:
        from faultlocus.recordings.export import sequence_block, window_csv

        return _attachment(window_csv(site, sequence_block(window)), f"{event_id}.csv", CSV)

    return await _from_window(service, known_entry(service, event_id).event, export)


@router.get("/events/{id}/gpx", **_gives(GPX))
async def download_gpx(event_id: EventId, service: ServiceParam) -> Response:
    """The location and the spans to patrol, for a satnav. The model must have longitude and latitude."""
    entry = known_entry(service, event_id)
    site = service.sites.get(entry.event.site)

    def export() -> Response:
        from faultlocus.service.api.exports import patrol_gpx

        if site is None or coordinate_system(site) != "wgs84":
            raise HTTPException(HTTPStatus.CONFLICT, f"Site {entry.event.site} has no longitude and latitude.")
        return _attachment(patrol_gpx(site, entry), f"{event_id}.gpx", GPX)

    return await service.slowly(export)


@router.get("/events/{id}/report", response_class=HTMLResponse)
async def get_report(event_id: EventId, service: ServiceParam) -> Response:
    """A one-page report to print, as self-contained HTML."""
    entry = known_entry(service, event_id)
    event, served = entry.event, service.sites.get(entry.event.site)
    stored = await service.ledger.window(event_id)

    def render() -> Response:
        from faultlocus.service.console.report import render_report

        if stored:
            site, window = _unpack(service, stored)
        elif served:
            site, window = served.site, None
        else:
            raise HTTPException(HTTPStatus.NOT_FOUND, f"Site {event.site} is no longer served.")
        grid = served.grid_with(event.network_state) if served and served.grid else None
        return HTMLResponse(
            render_report(site, grid, entry, window), headers={"content-security-policy": REPORT_POLICY}
        )

    return await service.slowly(render)


@router.get("/events.csv", **_gives(CSV))
async def download_events(
    selection: Annotated[Selection, Query()], request: Request, service: ServiceParam
) -> Response:
    """All the selected events as CSV, newest first. A `Faultlocus-Warning` header names a mistake in the query."""
    if (count := await service.ledger.count(selection.filter(service))) > MAX_EXPORT_ROWS:
        detail = f"{count} events are selected, and a file may hold {MAX_EXPORT_ROWS}. Narrow `since` and `until`."
        raise HTTPException(HTTPStatus.UNPROCESSABLE_ENTITY, detail)

    def export(entries: list[Entry] | None) -> bytes:
        from faultlocus.service.api.exports import csv_heading, csv_rows

        return csv_heading() if entries is None else csv_rows(entries, service.sites)

    # Page by page, as the events take a hundred times the memory of their rows.
    with service.slow_job():
        rows, wanted = [await asyncio.to_thread(export, None)], selection.filter(service)
        while entries := await service.ledger.page(wanted, MAX_PAGE_ROWS):
            rows.append(await asyncio.to_thread(export, entries))
            wanted = replace(wanted, before=wanted.position(entries[-1]))
    response = _attachment(b"".join(rows), "events.csv", CSV)
    for warning in selection.warnings(service, request.query_params):
        response.headers.append(WARNING_HEADER, warning.encode("unicode_escape").decode())
    return response


async def _from_window(service: Service, event: Event, build: Callable[[Site, Window], Response]) -> Response:
    if (stored := await service.ledger.window(event.id)) is None:
        raise HTTPException(HTTPStatus.NOT_FOUND, "No measurements are kept for this event.")
    return await service.slowly(lambda: build(*_unpack(service, stored)))


def _unpack(service: Service, stored: StoredWindow) -> tuple[Site, Window]:
    """The window, with the site as it was then: its file may have changed since."""
    site = next((each.site for each in service.sites.values() if each.window_json == stored.site_json), None)
    return site or Site.model_validate_json(stored.site_json), unpack_window(stored.packed)


def _attachment(content: bytes, name: str, media_type: str) -> Response:
    plain = re.sub(r"[^\w.+-]", "_", name, flags=re.ASCII)
    disposition = f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(name, safe='')}"
    return Response(content, media_type=media_type, headers={"content-disposition": disposition})
