"""What SCADA and the console read about a site."""

from fastapi import APIRouter
from starlette.responses import Response

from faultlocus.service.api.context import ServiceParam, SiteParam, json_response
from faultlocus.service.api.models.network import NetworkView
from faultlocus.service.api.models.phasors import LatestPhasors
from faultlocus.service.api.models.sites import Accuracy, SettingGroup, SiteList, SiteSummary
from faultlocus.service.api.summary import site_summary
from faultlocus.service.api.views import latest_phasors, network_view

router = APIRouter(prefix="/api/v1", tags=["Sites"])


@router.get("/sites")
async def list_sites(service: ServiceParam) -> SiteList:
    """Every site's summary."""
    return SiteList(sites=[await site_summary(service, site) for site in service.sites.values()])


@router.get("/sites/{site}/summary")
async def get_summary(site: SiteParam, service: ServiceParam) -> SiteSummary:
    """One flat object for SCADA to poll: alarm, data quality and the latest fault."""
    return await site_summary(service, site)


@router.get("/sites/{site}/network", response_model=NetworkView)
async def get_network(site: SiteParam, service: ServiceParam) -> Response:
    """Buses, branches and devices, with coordinates for drawing them."""
    state = await service.present_state(site)
    grid = site.grid
    if site.drawn is None or site.drawn[0] != state:
        view = await service.slowly(lambda: json_response(network_view(site.grid_with(state), site.layout)))
        if site.grid is not grid:  # reloaded meanwhile
            return view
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
