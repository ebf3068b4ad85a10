"""Which workers are alive, and what each says of itself. Redis's clock alone decides who is dead."""

import asyncio
import os
import secrets
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

from pydantic import BaseModel, Field

from faultlocus.service.broker.connection import NOT_JOURNALLED_LUA, Broker, BrokerError, Script, key
from faultlocus.service.status import Gap, StreamStatus

BEAT_S = 0.4
DEAD_AFTER_MS = 2500  # six beats; with the takeover itself, well inside five seconds
FAREWELL_S = 0.5

Kind = Literal["redis", "ingest", "trigger", "locator", "advisor"]

_NOW_MS = "local time = redis.call('TIME') local now = time[1] * 1000 + math.floor(time[2] / 1000)"
_BEAT = Script(f"""{NOT_JOURNALLED_LUA} {_NOW_MS}
for _, dead in ipairs(redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', now)) do
    redis.call('ZREM', KEYS[1], dead)
    redis.call('HDEL', KEYS[2], dead)
end
redis.call('ZADD', KEYS[1], now + ARGV[3], ARGV[1])
redis.call('HSET', KEYS[2], ARGV[1], ARGV[2])
""")
_ALIVE = Script(f"""{_NOW_MS}
local reports = {{}}
for k = 1, #KEYS, 2 do
    for _, name in ipairs(redis.call('ZRANGEBYSCORE', KEYS[k], '(' .. now, '+inf')) do
        reports[#reports + 1] = redis.call('HGET', KEYS[k + 1], name) or nil
    end
end
return reports
""")


class SiteReport(BaseModel):
    """Each kind of worker fills the fields that it knows."""

    warnings: list[str] = Field(default_factory=list)
    is_standby: bool = False  # another ingest publishes the site
    complete_slots: int = 0
    incomplete_slots: int = 0
    buffered_slots: int = 0
    dropped_slots: int = 0
    usable_channels: int = 0
    lag_s: float = 0
    switches: dict[str, bool] = Field(default_factory=dict)
    gaps: list[Gap] = Field(default_factory=list)
    unseen_s: float = 0
    setting_group: int | None = None
    scenario: str | None = None


class Report(BaseModel):
    kind: Kind = "redis"
    name: str = ""
    restarts: int = 0
    ready: bool = True
    offered: list[str] = Field(default_factory=list, description="The sites that it could work on.")
    sites: dict[str, SiteReport] = Field(default_factory=dict, description="The sites that it works on.")
    streams: list[StreamStatus] = Field(default_factory=list)
    alarms: list[str] = Field(default_factory=list)


class Member:
    """One worker's place on the roster."""

    def __init__(self, broker: Broker, kind: Kind, restarts: int = 0) -> None:
        self.broker, self.kind, self.restarts = broker, kind, restarts
        # Containers reuse host names and process ids.
        self.name = f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(2)}"

    async def beat(self, report: Report, lasts_ms: int = DEAD_AFTER_MS) -> None:
        signed = report.model_copy(update={"kind": self.kind, "name": self.name, "restarts": self.restarts})
        await self.broker.run(_BEAT, _keys(self.kind), self.name, signed.model_dump_json(), lasts_ms)

    async def keep_beating(self, report: Callable[[], Report]) -> None:
        """Until cancelled. It then signs off, so that the others take over at once."""
        try:
            while True:
                await self.broker.persist(lambda: self.beat(report()))
                await asyncio.sleep(BEAT_S)
        finally:
            with suppress(BrokerError, TimeoutError):
                async with asyncio.timeout(FAREWELL_S):
                    await self.beat(Report(), lasts_ms=0)


async def alive(broker: Broker, *kinds: Kind) -> list[Report]:
    reports = await broker.run(_ALIVE, [name for kind in kinds for name in _keys(kind)])
    return [Report.model_validate_json(report) for report in reports]


def _keys(kind: Kind) -> tuple[str, str]:
    return key("alive", kind), key("reports", kind)
