"""A trigger worker's hold on a site, and how far it has safely come.

A worker that takes a site replaces the consumer group on its frames with one of its own. The
former holder can then neither read nor commit, however long it was stalled.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pydantic import BaseModel, Field

from faultlocus.algorithms.window import Window
from faultlocus.events import event_id
from faultlocus.service.broker.connection import Argument, Broker, Script, key
from faultlocus.service.broker.frames import frames_key
from faultlocus.service.broker.queues import ENQUEUE_LUA, FINAL_WINDOWS, LOSSES_KEY, PROVISIONAL_WINDOWS
from faultlocus.service.broker.states import switches_key, told_key
from faultlocus.service.packing import pack_window, unpack_window
from faultlocus.service.status import Gap


class Onset(BaseModel):
    """A disturbance for which a window has been queued, and how things stood when it began."""

    inception_s: float
    entry: str = Field(description="The id of the last slot before it, which dates it by Redis's clock.")
    switches: dict[str, bool]
    is_final: bool = False


class Checkpoint(BaseModel):
    done: str = Field("0-0", description="Every window that the slots up to this id give has been queued.")
    done_s: float | None = Field(None, description="The stamp of that slot.")
    rewind: str = Field("0-0", description="Reading after this id rebuilds the trigger's memory.")
    onsets: list[Onset] = Field(default_factory=list)
    switches: dict[str, bool] = Field(default_factory=dict)
    gaps: list[Gap] = Field(default_factory=list)
    unseen_s: float = 0


@dataclass(frozen=True)
class Cut:
    """A window on its way to the locators."""

    window: Window
    onset: Onset
    aligned_s: float  # when ingest published the slot that completed it


_TAKE = Script("""
local frames, watch, open, group = KEYS[1], KEYS[2], KEYS[3], ARGV[1]
if redis.call('EXISTS', frames) == 1 then
    for _, old in ipairs(redis.call('XINFO', 'GROUPS', frames)) do
        if string.sub(old[2], 1, 8) == 'trigger-' then redis.call('XGROUP', 'DESTROY', frames, old[2]) end
    end
end
local checkpoint = redis.call('HGET', watch, 'checkpoint')
redis.call('XGROUP', 'CREATE', frames, group, checkpoint and cjson.decode(checkpoint).rewind or '0', 'MKSTREAM')
redis.call('HSET', watch, 'holder', group)
return {checkpoint or '{}', redis.call('HVALS', open)}
""")
_COMMIT = Script(f"""{ENQUEUE_LUA}
local watch, open, told, switches, provisionals, finals, losses = unpack(KEYS)
if redis.call('HGET', watch, 'holder') ~= ARGV[1] then return 0 end
redis.call('HSET', watch, 'checkpoint', ARGV[2])
redis.call('SET', switches, ARGV[3])
for k = 7, #ARGV, 6 do
    local id, state, window, entry, measured, aligned_s = unpack(ARGV, k, k + 5)
    local last = redis.call('XREVRANGE', told, string.match(entry, '%d+'), '-', 'COUNT', 1)[1]
        or redis.call('XRANGE', told, '-', '+', 'COUNT', 1)[1]
    local queue, limit = finals, {FINAL_WINDOWS.limit}
    if state == 'final' then
        redis.call('HDEL', open, id)
    else
        queue, limit = provisionals, {PROVISIONAL_WINDOWS.limit}
        redis.call('HSET', open, id, window)
    end
    enqueue(queue, limit, losses, 'site', ARGV[4], 'layout', ARGV[5], 'window', window,
        'told', last and last[2][2] or '', 'switches', measured, 'aligned_s', aligned_s, 'cut_s', ARGV[6])
end
return 1
""")
_HELD = Script("""
local held = {}
for k, watch in ipairs(KEYS) do held[k] = redis.call('HGET', watch, 'holder') == ARGV[1] and 1 or 0 end
return held
""")


class Holder:
    def __init__(self, broker: Broker, worker: str) -> None:
        self._broker = broker
        self.group = f"trigger-{worker}"

    async def take(self, site: str) -> tuple[Checkpoint, list[Window]]:
        """The site's checkpoint, and the provisional windows that still lack their final one."""
        keys = [frames_key(site), _watch_key(site), _open_key(site)]
        checkpoint, unfinished = await self._broker.run(_TAKE, keys, self.group)
        return Checkpoint.model_validate_json(checkpoint), [unpack_window(packed) for packed in unfinished]

    async def still_held(self, sites: Sequence[str]) -> Mapping[str, bool]:
        held = await self._broker.run(_HELD, [_watch_key(site) for site in sites], self.group)
        return dict(zip(sites, map(bool, held), strict=True))

    async def commit(self, site: str, layout: int, checkpoint: Checkpoint, cuts: Sequence[Cut], now_s: float) -> bool:
        """Queue the windows and move the checkpoint, both or neither. False if another worker has the site."""
        keys = [_watch_key(site), _open_key(site), told_key(site), switches_key(site)]
        keys += [PROVISIONAL_WINDOWS.key, FINAL_WINDOWS.key, LOSSES_KEY]
        arguments: list[Argument] = [self.group, checkpoint.model_dump_json(), json.dumps(checkpoint.switches)]
        arguments += [site, layout, now_s]
        for cut in cuts:
            arguments += [event_id(site, cut.window.inception_s), cut.window.state, pack_window(cut.window)]
            arguments += [cut.onset.entry, json.dumps(cut.onset.switches), cut.aligned_s]
        return bool(await self._broker.run(_COMMIT, keys, *arguments))


async def is_disturbed(broker: Broker, site: str) -> bool:
    return bool(await broker.call("EXISTS", _open_key(site)))


def _watch_key(site: str) -> str:
    return key("watch", site)


def _open_key(site: str) -> str:
    return key("open", site)
