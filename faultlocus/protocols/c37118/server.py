"""Act as a PMU or a concentrator: answer commands, and pass on the data frames that it is given."""

import asyncio
import socket
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, cast

from faultlocus.protocols.c37118.configuration import Configuration
from faultlocus.protocols.c37118.configuration_encoder import configuration_frames, plainest_frames
from faultlocus.protocols.c37118.frames import (
    VERSION_2005,
    Command,
    EncodingError,
    FrameType,
    encode_frame,
    idcode_of,
    parse_command,
)
from faultlocus.protocols.c37118.splitter import Splitter
from faultlocus.protocols.c37118.udp_port import family_of

LOOPBACK = "127.0.0.1"
MAX_CLIENTS = 256  # of TCP and of UDP each; a real PMU takes a handful
MAX_UNSENT_BYTES = 32 << 20  # a client that falls further behind is dropped: four seconds of 1,000 PMUs
ANNOUNCE_EVERY_S = 5.0  # how long a listener waits for the configuration of a stream that is sent unasked
REQUESTED_KINDS: dict[int, FrameType] = {
    Command.SEND_CFG1: FrameType.CFG1,
    Command.SEND_CFG2: FrameType.CFG2,
    Command.SEND_CFG3: FrameType.CFG3,
}

Send = Callable[[Sequence[bytes]], None]


class Server:
    """One stream, over any mix of TCP, commanded UDP and unasked UDP. It ignores commands for other IDCODEs."""

    def __init__(self, configuration: Configuration, header: str = "faultlocus") -> None:
        self.configuration = configuration
        self._header = header
        self._started: dict[object, Send] = {}  # by connection, or by UDP address
        self._unasked: list[Send] = []
        self._announced_at = -ANNOUNCE_EVERY_S
        self._has_client = asyncio.Event()
        self._connections: set[_Connection] = set()
        self._sockets: list[asyncio.Server | asyncio.DatagramTransport] = []

    @property
    def clients(self) -> int:
        """How many are being sent data."""
        return len(self._started) + len(self._unasked)

    async def listen_tcp(self, host: str = LOOPBACK, port: int = 0) -> int:
        """Returns the port, which the system chooses if `port` is 0."""
        listener = await asyncio.get_running_loop().create_server(lambda: _Connection(self), host, port)
        self._sockets.append(listener)
        return int(listener.sockets[0].getsockname()[1])

    async def listen_udp(self, host: str = LOOPBACK, port: int = 0) -> int:
        loop = asyncio.get_running_loop()
        transport, _ = await loop.create_datagram_endpoint(lambda: _CommandPort(self), local_addr=(host, port))
        self._sockets.append(transport)
        return int(transport.get_extra_info("sockname")[1])

    async def send_unasked(self, host: str, port: int, interface: str = LOOPBACK) -> None:
        """Send everything to an address or, through the interface with this address, to a multicast group."""
        loop = asyncio.get_running_loop()
        address = (await loop.getaddrinfo(host, port, type=socket.SOCK_DGRAM))[0][4]
        family = family_of(str(address[0]))
        transport, _ = await loop.create_datagram_endpoint(asyncio.DatagramProtocol, family=family)
        self._sockets.append(transport)
        if family == socket.AF_INET:
            udp = transport.get_extra_info("socket")
            udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(interface))
        self._unasked.append(partial(_send_datagrams, transport, address))
        self._announced_at = -ANNOUNCE_EVERY_S
        self._has_client.set()

    async def wait_for_client(self) -> None:
        """Until somebody is being sent data."""
        await self._has_client.wait()

    def send(self, frames: Sequence[bytes]) -> None:
        """Pass frames to every client that has said "start". Never blocks."""
        if self._unasked and time.monotonic() - self._announced_at >= ANNOUNCE_EVERY_S:
            self._announced_at = time.monotonic()
            for send in self._unasked:
                send(plainest_frames(self.configuration, time.time()))
        for send in (*self._started.values(), *self._unasked):
            send(frames)

    def reconfigure(self, configuration: Configuration) -> None:
        """Change the configuration, and send it ahead of the next data."""
        if configuration != self.configuration:
            self.configuration = configuration
            self.send(plainest_frames(configuration, time.time()))

    async def drain(self) -> None:
        """Wait for the slowest TCP client, when sending faster than real time."""
        for connection in list(self._connections):
            await connection.has_room.wait()

    async def close(self, linger_s: float = 2.0) -> None:
        """Stop listening, and give the clients `linger_s` to read what is still unsent."""
        for opened in self._sockets:
            opened.close()
        self._unasked.clear()
        self._started.clear()
        connections = list(self._connections)
        for connection in connections:
            connection.transport.close()
        with suppress(TimeoutError):
            async with asyncio.timeout(linger_s):
                for connection in connections:
                    await connection.is_closed.wait()
        for connection in list(self._connections):
            connection.transport.abort()

    def _obey(self, frames: list[bytes], client: object, send: Send) -> None:
        for frame in frames:
            if frame[1] >> 4 != FrameType.COMMAND or idcode_of(frame) != self.configuration.idcode:
                continue
            command = parse_command(frame)
            if command == Command.START:
                self._start(client, send)
            elif command == Command.STOP:
                self._stop(client)
            else:
                send(self._answer(command))

    def _answer(self, command: int) -> list[bytes]:
        """Nothing for what this stream cannot give, as the protocol has no way to refuse."""
        configuration, kind = self.configuration, REQUESTED_KINDS.get(command)
        if command == Command.SEND_HEADER:
            text = self._header.encode()
            return [encode_frame(FrameType.HEADER, configuration.idcode, text, time.time(), configuration.version)]
        if kind is None or (kind is FrameType.CFG3 and configuration.version == VERSION_2005):
            return []
        with suppress(EncodingError):
            return configuration_frames(configuration, time.time(), kind)
        return []

    def _start(self, client: object, send: Send) -> None:
        over_udp = [known for known in self._started if not isinstance(known, _Connection)]
        if len(over_udp) >= MAX_CLIENTS:  # a UDP client may vanish without a word, so the oldest makes way
            self._stop(over_udp[0])
        self._started[client] = send
        self._has_client.set()

    def _stop(self, client: object) -> None:
        self._started.pop(client, None)
        if not self.clients:
            self._has_client.clear()


class _Connection(asyncio.Protocol):
    def __init__(self, server: Server) -> None:
        self.has_room, self.is_closed = asyncio.Event(), asyncio.Event()
        self.has_room.set()
        self._server, self._splitter = server, Splitter()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        if len(self._server._connections) >= MAX_CLIENTS:
            transport.close()
        else:
            self._server._connections.add(self)

    def data_received(self, data: bytes) -> None:
        self._server._obey(self._splitter.feed(data), self, self._send)

    def pause_writing(self) -> None:
        self.has_room.clear()

    def resume_writing(self) -> None:
        self.has_room.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self._server._connections.discard(self)
        self._server._stop(self)
        self.has_room.set()
        self.is_closed.set()

    def _send(self, frames: Sequence[bytes]) -> None:
        if self.transport.is_closing():
            return
        if self.transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
            self.transport.abort()
        else:
            self.transport.write(b"".join(frames))


class _CommandPort(asyncio.DatagramProtocol):
    def __init__(self, server: Server) -> None:
        self._server = server

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.DatagramTransport, transport)

    def datagram_received(self, data: bytes, addr: tuple[Any, ...]) -> None:
        # One command to a datagram, or a single packet could draw thousands of configurations.
        self._server._obey(Splitter().feed(data)[:1], addr, partial(_send_datagrams, self._transport, addr))


def _send_datagrams(transport: asyncio.DatagramTransport, address: tuple[Any, ...], frames: Sequence[bytes]) -> None:
    for frame in frames:
        transport.sendto(frame, address)
