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
from faultlocus.service.catalog import Reloads
from faultlocus.service.ingest.assembly import assemble
from faultlocus.service.ingest.inlet import Inlet
from faultlocus.service.ingest.intake import Intake, utc_offset_s
from faultlocus.service.ingest.outbox import Outbox
from faultlocus.service.ingest.screen import PROMPT_S
from faultlocus.service.ingest.tray import Tray

TICK_S = 0.01  # how finely waits are timed
CLOCK_CHECK_S = 0.1
# Quiet slots wait for their site's turn. The turns are spread, so that no window finds the trigger long busy.
TURN_S, TURNS = 0.025, 8
STALLED_S = 0.05  # a send that takes longer no longer holds the next slots back from the buffer
LAST_SEND_S = 1.0


class _Connection:
    """One device's stream. Sites that name the same one share it, as a concentrator often carries many feeders."""

    def __init__(self, endpoint: Endpoint, stream: Stream, data_dir: Path) -> None:
        self.inlets: Sequence[Inlet] = ()
        self.supplied_from = stream.configuration
        supplied = read_configuration(stream.configuration, stream.idcode) if stream.configuration else None
        cache = data_dir / "configurations" / f"{zlib.crc32(stream.url.encode()):08x}-{stream.idcode}.c37"
        self.client = Client(endpoint, stream.idcode, self, supplied, cache)
        self.task: asyncio.Task[None] | None = None

    def serve(self, inlets: Sequence[Inlet]) -> None:
        self.inlets = inlets
        for inlet in inlets:
            if self.client.configuration and inlet.configuration is not self.client.configuration:
                inlet.configured(self.client.configuration)

    def configured(self, configuration: Configuration) -> None:
        for inlet in self.inlets:
            inlet.configured(configuration)

    def received(self, frames: list[bytes]) -> None:
        for inlet in self.inlets:
            inlet.received(frames)


class IngestWorker:
    def __init__(
        self, sites: Sequence[Site], broker: Broker, data_dir: Path, restarts: int = 0, reloads: Reloads | None = None
    ) -> None:
        self._member, self._data_dir, self._reloads = Member(broker, "ingest", restarts), data_dir, reloads or Reloads()
        self._outbox = Outbox(broker, self._member.name, self._streams_heard)
        self._intakes = [Intake(site, self._on_slot) for site in sites]
        self._connections: dict[tuple[Endpoint, int], _Connection] = {}
        self._ripe: dict[Intake, None] = {}
        self._has_work = asyncio.Event()
        self._read_s = -math.inf  # all that had come by then has been read
        self._clocks_checked_s = time.monotonic()
        self._turn = int(time.monotonic() / TURN_S)

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as tasks:
                self._connect(tasks)
                tasks.create_task(self._member.keep_beating(self._report))
                tasks.create_task(self._keep_time())
                tasks.create_task(self._follow_reloads(tasks))
                await self._keep_publishing()
        finally:
            for intake in self._intakes:
                intake.drain()
                self._on_slot(intake)
            self._publish()
            for intake in self._intakes:
                self._post(intake.tray)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._outbox.send(), LAST_SEND_S)

    async def _follow_reloads(self, tasks: asyncio.TaskGroup) -> None:
        async for catalog in self._reloads:
            self._publish()
            for intake, site in zip(self._intakes, catalog.sites, strict=True):
                if site != intake.site:
                    intake.reload(site)
            self._connect(tasks)

    def _connect(self, tasks: asyncio.TaskGroup) -> None:
        """Open the connections that the sites name, and close the others."""
        named: dict[tuple[Endpoint, int], tuple[Stream, list[Inlet]]] = {}
        for intake in self._intakes:
            for stream, inlet in zip(intake.site.streams, intake.inlets, strict=True):
                named.setdefault((parse_url(stream.url), stream.idcode), (stream, []))[1].append(inlet)
        former, self._connections = self._connections, {}
        for source, (stream, inlets) in named.items():
            if source in former and former[source].supplied_from == stream.configuration:
                connection = former.pop(source)
            else:
                connection = _Connection(source[0], stream, self._data_dir)
                connection.task = tasks.create_task(connection.client.run())
            connection.serve(inlets)
            self._connections[source] = connection
        for connection in former.values():
            connection.serve(())
            assert connection.task is not None
            connection.task.cancel()

    def _on_slot(self, intake: Intake) -> None:
        self._ripe[intake] = None
        self._has_work.set()

    def _streams_heard(self) -> dict[Tray, int]:
        return {intake.tray: intake.streams_heard(self._read_s) for intake in self._intakes}

    async def _keep_publishing(self) -> None:
        """One turn of the loop makes a batch, as every further turn would read all the sockets again."""
        while True:
            await self._has_work.wait()
            self._publish()
            await self._outbox.send()

    def _publish(self) -> None:
        ripe, self._ripe = self._ripe, {}
        self._has_work.clear()
        now_s, utc_s = time.monotonic(), time.time()
        if released := [(intake, slot) for intake in ripe for slot in intake.release(self._read_s)]:
            rows, stirs = assemble([slot for _, slot in released])
            for (intake, (form, slot)), row, is_stirring in zip(released, rows, stirs, strict=True):
                intake.tray.put(form, slot.report, row, utc_s)
                if is_stirring:
                    intake.prompt_until_s = now_s + PROMPT_S
            for intake in ripe:
                if now_s < intake.prompt_until_s:
                    self._post(intake.tray)
                elif intake.tray.unsent:
                    self._outbox.post(intake.tray)
        last_turn, self._turn = self._turn, int(now_s / TURN_S)
        for turn in range(last_turn, min(self._turn, last_turn + TURNS)):
            for intake in self._intakes[turn % TURNS :: TURNS]:
                self._post(intake.tray)
        # Only now, or a backlog that has just been read would look like a clock that is ahead.
        if self._read_s - self._clocks_checked_s >= CLOCK_CHECK_S:
            self._check_clocks(self._read_s)

    def _post(self, tray: Tray) -> None:
        tray.pack()
        self._outbox.post(tray)

    async def _keep_time(self) -> None:
        """Ends the waits. Each is judged as of the tick before, since when the sockets have been read."""
        while True:
            read_s = time.monotonic()
            await asyncio.sleep(TICK_S)
            self._read_s = read_s
            if int(read_s / TURN_S) > self._turn:
                self._has_work.set()
            for intake in self._intakes:
                if intake.is_overdue(read_s):
                    self._on_slot(intake)
            if read_s - self._outbox.sending_since_s > STALLED_S:
                self._publish()

    def _check_clocks(self, read_s: float) -> None:
        self._clocks_checked_s = read_s
        for connection in self._connections.values():
            if not connection.client.connected and connection.client.problem:
                for inlet in connection.inlets:
                    inlet.lane.is_awaited = False
        offset_s = utc_offset_s()
        for intake in self._intakes:
            intake.mind_clocks(read_s, offset_s)

    def _report(self) -> Report:
        streams = [inlet.status(each.client) for each in self._connections.values() for inlet in each.inlets]
        return Report(sites={intake.site.name: intake.report() for intake in self._intakes}, streams=streams)
