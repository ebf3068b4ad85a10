"""Against two implementations made by others: pypmu, and Wireshark's dissector."""

import asyncio
import cmath
import re
import shutil
import socket
import subprocess
from dataclasses import replace
from queue import Queue

import numpy as np
import pytest

from faultlocus.protocols.c37118 import (
    Analog,
    Client,
    Configuration,
    DigitalWord,
    Format,
    FrameType,
    Phasor,
    Server,
    Station,
    decoder_for,
    encode_configuration,
    encode_data,
    parse_url,
)
from faultlocus.protocols.c37118.frames import Command, encode_command, encode_frame
from tests.protocols.c37118.packing import datagrams, pcap
from tests.protocols.c37118.samples import PATIENCE_S, SECOND, Collected, pmu, pypmu, ramp, running, until


class Ending(socket.socket):
    """pypmu would spin for ever on a closed connection."""

    def recv(self, size):
        if data := super().recv(size):
            return data
        raise ConnectionError("closed")


async def test_our_client_reads_pypmus_server():
    peer = pypmu()
    device, frames = peer.pmu.Pmu(pmu_id=7734, data_rate=30, set_timestamp=False), Queue()
    configuration, sample = device.cfg2, device.ieee_data_sample
    configuration.__class__ = peer.frame.ConfigFrame2  # its constructor leaves it cast to CFG-1
    for number in range(5):
        sample.set_soc(SECOND)
        sample.set_frasec(1 + round(number * 1e6 / 30))
        frames.put(sample.convert2bytes())

    def serve(listener):
        """What `Pmu.run` would fork for a client."""
        with Ending(fileno=listener.accept()[0].detach()) as connection:
            device.pdc_handler(
                connection, ("test", 0), frames, 7734, 30, None, configuration, Mute(), None, 18, False, 50
            )

    class Mute:
        convert2bytes = bytes

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(PATIENCE_S)
        serving, collected = asyncio.create_task(asyncio.to_thread(serve, listener)), Collected()
        async with running(Client(parse_url(f"tcp://127.0.0.1:{listener.getsockname()[1]}"), 7734, collected)):
            await until(lambda: len(collected.frames) == 5)
        await serving
    reports = decoder_for(collected.configurations[0]).decode(collected.frames)
    assert (reports.reports - 30 * SECOND).tolist() == [0, 1, 2, 3, 4]
    assert reports.phasors[0] == pytest.approx([133_987, -66_998 - 116_052j, -66_998 + 116_043j, 499.87], rel=1e-5)
    assert (reports.frequency_hz[0, 0], reports.analogs[0].tolist()) == (62.5, [100, 1000, 10_000])


async def test_pypmus_client_reads_our_server():
    server = Server(pmu(form=Format.POLAR | Format.FLOAT_PHASORS), header="ours")
    client = pypmu().pdc.Pdc(pdc_id=7, pmu_port=await server.listen_tcp(), buffer_size=4)

    def talk():
        client.run()
        with Ending(fileno=client.pmu_socket.detach()) as client.pmu_socket:
            client.pmu_socket.settimeout(PATIENCE_S)
            header, configuration = client.get_header(), client.get_config()
            client.start()
            return header, configuration, [client.get() for _ in range(3)]

    talking = asyncio.create_task(asyncio.to_thread(talk))
    await until(lambda: server.clients or talking.done())
    server.send(ramp(server.configuration, 3, frequency_hz=49.9))
    header, configuration, frames = await talking
    await server.close()
    assert "ours" in header.get_header()
    assert configuration.get_station_name().strip() == "PMU"
    assert [frame.get_phasors()[2] for frame in frames] == [pytest.approx((100 + n, np.pi / 6)) for n in range(3)]
    assert (frames[2].get_soc(), frames[2].get_frasec()[0], frames[2].get_freq()) == (SECOND, 40_000, -100)


def dissect(tmp_path, frames):
    if not shutil.which("tshark"):
        pytest.skip("tshark is not installed")
    (tmp_path / "ours.pcap").write_bytes(pcap(datagrams(frames)))
    command = ["tshark", "-n", "-r", tmp_path / "ours.pcap", "-O", "synphasor"]
    text = subprocess.run(command, capture_output=True, check=True, encoding="utf-8").stdout
    assert text.count("[Checksum Status: Good]") == len(frames)
    assert "Malformed" not in text
    return text


@pytest.mark.parametrize("kind", [FrameType.CFG2, FrameType.CFG3])
def test_wireshark_reads_every_frame_type_and_format_that_we_write(tmp_path, kind):
    def station(form):
        scaled = Phasor("I", True, 0.25, 0.125 if kind is FrameType.CFG3 else 0)
        phasors = (Phasor("V"), Phasor("I", True) if Format.FLOAT_PHASORS in form else scaled)
        return Station(f"Station {form:d}", form, phasors, 50, (Analog("A"),), (DigitalWord(("D",) * 16),), form)

    configuration = Configuration(7, tuple(station(Format(number)) for number in range(16)), 50)
    sent = [cmath.rect(7200, -2), cmath.rect(4000, 1)] * 16
    frames = [encode_command(7, command, SECOND) for command in Command]
    frames += [
        encode_frame(FrameType.HEADER, 7, b"ours"),
        encode_configuration(replace(pmu(), version=1), kind=FrameType.CFG1),
    ]
    frames += [encode_configuration(configuration, SECOND, kind)]
    frames += encode_data(configuration, [50 * SECOND + 33], sent, frequency_hz=49.75, analogs=-12, digitals=0xBEEF)
    text = dissect(tmp_path, frames)

    seen = re.findall(r'Phasor #\d: "\w+ *", +([\d.]+)([VA]) ∠ *(-?[\d.]+)°', text)
    assert [unit for _, unit, _ in seen] == ["V", "A"] * 16
    assert [cmath.rect(float(size), np.radians(float(angle))) for size, _, angle in seen] == pytest.approx(sent, abs=1)
    assert len(re.findall(r"frequency(?: value)?: 49.750? ?(?:Hz|$)", text, re.MULTILINE)) == 16
    assert len(re.findall(r'Analog value #1: "A *", -12', text)) == text.count("0xbeef") == 16
    assert "Fraction of second (raw): 660000" in text
    assert all(name in text for name in ("data transmission off", "data transmission on", "send CFG-3 frame"))
