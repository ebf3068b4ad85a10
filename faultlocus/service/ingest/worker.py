"""The ingest role: keep every stream connected, and publish the sites' slots in shared batches."""

import asyncio
import math
import time
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from faultlocus.grid.settings.streams import Stream
from faultlocus.grid.site import Site
from faultlocus.protocols.c37118 import Client, Configuration, Endpoint, parse_url, read_configuration
from faultlocus.service.broker.connection import Broker
from faultlocus.service.broker.roster import Member, Report
from faultlocus.service.ingest.assembly import assemble
from faultlocus.service.ingest.intake import Inlet, Intake, utc_offset_s
from faultlocus.service.ingest.outbox import Outbox
from faultlocus.service.ingest.pace import Pace

TICK_S = 0.01  # how finely waits are timed
CLOCK_CHECK_S = 0.1
STALLED_S = 0.05  # a send that takes longer no longer holds the next slots back from the buffer
LAST_SEND_S = 1.0


class _Connection:
    """One device's stream. Sites that name the same one share it, as a concentrator often carries many feeders."""

    def __init__(self, endpoint: Endpoint, stream: Stream, inlets: Sequence[Inlet], data_dir: Path) -> None:
        self.inlets = inlets
        supplied = read_configuration(stream.configuration, stream.idcode) if stream.configuration else None
        cache = data_dir / "configurations" / f"{zlib.crc32(stream.url.encode()):08x}-{stream.idcode}.c37"
        self.client = Client(endpoint, stream.idcode, inlets[0] if len(inlets) == 1 else self, supplied, cache)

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
        self._pace = Pace()
        self._intakes = [Intake(site, self._on_slot) for site in sites]
        named: dict[tuple[Endpoint, int], tuple[Stream, list[Inlet]]] = {}
        for intake in self._intakes:
            for stream, inlet in zip(intake.site.streams, intake.inlets, strict=True):
                named.setdefault((parse_url(stream.url), stream.idcode), (stream, []))[1].append(inlet)
        self._connections = [_Connection(endpoint, *users, data_dir) for (endpoint, _), users in named.items()]
        self._ripe: dict[Intake, None] = {}
        self._has_ripe = asyncio.Event()
        self._read_s = -math.inf  # all that had come by then has been read
        self._clocks_checked_s = time.monotonic()

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._member.keep_beating(self._report))
                for connection in self._connections:
                    tasks.create_task(connection.client.run())
                tasks.create_task(self._keep_time())
                await self._keep_publishing()
        finally:
            for intake in self._intakes:
                intake.drain()
                self._on_slot(intake)
            self._publish()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._outbox.send(), LAST_SEND_S)

    def _on_slot(self, intake: Intake) -> None:
        self._ripe[intake] = None
        self._has_ripe.set()

    async def _keep_publishing(self) -> None:
        """One turn of the loop makes a batch, as every further turn would read all the sockets again."""
        while True:
            await self._has_ripe.wait()
            self._publish()
            await self._outbox.send(meanwhile=self._pace.nap)

    def _publish(self) -> None:
        ripe, self._ripe = self._ripe, {}
        self._has_ripe.clear()
        released = [(intake.tray, slot) for intake in ripe for slot in intake.release(self._read_s)]
        if released:
            for (tray, _), entry in zip(released, assemble([slot for _, slot in released], time.time()), strict=True):
                self._outbox.put(tray, entry)
        # Only now, or a backlog that has just been read would look like a clock that is ahead.
        if self._read_s - self._clocks_checked_s >= CLOCK_CHECK_S:
            self._check_clocks(self._read_s)

    async def _keep_time(self) -> None:
        """Ends the waits. Each is judged as of the tick before, since when the sockets have been read."""
        while True:
            read_s = time.monotonic()
            await asyncio.sleep(TICK_S)
            self._read_s = read_s
            if read_s - self._clocks_checked_s >= CLOCK_CHECK_S:
                self._has_ripe.set()
            for intake in self._intakes:
                if intake.is_overdue(read_s):
                    self._on_slot(intake)
            if read_s - self._outbox.sending_since_s > STALLED_S:
                self._publish()

    def _check_clocks(self, read_s: float) -> None:
        self._clocks_checked_s = read_s
        for connection in self._connections:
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
        streams = [inlet.status(each.client, now_s) for each in self._connections for inlet in each.inlets]
        return Report(sites={intake.site.name: intake.report() for intake in self._intakes}, streams=streams)
