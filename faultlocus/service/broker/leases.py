"""Which ingest publishes a site, and where it is to go on.

Several ingests may align the same site. One holds its lease and publishes; the others stand by. One
of those takes the lease when the holder falls silent or hears fewer streams. Every call carries a
number, and slots are accepted only if it follows the last. After any doubt, such as a lost reply, a
restart of Redis or a lost lease, an ingest claims again and is told the newest slot that Redis has.
"""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from faultlocus.service.broker.connection import NOT_JOURNALLED_LUA, Argument, Broker, Script, key
from faultlocus.service.broker.frames import HEADER, frames_key

LEASE_MS = 600
CLAIM_EVERY_S = 0.15
SENIORITY_MS = 5000  # for which a new ingest leaves a free lease to a peer that has kept more slots
DEFERENCE_S = 0.5
NOVICE_S = 30.0  # at the longest
_HELD_BY_ANOTHER = -1

_CLAIM = Script(f"""{NOT_JOURNALLED_LUA}
local leases, standbys, writer = unpack(KEYS, 1, 3)
local number, prefix, me, may_take, uptime_ms = unpack(ARGV, 1, 5)
local is_in_step = redis.call('GET', writer) == tostring(number - 1)
local time, replies = redis.call('TIME'), {{}}
local now_ms = time[1] * 1000 + math.floor(time[2] / 1000)
for k = 4, #KEYS do
    local frames, streams, reply = KEYS[k], tonumber(ARGV[k + 2]), 0
    local holder, its_streams = string.match(redis.call('HGET', leases, frames) or '', '(.+) (%d+)')
    local is_mine = holder == me
    if not is_mine then
        local standby, its_uptime, seen_ms = string.match(
            redis.call('HGET', standbys, frames) or '', '(.+) (%d+) (%d+)')
        local has_senior = standby and standby ~= me and standby ~= holder
            and now_ms - seen_ms < {SENIORITY_MS} and tonumber(its_uptime) > tonumber(uptime_ms)
        local is_held = holder and redis.call('EXISTS', prefix .. holder) == 1
        is_mine = (not is_held or streams > tonumber(its_streams)) and may_take == '1' and not has_senior
        if is_held then reply = {_HELD_BY_ANOTHER} end
        if is_mine and holder then redis.call('SET', prefix .. holder, 'outbid', 'XX', 'KEEPTTL') end
        if not is_mine and not has_senior and streams > 0 then
            redis.call('HSET', standbys, frames, string.format('%s %d %d', me, uptime_ms, now_ms))
        end
    end
    if is_mine then
        redis.call('HSET', leases, frames, me .. ' ' .. streams)
        reply = 1
        if holder ~= me or not is_in_step then
            local newest = redis.call('XREVRANGE', frames, '+', '-', 'COUNT', 1)[1]
            local age_ms = newest and now_ms - string.match(newest[1], '%d+')
            reply = newest and {{string.sub(newest[2][2], 1, {HEADER.size}), newest[2][4] or '1', age_ms}} or {{}}
        end
    end
    replies[k - 3] = reply
end
redis.call('SET', writer, number, 'PX', {LEASE_MS})
return replies
""")
_PUBLISH = Script(f"""{NOT_JOURNALLED_LUA}
if redis.call('GET', KEYS[1]) ~= tostring(ARGV[1] - 1) then return 0 end
for k = 2, #KEYS do
    local length, slots, count = unpack(ARGV, 3 * k - 4, 3 * k - 2)
    redis.call('XADD', KEYS[k], 'MAXLEN', '~', length, '*', 's', slots, 'n', count)
end
redis.call('SET', KEYS[1], ARGV[1], 'PX', {LEASE_MS})
return 1
""")


class Append(NamedTuple):
    site: str
    max_entries: int
    packed: bytes
    slots: int


@dataclass(frozen=True)
class Newest:
    """The last slot of a site that Redis has."""

    stamp_s: float
    age_s: float


@dataclass(frozen=True)
class Lease:
    is_unbroken: bool  # Redis has all that was sent, and nothing else since
    newest: Newest | None = None


class Writer:
    def __init__(self, broker: Broker, name: str) -> None:
        self._broker, self._name, self._number = broker, name, 0
        self._started_s = time.monotonic()
        self._reached_s = math.inf  # since when Redis has answered
        self._peer_seen_s: float | None = None

    async def claim(self, streams_heard: Mapping[str, int], has_history: bool) -> dict[str, Lease | None]:
        """By site: its lease, or None if this ingest is to stand by.

        An ingest that lacks the slots from before its start could leave a gap, so it gives way to any peer.
        """
        now_s = time.monotonic()
        uptime_s = NOVICE_S if has_history else min(now_s - self._started_s, NOVICE_S)
        if self._peer_seen_s is None:  # there may yet be one, of which a restarted Redis knows nothing
            may_take = now_s - self._reached_s >= DEFERENCE_S
        else:
            may_take = now_s - max(self._reached_s, self._peer_seen_s) >= SENIORITY_MS / 1000
        may_take = may_take or uptime_s == NOVICE_S
        keys = [key("leases"), key("standbys"), key("writer", self._name), *map(frames_key, streams_heard)]
        arguments = key("writer", ""), self._name, int(may_take), round(1000 * uptime_s)
        replies = await self._call(_CLAIM, keys, *arguments, *streams_heard.values())
        if _HELD_BY_ANOTHER in replies and now_s - self._reached_s > LEASE_MS / 1000:  # so not by a dead predecessor
            self._peer_seen_s = now_s
        return dict(zip(streams_heard, map(_lease, replies), strict=True))

    async def publish(self, appends: Sequence[Append]) -> bool:
        """Append to many streams in one call. False if nothing was taken, and a claim must come first."""
        keys = [key("writer", self._name), *(frames_key(each.site) for each in appends)]
        arguments = [field for each in appends for field in (each.max_entries, each.packed, each.slots)]
        return bool(await self._call(_PUBLISH, keys, *arguments))

    async def _call(self, script: Script, keys: Sequence[str], *arguments: Argument) -> Any:
        # Until the reply has come, the next number is one that cannot follow.
        number, self._number = self._number + 1, self._number + 2
        reached_s, self._reached_s = self._reached_s, math.inf
        reply = await self._broker.run(script, keys, number, *arguments)
        self._number, self._reached_s = number, min(reached_s, time.monotonic())
        return reply


def _lease(reply: Any) -> Lease | None:
    if isinstance(reply, int):
        return Lease(is_unbroken=True) if reply == 1 else None
    if not reply:
        return Lease(is_unbroken=False)
    header, slots, age_ms = reply
    _, rate_hz, _, _, first_report, _ = HEADER.unpack(header)
    return Lease(is_unbroken=False, newest=Newest((first_report + int(slots) - 1) / rate_hz, age_ms / 1000))
