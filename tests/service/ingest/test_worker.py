"""Real sockets in, a real Redis out."""

import asyncio
import json
import socket
import time
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace

import numpy as np
import pytest

from faultlocus.grid.site import Site
from faultlocus.grid.site_file import load_site
from faultlocus.phasors import Block, Quality
from faultlocus.protocols.c37118 import (
    Capture,
    Configuration,
    DigitalWord,
    Phasor,
    Server,
    Station,
    encode_configuration,
    encode_data,
)
from faultlocus.service.broker import roster
from faultlocus.service.broker.frames import SWITCH_CLOSED, SWITCH_OPEN, SWITCH_UNKNOWN, SlotReader, frames_key
from faultlocus.service.ingest.worker import IngestWorker
from tests.reference import reference
from tests.service.harness import HOST, free_port, until
from tests.service.redis_fixtures import running

START_S = 1_800_000_000
PATIENT = {"wait_ms": 10_000}  # so that a busy machine makes no slot incomplete
INVALID, UNSYNCHRONISED = 0x8000, 0x2000


def pmu(name, idcode, rate=60, **more):
    return Configuration(idcode, (Station(name, idcode, (Phasor("V"), Phasor("I", True)), **more),), rate)


def frames(configuration, rows, value=1.0, **more):
    """Report `n` of the stream reads `value` times (1000 + n) volts, and `value` amperes."""
    rows = np.array(rows)
    phasors = np.column_stack([1000 + rows, np.ones(len(rows))] * len(configuration.stations)) * complex(value)
    return encode_data(configuration, START_S * configuration.data_rate + rows, phasors, **more)


def voltage(station, **more):
    return {"station": station, "voltage": "bus", "channels": {"A": "V"}} | more


class Rig:
    def __init__(self, broker, servers, sites):
        self.broker, self.servers, self.sites = broker, servers, sites

    def send(self, number, rows, value=1.0, **more):
        self.servers[number].send(frames(self.servers[number].configuration, rows, value, **more))

    async def entries(self, count, site=0):
        key = frames_key(self.sites[site].name)

        async def enough():
            return await self.broker.call("XLEN", key) >= count

        await until(enough)
        return await self.broker.call("XRANGE", key, "-", "+")

    async def block(self, count, site=0):
        return Block.join([run.block for run in SlotReader(self.sites[site]).runs(await self.entries(count, site))])

    async def report(self, condition):
        async def found():
            return next((each for each in await roster.alive(self.broker, "ingest") if condition(each)), None)

        return await until(found)


@pytest.fixture
def ingest(broker, tmp_path):
    @asynccontextmanager
    async def start(configurations, *descriptions, redundant=()):
        async with AsyncExitStack() as stack:
            servers, streams = [Server(configuration) for configuration in configurations], []
            for number, server in enumerate(servers):
                stack.push_async_callback(server.close, 0)
                url, idcode = f"tcp://127.0.0.1:{await server.listen_tcp()}", server.configuration.idcode
                streams.append({"name": f"s{number}", "url": url, "idcode": idcode, "redundant": number in redundant})
            sites = [
                Site(**{"version": 1, "name": f"site{number}", "streams": streams, "concentrator": PATIENT} | each)
                for number, each in enumerate(descriptions)
            ]
            await stack.enter_async_context(running(IngestWorker(sites, broker, tmp_path)))
            await until(lambda: all(server.clients for server in servers))
            yield Rig(broker, servers, sites)

    return start


async def test_the_two_pmu_capture_gives_1501_complete_slots(ingest):
    batches = list(Capture(reference("captures/C37.118_2PMUsInSync_TCP.pcap")).batches())
    configurations = list({batch.configuration.idcode: batch.configuration for batch in batches}.values())
    played = [[f for b in batches if b.configuration.idcode == c.idcode for f in b.frames] for c in configurations]
    measurements = [voltage(each.stations[0].name, channels={"A": 2}) for each in configurations]
    async with ingest(configurations, {"measurements": measurements}) as rig:
        for first in range(0, 1501, 25):
            for server, its_frames in zip(rig.servers, played, strict=True):
                server.send(its_frames[first : first + 25])
            await asyncio.sleep(0.001)
        block = await rig.block(1501)
        report = await rig.report(lambda report: report.sites["site0"].complete_slots == 1501)
    assert (len(block), block.timing.rate_hz, block.timing.nominal_hz) == (1501, 50, 50)
    assert not np.isnan(block.phasors).any()
    assert report.sites["site0"].incomplete_slots == 0
    assert [(s.frames, s.discarded, s.missing) for s in report.streams] == [(1501, 0, 0)] * 2


async def test_channels_land_in_their_columns_with_their_corrections(ingest):
    current = {"station": "a", "current": "Line.x", "at": "bus", "channels": {"A": 2}, "reversed": True}
    site = {"measurements": [voltage("B", scale=2), current, voltage("A")]}
    async with ingest([pmu("A", 1), pmu("B", 2)], site) as rig:
        rig.send(0, range(5), 1)
        rig.send(1, range(5), 1j, stat=UNSYNCHRONISED)
        block = await rig.block(5)
        report = await rig.report(lambda report: all(stream.synchronised is not None for stream in report.streams))
    assert block.first_report == START_S * 60
    assert block.phasors[4] == pytest.approx([2008j, -1, 1004], abs=1e-3)
    assert block.quality[4].tolist() == [Quality.UNSYNCHRONISED, 0, 0]
    assert [stream.synchronised for stream in report.streams] == [True, False]


async def test_a_slower_pmu_is_missing_between_its_reports(ingest):
    async with ingest([pmu("A", 1, 30), pmu("B", 2, 120)], {"measurements": [voltage("A"), voltage("B")]}) as rig:
        rig.send(0, range(3))
        rig.send(1, range(9))
        block = await rig.block(9)
    assert block.timing.rate_hz == 120
    assert block.quality[:, 0].tolist() == [0, 1, 1, 1, 0, 1, 1, 1, 0]
    assert block.phasors[::4, 0].real.tolist() == [1000, 1001, 1002]


async def test_a_pmu_that_is_down_stalls_no_other_and_is_taken_back(ingest):
    async with ingest([pmu("A", 1), pmu("B", 2)], {"measurements": [voltage("A"), voltage("B")]}) as rig:
        port = int(rig.sites[0].streams[1].url.rpartition(":")[2])
        await rig.servers[1].close(0)
        await rig.report(lambda report: report.streams[1].problem and not report.streams[1].connected)
        rig.send(0, range(5))
        await rig.block(5)
        await rig.servers[1].listen_tcp(port=port)
        await rig.servers[1].wait_for_client()
        rig.send(1, range(5, 10))
        await rig.report(lambda report: report.streams[1].frames == 5)
        rig.send(0, range(5, 10))
        block = await rig.block(10)
    assert block.quality.T.tolist() == [[0] * 10, [1] * 5 + [0] * 5]


async def test_a_corrupt_frame_is_counted_and_its_neighbours_survive(ingest):
    async with ingest([pmu("A", 1)], {"measurements": [voltage("A")], "concentrator": {}}) as rig:
        sent = frames(rig.servers[0].configuration, range(5))
        sent[2] = sent[2][:-1] + bytes([sent[2][-1] ^ 1])
        rig.servers[0].send(sent)
        block = await rig.block(5)
        report = await rig.report(lambda report: report.streams[0].frames == 4)
    assert block.quality[:, 0].tolist() == [0, 0, 1, 0, 0]
    assert (report.streams[0].corrupt, report.streams[0].missing) == (1, 1)


@pytest.mark.parametrize(("idcode", "redundant"), [(1, ()), (2, (1,))])
async def test_the_better_of_two_redundant_streams_fills_each_slot(ingest, idcode, redundant):
    async with ingest([pmu("A", 1), pmu("A", idcode)], {"measurements": [voltage("A")]}, redundant=redundant) as rig:
        rig.send(0, range(4), stat=np.array([[0], [INVALID], [UNSYNCHRONISED], [INVALID]]))
        rig.send(1, range(4), stat=np.array([[INVALID], [UNSYNCHRONISED], [0], [INVALID]]))
        await rig.block(4)
        await rig.servers[0].close(0)
        rig.send(1, range(4, 6))
        block = await rig.block(6)
    assert block.quality[:, 0].tolist() == [0, Quality.UNSYNCHRONISED, 0, Quality.MISSING, 0, 0]
    assert block.phasors[[0, 1, 2, 4], 0].real.tolist() == [1000, 1001, 1002, 1004]


async def test_two_pmus_that_merely_share_a_name_are_not_mixed(ingest):
    async with ingest([pmu("A", 1), pmu("A", 2)], {"measurements": [voltage("A")]}) as rig:
        rig.send(1, range(3), 7)
        rig.send(0, range(3))
        block = await rig.block(3)
        report = await rig.report(lambda report: report.streams[1].discarded == 3)
    assert block.phasors[:, 0].real.tolist() == [1000, 1001, 1002]
    assert "a second station is named 'A'" in report.sites["site0"].warnings[0]


async def test_sites_share_the_connection_to_one_concentrator(ingest):
    both = replace(pmu("A", 1), stations=pmu("A", 1).stations + pmu("B", 2).stations)
    async with ingest([both], {"measurements": [voltage("A")]}, {"measurements": [voltage("B", scale=3)]}) as rig:
        rig.send(0, range(2))
        assert [(await rig.block(2, site)).phasors[1, 0] for site in (0, 1)] == [1001, 3003]
        assert rig.servers[0].clients == 1


async def test_a_wrong_name_is_reported_with_the_nearest_and_the_rest_flows(ingest):
    measurements = [voltage("NORTH"), voltage("NORHT"), voltage("NORTH", channels={"A": "VV"})]
    site = {"measurements": measurements, "switches": [{"element": "Line.x", "channel": "CB"}]}
    async with ingest([pmu("NORTH", 1)], site) as rig:
        rig.send(0, range(2))
        assert (await rig.block(2)).quality[0].tolist() == [0, 1, 1]
        warnings = (await rig.report(lambda report: report.sites["site0"].warnings)).sites["site0"].warnings
    assert warnings == [
        "site site0: measurements[1].station: the data hold no station 'NORHT'. Did you mean 'NORTH'?",
        "site site0: measurements[2].channels.A: there is no channel 'VV'. Did you mean 'V'?",
        "site site0: switches[0].channel: the station has 0 digital channels 'CB'.",
    ]


async def test_digital_channels_give_switch_positions_unless_the_station_is_invalid(ingest):
    words = (DigitalWord(), DigitalWord(("", "TIE", *[""] * 14)))
    switches = [{"element": "Line.tie", "channel": "tie"}, {"element": "Line.cb", "channel": 1, "closed_when": False}]
    async with ingest([pmu("A", 1, digitals=words)], {"measurements": [voltage("A")], "switches": switches}) as rig:
        rig.send(0, range(3), digitals=np.array([[0, 2], [1, 0], [1, 2]]), stat=np.array([[0], [0], [INVALID]]))
        positions = [list(SlotReader(rig.sites[0]).switch_bytes(entry)) for entry in await rig.entries(3)]
    assert positions == [[SWITCH_CLOSED] * 2, [SWITCH_OPEN] * 2, [SWITCH_UNKNOWN] * 2]


async def test_a_new_configuration_is_followed(ingest):
    async with ingest([pmu("A", 1)], {"measurements": [voltage("A")]}) as rig:
        rig.send(0, range(2))
        swapped = Configuration(1, (Station("A", 1, (Phasor("I", True), Phasor("V")), change_count=1),), 60)
        rig.servers[0].reconfigure(swapped)
        rig.send(0, range(2, 4))
        assert (await rig.block(4)).phasors[:, 0].real.tolist() == [1000, 1001, 1, 1]


async def test_a_device_that_sends_datagrams_and_no_configuration_is_read_with_a_supplied_one(broker, tmp_path):
    configuration, port = pmu("A", 1), free_port()
    (tmp_path / "a.c37").write_bytes(encode_configuration(configuration))
    stream = {"name": "a", "url": f"udp://{HOST}?listen={HOST}:{port}", "idcode": 1, "configuration": "a.c37"}
    described = {"version": 1, "name": "udp", "streams": [stream], "measurements": [voltage("A")]}
    (tmp_path / "site.yaml").write_text(json.dumps(described))
    site, sent = load_site(tmp_path / "site.yaml"), iter(frames(configuration, range(5000)))

    async def send_one():
        device.sendto(next(sent), (HOST, port))
        return await broker.call("XLEN", frames_key("udp")) >= 3

    async with running(IngestWorker([site], broker, tmp_path)):
        with socket.socket(type=socket.SOCK_DGRAM) as device:
            await until(send_one)
    block = await Rig(broker, [], [site]).block(3)
    assert block.phasors[0, 0] == 1000 + block.first_report - START_S * 60


async def test_forty_seconds_are_buffered_while_redis_is_away(ingest, redis):
    async with ingest([pmu("A", 1, 120)], {"measurements": [voltage("A")]}) as rig:
        rig.send(0, range(10))
        await rig.block(10)
        redis.kill()
        rig.send(0, range(10, 4810))
        await asyncio.sleep(0.5)
        await asyncio.to_thread(redis.start)
        await until(lambda: is_up(rig.broker))
        block = await rig.block(4810)
    assert block.phasors[:, 0].real.tolist() == list(range(1000, 5810))


async def test_the_buffer_and_the_stream_are_bounded_and_the_loss_is_counted(ingest):
    site = {"measurements": [voltage("A")], "concentrator": {"buffer_s": 1, "retention_s": 20}}
    async with ingest([pmu("A", 1, 10)], site) as rig:
        for first in range(0, 1000, 10):
            rig.send(0, range(first, first + 10))
            await asyncio.sleep(0.002)
        rig.send(0, range(1000, 1100))
        report = await rig.report(lambda report: report.sites["site0"].complete_slots == 1100)
        assert report.sites["site0"].dropped_slots > 0
        assert len(await rig.entries(1)) <= 200 + 100  # Redis trims by nodes of up to 100 entries


async def is_up(broker):
    return await broker.persist(lambda: broker.call("XLEN", "none")) == 0


async def test_a_backlog_that_comes_at_once_is_not_taken_for_a_clock_that_is_ahead(ingest):
    settings = {"measurements": [voltage("NORTH")], "concentrator": {"buffer_s": 600}}
    async with ingest([pmu("NORTH", 1, rate=10)], settings) as rig:
        for first in range(0, 6000, 30):
            rig.send(0, range(first, first + 30))
            time.sleep(0.011)  # holds the loop, so that ingest's clock ticks between each read and its release
            await asyncio.sleep(0)
        report = await rig.report(lambda report: report.streams[0].frames == 6000)
        assert report.streams[0].discarded == 0
        assert len(await rig.block(6000)) == 6000
