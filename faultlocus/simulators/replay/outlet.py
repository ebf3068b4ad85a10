"""Put a replay on the network."""

import asyncio
import signal
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from faultlocus.errors import InputError
from faultlocus.protocols.c37118 import EncodingError, Server
from faultlocus.simulators.replay.player import Player


@dataclass(frozen=True)
class Outlet:
    host: str
    first_port: int  # each further stream takes the next; 0 lets the system choose all
    udp: bool = False
    send_to: str | None = None

    async def open(self, server: Server, number: int) -> str:
        """Returns the URL by which a site file would name the stream."""
        port = self.first_port and self.first_port + number
        try:
            if self.send_to:
                await server.send_unasked(self.send_to, port, self.host)
                return f"udp://{_in_url(self.host)}?listen={_in_url(self.send_to)}:{port}"
            port = await (server.listen_udp if self.udp else server.listen_tcp)(self.host, port)
        except (OSError, OverflowError, UnicodeError) as error:
            raise InputError(f"cannot use {self.send_to or self.host} port {port}: {error}") from None
        return f"{'udp' if self.udp else 'tcp'}://{_in_url(self.host)}:{port}"


async def play_through(player: Player, outlet: Outlet, announce: Callable[[str], None]) -> None:
    """Until the recording ends, or SIGTERM cancels it."""
    if task := asyncio.current_task():
        with suppress(NotImplementedError):  # on Windows
            asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
    try:
        for number, server in enumerate(player.servers.values()):
            announce(f"IDCODE {server.configuration.idcode} is at {await outlet.open(server, number)}")
        await player.play()
    except EncodingError as error:
        raise InputError(f"the recording cannot be sent: {error}") from None
    finally:
        await player.close()


def _in_url(host: str) -> str:
    return f"[{host}]" if ":" in host else host
