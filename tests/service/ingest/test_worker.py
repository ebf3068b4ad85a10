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
from faultlocus.phasors import Block, Quality, Timing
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
from faultlocus.service.catalog import Catalog, Reloads
from faultlocus.service.ingest.assembly import Form
from faultlocus.service.ingest.outbox import MIRROR_EVERY_S
from faultlocus.service.ingest.screen import stirring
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

    async def runs(self, count, site=0):
        async def enough():
            reader = SlotReader(self.sites[site])
            entries = await self.broker.call("XRANGE", frames_key(reader.site.name), "-", "+")
            await reader.fetch_layouts(self.broker, entries)
            runs = list(reader.runs(entries))
            return sum(len(run.block) for run in runs) >= count and runs

        return await until(enough)

    async def block(self, count, site=0):
        return Block.join([run.block for run in await self.runs(count, site)])

    async def report(self, condition):
        async def found():
            return next((each for each in await roster.alive(self.broker, "ingest") if condition(each)), None)

        return await until(found)


@pytest.fixture
def ingest(broker, tmp_path):
    @asynccontextmanager
    async def start(configurations, *descriptions, redundant=(), reloads=None):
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
            await stack.enter_async_context(running(IngestWorker(sites, broker, tmp_path, 0, reloads)))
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


async def test_two_pmus_with_one_name_and_idcode_are_told_apart_by_their_values(ingest):
    async with ingest([pmu("A", 1), pmu("A", 1)], {"measurements": [voltage("A")]}) as rig:
        rig.send(1, range(9), 7)
        rig.send(0, range(9))
        block = await rig.block(9)
        report = await rig.report(lambda report: report.sites["site0"].warnings)
    assert block.phasors[:, 0].real.tolist() == list(range(1000, 1009))
    assert "Its values differ from the first one's" in report.sites["site0"].warnings[0]
    assert "'A (1 #2)'" in report.sites["site0"].warnings[0]


async def test_namesakes_are_used_under_the_names_that_a_capture_gives_them(ingest):
    both = replace(pmu("A", 1), stations=pmu("A", 1).stations + pmu("A", 2).stations)
    site = {"measurements": [voltage("A"), voltage("A (2)"), voltage("A (1 #2)"), voltage("A (1)")]}
    async with ingest([both, pmu("A", 1)], site) as rig:
        rig.servers[0].send(encode_data(both, START_S * 60 + np.arange(1), np.array([[10, 1, 20, 1]])))
        rig.send(1, range(1))
        assert (await rig.block(1)).phasors[0].real.tolist() == [10, 20, 1000, 10]
        assert (await rig.report(lambda report: report.streams[1].frames)).sites["site0"].warnings == []


async def test_only_the_stations_that_a_site_uses_set_its_filter_frequency_and_status(ingest):
    (other,), (used,) = pmu("OTHER", 2, nominal_hz=50, window_s=0.5).stations, pmu("A", 1, window_s=0.05).stations
    async with ingest([Configuration(1, (other, used), 60)], {"measurements": [voltage("A")]}) as rig:
        rig.send(0, range(1), stat=[UNSYNCHRONISED, 0])
        timing = (await rig.block(1)).timing
        (stream,) = (await rig.report(lambda report: report.streams[0].frames)).streams
        rig.send(0, range(1, 2), stat=[0, INVALID])
        await rig.report(lambda report: "STAT marks the data of A as invalid" in (report.streams[0].problem or ""))
    assert (timing.nominal_hz, timing.filter_cycles, stream.synchronised) == (60, pytest.approx(3), True)


async def test_the_count_of_missing_reports_does_not_fall_when_an_overtaken_frame_comes(ingest):
    async with ingest([pmu("A", 1)], {"measurements": [voltage("A")]}) as rig:
        rig.send(0, [0, 1, 3])
        await rig.report(lambda report: report.streams[0].missing == 1)
        rig.send(0, [2])
        assert (await rig.report(lambda report: report.streams[0].frames == 4)).streams[0].missing == 1


async def test_a_reload_loses_no_frame_of_a_slot_that_is_half_full(ingest):
    reloads, site = Reloads(), {"measurements": [voltage("A"), voltage("B")]}
    async with ingest([pmu("A", 1), pmu("B", 2)], site, reloads=reloads) as rig:
        rig.send(0, range(4))
        rig.send(1, range(2), 3)
        await rig.block(2)
        changed = {"measurements": [voltage("B", scale=2), voltage("A")]}
        rig.sites[0] = Site(**rig.sites[0].model_dump(exclude_defaults=True) | changed)
        reloads.announce(Catalog(rig.sites))
        await asyncio.sleep(0.01)
        rig.send(1, range(2, 4), 3)
        block = await rig.block(4)
    assert block.phasors.real.tolist() == [[6 * volts, volts] for volts in range(1000, 1004)]


async def test_a_second_ingest_stands_by_and_goes_on_where_the_first_stopped(ingest, broker, tmp_path):
    async with ingest([pmu("A", 1)], {"measurements": [voltage("A")]}) as rig:
        await rig.report(lambda report: not report.sites["site0"].is_standby)
        (first,) = (task for task in asyncio.all_tasks() if task.get_coro().__qualname__ == "IngestWorker.run")
        async with running(IngestWorker(rig.sites, broker, tmp_path)):
            await until(lambda: rig.servers[0].clients == 2)
            rig.send(0, range(50))
            await rig.block(50)
            first.cancel()
            await until(first.done)
            rig.send(0, range(50, 100))
            block = await rig.block(100)
    assert block.phasors[:, 0].real.tolist() == list(range(1000, 1100))


async def test_a_new_ingest_restores_what_its_predecessor_published_when_redis_loses_it(ingest, broker):
    async with ingest([pmu("A", 1)], {"measurements": [voltage("A")]}) as rig:
        rig.send(0, range(1200))
        await rig.block(1200)
    async with ingest([pmu("A", 1)], {"measurements": [voltage("A")]}) as rig:
        rig.send(0, range(1200, 1260))
        await rig.block(1260)
        await asyncio.sleep(3 * MIRROR_EVERY_S)
        await broker.call("FLUSHALL")
        block = await rig.block(1260)
    assert block.phasors[:, 0].real.tolist() == list(range(1000, 2260))


def test_only_a_change_of_magnitude_makes_a_slot_urgent():
    site = Site(version=1, name="site", measurements=[voltage("A")])
    form, level = Form(site, Timing(60, 60)), np.array([1000], np.complex64)
    form.screen.follow(level.tobytes(), 0)
    phasors = np.array([1000j, 1010, np.nan, 970])
    assert stirring([form.screen] * 4, phasors, range(4)) == [False, False, False, True]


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
        positions = [row for run in await rig.runs(3) for row in run.positions.tolist()]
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
        assert len(await rig.block(1)) <= 200 + 300  # Redis trims by nodes of up to 100 entries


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
