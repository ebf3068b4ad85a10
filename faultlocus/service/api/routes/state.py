"""The switches, taps and capacitors that SCADA tells."""

import asyncio
from itertools import islice

from fastapi import APIRouter
from pydantic import JsonValue

from faultlocus.network_state import NetworkState
from faultlocus.service.api.context import AuthorParam, ServiceParam, SiteParam
from faultlocus.service.api.routes.review import NOT_YET_STORED
from faultlocus.service.api.served_site import checked_state

MAX_AUDITED_ELEMENTS = 500  # in each table of one change

router = APIRouter(prefix="/api/v1", tags=["Sites"])


@router.get("/sites/{site}/state")
async def get_state(site: SiteParam) -> NetworkState:
    """The state as last told. Switches that PMUs report are in the status, and override it."""
    return site.state


@router.put("/sites/{site}/state", responses={202: {"model": NetworkState, "description": NOT_YET_STORED}})
async def set_state(site: SiteParam, state: NetworkState, service: ServiceParam, author: AuthorParam) -> NetworkState:
    """Replace the whole state. It is checked against the model, and taken whole or not at all."""
    async with site.state_lock:
        state = await asyncio.to_thread(checked_state, site.modelled.network, state)
        if state != site.state or site.ignored:  # SCADA may repeat itself every few seconds
            author.audit("set state", site.name, **_difference(site.state, state))
            service.ledger.set_state(site.name, state)
            site.state, site.ignored = state, []
            await service.pipeline.tell_state(site.name, state)
    await author.commit()
    return state


def _difference(old: NetworkState, new: NetworkState) -> dict[str, JsonValue]:
    """By table, each element that changed with its new value; null where it is no longer told."""
    tables: dict[str, JsonValue] = {}
    for (table, before), (_, after) in zip(old, new, strict=True):
        if changed := {name: after.get(name) for name in before | after if before.get(name) != after.get(name)}:
            tables[table] = dict(islice(changed.items(), MAX_AUDITED_ELEMENTS))
            if len(changed) > MAX_AUDITED_ELEMENTS:
                tables[f"more_{table}"] = len(changed) - MAX_AUDITED_ELEMENTS
    return tables
