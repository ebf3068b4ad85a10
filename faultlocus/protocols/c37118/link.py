"""The sockets of one attempt to reach a device."""

import asyncio
import socket
from collections.abc import Callable
from contextlib import AsyncExitStack
from functools import partial
from typing import Any

from faultlocus.protocols.c37118.endpoint import Endpoint, Listening
from faultlocus.protocols.c37118.splitter import Splitter
from faultlocus.protocols.c37118.udp_port import UdpPort, family_of, subscription


class Inlet(asyncio.Protocol, asyncio.DatagramProtocol):
    """Turns what one socket receives into frames."""

    def __init__(self, deliver: Callable[[list[bytes]], None], fail: Callable[[Exception], None]) -> None:
        self.splitter = Splitter()
        self._deliver, self._fail = deliver, fail

    def data_received(self, data: bytes) -> None:
        if frames := self.splitter.feed(data):
            self._deliver(frames)

    def datagram_received(self, data: bytes, addr: tuple[Any, ...]) -> None:
        self.data_received(data)

    def error_received(self, exc: Exception) -> None:
        self._fail(exc)

    def connection_lost(self, exc: Exception | None) -> None:
        self._fail(exc or ConnectionError("the device closed the connection"))


class Link(AsyncExitStack):
    """Opens what an `Endpoint` needs, and closes it on leaving the `async with`."""

    def __init__(self, deliver: Callable[[list[bytes]], None], on_failure: Callable[[], None]) -> None:
        super().__init__()
        self.failure: Exception | None = None
        self.send: Callable[[bytes], None] = lambda command: None
        self._deliver, self._on_failure = deliver, on_failure
        self._inlets: list[Inlet] = []
        self._port: UdpPort | None = None

    @property
    def corrupt(self) -> int:
        return sum(inlet.splitter.corrupt for inlet in self._inlets)

    @property
    def last_stranger(self) -> str | None:
        """An address whose datagrams were dropped, as it is no configured sender."""
        return self._port.last_stranger if self._port else None

    async def open(self, endpoint: Endpoint, idcode: int) -> None:
        if endpoint.listen:
            await self._listen(endpoint, endpoint.listen, idcode)
        if endpoint.port is None:
            return
        loop = asyncio.get_running_loop()
        if endpoint.is_tcp:
            connection, _ = await loop.create_connection(self._inlet, endpoint.host, endpoint.port)
            self.send = lambda command: None if connection.is_closing() else connection.write(command)
            self.callback(connection.close)
        elif endpoint.commanded and (endpoint.listen is None or endpoint.is_multicast):
            # The system lets a connected socket receive from its peer alone.
            pair, _ = await loop.create_datagram_endpoint(self._inlet, remote_addr=(endpoint.host, endpoint.port))
            self.send = lambda command: None if pair.is_closing() else pair.sendto(command)
            self.callback(pair.close)

    async def _listen(self, endpoint: Endpoint, listening: Listening, idcode: int) -> None:
        loop, family = asyncio.get_running_loop(), family_of(listening.address)
        found = await loop.getaddrinfo(endpoint.host, None, family=family, type=socket.SOCK_DGRAM)
        senders = list(dict.fromkeys(str(address[0]) for *_, address in found))
        self._port = await self.enter_async_context(
            subscription(listening, senders, idcode, self._inlet().data_received)
        )
        if endpoint.port:  # many devices answer to the port from which a command came
            self.send = partial(self._port.send, host=senders[0], port=endpoint.port)

    def _inlet(self) -> Inlet:
        self._inlets.append(Inlet(self._deliver, self._fail))
        return self._inlets[-1]

    def _fail(self, error: Exception) -> None:
        self.failure = self.failure or error
        self._on_failure()
