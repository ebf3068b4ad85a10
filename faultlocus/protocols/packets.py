"""Unwrap captured packets down to their TCP or UDP payload."""

import struct
from ipaddress import ip_address
from typing import NamedTuple

TCP, UDP = 6, 17
# By link type: where the EtherType stands, if anywhere, and where the header ends.
LINK_HEADERS: dict[int, tuple[int | None, int]] = {
    0: (None, 4),  # BSD and Windows loopback
    1: (12, 14),  # Ethernet
    12: (None, 0),  # raw IP, under four numbers
    101: (None, 0),
    228: (None, 0),
    229: (None, 0),
    108: (None, 4),  # OpenBSD loopback
    113: (14, 16),  # Linux cooked capture, from `tcpdump -i any`
    276: (0, 20),  # its second version
}
IP_ETHERTYPES = (b"\x08\x00", b"\x86\xdd")
VLAN_ETHERTYPES = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
IPV4 = struct.Struct(">BxHHHxB2x8s")  # version and header length, length, id, fragment, protocol, both addresses
IPV6 = struct.Struct(">4xHBx32s")  # payload length, next header, both addresses
IPV6_OPTION_HEADERS, IPV6_FRAGMENT_HEADER = (0, 43, 60), 44
TCP_HEADER = struct.Struct(">4sI4xBB")  # both ports, sequence number, header length, flags
UDP_HEADER_BYTES = 8
TCP_SYN = 0x02
MAX_UNFINISHED_DATAGRAMS = 64  # fragments travel together, so few datagrams are open at once
MAX_FRAGMENTS = 128  # of 64 kB, at the smallest packet size that IPv4 guarantees


class Flow(NamedTuple):
    """One direction of a conversation."""

    protocol: int
    addresses: bytes  # source, then destination
    ports: bytes

    @property
    def host(self) -> str:
        return str(ip_address(self.addresses[: len(self.addresses) // 2]))

    @property
    def source(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'tcp' if self.protocol == TCP else 'udp'}://{host}:{int.from_bytes(self.ports[:2])}"


class Segment(NamedTuple):
    flow: Flow
    payload: bytes
    sequence: int = 0  # of the payload's first byte; TCP only
    opens: bool = False  # a TCP SYN


class Unwrapper:
    """Unwraps IPv4 and IPv6, and joins their fragments: a concentrator's datagrams outgrow a packet."""

    def __init__(self) -> None:
        self.unknown_link_types: set[int] = set()
        self._fragments: dict[tuple[bytes, int], dict[int, tuple[bytes, bool]]] = {}

    def unwrap(self, link_type: int, packet: bytes) -> Segment | None:
        """None for other traffic, for a malformed packet, and for a fragment that completes nothing."""
        if link_type not in LINK_HEADERS:
            self.unknown_link_types.add(link_type)
            return None
        type_at, at = LINK_HEADERS[link_type]
        if type_at is not None:
            while (ethertype := packet[type_at : type_at + 2]) in VLAN_ETHERTYPES:
                type_at, at = at + 2, at + 4
            if ethertype not in IP_ETHERTYPES:
                return None
        try:
            version = packet[at] >> 4
            return self._ipv4(packet, at) if version == 4 else self._ipv6(packet, at) if version == 6 else None
        except (struct.error, IndexError):
            return None

    def _ipv4(self, packet: bytes, at: int) -> Segment | None:
        first_byte, length, identity, fragment, protocol, addresses = IPV4.unpack_from(packet, at)
        # A sender that leaves segmentation to its network card captures its own packets with length 0.
        payload = packet[at + 4 * (first_byte & 0x0F) : at + length if length else None]
        if fragment & 0x3FFF:
            payload = self._join((addresses, identity), 8 * (fragment & 0x1FFF), bool(fragment & 0x2000), payload)
        return _segment(protocol, addresses, payload)

    def _ipv6(self, packet: bytes, at: int) -> Segment | None:
        length, protocol, addresses = IPV6.unpack_from(packet, at)
        end = at + IPV6.size + length if length else None
        at += IPV6.size
        while protocol in IPV6_OPTION_HEADERS:
            protocol, at = packet[at], at + 8 * (packet[at + 1] + 1)
        if protocol != IPV6_FRAGMENT_HEADER:
            return _segment(protocol, addresses, packet[at:end])
        protocol, fragment, identity = struct.unpack_from(">BxHI", packet, at)
        payload = self._join((addresses, identity), fragment & 0xFFF8, bool(fragment & 1), packet[at + 8 : end])
        return _segment(protocol, addresses, payload)

    def _join(self, datagram: tuple[bytes, int], offset: int, more: bool, part: bytes) -> bytes:
        """The datagram that this fragment completes, or nothing."""
        parts = self._fragments.pop(datagram, {})
        parts[offset] = part, more
        whole = bytearray()
        while len(whole) in parts:
            part, more = parts[len(whole)]
            whole += part
            if not (more and part):
                return bytes(whole)
        if len(parts) < MAX_FRAGMENTS and sum(len(part) for part, _ in parts.values()) <= 0xFFFF:
            self._fragments[datagram] = parts
        if len(self._fragments) > MAX_UNFINISHED_DATAGRAMS:
            del self._fragments[next(iter(self._fragments))]
        return b""


def _segment(protocol: int, addresses: bytes, payload: bytes) -> Segment | None:
    if protocol == TCP and payload:
        ports, sequence, header_length, flags = TCP_HEADER.unpack_from(payload)
        opens = bool(flags & TCP_SYN)
        return Segment(Flow(TCP, addresses, ports), payload[4 * (header_length >> 4) :], sequence + opens, opens)
    if protocol == UDP and len(payload) > UDP_HEADER_BYTES:
        return Segment(Flow(UDP, addresses, payload[:4]), payload[UDP_HEADER_BYTES:])
    return None
