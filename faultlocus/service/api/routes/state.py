"""The switches, taps and capacitors that SCADA or an operator reports."""

import asyncio
from itertools import islice
from typing import Any

from fastapi import APIRouter
from pydantic import JsonValue

from faultlocus.grid.network import Network
from faultlocus.network_state import NetworkState
from faultlocus.service.api.context import Author, AuthorParam, Service, ServiceParam, SiteParam
from faultlocus.service.api.models.network import StatePatch
from faultlocus.service.api.routes.review import NOT_YET_STORED
from faultlocus.service.api.served_site import ServedSite, checked_state, spelt_as_in_model

MAX_AUDITED_ELEMENTS = 500  # in each table of one change
CHANGED: dict[int | str, dict[str, Any]] = {202: {"model": NetworkState, "description": NOT_YET_STORED}}

router = APIRouter(prefix="/api/v1", tags=["Sites"])


@router.get("/sites/{site}/state")
async def get_state(site: SiteParam) -> NetworkState:
    """The state as last reported. Switches that PMUs report are in the status, and override it."""
    return site.state


@router.put("/sites/{site}/state", responses=CHANGED)
async def set_state(site: SiteParam, state: NetworkState, service: ServiceParam, author: AuthorParam) -> NetworkState:
    """Replace the whole state. It is checked against the model, and taken whole or not at all."""
    async with site.state_lock:
        state = await _take(service, author, site, state)
    await author.commit()
    return state


@router.patch("/sites/{site}/state", responses=CHANGED)
async def patch_state(site: SiteParam, patch: StatePatch, service: ServiceParam, author: AuthorParam) -> NetworkState:
    """Change only the named switches, taps or capacitors. This records a position, and operates nothing."""
    async with site.state_lock:
        state = await _take(service, author, site, _patched(site.modelled.network, site.state, patch))
    await author.commit()
    return state


async def _take(service: Service, author: Author, site: ServedSite, state: NetworkState) -> NetworkState:
    state = await asyncio.to_thread(checked_state, site.modelled.network, state)
    if state != site.state or site.ignored:  # SCADA may repeat itself every few seconds
        author.audit("set state", site.name, **_difference(site.state, state))
        service.ledger.set_state(site.name, state)
        site.state, site.ignored = state, []
        await service.pipeline.tell_state(site.name, state)
    return state


def _patched(network: Network, state: NetworkState, patch: StatePatch) -> NetworkState:
    tables = state.model_dump()
    for table, changes in patch:
        for name, value in changes.items():
            spelt = spelt_as_in_model(network, table, name)
            if table == "switches":
                _make_room(network, tables[table], spelt)
            tables[table].pop(spelt, None)
            if value is not None:
                tables[table][spelt] = value
    return NetworkState.model_validate(tables)


def _make_room(network: Network, switches: dict[str, bool], name: str) -> None:
    """A line's name stands for all the devices on it, so the two kinds of entry must not contradict each other."""
    element = network.element(name)
    devices = [device.name for device in network.devices_on(element)]
    if name == element.name:
        for device in devices:
            switches.pop(device, None)
    elif element.name in switches:
        switches |= dict.fromkeys(devices, switches.pop(element.name))


def _difference(old: NetworkState, new: NetworkState) -> dict[str, JsonValue]:
    """By table, each element that changed with its new value; null where it is no longer reported."""
    tables: dict[str, JsonValue] = {}
    for (table, before), (_, after) in zip(old, new, strict=True):
        if changed := {name: after.get(name) for name in before | after if before.get(name) != after.get(name)}:
            tables[table] = dict(islice(changed.items(), MAX_AUDITED_ELEMENTS))
            if len(changed) > MAX_AUDITED_ELEMENTS:
                tables[f"more_{table}"] = len(changed) - MAX_AUDITED_ELEMENTS
    return tables
