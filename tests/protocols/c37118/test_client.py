"""The client against scripted devices and our server, on real loopback sockets."""

import asyncio
import socket
from contextlib import AsyncExitStack, closing, suppress
from dataclasses import replace
from itertools import pairwise

import pytest

from faultlocus.protocols.c37118 import Client, Format, FrameType, Server, Timeouts, encode_configuration, parse_url
from tests.protocols.c37118.samples import Collected, free_port, handmade, pmu, ramp, running, until

STOP, START, CFG2, CFG3 = 1, 2, 5, 6
QUICK = Timeouts(between_commands_s=0.01, cfg3_s=0.02, answer_s=20, doubt_s=0.05, silence_s=60, first_retry_s=0.01)
GROUP = "239.255.37.118"  # joined and sent to on the loopback interface alone


class Device:
    """A TCP PMU that knows CFG-2 only, and notes the commands that it gets."""

    def __init__(self):
        self.answers = {CFG2: encode_configuration(pmu())}
        self.hangs_up_on = None
        self.commands, self.idcodes, self.writers = [], set(), []

    async def serve(self, reader, writer):
        self.writers.append(writer)
        with closing(writer), suppress(asyncio.CancelledError, ConnectionError):
            while len(frame := await reader.read(18)) == 18 and frame[15] != self.hangs_up_on:
                self.commands.append(frame[15])
                self.idcodes.add(int.from_bytes(frame[4:6]))
                writer.write(self.answers.get(frame[15], b""))

    async def started(self, times=1):
        await until(lambda: self.commands.count(START) >= times)

    def send(self, frames):
        self.writers[-1].write(b"".join(frames))


@pytest.fixture
async def stack():
    async with AsyncExitStack() as stack:
        yield stack


@pytest.fixture
async def device(stack):
    device = Device()
    listener = await asyncio.start_server(device.serve, "127.0.0.1", 0)
    stack.callback(listener.close)
    device.url = f"tcp://127.0.0.1:{listener.sockets[0].getsockname()[1]}"
    return device


@pytest.fixture
def connect(stack):
    async def client_and_collected(url, idcode=7, configuration=None, cache=None, **timeouts):
        collected = Collected()
        client = Client(parse_url(url), idcode, collected, configuration, cache, replace(QUICK, **timeouts))
        return await stack.enter_async_context(running(client)), collected

    return client_and_collected


def serve(stack, configuration):
    server = Server(configuration)
    stack.push_async_callback(server.close)
    return server


async def send_until(condition, port, frames, source="127.0.0.1"):
    """Datagrams are lost until the client has bound its port."""
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.bind((source, 0))
        await until(lambda: condition() or not [sender.sendto(frame, ("127.0.0.1", port)) for frame in frames])


async def test_it_stops_asks_and_starts_with_the_streams_idcode_and_stops_on_leaving(device):
    collected = Collected()
    async with running(Client(parse_url(device.url), 7, collected, timeouts=QUICK)) as client:
        await device.started()
        device.send(ramp(pmu(), 5))
        await until(lambda: client.frames == 5)
        assert (client.connected, client.problem, collected.numbers) == (True, None, [0, 1, 2, 3, 4])
    await until(lambda: len(device.commands) == 5)
    assert (device.commands, device.idcodes) == ([STOP, CFG3, CFG2, START, STOP], {7})


@pytest.mark.parametrize("transport", ["tcp", "udp"])
async def test_it_takes_cfg3_from_our_server(stack, connect, transport):
    named = pmu(name="a name of more than sixteen bytes")
    server = serve(stack, named)
    client, collected = await connect(f"{transport}://127.0.0.1:{await getattr(server, f'listen_{transport}')()}")
    await server.wait_for_client()
    server.send(ramp(named, 5))
    await until(lambda: client.frames == 5)
    assert (collected.configurations, collected.numbers) == ([named], [0, 1, 2, 3, 4])


@pytest.mark.parametrize("transport", ["tcp", "udp"])
async def test_ipv6(stack, connect, transport):
    server = serve(stack, pmu())
    try:
        port = await getattr(server, f"listen_{transport}")("::1")
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    client, _ = await connect(f"{transport}://[::1]:{port}")
    await server.wait_for_client()
    server.send(ramp(pmu(), 2))
    await until(lambda: client.frames == 2)


async def test_a_thousand_stations_in_one_stream(stack, connect):
    large = replace(pmu(), stations=tuple(pmu(number).stations[0] for number in range(1000)))
    server = serve(stack, large)
    client, collected = await connect(f"tcp://127.0.0.1:{await server.listen_tcp()}")
    await server.wait_for_client()
    server.send(ramp(large, 20))
    await until(lambda: client.frames == 20)
    assert (collected.configurations, collected.numbers, client.corrupt) == ([large], list(range(20)), 0)


async def test_a_device_that_hangs_up_on_cfg3_is_asked_for_cfg2(device, connect):
    device.hangs_up_on = CFG3
    client, _ = await connect(device.url, cfg3_s=20)
    await device.started()
    assert client.configuration == pmu()


@pytest.mark.parametrize("hangs_up", [False, True])
async def test_a_device_that_was_booting_at_the_first_attempt_is_asked_for_cfg3_again(device, connect, hangs_up):
    named = pmu(name="a name of more than sixteen bytes")
    device.answers, device.hangs_up_on = {}, CFG3 if hangs_up else None
    client, _ = await connect(device.url, answer_s=0.3, cfg3_s=0.3, first_retry_s=0.2)
    await until(lambda: client.problem)
    device.hangs_up_on = None
    device.answers = {CFG2: encode_configuration(named), CFG3: encode_configuration(named, kind=FrameType.CFG3)}
    await device.started()
    await until(lambda: client.configuration == named)


async def test_a_rate_that_changes_without_the_change_bit_is_asked_for(device, connect):
    client, _ = await connect(device.url, silence_s=2)
    await device.started()
    device.answers[CFG2] = encode_configuration(pmu(rate=10))
    for frame in ramp(pmu(rate=10), 200):
        device.send([frame])
        await asyncio.sleep(0.1)
        if client.configuration.rate_hz == 10:
            break
    assert (client.configuration.rate_hz, len(device.writers)) == (10, 1)


async def test_a_broken_cfg3_falls_back_to_cfg2(device, connect):
    device.answers[CFG3] = handmade(FrameType.CFG3, b"\0\0too short")
    client, _ = await connect(device.url)
    await device.started()
    assert (client.configuration, client.problem) == (pmu(), None)


async def test_a_corrupt_frame_is_counted_and_its_neighbours_survive(device, connect):
    client, collected = await connect(device.url)
    await device.started()
    frames = ramp(pmu(), 5)
    device.send([*frames[:2], frames[2][:30], *frames[3:]])
    await until(lambda: client.frames == 4)
    assert (collected.numbers, client.corrupt) == ([0, 1, 3, 4], 1)


async def test_it_asks_again_on_both_edges_of_the_change_bit(device, connect):
    _, collected = await connect(device.url)
    await device.started()
    device.send(ramp(pmu(), 2) + ramp(pmu(), 2, 2, stat=0x0400))
    await until(lambda: len(collected.numbers) == 4)
    rectangular = pmu(form=Format(14))
    device.answers[CFG2] = encode_configuration(rectangular)
    device.send(ramp(rectangular, 2, 4))
    await until(lambda: len(collected.numbers) == 6)
    assert (collected.numbers, device.commands.count(CFG2)) == (list(range(6)), 3)


async def test_it_reconnects_and_asks_again(device, connect):
    client, collected = await connect(device.url)
    await device.started()
    device.send([*ramp(pmu(), 1), ramp(pmu(), 1)[0][:9]])
    rectangular = pmu(form=Format(14))
    device.answers[CFG2] = encode_configuration(rectangular)
    device.writers[0].close()
    await device.started(times=2)
    device.send(ramp(rectangular, 2, 1))
    await until(lambda: client.frames == 3)
    assert collected.numbers == [0, 1, 2]


async def test_the_watchdog_replaces_a_silent_connection(device, connect):
    await connect(device.url, silence_s=0.1)
    await device.started(times=2)
    assert len(device.writers) >= 2


async def test_a_slow_stream_is_not_taken_for_a_silent_one(device, connect):
    device.answers[CFG2] = encode_configuration(pmu(rate=-30))
    await connect(device.url, silence_s=0.02)
    await device.started()
    await asyncio.sleep(0.2)
    assert len(device.writers) == 1


async def test_it_backs_off_from_a_device_that_is_down(monkeypatch, connect):
    waits, sleep = [], asyncio.sleep

    async def note(seconds):
        waits.extend([seconds] if asyncio.current_task().get_coro().__name__ == "run" else [])
        await sleep(0.001)

    monkeypatch.setattr("random.uniform", lambda low, high: high)
    monkeypatch.setattr(asyncio, "sleep", note)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        client, _ = await connect(f"tcp://127.0.0.1:{closed.getsockname()[1]}", first_retry_s=1)
        await until(lambda: len(waits) >= 5)
    assert all(later == min(2 * earlier, 5) for earlier, later in pairwise(waits))
    assert (client.connected, client.problem) == (False, "Connection refused")


async def test_a_wrong_idcode_is_suggested(stack, connect):
    client, _ = await connect(f"tcp://127.0.0.1:{await serve(stack, pmu()).listen_tcp()}", idcode=8, answer_s=0.02)
    await until(lambda: "is the stream's IDCODE 8?" in (client.problem or ""))


async def test_the_cause_stays_shown_while_it_tries_again(device, connect):
    device.answers[CFG2] = handmade(11, bytes(30), version=3)
    client, _ = await connect(device.url, answer_s=0.1)
    await until(lambda: "version 3" in (client.problem or ""))
    attempts = len(device.writers)
    await until(lambda: "version 3" not in client.problem or len(device.writers) > attempts + 1)
    assert "version 3" in client.problem


async def test_a_supplied_configuration_stands_in_for_an_answer(device, connect):
    device.answers.clear()
    client, collected = await connect(device.url, configuration=pmu(), answer_s=0.02)
    await device.started()
    device.send(ramp(pmu(), 2))
    await until(lambda: client.frames == 2)
    assert collected.numbers == [0, 1]


async def test_listening_only_sends_nothing(device, connect):
    client, collected = await connect(device.url + "?commands=no")
    await until(lambda: device.writers)
    device.send([encode_configuration(pmu()), *ramp(pmu(), 2), *ramp(pmu(), 2, 2, stat=0x0400)])
    await until(lambda: len(collected.numbers) == 4)
    assert (device.commands, client.connected) == ([], True)


async def test_unasked_udp_waits_for_a_configuration_and_keeps_it_for_the_next_start(tmp_path, connect):
    port, cache = free_port(), tmp_path / "streams" / "7.c37"
    url = f"udp://127.0.0.1?listen=127.0.0.1:{port}"
    async with running(Client(parse_url(url), 7, Collected(), cache=cache, timeouts=QUICK)) as client:
        await send_until(lambda: client.undecodable, port, ramp(pmu(), 1))
        assert "no configuration" in client.problem
        await send_until(cache.exists, port, [encode_configuration(pmu())])
    client, collected = await connect(url, cache=cache)
    await send_until(lambda: collected.numbers, port, ramp(pmu(), 1, 5))
    assert (collected.numbers[0], client.undecodable) == (5, 0)


async def test_udp_frames_are_taken_from_the_configured_sender_only(connect):
    port = free_port()
    client, collected = await connect(f"udp://127.0.0.2?listen=127.0.0.1:{port}", configuration=pmu(), silence_s=0.05)
    await send_until(lambda: "datagrams from 127.0.0.1 are dropped" in (client.problem or ""), port, ramp(pmu(), 1, 9))
    assert (client.frames, client.connected) == (0, False)
    await send_until(lambda: client.frames, port, ramp(pmu(), 1), source="127.0.0.2")
    assert set(collected.numbers) == {0}


async def test_commanded_udp_takes_any_port_of_the_device_and_no_other_address(stack, connect):
    server = serve(stack, pmu())
    client, collected = await connect(f"udp://127.0.0.1:{await server.listen_udp()}")
    await server.wait_for_client()
    with socket.socket(type=socket.SOCK_DGRAM) as stranger:
        stranger.bind(("127.0.0.2", 0))
        stranger.sendto(ramp(pmu(), 1, 9)[0], next(iter(server._started)))
    with socket.socket(type=socket.SOCK_DGRAM) as other_port:
        other_port.sendto(ramp(pmu(), 1)[0], next(iter(server._started)))
    await until(lambda: client.frames)
    assert collected.numbers == [0]


async def test_devices_share_a_listening_port(connect):
    port = free_port()
    url = f"udp://127.0.0.1?listen=127.0.0.1:{port}"
    (_, first), (_, second) = await connect(url, 1, pmu(1)), await connect(url, 2, pmu(2))
    await send_until(lambda: first.numbers and second.numbers, port, ramp(pmu(1), 1, 11) + ramp(pmu(2), 1, 22))
    assert (set(first.numbers), set(second.numbers)) == ({11}, {22})


async def test_commanded_udp_from_a_fixed_local_port(stack, connect):
    server = serve(stack, pmu())
    client, _ = await connect(f"udp://127.0.0.1:{await server.listen_udp()}?listen=127.0.0.1:{free_port()}")
    await server.wait_for_client()
    server.send(ramp(pmu(), 3))
    await until(lambda: client.frames == 3)


async def test_commands_by_tcp_and_data_by_udp(device, connect):
    port = free_port()
    client, collected = await connect(f"{device.url}?listen=127.0.0.1:{port}")
    await device.started()
    await send_until(lambda: client.frames, port, ramp(pmu(), 1, 3))
    assert collected.numbers[0] == 3


async def test_multicast_is_never_told_to_stop(stack, device):
    port, server, collected = free_port(), serve(stack, pmu()), Collected()
    endpoint = parse_url(f"{device.url}?listen={GROUP}:{port}&interface=127.0.0.1")
    async with running(Client(endpoint, 7, collected, timeouts=QUICK)) as client:
        await device.started()
        await server.send_unasked(GROUP, port, interface="127.0.0.1")
        server.send(ramp(pmu(), 3))
        await until(lambda: client.frames == 3)
    await until(device.writers[0].is_closing)
    assert (collected.numbers, device.commands) == ([0, 1, 2], [CFG3, CFG2, START])
