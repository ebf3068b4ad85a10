import asyncio

import pytest

from faultlocus.protocols.c37118 import Format, Server, Splitter, server
from tests.protocols.c37118.samples import handmade, pmu, ramp, until


def command(code, idcode=7):
    return handmade(4, code.to_bytes(2), idcode)


@pytest.fixture
async def linked():
    serving = Server(pmu(), header="a test")
    reader, writer = await asyncio.open_connection("127.0.0.1", await serving.listen_tcp())
    yield serving, reader, writer
    writer.close()
    await serving.close()


async def all_that_came(serving, reader):
    await serving.close()
    return Splitter().feed(await reader.read())


async def test_it_answers_each_request_and_ignores_what_is_not_for_it(linked):
    serving, reader, writer = linked
    writer.write(b"junk" + command(5, idcode=8) + command(0x100) + b"".join(map(command, (3, 4, 5, 6, 2))))
    await serving.wait_for_client()
    frames = await all_that_came(serving, reader)
    assert [frame[1] >> 4 for frame in frames] == [1, 2, 3, 5]
    assert frames[0][14:-2] == b"a test"


async def test_data_flows_between_start_and_stop_only(linked):
    serving, reader, writer = linked
    before, during, after = ramp(pmu(), 3)
    serving.send([before])
    writer.write(command(2))
    await serving.wait_for_client()
    serving.send([during])
    writer.write(command(1))
    await until(lambda: not serving.clients)
    serving.send([after])
    assert await all_that_came(serving, reader) == [during]


async def test_a_new_configuration_goes_ahead_of_its_data(linked):
    serving, reader, writer = linked
    writer.write(command(2))
    await serving.wait_for_client()
    serving.reconfigure(pmu(form=Format(0)))
    serving.send(ramp(serving.configuration, 1))
    assert [frame[1] >> 4 for frame in await all_that_came(serving, reader)] == [3, 0]


async def test_a_client_that_does_not_read_is_dropped(monkeypatch, linked):
    monkeypatch.setattr(server, "MAX_UNSENT_BYTES", 100_000)
    serving, _, writer = linked
    writer.write(command(2))
    await serving.wait_for_client()
    frames = ramp(pmu(), 1) * 20_000
    await until(lambda: serving.send(frames) or not serving.clients)


async def test_connections_past_the_limit_are_closed(monkeypatch, linked):
    monkeypatch.setattr(server, "MAX_CLIENTS", 1)
    serving, _, writer = linked
    writer.write(command(2))
    await serving.wait_for_client()
    reader, second = await asyncio.open_connection(*writer.get_extra_info("peername"))
    assert await reader.read() == b""
    second.close()
