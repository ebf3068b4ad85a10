"""A read-only DNP3 outstation over TCP. py1815 speaks the protocol; this gives it the points and the sockets."""

import asyncio
import logging
import socket
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from itertools import groupby

from py1815.application import ObjectHeader
from py1815.events import EventBuffers, EventClass
from py1815.link import FrameReader
from py1815.objects import (
    GROUP_ANALOG_INPUT,
    GROUP_BINARY_INPUT,
    AnalogPoint,
    AnalogVariation,
    BinaryPoint,
    analog_flags,
    analog_range,
    binary_range,
)
from py1815.session import ParameterError, Session, UnknownObject

from faultlocus.service.archive.records import microseconds
from faultlocus.service.scada.access import Gate
from faultlocus.service.scada.options import ScadaOptions
from faultlocus.service.scada.points import Point, Reading
from faultlocus.service.scada.publisher import MAX_EVENTS

READ_BYTES = 1024
MAX_PREAMBLE_BYTES = 4096  # a peer that sends this much without one frame for us is no master
WRITE_TIMEOUT_S = 15.0
MIN_POLL_S = 0.01
VARIATIONS = {GROUP_BINARY_INPUT: range(3), GROUP_ANALOG_INPUT: range(6)}  # 0 leaves the choice to us

logger = logging.getLogger(__name__)


class Dnp3Outstation:
    """One association, which outlives its connections. The master that spoke up last holds it."""

    def __init__(self, options: ScadaOptions, readings: Mapping[Point, Reading]) -> None:
        logging.getLogger("py1815").setLevel(logging.ERROR)  # it logs every message, and every malformed one
        self._address, self._readings, self._gate = options.dnp3_address, readings, Gate(options)
        self._events = EventBuffers(capacity=MAX_EVENTS)
        self._session = Session(
            self, events=self._events, outstation_address=self._address, master_address=None, unsolicited=True
        )
        self._master: asyncio.StreamWriter | None = None
        self._news = asyncio.Event()

    @property
    def backlog(self) -> int:
        return self._events.total

    def report(self, point: Point, reading: Reading, time: datetime) -> None:
        index, time_ms = point.dnp3_index, microseconds(time) // 1000
        event_class = EventClass.CLASS_1 if point.type.describes_fault else EventClass.CLASS_2
        if point.type.is_binary:
            # The buffers drop what does not differ from the last value, but a new fault repeats values on purpose.
            self._events.prime_binary(index, BinaryPoint(not reading.value))
            self._events.record_binary(index, _binary(reading), event_class=event_class, timestamp_ms=time_ms)
        else:
            analog = _analog(point, reading)
            self._events.record_analog(index, analog, event_class=event_class, deadband=-1, timestamp_ms=time_ms)
        self._news.set()

    def read(self, headers: Sequence[ObjectHeader]) -> bytes:
        return b"".join(self.read_blocks(headers))

    def read_blocks(self, headers: Sequence[ObjectHeader]) -> list[bytes]:
        """The session's way to the static values."""
        blocks: list[bytes] = []
        for header in dict.fromkeys(headers):
            if header.event_class == 0:
                blocks += [block for group in VARIATIONS for block in self._blocks(group, 0, None)]
            elif header.variation not in VARIATIONS.get(header.group, ()):
                raise UnknownObject(f"group {header.group} variation {header.variation}")
            elif found := list(self._blocks(header.group, header.variation, _indices(header))):
                blocks += found
            else:
                raise ParameterError("no such point")
        return blocks

    def _blocks(self, group: int, variation: int, indices: Sequence[int] | None) -> Iterator[bytes]:
        """One block for each run of consecutive indices."""
        points = [
            point
            for point in self._readings
            if point.type.is_binary == (group == GROUP_BINARY_INPUT)
            and (indices is None or point.dnp3_index in indices)
        ]
        points.sort(key=lambda point: point.dnp3_index)
        for _, numbered in groupby(enumerate(points), lambda pair: pair[1].dnp3_index - pair[0]):
            run = [point for _, point in numbered]
            if group == GROUP_BINARY_INPUT:
                yield binary_range(run[0].dnp3_index, [_binary(self._readings[point]) for point in run])
            else:
                analogs = [_analog(point, self._readings[point]) for point in run]
                yield analog_range(run[0].dnp3_index, analogs, variation=AnalogVariation(variation or 1))

    async def serve(self, listener: socket.socket) -> None:
        server = await asyncio.start_server(self._attend, sock=listener)
        try:
            await self._send_unsolicited()
        finally:
            server.close()
            for visitor in self._gate.visitors:
                visitor.close()

    async def _send_unsolicited(self) -> None:
        while True:
            self._news.clear()
            wait_s = None
            if self._master and not self._master.is_closing():
                self._master.write(self._session.initiate())
                wait_s = self._session.initiate_after()
            with suppress(TimeoutError):
                async with asyncio.timeout(None if wait_s is None else max(wait_s, MIN_POLL_S)):
                    await self._news.wait()

    async def _attend(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        peer = writer.get_extra_info("peername")
        if not peer or not self._gate.allows(peer[0]):
            writer.transport.abort()
            return
        with self._gate.admitted(writer.transport.abort) as visitor, suppress(OSError):
            if not (data := await self._first_frame(reader)):
                return
            visitor.is_master = True
            logger.info("DNP3: the master at %s is connected.", peer[0])
            if self._master:
                self._master.transport.abort()
            self._master = writer
            self._session.connection_reset()
            while data and self._master is writer and not writer.is_closing():
                writer.write(self._session.receive(data))
                self._news.set()
                async with asyncio.timeout(WRITE_TIMEOUT_S):
                    await writer.drain()
                await asyncio.sleep(0)  # a flood must not hold up the API
                data = await reader.read(READ_BYTES)

    async def _first_frame(self, reader: asyncio.StreamReader) -> bytes:
        """What was received up to a sound frame for us. A port scan or garbage thus never displaces the master."""
        frames, received = FrameReader(), b""
        while len(received) < MAX_PREAMBLE_BYTES and (data := await reader.read(READ_BYTES)):
            received += data
            if any(frame.destination == self._address for frame in frames.feed(data)):
                return received
        return b""


def _indices(header: ObjectHeader) -> Sequence[int] | None:
    if header.start is not None and header.stop is not None:
        return range(header.start, header.stop + 1)
    return header.indices or (None if header.count is None else range(header.count))


def _flags(reading: Reading) -> int:
    """These bits are the same for binary and analog inputs."""
    return analog_flags(online=reading.value is not None and not reading.is_stale, comm_lost=reading.is_stale)


def _binary(reading: Reading) -> BinaryPoint:
    return BinaryPoint(bool(reading.value), _flags(reading))


def _analog(point: Point, reading: Reading) -> AnalogPoint:
    return AnalogPoint((reading.value or 0) * point.type.dnp3_scale, _flags(reading))
