"""Read the packets of a pcap or pcapng file, in bounded memory."""

import struct
from collections.abc import Callable, Iterator

Read = Callable[[int], bytes]
Packet = tuple[int, bytes, int]  # the link type, the bytes that were captured, and the length on the wire

PCAP_BYTE_ORDERS = {  # by magic number, for stamps in microseconds and in nanoseconds
    b"\xd4\xc3\xb2\xa1": "<",
    b"\xa1\xb2\xc3\xd4": ">",
    b"\x4d\x3c\xb2\xa1": "<",
    b"\xa1\xb2\x3c\x4d": ">",
}
PCAPNG_MAGIC = b"\x0a\x0d\x0d\x0a"  # the type of a section's first block
PCAPNG_BYTE_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
INTERFACE_BLOCK, OLD_PACKET_BLOCK, SIMPLE_PACKET_BLOCK, PACKET_BLOCK = 1, 2, 3, 6
LARGEST_RECORD_BYTES = 1 << 20  # four times the largest snapshot length of tcpdump and Wireshark
MAX_INTERFACES = 1 << 16


class DamagedCaptureError(ValueError):
    """The file cannot be followed beyond this point."""


def is_packet_capture(first_bytes: bytes) -> bool:
    return first_bytes[:4] in PCAP_BYTE_ORDERS or (
        first_bytes[:4] == PCAPNG_MAGIC and first_bytes[8:12] in PCAPNG_BYTE_ORDERS
    )


def read_packets(read: Read) -> Iterator[Packet]:
    """Capture times are not needed: frames carry their own."""
    magic = read(4)
    return _pcapng_packets(read, magic) if magic == PCAPNG_MAGIC else _pcap_packets(read, PCAP_BYTE_ORDERS[magic])


def _pcap_packets(read: Read, order: str) -> Iterator[Packet]:
    link_type = struct.unpack(order + "16xI", _exactly(read, 20))[0] & 0xFFFF
    record = struct.Struct(order + "8xII")
    while head := read(record.size):
        if len(head) < record.size:
            raise DamagedCaptureError("the file is cut short")
        length, wire_length = record.unpack(head)
        yield link_type, _exactly(read, length), wire_length


def _pcapng_packets(read: Read, first_bytes: bytes) -> Iterator[Packet]:
    order = "<"
    link_types: list[int] = []
    while first_bytes:
        head = first_bytes + _exactly(read, 8)  # the smallest block: type, length, and the length again
        if first_bytes == PCAPNG_MAGIC:
            if head[8:] not in PCAPNG_BYTE_ORDERS:
                raise DamagedCaptureError("a section has no byte-order mark")
            order, link_types = PCAPNG_BYTE_ORDERS[head[8:]], []
        kind, size = struct.unpack_from(order + "II", head)
        body = (head[8:] + _exactly(read, size - len(head)))[:-4]
        try:
            if kind == INTERFACE_BLOCK and len(link_types) < MAX_INTERFACES:
                link_types.append(struct.unpack_from(order + "H", body)[0])
            elif kind in (PACKET_BLOCK, OLD_PACKET_BLOCK):
                layout = order + ("I8xII" if kind == PACKET_BLOCK else "H10xII")
                interface, length, wire_length = struct.unpack_from(layout, body)
                yield link_types[interface], body[20 : 20 + length], wire_length
            elif kind == SIMPLE_PACKET_BLOCK:
                (wire_length,) = struct.unpack_from(order + "I", body)
                yield link_types[0], body[4 : 4 + wire_length], wire_length
        except (struct.error, IndexError):
            raise DamagedCaptureError("a block is too short, or names an unknown interface") from None
        first_bytes = read(4)


def _exactly(read: Read, size: int) -> bytes:
    if not 0 <= size <= LARGEST_RECORD_BYTES:
        raise DamagedCaptureError(f"a record claims {size} bytes, and the limit is {LARGEST_RECORD_BYTES}")
    data = read(size)
    if len(data) < size:
        raise DamagedCaptureError("the file is cut short")
    return data
