"""A listening UDP port, shared by all the clients whose devices send to it."""

import asyncio
import socket
import sys
from collections.abc import AsyncIterator, Callable, Collection
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any, cast

from faultlocus.protocols.c37118.endpoint import ANY_ADDRESS, Listening
from faultlocus.protocols.c37118.frames import SYNC

RECEIVE_BUFFER_BYTES = 8 << 20  # rides out a pause of the event loop; the system may grant less


@dataclass(frozen=True)
class _Subscriber:
    idcode: bytes
    deliver: Callable[[bytes], None]


class UdpPort(asyncio.DatagramProtocol):
    """Passes each datagram to the subscribers of its sender, and drops those of any other."""

    def __init__(self, listening: Listening) -> None:
        self.last_stranger: str | None = None
        self.subscribers: dict[str, list[_Subscriber]] = {}  # by sender
        loop = asyncio.get_running_loop()
        self._socket = _bind(listening)
        self.opening = loop.create_task(loop.create_datagram_endpoint(lambda: self, sock=self._socket))
        self._transport: asyncio.DatagramTransport | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.DatagramTransport, transport)

    def datagram_received(self, data: bytes, addr: tuple[Any, ...]) -> None:
        subscribers = self.subscribers.get(addr[0], [])
        if not subscribers:
            self.last_stranger = addr[0]
        elif len(subscribers) > 1 and data[:1] == bytes([SYNC]):
            subscribers = [subscriber for subscriber in subscribers if subscriber.idcode == data[4:6]] or subscribers
        for subscriber in subscribers:
            subscriber.deliver(data)

    def send(self, data: bytes, host: str, port: int) -> None:
        if self._transport:
            self._transport.sendto(data, (host, port))

    def close(self) -> None:
        self.opening.cancel()
        (self._transport or self._socket).close()


_open_ports: dict[tuple[asyncio.AbstractEventLoop, Listening], UdpPort] = {}


@asynccontextmanager
async def subscription(
    listening: Listening, senders: Collection[str], idcode: int, deliver: Callable[[bytes], None]
) -> AsyncIterator[UdpPort]:
    """Deliver the datagrams from `senders`. The port stays open as long as anyone subscribes."""
    key = asyncio.get_running_loop(), listening
    if key not in _open_ports:
        _open_ports[key] = UdpPort(listening)
    port, subscriber = _open_ports[key], _Subscriber(idcode.to_bytes(2), deliver)
    for sender in senders:
        port.subscribers.setdefault(sender, []).append(subscriber)
    try:
        await asyncio.shield(port.opening)
        yield port
    finally:
        for sender in senders:
            port.subscribers[sender].remove(subscriber)
        if not any(port.subscribers.values()):
            _open_ports.pop(key).close()


def family_of(address: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in address else socket.AF_INET


def _bind(listening: Listening) -> socket.socket:
    udp = socket.socket(family_of(listening.address), socket.SOCK_DGRAM)
    try:
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER_BYTES)
    except OSError:  # BSD refuses what Linux trims
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER_BYTES // 8)
    try:
        address = listening.address
        if listening.is_multicast:
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # other programs may be in the group too
            membership = socket.inet_aton(address) + socket.inet_aton(listening.interface)
            udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
            address = ANY_ADDRESS if sys.platform == "win32" else address  # Windows cannot bind to a group
        udp.bind((address, listening.port))
    except OSError:
        udp.close()
        raise
    return udp
