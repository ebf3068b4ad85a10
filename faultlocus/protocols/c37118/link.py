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

    def __init__(
        self, deliver: Callable[[list[bytes]], None], fail: Callable[[Exception], None], sender: str | None
    ) -> None:
        self.splitter = Splitter()
        self.last_stranger: str | None = None
        self._deliver, self._fail, self._sender = deliver, fail, sender

    def data_received(self, data: bytes) -> None:
        if frames := self.splitter.feed(data):
            self._deliver(frames)

    def datagram_received(self, data: bytes, addr: tuple[Any, ...]) -> None:
        if addr[0] == self._sender:
            self.data_received(data)
        else:
            self.last_stranger = addr[0]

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
        strangers = [each.last_stranger for each in (self._port, *self._inlets) if each]
        return next(filter(None, strangers), None)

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
            await self._open_commanded_udp(endpoint.host, endpoint.port)

    async def _open_commanded_udp(self, host: str, port: int) -> None:
        """The socket is not connected, because some devices answer from another port than the one they listen on."""
        loop = asyncio.get_running_loop()
        family, *_, device = (await loop.getaddrinfo(host, port, type=socket.SOCK_DGRAM))[0]
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.connect(device)  # sends nothing; it finds the local address that leads to the device
            local_address = probe.getsockname()[0]
        udp, _ = await loop.create_datagram_endpoint(partial(self._inlet, str(device[0])), (local_address, 0))
        self.send = lambda command: None if udp.is_closing() else udp.sendto(command, device)
        self.callback(udp.close)

    async def _listen(self, endpoint: Endpoint, listening: Listening, idcode: int) -> None:
        loop, family = asyncio.get_running_loop(), family_of(listening.address)
        found = await loop.getaddrinfo(endpoint.host, None, family=family, type=socket.SOCK_DGRAM)
        senders = list(dict.fromkeys(str(address[0]) for *_, address in found))
        self._port = await self.enter_async_context(
            subscription(listening, senders, idcode, self._inlet().data_received)
        )
        if endpoint.port:  # many devices answer to the port from which a command came
            self.send = partial(self._port.send, host=senders[0], port=endpoint.port)

    def _inlet(self, sender: str | None = None) -> Inlet:
        self._inlets.append(Inlet(self._deliver, self._fail, sender))
        return self._inlets[-1]

    def _fail(self, error: Exception) -> None:
        self.failure = self.failure or error
        self._on_failure()
