"""A site in one flat object, for SCADA and the overview."""

import asyncio
from datetime import UTC, datetime
from typing import Any

from faultlocus.service.api.context import Service
from faultlocus.service.api.geography import coordinate_system, point_on
from faultlocus.service.api.models.sites import DataQuality, SiteSummary
from faultlocus.service.api.served_site import ServedSite
from faultlocus.service.archive.records import Entry
from faultlocus.service.console.wording import describe


async def site_summary(service: Service, site: ServedSite) -> SiteSummary:
    tally, status, own = (
        await service.tallies.of(site.name),
        await service.status(),
        await service.site_status(site.name),
    )
    streams = [stream for stream in status.streams if stream.site == site.name]
    connected = sum(stream.connected for stream in streams)
    are_streams_sound = all(stream.connected and not stream.problem for stream in streams)
    is_whole = own.usable_channels == own.channels and are_streams_sound and not own.warnings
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
        recurring_places=service.recurring.alerts(site.name),
        loaded=site.loaded,
        **(fault_keys(site, tally.last_fault) if tally.last_fault else {}),
    )


def fault_keys(site: ServedSite, entry: Entry) -> dict[str, Any]:
    event, lengths_m = entry.answer, [span.length_m for span in entry.answer.search]
    keys = event.model_dump(include={"id", "time", "state", "current_a"}) | {
        "type": event.fault_type,
        "acknowledged": entry.review.acknowledged is not None,
        "patrol_m": round(sum(filter(None, lengths_m)), 1) if lengths_m and None not in lengths_m else None,
        "text": describe(event),
        "open_phases": "".join(event.open_phases or ()) or None,
    }
    if outcome := entry.derived.outcome:
        keys |= {"outcome": outcome.result, "device": outcome.device, "shots": len(outcome.shots)}
    if location := event.location:
        keys |= location.model_dump(include={"element", "from_bus", "distance_m", "from_source_m", "upstream_device"})
        if point := point_on(site, location.element, location.fraction):
            keys["x"], keys["y"] = point
            if coordinate_system(site) == "wgs84":
                keys["longitude_deg"], keys["latitude_deg"] = point
    return {f"fault_{key}": value for key, value in keys.items()}
