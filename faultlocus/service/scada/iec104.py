"""A read-only IEC 60870-5-104 station. hat-drivers keeps the link: its sequence numbers, windows and timers."""

import asyncio
import logging
import socket
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime

from hat.drivers import net
from hat.drivers.iec60870 import apci

from faultlocus.service.scada.access import Gate
from faultlocus.service.scada.asdu import answer, encode_event
from faultlocus.service.scada.options import ScadaOptions
from faultlocus.service.scada.points import Point, Reading
from faultlocus.service.scada.publisher import MAX_EVENTS

SEND_WINDOW = 12  # k of the standard

logger = logging.getLogger(__name__)


class Iec104Station:
    """Every started connection gets the events. One leaves the queue when the first master acknowledges it."""

    def __init__(self, options: ScadaOptions, readings: Mapping[Point, Reading]) -> None:
        logging.getLogger("hat").setLevel(logging.ERROR)  # it logs a traceback for every malformed frame
        self._address, self._readings, self._gate = options.common_address, readings, Gate(options)
        self._events: deque[bytes] = deque(maxlen=MAX_EVENTS)  # the latest, whether acknowledged or not
        self._event_count = 0  # since the start
        self._acknowledged_count = 0
        self._news = asyncio.Event()

    @property
    def backlog(self) -> int:
        return min(self._event_count - self._acknowledged_count, MAX_EVENTS)

    def report(self, point: Point, reading: Reading, time: datetime) -> None:
        if self._event_count - self._acknowledged_count == MAX_EVENTS:
            logger.warning("IEC 104: %d events wait for a master, and the oldest are now dropped.", MAX_EVENTS)
        self._events.append(encode_event(point, reading, time, self._address))
        self._event_count += 1
        self._news.set()
        self._news.clear()

    async def serve(self, listener: socket.socket) -> None:
        server = await apci.listen(
            self._attend, net.TcpAddress(None, None), send_window_size=SEND_WINDOW, sock=listener
        )
        try:
            await server.wait_closing()
        finally:
            await server.async_close()

    async def _attend(self, link: apci.Connection) -> None:
        host = link.info.remote_addr.host
        if not self._gate.allows(host):
            link.close()
            return
        sender: asyncio.Task[None] | None = None

        def start_or_stop(is_started: bool) -> None:
            nonlocal sender
            visitor.is_master = is_started
            if is_started and not sender:
                logger.info("IEC 104: the master at %s has started data transfer.", host)
                sender = asyncio.create_task(self._send_events(link))
            elif sender and not is_started:
                sender.cancel()
                sender = None

        with (
            self._gate.admitted(link.close) as visitor,
            link.register_enabled_cb(start_or_stop),
            suppress(ConnectionError),
        ):
            try:
                while True:
                    for reply in answer(bytes(await link.receive()), self._address, self._readings):
                        await link.send(reply)
                    await asyncio.sleep(0)  # a flood must not hold up the API
            finally:
                start_or_stop(False)

    async def _send_events(self, link: apci.Connection) -> None:
        """A master acknowledges only after several ASDUs or some seconds, so none waits for the one before."""
        window, sent_count = asyncio.Semaphore(SEND_WINDOW), self._acknowledged_count

        async def deliver(asdu: bytes, through_count: int) -> None:
            with suppress(ConnectionError):
                await link.send(asdu, wait_ack=True)
                self._acknowledged_count = max(self._acknowledged_count, through_count)
                window.release()

        async with asyncio.TaskGroup() as deliveries:
            while True:
                await window.acquire()
                if sent_count == self._event_count:
                    await self._news.wait()
                unsent_count = min(self._event_count - sent_count, len(self._events))
                sent_count = self._event_count - unsent_count + 1
                deliveries.create_task(deliver(self._events[-unsent_count], sent_count))
