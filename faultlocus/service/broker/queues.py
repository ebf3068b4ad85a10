"""Work queues: Redis streams with one consumer group each. A job is deleted when it is done."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from faultlocus.service.broker.connection import BLOCK_MS, Argument, Broker, RefusedError, Script, key, pairs

GROUP = "workers"
PENDING_PAGE = 200
LOSSES_KEY = key("losses")


@dataclass(frozen=True)
class Queue:
    name: str
    limit: int  # beyond it the oldest job is dropped, and counted

    @property
    def key(self) -> str:
        return key("queue", self.name)


# A window of ten PMUs takes about 0.2 MB. The limits hold several storms of 1,000 faults.
PROVISIONAL_WINDOWS = Queue("provisional-windows", 2000)
FINAL_WINDOWS = Queue("final-windows", 5000)
EVENTS = Queue("events", 10_000)
COMPARISONS = Queue("comparisons", 1000)
QUEUES = (PROVISIONAL_WINDOWS, FINAL_WINDOWS, EVENTS, COMPARISONS)

# For scripts that add to a queue.
ENQUEUE_LUA = """
local function enqueue(queue, limit, losses, ...)
    redis.call('XADD', queue, '*', ...)
    local dropped = redis.call('XTRIM', queue, 'MAXLEN', limit)
    if dropped > 0 then
        redis.call('HINCRBY', losses, queue, dropped)
        redis.call('HSET', losses, queue .. ':at', redis.call('TIME')[1])
    end
end
"""
_FINISH = Script(f"redis.call('XACK', KEYS[1], '{GROUP}', ARGV[1]) return redis.call('XDEL', KEYS[1], ARGV[1])")
# Takes over the jobs of dead consumers, and the caller's own that have lain long enough.
_RECLAIM = Script(f"""
local me, own_idle_ms, most, living, jobs = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3]), {{}}, {{}}
for k = 4, #ARGV do living[ARGV[k]] = true end
for _, consumer in ipairs(redis.call('XINFO', 'CONSUMERS', KEYS[1], '{GROUP}')) do
    local name, pending = consumer[2], consumer[4]
    if name == me or not living[name] then
        if pending == 0 and name ~= me then redis.call('XGROUP', 'DELCONSUMER', KEYS[1], '{GROUP}', name) end
        local idle_ms = name == me and own_idle_ms or 0
        local found = redis.call('XPENDING', KEYS[1], '{GROUP}', 'IDLE', idle_ms, '-', '+', {PENDING_PAGE}, name)
        for _, entry in ipairs(found) do
            if #jobs == most then return jobs end
            local claimed = redis.call('XCLAIM', KEYS[1], '{GROUP}', me, 0, entry[1])[1]
            if claimed then
                jobs[#jobs + 1] = {{claimed[1], claimed[2], entry[4] + 1}}
            else
                redis.call('XACK', KEYS[1], '{GROUP}', entry[1])
            end
        end
    end
end
return jobs
""")


@dataclass(frozen=True)
class Job:
    queue: Queue
    id: bytes
    fields: Mapping[str, bytes]
    deliveries: int = 1


class Consumer:
    def __init__(self, broker: Broker, name: str, queues: Sequence[Queue]) -> None:
        self._broker, self._name, self._queues = broker, name, queues

    async def fresh(self, most: int = 1) -> list[Job]:
        """New jobs, after a short wait for some: `most` from each queue, in the order of the queues."""
        by_key = {queue.key.encode(): queue for queue in self._queues}
        options: tuple[Argument, ...] = ("GROUP", GROUP, self._name, "COUNT", most, "BLOCK", BLOCK_MS)
        try:
            reply = await self._broker.call("XREADGROUP", *options, "STREAMS", *by_key, *[">"] * len(by_key))
        except RefusedError as error:
            if error.code != "NOGROUP":
                raise
            await self._join()
            return []
        return [Job(by_key[name], id_, pairs(fields)) for name, entries in reply or () for id_, fields in entries]

    async def abandoned(self, living: Collection[str], own_idle_s: float = 0, most: int = 1) -> list[Job]:
        """Jobs that were handed out and never finished, at most `most` of the first queue that has any."""
        await self._join()
        for queue in self._queues:
            if found := await self._broker.run(_RECLAIM, [queue.key], self._name, int(own_idle_s * 1e3), most, *living):
                return [Job(queue, id_, pairs(fields), deliveries) for id_, fields, deliveries in found]
        return []

    async def finish(self, job: Job) -> None:
        await self._broker.run(_FINISH, [job.queue.key], job.id)

    async def _join(self) -> None:
        for queue in self._queues:
            try:
                await self._broker.call("XGROUP", "CREATE", queue.key, GROUP, "0", "MKSTREAM")
            except RefusedError as error:
                if error.code != "BUSYGROUP":
                    raise


@dataclass(frozen=True)
class Backlog:
    queue: Queue
    jobs: int
    oldest_s: float
    dropped: int
    since_drop_s: float | None


_BACKLOGS = Script("""
local time, rows = redis.call('TIME'), {}
for k = 2, #KEYS do
    local oldest, losses = redis.call('XRANGE', KEYS[k], '-', '+', 'COUNT', 1)[1], KEYS[1]
    local age_ms = oldest and time[1] * 1000 + time[2] / 1000 - string.match(oldest[1], '%d+') or 0
    local dropped, at = unpack(redis.call('HMGET', losses, KEYS[k], KEYS[k] .. ':at'))
    rows[k - 1] = {redis.call('XLEN', KEYS[k]), age_ms, tonumber(dropped or 0), at and time[1] - at}
end
return rows
""")


async def backlogs(broker: Broker) -> list[Backlog]:
    rows = await broker.run(_BACKLOGS, [LOSSES_KEY, *(queue.key for queue in QUEUES)])
    return [
        Backlog(queue, jobs, max(age_ms, 0) / 1000, dropped, since_drop_s)
        for queue, (jobs, age_ms, dropped, since_drop_s) in zip(QUEUES, rows, strict=True)
    ]
