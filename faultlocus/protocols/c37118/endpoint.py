"""The URL of a stream: who sends it, where commands go, and where data arrives."""

from dataclasses import dataclass
from ipaddress import IPv4Address, ip_address
from urllib.parse import SplitResult, parse_qsl, urlsplit

from faultlocus.errors import suggestion

OPTIONS = ("listen", "interface", "commands")
ANY_ADDRESS = "0.0.0.0"


@dataclass(frozen=True)
class Listening:
    """A local UDP port, or a multicast group and the address of the interface on which to join it."""

    address: str
    port: int
    interface: str = ANY_ADDRESS

    @property
    def is_multicast(self) -> bool:
        return ip_address(self.address).is_multicast


@dataclass(frozen=True)
class Endpoint:
    is_tcp: bool
    host: str  # the device, and the only sender whose frames are taken
    port: int | None  # of the device
    listen: Listening | None = None  # where data arrives, if not by the way the commands went
    commanded: bool = True

    @property
    def is_multicast(self) -> bool:
        return self.listen is not None and self.listen.is_multicast


def parse_url(url: str) -> Endpoint:
    """Raises `ValueError` with the cause. The message never repeats the URL, which could hold a password."""
    parts = urlsplit(url.strip())
    if parts.scheme not in ("tcp", "udp") or not parts.hostname or parts.path.strip("/") or parts.fragment:
        raise ValueError("expected tcp://HOST:PORT, udp://HOST:PORT or udp://HOST?listen=ADDRESS:PORT")
    if "@" in parts.netloc:
        raise ValueError("C37.118 has no user name or password")
    _check_device(parts.hostname)
    options = dict(parse_qsl(parts.query, keep_blank_values=True))
    for name in options:
        if name not in OPTIONS:
            raise ValueError(f"there is no option {name!r}.{suggestion(name, OPTIONS)}")
    if options.get("commands", "no") != "no":
        raise ValueError("the only value of the option 'commands' is 'no'")

    is_tcp, port, listen = parts.scheme == "tcp", _port(parts), _listening(options)
    commanded = port is not None and "commands" not in options
    if port is None and is_tcp:
        raise ValueError("the device's port is missing, as in tcp://HOST:4712")
    if not (is_tcp or commanded or listen):
        raise ValueError("give the device's port for commands, or listen=ADDRESS:PORT for data that comes unasked")
    return Endpoint(is_tcp, parts.hostname, port, listen, commanded)


def _check_device(host: str) -> None:
    try:
        address = ip_address(host)
    except ValueError:
        try:
            host.encode("idna")
        except UnicodeError:
            raise ValueError("the host is neither a name nor an address") from None
        return
    if address.is_multicast or address.is_unspecified:
        raise ValueError(f"the host must be the device that sends, as in udp://DEVICE?listen={host}:4713")


def _port(parts: SplitResult) -> int | None:
    try:
        if parts.port != 0:
            return parts.port
    except ValueError:
        pass
    raise ValueError("a port is a number from 1 to 65535")


def _listening(options: dict[str, str]) -> Listening | None:
    listening = None
    if "listen" in options:
        parts = urlsplit("//" + options["listen"])
        if (port := _port(parts)) is None or not parts.hostname:
            raise ValueError("listen takes a local address or a multicast group, and a port, as in 0.0.0.0:4713")
        address = ip_address(parts.hostname)
        if address.is_multicast and address.version == 6:
            raise ValueError("IPv6 multicast is not supported")
        listening = Listening(str(address), port, str(IPv4Address(options.get("interface", ANY_ADDRESS))))
    if "interface" in options and not (listening and listening.is_multicast):
        raise ValueError("the option 'interface' is for a multicast group only")
    return listening
