"""The ingest role: keep every stream connected, and publish the sites' slots in shared batches."""

import asyncio
import math
import time
import zlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from faultlocus.errors import InputError
from faultlocus.grid.settings.streams import Stream
from faultlocus.grid.site import Site
from faultlocus.protocols.c37118 import Client, Configuration, Endpoint, parse_url, read_configuration
from faultlocus.service.broker.connection import Broker
from faultlocus.service.broker.roster import Member, Report
from faultlocus.service.ingest.assembly import assemble
from faultlocus.service.ingest.intake import Inlet, Intake, utc_offset_s
from faultlocus.service.ingest.outbox import Outbox

TICK_S = 0.01  # how finely waits are timed
CLOCK_CHECK_TICKS = 10
# After a batch, slots gather for this many times its cost. A light load never waits; a heavy one gets fewer,
# larger batches, each of which also costs Redis and the trigger a turn.
GATHER_FACTOR = 8
LONGEST_GATHER_S = 0.02
LAST_SEND_S = 1.0


def endpoint_of(site: Site, number: int) -> Endpoint:
    try:
        return parse_url(site.streams[number].url)
    except ValueError as error:
        raise InputError(f"site {site.name}: streams[{number}].url: {error}") from None


class _Connection:
    """One device's stream. Sites that name the same one share it, as a concentrator often carries many feeders."""

    def __init__(self, endpoint: Endpoint, stream: Stream, data_dir: Path) -> None:
        self.inlets: list[Inlet] = []
        supplied = read_configuration(stream.configuration, stream.idcode) if stream.configuration else None
        cache = data_dir / "configurations" / f"{zlib.crc32(stream.url.encode()):08x}-{stream.idcode}.c37"
        self.client = Client(endpoint, stream.idcode, self, supplied, cache)

    def configured(self, configuration: Configuration) -> None:
        for inlet in self.inlets:
            inlet.configured(configuration)

    def received(self, frames: list[bytes]) -> None:
        for inlet in self.inlets:
            inlet.received(frames)


class IngestWorker:
    def __init__(self, sites: Sequence[Site], broker: Broker, data_dir: Path, restarts: int = 0) -> None:
        self._member = Member(broker, "ingest", restarts)
        self._outbox = Outbox(broker, self._member.name)
        self._intakes = [Intake(site, self._on_slot) for site in sites]
        self._connections: dict[tuple[Endpoint, int], _Connection] = {}
        for intake in self._intakes:
            for number, (stream, inlet) in enumerate(zip(intake.site.streams, intake.inlets, strict=True)):
                address = endpoint_of(intake.site, number), stream.idcode
                if address not in self._connections:
                    self._connections[address] = _Connection(address[0], stream, data_dir)
                self._connections[address].inlets.append(inlet)
        self._ripe: dict[Intake, None] = {}
        self._is_scheduled, self._gather_until_s = False, 0.0

    async def run(self) -> None:
        sending = asyncio.create_task(self._outbox.keep_sending())
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._member.keep_beating(self._report))
                for connection in self._connections.values():
                    tasks.create_task(connection.client.run())
                await self._keep_time(sending)
        finally:
            for intake in self._intakes:
                intake.drain()
            self._publish(self._intakes)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._outbox.emptied(), LAST_SEND_S)
            sending.cancel()

    def _on_slot(self, intake: Intake) -> None:
        self._ripe[intake] = None
        if not self._is_scheduled:
            self._is_scheduled = True
            asyncio.get_running_loop().call_later(self._gather_until_s - time.monotonic(), self._publish_ripe)

    def _publish_ripe(self) -> None:
        ripe, self._ripe, self._is_scheduled = self._ripe, {}, False
        start_s = time.thread_time()
        self._publish(ripe)
        self._gather_until_s = time.monotonic() + min(GATHER_FACTOR * (time.thread_time() - start_s), LONGEST_GATHER_S)

    def _publish(self, intakes: Iterable[Intake], read_s: float = -math.inf) -> None:
        released = [(intake.tray, slot) for intake in intakes for slot in intake.release(read_s)]
        if released:
            for (tray, _), entry in zip(released, assemble([slot for _, slot in released], time.time()), strict=True):
                self._outbox.put(tray, entry)

    async def _keep_time(self, sending: asyncio.Task[None]) -> None:
        """Ends the waits. Each is judged as of the tick before, since when the sockets have been read."""
        ticks = 0
        while not sending.done():
            read_s = time.monotonic()
            await asyncio.sleep(TICK_S)
            ticks += 1
            if ticks % CLOCK_CHECK_TICKS == 0:
                self._check_clocks(read_s)
            self._publish([intake for intake in self._intakes if intake.is_overdue(read_s)], read_s)
        sending.result()

    def _check_clocks(self, read_s: float) -> None:
        for connection in self._connections.values():
            if connection.client.problem and not connection.client.connected:
                for inlet in connection.inlets:
                    inlet.lane.is_awaited = False
        offset_s = utc_offset_s()
        for intake in self._intakes:
            if intake.concentrator:
                intake.concentrator.utc_offset_s = offset_s
                intake.concentrator.mind_clocks(read_s)

    def _report(self) -> Report:
        now_s = time.monotonic()
        streams = [inlet.status(each.client, now_s) for each in self._connections.values() for inlet in each.inlets]
        return Report(sites={intake.site.name: intake.report() for intake in self._intakes}, streams=streams)
