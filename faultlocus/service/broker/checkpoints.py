"""A trigger worker's hold on a site, and how far it has safely come.

A worker that takes a site writes its name beside the checkpoint. The former holder can then no
longer commit, however long it was stalled.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pydantic import BaseModel, Field

from faultlocus.algorithms.window import Window
from faultlocus.events import event_id
from faultlocus.service.broker.connection import NOT_JOURNALLED_LUA, Argument, Broker, Script, key
from faultlocus.service.broker.frames import entry_order, frames_key
from faultlocus.service.broker.layouts import Layouts, describe
from faultlocus.service.broker.queues import ENQUEUE_LUA, FINAL_WINDOWS, LOSSES_KEY, PROVISIONAL_WINDOWS
from faultlocus.service.broker.states import reported_key, switches_key
from faultlocus.service.packing import pack_window, unpack_window
from faultlocus.service.status import Gap


class Onset(BaseModel):
    """A disturbance for which a window has been queued, and how things stood when it began."""

    inception_s: float
    entry: str = Field(description="The id of the entry with the last slot before it, which dates it by Redis's clock.")
    switches: dict[str, bool]
    is_final: bool = False
    queued_until_s: float | None = Field(None, description="The stamp of the last report of its latest window.")


class Checkpoint(BaseModel):
    done: str = Field("0-0", description="Every window that the entries up to this id give has been queued.")
    done_s: float | None = Field(None, description="The stamp of the last of those slots.")
    aligned_s: float | None = Field(None, description="When ingest aligned it.")
    blind_since_s: float | None = Field(None, description="The last stamp with usable data, if later ones had none.")
    layout: int | None = Field(None, description="Of the provisional windows that lack their final one.")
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
local frames, watch, open = unpack(KEYS)
local newest = redis.call('XREVRANGE', frames, '+', '-', 'COUNT', 1)[1]
redis.call('HSET', watch, 'holder', ARGV[1])
return {redis.call('HGET', watch, 'checkpoint') or '{}', redis.call('HVALS', open), newest and newest[1] or '0-0'}
""")
_COMMIT = Script(f"""{ENQUEUE_LUA}
local watch, open, reported, switches, provisionals, finals, losses, frames = unpack(KEYS)
if redis.call('HGET', watch, 'holder') ~= ARGV[1] then return 0 end
redis.call('HSET', watch, 'checkpoint', ARGV[2])
if redis.call('GET', switches) ~= ARGV[3] then redis.call('SET', switches, ARGV[3]) end
for k = 8, #ARGV, 6 do
    local id, state, window, entry, measured, aligned_s = unpack(ARGV, k, k + 5)
    local last = redis.call('XREVRANGE', reported, string.match(entry, '%d+'), '-', 'COUNT', 1)[1]
        or redis.call('XRANGE', reported, '-', '+', 'COUNT', 1)[1]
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
{NOT_JOURNALLED_LUA}
redis.call('XTRIM', frames, 'MINID', '~', ARGV[7])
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
        self._name = f"trigger-{worker}"

    async def take(self, site: str, layouts: Layouts) -> tuple[Checkpoint, list[Window]]:
        """The site's checkpoint, and the provisional windows that still lack their final one."""
        keys = [frames_key(site), _watch_key(site), _open_key(site)]
        await describe(self._broker, [(site, layouts.own)])
        stored, unfinished, newest = await self._broker.run(_TAKE, keys, self._name)
        checkpoint = Checkpoint.model_validate_json(stored)
        if entry_order(newest) < entry_order(checkpoint.done):  # Redis has lost the frames, and ingest sends them again
            checkpoint.done = newest.decode()
            checkpoint.rewind = min(checkpoint.rewind, checkpoint.done, key=entry_order)
        source = await layouts.fetch(self._broker, checkpoint.layout or layouts.own.id) or layouts.own
        return checkpoint, [layouts.own.translate_window(unpack_window(packed), source) for packed in unfinished]

    async def still_held(self, sites: Sequence[str]) -> Mapping[str, bool]:
        held = await self._broker.run(_HELD, [_watch_key(site) for site in sites], self._name)
        return dict(zip(sites, map(bool, held), strict=True))

    async def commit(self, site: str, checkpoint: Checkpoint, cuts: Sequence[Cut], now_s: float) -> bool:
        """Queue the windows and move the checkpoint, both or neither. False if another worker has the site.

        Frames that no takeover would read again are trimmed.
        """
        keys = [_watch_key(site), _open_key(site), reported_key(site), switches_key(site)]
        keys += [PROVISIONAL_WINDOWS.key, FINAL_WINDOWS.key, LOSSES_KEY, frames_key(site)]
        arguments: list[Argument] = [self._name, checkpoint.model_dump_json(), json.dumps(checkpoint.switches)]
        arguments += [site, checkpoint.layout or 0, now_s, checkpoint.rewind]
        for cut in cuts:
            arguments += [event_id(site, cut.window.first_dated_s), cut.window.state, pack_window(cut.window)]
            arguments += [cut.onset.entry, json.dumps(cut.onset.switches), cut.aligned_s]
        return bool(await self._broker.run(_COMMIT, keys, *arguments))


async def is_disturbed(broker: Broker, site: str) -> bool:
    return bool(await broker.call("EXISTS", _open_key(site)))


def _watch_key(site: str) -> str:
    return key("watch", site)


def _open_key(site: str) -> str:
    return key("open", site)
