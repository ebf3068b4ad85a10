import asyncio
import math
import signal
import socket
import sys
import time
from contextlib import AsyncExitStack, suppress

import numpy as np
import pytest
from typer.testing import CliRunner

from faultlocus.cli.main import app
from faultlocus.errors import InputError
from faultlocus.grid.settings.recordings import RecordingSettings
from faultlocus.protocols.c37118 import Capture, Client, Format, decoder_for, encode_configuration, parse_url
from faultlocus.simulators.replay import player as player_module
from faultlocus.simulators.replay.outlet import Outlet, play_through
from faultlocus.simulators.replay.player import Playback, Player, Timeline
from faultlocus.simulators.replay.tapes import open_tape
from tests.protocols.c37118.samples import SECOND, Collected, free_port, pmu, ramp, running, until
from tests.reference import reference

FASTEST = Playback(speed=math.inf)
TCP = Outlet("127.0.0.1", 0)


@pytest.fixture
def saved(tmp_path):
    def save(*frames):
        (tmp_path / "recording").write_bytes(b"".join(frames))
        return tmp_path / "recording"

    return save


@pytest.fixture
def short(saved):
    return saved(encode_configuration(pmu()), *ramp(pmu(), 10))


async def heard(path, playback=FASTEST, outlet=TCP, enough=None, idcode=None):
    """What a client of each stream receives: everything, or at least `enough` frames."""
    player, lines, streams = Player(open_tape(path, idcode, None, RecordingSettings()), playback), [], []
    playing = asyncio.create_task(play_through(player, outlet, lines.append))
    await until(lambda: len(lines) == len(player.servers))
    async with AsyncExitStack() as stack:
        for line in lines:
            streams.append(Collected())
            _, its_idcode, *_, url = line.split()
            await stack.enter_async_context(running(Client(parse_url(url), int(its_idcode), streams[-1])))
        if enough is None:
            await playing
        await until(lambda: sum(len(stream.frames) for stream in streams) >= (enough or player.frames_sent))
    playing.cancel()
    with suppress(asyncio.CancelledError):
        await playing
    return streams


def decoded(stream):
    return decoder_for(stream.configurations[-1]).decode(stream.frames)


async def test_both_pmus_of_a_real_capture_arrive_byte_for_byte(monkeypatch):
    monkeypatch.setattr(player_module, "OTHER_CLIENTS_WAIT_S", 30)
    path = reference("captures/C37.118_2PMUsInSync_TCP.pcap")
    streams = await heard(path)
    assert [len(stream.frames) for stream in streams] == [1501, 1501]
    assert {s.configurations[0]: s.frames for s in streams} == {
        b.configuration: b.frames for b in Capture(path).batches()
    }


async def test_one_stream_can_be_picked(saved):
    path = saved(*(encode_configuration(pmu(n)) + b"".join(ramp(pmu(n), 3, 10 * n)) for n in (1, 2)))
    assert [stream.numbers for stream in await heard(path, idcode=2)] == [[20, 21, 22]]
    with pytest.raises(InputError, match="IDCODE 3. There is: 1, 2"):  # noqa: RUF043
        await heard(path, idcode=3)


async def test_a_loop_counts_on_with_no_gap_and_no_repeat(short):
    (stream,) = await heard(short, Playback(speed=20, loop=True), enough=35)
    assert stream.numbers[:35] == [number % 10 for number in range(35)]
    assert (decoded(stream).reports[:35] - 50 * SECOND).tolist() == list(range(35))


@pytest.mark.parametrize("outlet", [TCP, Outlet("127.0.0.1", 0, udp=True)], ids=["tcp", "udp"])
async def test_present_stamps_are_now_and_never_ahead_of_the_clock(short, outlet):
    began_s = time.time()
    (stream,) = await heard(short, Playback(present_stamps=True, loop=True), outlet, enough=15)
    reports = decoded(stream)
    assert began_s < reports.times_s[0] < reports.times_s[-1] <= time.time() + 0.005
    assert (np.diff(reports.reports) == 1).all()


async def test_speed_sets_the_pace(short):
    began_s = time.monotonic()
    await heard(short, Playback(speed=0.25))
    assert time.monotonic() - began_s > 9 / 50 / 0.25


async def test_unasked_udp_brings_its_configuration(monkeypatch, short):
    monkeypatch.setattr("faultlocus.protocols.c37118.server.ANNOUNCE_EVERY_S", 0.05)
    (stream,) = await heard(short, Playback(loop=True), Outlet("127.0.0.1", free_port(), send_to="127.0.0.1"), enough=3)
    assert stream.configurations == [pmu()]


async def test_a_change_of_configuration_is_played_too_and_hours_of_gap_are_not(saved):
    other = pmu(form=Format(14))
    path = saved(encode_configuration(pmu()), *ramp(pmu(), 2), encode_configuration(other), *ramp(other, 2, 900_000))
    (stream,) = await heard(path, Playback(speed=50))
    assert (stream.configurations, stream.numbers) == ([pmu(), other], [0, 1, 900_000, 900_001])


def test_streams_stay_aligned_across_a_gap_and_a_wrong_clock_holds_up_no_other():
    timeline = Timeline(step_s=0.5)
    stamps = [(100, True), (100, True), (1900, True), (100.5, False), (1900.5, False), (9000, False), (9000, False)]
    places = [timeline.place(np.array([stamp], float), begins)[0] for stamp, begins in stamps]
    assert places == [0, 0, 0, 0.5, 0.5, 2.5, 2.5]


@pytest.mark.parametrize("first_s", [0, -0.2])
async def test_a_csv_of_waveforms_is_played_as_phasors(saved, first_s):
    times = first_s + np.arange(1000) / 2000
    rows = (
        f"{t:.4f},{100 * 2**0.5 * np.cos(100 * np.pi * t):.4f},{5 * 2**0.5 * np.sin(100 * np.pi * t):.4f}\n"
        for t in times
    )
    (stream,) = await heard(saved(b"time (s),VA (V),IA (A)\n", "".join(rows).encode()))
    (station,) = stream.configurations[0].stations
    assert ([phasor.name[:2] for phasor in station.phasors], station.nominal_hz) == (["VA", "IA"], 50)
    assert len(stream.frames) > 90
    np.testing.assert_allclose(decoded(stream).phasors[5:-5], [[100, -5j]] * (len(stream.frames) - 10), rtol=0.01)


async def test_a_comtrade_record_is_played_with_its_fault():
    (stream,) = await heard(
        next(p for p in reference("recordings/relay-275kv").iterdir() if p.suffix.lower() == ".cfg")
    )
    is_current = [phasor.is_current for phasor in stream.configurations[0].stations[0].phasors]
    currents = np.abs(decoded(stream).phasors[:, is_current])
    assert np.nanmax(currents) > 3 * np.nanmax(currents[:3])


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
async def test_the_command_serves_and_stops_cleanly(short, stop):
    command = [sys.executable, "-m", "faultlocus", "replay", short, "--port", "0", "--loop", "--speed", "5"]
    process = await asyncio.create_subprocess_exec(
        *command, stdout=asyncio.subprocess.PIPE, stderr=asyncio.subprocess.PIPE
    )
    try:
        url = (await process.stdout.readline()).split()[-1].decode()
        async with running(Client(parse_url(url), 7, Collected())) as client:
            await until(lambda: client.frames > 10)
    finally:
        process.send_signal(stop)
    assert ((await process.communicate())[1], process.returncode) == (b"", 0)


def test_a_port_in_use_and_impossible_options_are_bad_input(short):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        for options in (f"--port {port}", "--speed 0", "--speed nan", "--speed inf --udp"):
            assert isinstance(CliRunner().invoke(app, ["replay", str(short), *options.split()]).exception, InputError)
