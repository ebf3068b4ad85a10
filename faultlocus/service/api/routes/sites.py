"""What SCADA and the console read about a site."""

import asyncio
from datetime import UTC, datetime
from typing import Any

from fastapi import APIRouter
from starlette.responses import Response

from faultlocus.service.api.context import Service, ServiceParam, SiteParam, json_response
from faultlocus.service.api.geography import coordinate_system, point_on
from faultlocus.service.api.models.network import NetworkView
from faultlocus.service.api.models.phasors import LatestPhasors
from faultlocus.service.api.models.sites import Accuracy, DataQuality, SettingGroup, SiteList, SiteSummary
from faultlocus.service.api.served_site import ServedSite
from faultlocus.service.api.views import latest_phasors, network_view
from faultlocus.service.archive.records import Entry
from faultlocus.service.console.wording import describe

router = APIRouter(prefix="/api/v1", tags=["Sites"])


@router.get("/sites")
async def list_sites(service: ServiceParam) -> SiteList:
    """Every site's summary."""
    return SiteList(sites=[await _summary(service, site) for site in service.sites.values()])


@router.get("/sites/{site}/summary")
async def get_summary(site: SiteParam, service: ServiceParam) -> SiteSummary:
    """One flat object for SCADA to poll: alarm, data quality and the latest fault."""
    return await _summary(service, site)


@router.get("/sites/{site}/network", response_model=NetworkView)
async def get_network(site: SiteParam, service: ServiceParam) -> Response:
    """Buses, branches and devices, with coordinates for drawing them."""
    state = await service.present_state(site)
    if site.drawn is None or site.drawn[0] != state:
        view = await service.slowly(lambda: json_response(network_view(site.grid_with(state), site.layout)))
        site.drawn = state, bytes(view.body)
    return Response(site.drawn[1], media_type="application/json")


@router.get("/sites/{site}/phasors")
async def get_phasors(site: SiteParam, service: ServiceParam) -> LatestPhasors:
    """The latest value of every channel."""
    return latest_phasors(site.site, site.grid, await service.pipeline.latest(site.name))


@router.get("/sites/{site}/accuracy")
async def get_accuracy(site: SiteParam, service: ServiceParam) -> Accuracy:
    """The site's real accuracy, from the newest 500 faults that crews have found."""
    return (await service.tallies.of(site.name)).accuracy


@router.get("/sites/{site}/setting-group")
async def get_setting_group(site: SiteParam, service: ServiceParam) -> SettingGroup:
    """The relay setting group that suits the scenario that the PMUs show."""
    return SettingGroup.of(await service.site_status(site.name))


async def _summary(service: Service, site: ServedSite) -> SiteSummary:
    tally, status, own = (
        await service.tallies.of(site.name),
        await service.status(),
        await service.site_status(site.name),
    )
    streams = [stream for stream in status.streams if stream.site == site.name]
    connected = sum(stream.connected for stream in streams)
    is_whole = own.usable_channels == own.channels and connected == len(streams) and not own.warnings
    quality: DataQuality = "blind" if own.blind else "good" if is_whole else "degraded"
    if tally.last_fault and site.grid and not site.has_layout:
        await asyncio.to_thread(lambda: site.layout)
    return SiteSummary(
        site=site.name,
        time=datetime.now(UTC),
        has_network=site.grid is not None,
        alarm=tally.unacknowledged > 0,
        unacknowledged=tally.unacknowledged,
        data_quality=quality,
        streams=len(site.site.streams),
        streams_connected=connected,
        channels=len(site.site.channels),
        channels_usable=own.usable_channels,
        warnings=len(own.warnings),
        service_alarms=len(status.alarms),
        setting_group=own.setting_group,
        findings=tally.accuracy.findings,
        median_error_m=tally.accuracy.median_error_m,
        **(_fault_keys(site, tally.last_fault) if tally.last_fault else {}),
    )


def _fault_keys(site: ServedSite, entry: Entry) -> dict[str, Any]:
    event, lengths_m = entry.event, [span.length_m for span in entry.event.search]
    keys = event.model_dump(include={"id", "time", "state", "current_a"}) | {
        "type": event.fault_type,
        "acknowledged": entry.review.acknowledged is not None,
        "patrol_m": round(sum(filter(None, lengths_m)), 1) if lengths_m and None not in lengths_m else None,
        "text": describe(event),
    }
    if location := event.location:
        keys |= location.model_dump(include={"element", "from_bus", "distance_m", "from_source_m", "upstream_device"})
        if point := point_on(site, location.element, location.fraction):
            keys["x"], keys["y"] = point
            if coordinate_system(site) == "wgs84":
                keys["longitude_deg"], keys["latitude_deg"] = point
    return {f"fault_{key}": value for key, value in keys.items()}
