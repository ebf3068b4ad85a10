"""The WebSocket: each change of an event as it happens, from where the client left off."""

import asyncio
import re
from contextlib import suppress
from http import HTTPStatus
from typing import Any

from fastapi import APIRouter, HTTPException, WebSocket, WebSocketDisconnect
from pydantic.json_schema import models_json_schema
from starlette.status import WS_1008_POLICY_VIOLATION

from faultlocus.errors import suggestion
from faultlocus.service.api import limits
from faultlocus.service.api.context import Service, ServiceParam
from faultlocus.service.api.models.events import EventMessage, StatusMessage
from faultlocus.service.api.models.sites import SettingGroup
from faultlocus.service.api.queries import REVISION_PATTERN

TICK_S = 1.0
YES, NO = ("true", "1"), ("false", "0", "")

router = APIRouter(prefix="/api/v1")


def message_schemas() -> dict[str, Any]:
    models = [(EventMessage, "validation"), (StatusMessage, "validation")]
    _, schemas = models_json_schema(models, ref_template="#/components/schemas/{model}")  # type: ignore[arg-type]
    return dict(schemas["$defs"])


@router.websocket("/stream")
async def stream(socket: WebSocket, service: ServiceParam, cursor: str = "", site: str = "", status: str = "") -> None:
    served = service.site_named(site)
    if site and not served:
        detail = f"There is no site {site[:100]!r}.{suggestion(site[:100], service.sites)}"
        raise HTTPException(HTTPStatus.NOT_FOUND, detail)
    if not re.fullmatch(REVISION_PATTERN, cursor):
        raise HTTPException(HTTPStatus.UNPROCESSABLE_ENTITY, "cursor: give that of an earlier message, or 0.")
    if status.lower() not in YES + NO:
        raise HTTPException(HTTPStatus.UNPROCESSABLE_ENTITY, "status: give true or false.")
    if service.stream_clients >= limits.MAX_STREAM_CLIENTS:
        raise HTTPException(HTTPStatus.SERVICE_UNAVAILABLE, f"The stream has its {limits.MAX_STREAM_CLIENTS} clients.")
    start = min(int(cursor), service.feed.head) if cursor else service.feed.head
    service.stream_clients += 1
    try:
        await Subscriber(socket, service, start, served.name if served else None, status.lower() in YES).serve()
    finally:
        service.stream_clients -= 1


class Subscriber:
    def __init__(self, socket: WebSocket, service: Service, cursor: int, site: str | None, wants_status: bool) -> None:
        self._socket, self._service, self._site, self._wants_status = socket, service, site, wants_status
        self._cursor = cursor  # every change up to this one has been sent

    async def serve(self) -> None:
        await self._socket.accept()
        tasks = [asyncio.create_task(job) for job in (self._send_changes(), self._tick(), self._listen())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
        for task in done:
            with suppress(WebSocketDisconnect, RuntimeError):  # Starlette's words for a client that has gone
                task.result()

    async def _send_changes(self) -> None:
        async for change in self._service.feed.follow(self._cursor):
            if self._site in (None, change.entry.event.site):
                if not await self._is_still_allowed():
                    return
                await self._socket.send_text(change.message)
            self._cursor = change.entry.revision

    async def _tick(self) -> None:
        told: dict[str, SettingGroup] = {}
        while await self._is_still_allowed():
            status = await self._service.status()
            if self._wants_status:
                await self._socket.send_text(StatusMessage(cursor=str(self._cursor), status=status).model_dump_json())
            for site in status.sites:
                is_wanted = self._site in (None, site.site) and (site.setting_group is not None or site.site in told)
                if is_wanted and (group := SettingGroup.of(site)) != told.get(site.site):
                    told[site.site] = group
                    await self._socket.send_text(group.model_dump_json())
            await asyncio.sleep(TICK_S)

    async def _listen(self) -> None:
        """A client has nothing to say, but only reading shows that it has gone."""
        while (await self._socket.receive())["type"] != "websocket.disconnect":
            await asyncio.sleep(1 / limits.REQUESTS_PER_S)

    async def _is_still_allowed(self) -> bool:
        if self._service.keyring.caller(self._socket):
            return True
        await self._socket.close(WS_1008_POLICY_VIOLATION, "A valid token is needed.")
        return False
