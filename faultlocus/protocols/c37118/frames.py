"""What every frame shares: SYNC, FRAMESIZE, IDCODE, SOC and FRACSEC before its body, and a CRC after."""

import re
import struct
from binascii import crc_hqx
from enum import IntEnum
from itertools import takewhile

SYNC = 0xAA
HEAD = struct.Struct(">BBHHII")  # sync, type and version, size, idcode, second, time quality and fraction
CRC_BYTES = 2
CRC_SEED = 0xFFFF  # from this seed, the CRC of an intact frame, its own CRC included, is zero
SMALLEST_FRAME_BYTES = HEAD.size + CRC_BYTES
LARGEST_FRAME_BYTES = 0xFFFF  # FRAMESIZE has 16 bits
LARGEST_BODY_BYTES = LARGEST_FRAME_BYTES - SMALLEST_FRAME_BYTES
FRACTION_MASK = 0xFFFFFF  # of FRACSEC, TIME_BASE and the conversion factors; their top byte is flags
VERSION_2005, VERSION_2011, VERSION_2024 = 1, 2, 3
_PLAIN_TEXT = re.compile(rb"[ -~]+")


class FrameError(ValueError):
    """A frame from a peer or a file has a good CRC, but its content cannot be used."""


class EncodingError(ValueError):
    """What we were asked to send does not fit the frame."""


class FrameType(IntEnum):
    DATA = 0
    HEADER = 1
    CFG1 = 2
    CFG2 = 3
    COMMAND = 4
    CFG3 = 5


class Command(IntEnum):
    STOP = 1
    START = 2
    SEND_HEADER = 3
    SEND_CFG1 = 4
    SEND_CFG2 = 5
    SEND_CFG3 = 6


def type_of(frame: bytes) -> FrameType:
    if version_of(frame) == VERSION_2024:
        raise FrameError("version 3 frames (C37.118.2-2024) are not supported; set the device to 2011 or 2005")
    return FrameType(frame[1] >> 4)


def version_of(frame: bytes) -> int:
    return frame[1] & 0x0F


def idcode_of(frame: bytes) -> int:
    return frame[4] << 8 | frame[5]


def body_of(frame: bytes) -> bytes:
    return frame[HEAD.size : -CRC_BYTES]


def sealed(content: bytes) -> bytes:
    """A frame from all its bytes but the CRC."""
    return content + crc_hqx(content, CRC_SEED).to_bytes(CRC_BYTES)


def encode_frame(kind: FrameType, idcode: int, body: bytes, time_s: float = 0, version: int = VERSION_2011) -> bytes:
    """A frame stamped to the whole second, which reads the same under any TIME_BASE."""
    if len(body) > LARGEST_BODY_BYTES:
        raise EncodingError(f"a {kind.name} frame holds {LARGEST_BODY_BYTES} bytes, and this needs {len(body)}")
    return sealed(HEAD.pack(SYNC, kind << 4 | version, len(body) + SMALLEST_FRAME_BYTES, idcode, int(time_s), 0) + body)


def encode_command(idcode: int, command: Command, time_s: float = 0) -> bytes:
    # Devices of both editions understand version 1; only the request for CFG-3 is new in version 2.
    version = VERSION_2011 if command is Command.SEND_CFG3 else VERSION_2005
    return encode_frame(FrameType.COMMAND, idcode, command.to_bytes(2), time_s, version)


def parse_command(frame: bytes) -> int:
    """The command word: a `Command`, or a reserved or user-defined code."""
    return int.from_bytes(body_of(frame)[:2])


def parse_text(raw: bytes) -> str:
    """A name or a header's text. Devices pad with spaces or NULs, and go beyond ASCII.

    Some leave rubbish after a NUL, and some put a NUL inside a name. Plain text after a single NUL is kept.
    """
    first, *others = raw.lstrip(b"\0").split(b"\0")
    raw = b"".join([first, *takewhile(_PLAIN_TEXT.fullmatch, others)])
    try:
        return raw.decode().strip()
    except UnicodeDecodeError:
        return raw.decode("latin-1").strip()
