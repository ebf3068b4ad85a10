"""The few IEC 60870-5-104 application messages (ASDUs) that a read-only station needs: bytes in, bytes out.

hat-drivers has a codec too, but it stamps in local time and answers an interrogation with one point to a message.
"""

import struct
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from enum import IntEnum

from faultlocus.service.scada.points import Point, Reading

HEADER = struct.Struct("<BBBBH")  # type, number of objects, cause, originator, common address
ADDRESS_BYTES = 3
OBJECTS_PER_ASDU = 30  # a float takes 8 of the 243 bytes
BROADCAST_ADDRESS = 0xFFFF
STATION_INTERROGATION = b"\x14"
CAUSE_BITS, NEGATIVE_BIT, TEST_BIT = 0x3F, 0x40, 0x80
INVALID_BIT, NOT_TOPICAL_BIT = 0x80, 0x40
CONTROL_TYPES = range(45, 70)
MAX_FLOAT = 3.4e38


class TypeId(IntEnum):
    SINGLE_POINT = 1
    FLOAT = 13
    SINGLE_POINT_WITH_TIME = 30
    FLOAT_WITH_TIME = 36
    INTERROGATION = 100
    COUNTER_INTERROGATION = 101
    READ = 102
    CLOCK_SYNC = 103
    TEST = 107


REQUEST_TYPES = {TypeId.INTERROGATION, TypeId.COUNTER_INTERROGATION, TypeId.READ, TypeId.CLOCK_SYNC, TypeId.TEST}


class Cause(IntEnum):
    SPONTANEOUS = 3
    REQUEST = 5
    ACTIVATION = 6
    CONFIRMATION = 7
    TERMINATION = 10
    INTERROGATED = 20
    UNKNOWN_TYPE = 44
    UNKNOWN_CAUSE = 45
    UNKNOWN_COMMON_ADDRESS = 46
    UNKNOWN_OBJECT_ADDRESS = 47


def encode_event(point: Point, reading: Reading, time: datetime, common_address: int) -> bytes:
    type_id = TypeId.SINGLE_POINT_WITH_TIME if point.type.is_binary else TypeId.FLOAT_WITH_TIME
    header = HEADER.pack(type_id, 1, Cause.SPONTANEOUS, 0, common_address)
    return header + _encode_object(point, reading) + _encode_time(time)


def answer(request: bytes, common_address: int, readings: Mapping[Point, Reading]) -> list[bytes]:
    """The replies to a master's ASDU. Nothing that it asks for changes anything."""
    if len(request) < HEADER.size + ADDRESS_BYTES:
        return []
    type_id, count, cause, originator, addressed = HEADER.unpack_from(request)
    objects = request[HEADER.size :]
    object_address, element = int.from_bytes(objects[:ADDRESS_BYTES], "little"), objects[ADDRESS_BYTES:]
    if addressed == BROADCAST_ADDRESS:
        addressed = common_address

    def mirror(new_cause: int, body: bytes = objects) -> bytes:
        return HEADER.pack(type_id, count, new_cause | cause & TEST_BIT, originator, addressed) + body

    def data(points: Sequence[Point], new_cause: int) -> Iterator[bytes]:
        for is_binary, data_type in ((True, TypeId.SINGLE_POINT), (False, TypeId.FLOAT)):
            encoded = [_encode_object(point, readings[point]) for point in points if point.type.is_binary == is_binary]
            for first in range(0, len(encoded), OBJECTS_PER_ASDU):
                part = encoded[first : first + OBJECTS_PER_ASDU]
                header = HEADER.pack(data_type, len(part), new_cause | cause & TEST_BIT, originator, addressed)
                yield header + b"".join(part)

    if addressed != common_address:
        return [mirror(Cause.UNKNOWN_COMMON_ADDRESS | NEGATIVE_BIT)]
    if type_id in CONTROL_TYPES:
        return [mirror(Cause.CONFIRMATION | NEGATIVE_BIT)]
    if type_id not in REQUEST_TYPES:
        return [mirror(Cause.UNKNOWN_TYPE | NEGATIVE_BIT)]
    if cause & CAUSE_BITS != (Cause.REQUEST if type_id == TypeId.READ else Cause.ACTIVATION):
        return [mirror(Cause.UNKNOWN_CAUSE | NEGATIVE_BIT)]
    match type_id:
        case TypeId.READ:
            points = [point for point in readings if point.iec104_address == object_address]
            return [*data(points, Cause.REQUEST)] or [mirror(Cause.UNKNOWN_OBJECT_ADDRESS | NEGATIVE_BIT)]
        case TypeId.INTERROGATION if element == STATION_INTERROGATION:
            return [mirror(Cause.CONFIRMATION), *data(list(readings), Cause.INTERROGATED), mirror(Cause.TERMINATION)]
        case TypeId.INTERROGATION:  # there are no groups
            return [mirror(Cause.CONFIRMATION | NEGATIVE_BIT)]
        case TypeId.COUNTER_INTERROGATION:  # nor counters
            return [mirror(Cause.CONFIRMATION), mirror(Cause.TERMINATION)]
        case TypeId.CLOCK_SYNC:  # the reply shows our own clock, which is not set
            return [mirror(Cause.CONFIRMATION, objects[:ADDRESS_BYTES] + _encode_time(datetime.now(UTC)))]
    return [mirror(Cause.CONFIRMATION)]


def _encode_object(point: Point, reading: Reading) -> bytes:
    quality = INVALID_BIT | NOT_TOPICAL_BIT if reading.is_stale else INVALID_BIT if reading.value is None else 0
    if point.type.is_binary:
        element = bytes([quality | bool(reading.value)])
    else:
        element = struct.pack("<fB", min(max(reading.value or 0, -MAX_FLOAT), MAX_FLOAT), quality)
    return point.iec104_address.to_bytes(ADDRESS_BYTES, "little") + element


def _encode_time(time: datetime) -> bytes:
    """CP56Time2a, in UTC."""
    time = time.astimezone(UTC)
    milliseconds, day = time.second * 1000 + time.microsecond // 1000, time.isoweekday() << 5 | time.day
    return struct.pack("<HBBBBB", milliseconds, time.minute, time.hour, day, time.month, time.year % 100)
