import asyncio

import pytest

from faultlocus.errors import InputError
from faultlocus.grid.site_file import load_site
from faultlocus.service.broker import queues, roster
from faultlocus.service.broker.checkpoints import Checkpoint, Holder
from faultlocus.service.broker.connection import Broker, BrokerError, Script
from faultlocus.service.broker.layouts import Layouts
from faultlocus.service.broker.own_server import JOURNAL, Keeper, own_server_in
from faultlocus.service.broker.queues import COMPARISONS, ENQUEUE_LUA, LOSSES_KEY, Consumer
from faultlocus.service.broker.roster import Member, Report
from faultlocus.service.health import Health, look
from faultlocus.simulators.millbrook import DEMO_SITE
from tests.service.harness import HOST, ExternalRedis, Relay, until
from tests.service.redis_fixtures import running

FILL = Script(f"{ENQUEUE_LUA} for n = 1, ARGV[1] do enqueue(KEYS[1], {COMPARISONS.limit}, KEYS[2], 'n', n) end")


async def test_a_trigger_that_lost_its_site_cannot_commit(broker):
    old, new, layouts = Holder(broker, "old"), Holder(broker, "new"), Layouts(load_site(DEMO_SITE))
    await old.take("site", layouts)
    assert await old.commit("site", Checkpoint(done_s=5), [], 0)
    assert (await new.take("site", layouts))[0].done_s == 5
    assert not await old.commit("site", Checkpoint(done_s=9), [], 0)


async def test_after_a_failover_the_new_primary_is_reached(tmp_path):
    """The address leads to the new primary, while the old one keeps its connections and turns read-only."""
    with ExternalRedis(tmp_path / "old") as old, ExternalRedis(tmp_path / "new") as new:
        async with Relay(old.port) as relay:
            broker, direct = Broker(f"redis://{HOST}:{relay.port}"), Broker(old.url)
            member = Member(broker, "trigger")
            await asyncio.gather(member.beat(Report()), member.beat(Report()))
            relay.target = new.port
            await direct.call("REPLICAOF", HOST, new.port)
            with pytest.raises(BrokerError, match="read only"):
                await member.beat(Report())
            await asyncio.gather(member.beat(Report()), member.beat(Report()))
            await asyncio.gather(broker.close(), direct.close())


@pytest.mark.parametrize(
    ("policy", "limit", "alarms"), [("allkeys-lru", "1gb", 1), ("allkeys-lru", 0, 0), ("noeviction", "1gb", 0)]
)
async def test_a_server_that_may_evict_raises_an_alarm(broker, policy, limit, alarms):
    await broker.call("CONFIG", "SET", "maxmemory-policy", policy, "maxmemory", limit)
    assert sum(policy in alarm for alarm in (await look(broker, Health(()))).status().alarms) == alarms


async def test_a_living_consumer_keeps_its_job(broker):
    await broker.run(FILL, [COMPARISONS.key, LOSSES_KEY], 1)
    one, other = Consumer(broker, "one", [COMPARISONS]), Consumer(broker, "other", [COMPARISONS])
    assert await one.abandoned([]) == []
    (job,) = await one.fresh()
    assert await other.abandoned(["one"]) == []
    assert [(each.id, each.deliveries) for each in await other.abandoned([])] == [(job.id, 2)]


async def test_a_full_queue_drops_its_oldest_job_and_raises_an_alarm(broker):
    consumer = Consumer(broker, "one", [COMPARISONS])
    await broker.run(FILL, [COMPARISONS.key, LOSSES_KEY], 1)
    assert await consumer.abandoned([]) or await consumer.fresh()
    await broker.run(FILL, [COMPARISONS.key, LOSSES_KEY], COMPARISONS.limit + 2)
    backlog = next(each for each in await queues.backlogs(broker) if each.queue == COMPARISONS)
    assert (backlog.jobs, backlog.dropped) == (COMPARISONS.limit, 3)
    assert await consumer.abandoned([]) == []
    alarms = (await look(broker, Health(()))).status().alarms
    assert "The queue of comparisons overflowed; 3 were dropped so far." in alarms


async def test_a_worker_that_stops_beating_leaves_the_roster(broker):
    await Member(broker, "trigger").beat(Report(), lasts_ms=60_000)
    await Member(broker, "trigger").beat(Report(), lasts_ms=1)
    await asyncio.sleep(0.01)
    assert len(await roster.alive(broker, "trigger")) == 1


async def test_a_wrong_password_is_named_but_not_shown(tmp_path):
    with ExternalRedis(tmp_path, "right-password") as redis:
        broker = Broker(redis.url.replace("right", "wrong"))
        with pytest.raises(BrokerError, match="invalid username-password") as caught:
            await broker.call("PING")
    assert "wrong-password" not in f"{caught.value} {broker.address}"


@pytest.mark.parametrize("url", ["http://:hunter2@localhost", "redis://:hunter2@localhost:port", "redis://h?hunter2=1"])
def test_a_bad_url_is_refused_without_repeating_it(url):
    with pytest.raises(InputError, match="--redis") as caught:
        Broker(url)
    assert "hunter2" not in str(caught.value)


async def test_the_own_server_opens_no_port_and_keeps_its_data_unless_the_journal_is_damaged(tmp_path):
    async def stored(broker):
        return await broker.persist(lambda: broker.call("GET", "kept"))

    deep = tmp_path / ("a folder with a long name " * 4)
    deep.mkdir()
    with own_server_in(deep) as server:
        broker = Broker(server.url)
        async with running(Keeper(server)):
            await broker.persist(lambda: broker.call("SET", "kept", "yes"))
            assert await broker.call("CONFIG", "GET", "port") == [b"port", b"0"]
            assert server.socket.parent.stat().st_mode & 0o077 == 0
        async with running(Keeper(server)):
            assert await stored(broker) == b"yes"
        next((server.folder / JOURNAL).glob("*.incr.aof")).write_bytes(b"not a journal\n")
        async with running(Keeper(server)):
            assert await stored(broker) is None
            (report,) = await until(lambda: roster.alive(broker, "redis"))
        assert "could not read its journal" in report.alarms[0]
