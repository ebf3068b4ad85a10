"""Streams for the tests. `handmade` frames are packed field by field, without the codec."""

import asyncio
import collections
import collections.abc
import socket
import struct
from binascii import crc_hqx
from contextlib import asynccontextmanager, suppress

import numpy as np

from faultlocus.protocols.c37118 import Configuration, Format, Phasor, Station, decoder_for, encode_data

SECOND = 1_700_000_000
PATIENCE_S = 30


def handmade(kind, body, idcode=7, second=SECOND, fracsec=0, version=2):
    content = struct.pack(">BBHHII", 0xAA, kind << 4 | version, len(body) + 16, idcode, second, fracsec) + body
    return content + struct.pack(">H", crc_hqx(content, 0xFFFF))


def handmade_cfg2(form=15, unit=0, name=b"VA", rate=50, time_base=1_000_000, analog_units=(), **head):
    """One 50 Hz station with one phasor."""
    body = struct.pack(">IH16s5H16s", time_base, 1, b"Station", 8, form, 1, len(analog_units), 0, name)
    body += b"Analog".ljust(16) * len(analog_units) + struct.pack(f">{1 + len(analog_units)}I", unit, *analog_units)
    return handmade(3, body + struct.pack(">HHh", 1, 0, rate), **head)


def pmu(idcode=7, form=Format.FLOAT_POLAR, rate=50, name="PMU", version=2, change_count=0):
    phasors = (Phasor("VA"), Phasor("VB"), Phasor("IA", is_current=True))
    station = Station(name, idcode + 1, phasors, 50, format=form, change_count=change_count)
    return Configuration(idcode, (station,), rate, version=version)


def ramp(configuration, count, first=0, **fields):
    """Frames whose phasors are all 100 + their number, at 30°."""
    numbers = np.arange(first, first + count)
    reports = round(SECOND * configuration.rate_hz) + numbers
    return encode_data(configuration, reports, (100 + numbers[:, None]) * np.exp(1j * np.pi / 6), **fields)


class Collected:
    """A receiver that decodes each frame under the configuration that it was handed over with."""

    def __init__(self):
        self.configurations, self.frames, self.numbers = [], [], []

    def configured(self, configuration):
        self.configurations.append(configuration)

    def received(self, frames):
        self.frames += frames
        phasors = decoder_for(self.configurations[-1]).decode(frames).phasors
        self.numbers += (np.abs(phasors[:, 0]).round() - 100).tolist()


async def until(condition):
    async with asyncio.timeout(PATIENCE_S):
        while not condition():
            await asyncio.sleep(0.005)


@asynccontextmanager
async def running(client):
    task = asyncio.create_task(client.run())
    try:
        yield client
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


def free_port(kind=socket.SOCK_DGRAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def pypmu():
    collections.Sequence = collections.abc.Sequence
    import synchrophasor.pdc
    import synchrophasor.pmu

    return synchrophasor
