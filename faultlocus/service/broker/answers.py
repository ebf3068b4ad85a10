"""From a window job to event jobs, exactly once however often the window is delivered."""

from collections.abc import Sequence
from dataclasses import dataclass

from faultlocus.events import Event
from faultlocus.service.broker.connection import Argument, Broker, Script, key
from faultlocus.service.broker.queues import COMPARISONS, ENQUEUE_LUA, EVENTS, GROUP, LOSSES_KEY, Job

FINISHED_MEMORY_S = 3600  # how long a provisional window that was overtaken by its final one is still recognised
SET_ASIDE_KEY = key("set-aside")

# The window never travels back: the script copies it from the job.
_ANSWER = Script(f"""{ENQUEUE_LUA}
local queue, events, comparisons, losses, finished, set_aside = unpack(KEYS)
local job, state, located_s, reason = unpack(ARGV, 1, 4)
local entry = redis.call('XRANGE', queue, job, job)[1]
redis.call('XACK', queue, '{GROUP}', job)
if not entry then return 0 end
redis.call('XDEL', queue, job)
if reason ~= '' then
    redis.call('HINCRBY', set_aside, 'count', 1)
    redis.call('HSET', set_aside, 'reason', reason, 'at', redis.call('TIME')[1])
end
if state == 'final' then
    redis.call('SET', finished, 1, 'EX', {FINISHED_MEMORY_S})
elseif redis.call('EXISTS', finished) == 1 then
    return 0
end
for k = 5, #ARGV, 2 do
    enqueue(events, {EVENTS.limit}, losses, 'event', ARGV[k], 'located_s', located_s, unpack(entry[2]))
    if ARGV[k + 1] == '1' then
        enqueue(comparisons, {COMPARISONS.limit}, losses, 'event', ARGV[k], unpack(entry[2]))
    end
end
return 1
""")
_AMEND = Script(f"""{ENQUEUE_LUA}
redis.call('XACK', KEYS[1], '{GROUP}', ARGV[1])
if redis.call('XDEL', KEYS[1], ARGV[1]) == 1 then enqueue(KEYS[2], {EVENTS.limit}, KEYS[3], 'event', ARGV[2]) end
""")
_SET_ASIDE = Script("""
local count, at, reason = unpack(redis.call('HMGET', KEYS[1], 'count', 'at', 'reason'))
return count and {tonumber(count), redis.call('TIME')[1] - at, reason}
""")


@dataclass(frozen=True)
class SetAside:
    """The windows that no locator could work on."""

    count: int
    since_last_s: float
    last_reason: str


async def answer(
    broker: Broker, job: Job, window_id: str, events: Sequence[Event], located_s: float, set_aside: str | None
) -> None:
    """Finish a window job and queue its events. Final faults also go to the advisor, for the other methods."""
    state = "final" if any(event.state == "final" for event in events) else "provisional"
    keys = [job.queue.key, EVENTS.key, COMPARISONS.key, LOSSES_KEY, key("finished", window_id), SET_ASIDE_KEY]
    arguments: list[Argument] = [job.id, state, located_s, set_aside or ""]
    for event in events:
        is_compared = event.state == "final" and event.kind == "fault" and set_aside is None
        arguments += [event.model_dump_json(), int(is_compared)]
    await broker.run(_ANSWER, keys, *arguments)


async def amend(broker: Broker, job: Job, event: Event) -> None:
    """Finish a comparison job and queue the fuller event."""
    await broker.run(_AMEND, [job.queue.key, EVENTS.key, LOSSES_KEY], job.id, event.model_dump_json())


async def set_aside_so_far(broker: Broker) -> SetAside | None:
    row = await broker.run(_SET_ASIDE, [SET_ASIDE_KEY])
    return SetAside(row[0], row[1], row[2].decode()) if row else None
