"""Where the protocols listen, and which peers may connect. Neither protocol has a login."""

import ipaddress
import logging
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from faultlocus.errors import InputError
from faultlocus.service.api.options import ApiOptions
from faultlocus.service.scada.options import ScadaOptions
from faultlocus.service.scada.table import read_addresses

MAX_CONNECTIONS = 8  # on each port
MAX_LOGGED_STRANGERS = 100
MAX_DNP3_ADDRESS = 0xFFEF  # those above are reserved
MAX_COMMON_ADDRESS = 0xFFFE

logger = logging.getLogger(__name__)


def check_scada(options: ApiOptions) -> None:
    """Raises `InputError` if the protocols could not be served as asked."""
    scada = options.scada
    if not scada.is_on:
        if scada.masters:
            raise InputError("--scada-master needs --dnp3 PORT or --iec104 PORT.")
        return
    if not 0 <= scada.dnp3_address <= MAX_DNP3_ADDRESS:
        raise InputError(f"--dnp3-address lies between 0 and {MAX_DNP3_ADDRESS}.")
    if not 1 <= scada.common_address <= MAX_COMMON_ADDRESS:
        raise InputError(f"--iec104-address lies between 1 and {MAX_COMMON_ADDRESS}.")
    Gate(scada)
    read_addresses(options.data_dir)
    taken = {options.port: "--port"}
    for flag, port in (("--dnp3", scada.dnp3_port), ("--iec104", scada.iec104_port)):
        if port is not None:
            if taken.setdefault(port, flag) != flag:
                raise InputError(f"{flag} and {taken[port]} are both {port}; each needs a port of its own.")
            listener_for(options, flag, port).close()


def listener_for(options: ApiOptions, flag: str, port: int) -> socket.socket:
    try:
        found = socket.getaddrinfo(options.host or "0.0.0.0", port, type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
        if not (ipaddress.ip_address(address[0]).is_loopback or options.scada.masters):
            raise InputError(
                f"--host {options.host} reaches beyond this machine, and {flag} has no login. "
                "List the masters that may connect with --scada-master ADDRESS."
            )
        listener = socket.create_server(address, family=family)
    except (OSError, UnicodeError, OverflowError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise InputError(f"{flag}: cannot listen on {options.host} port {port}: {cause}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


class Visitor:
    """One connection."""

    def __init__(self, close: Callable[[], None]) -> None:
        self.close = close
        self.is_master = False  # it has spoken the protocol


class Gate:
    """Admits the listed peers, and bounds their number without letting idle connections shut out a master."""

    def __init__(self, options: ScadaOptions) -> None:
        try:
            self._allowed = [ipaddress.ip_network(text.strip()) for text in options.masters]
        except ValueError as error:
            raise InputError(f"--scada-master takes an IP address or a network such as 10.1.2.0/24: {error}.") from None
        self.visitors: list[Visitor] = []  # oldest first
        self._strangers: set[str] = set()

    def allows(self, host: str) -> bool:
        address = ipaddress.ip_address(host)
        if any(address in network for network in self._allowed) if self._allowed else address.is_loopback:
            return True
        if host not in self._strangers and len(self._strangers) < MAX_LOGGED_STRANGERS:
            self._strangers.add(host)
            logger.warning("SCADA: %s is refused, as no --scada-master lists it.", host)
        return False

    @contextmanager
    def admitted(self, close: Callable[[], None]) -> Iterator[Visitor]:
        if len(self.visitors) >= MAX_CONNECTIONS:
            oldest = min(self.visitors, key=lambda visitor: visitor.is_master)
            self.visitors.remove(oldest)
            oldest.close()
        self.visitors.append(visitor := Visitor(close))
        try:
            yield visitor
        finally:
            if visitor in self.visitors:
                self.visitors.remove(visitor)
            close()
