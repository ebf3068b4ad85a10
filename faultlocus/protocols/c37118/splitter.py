"""Cut a stream of bytes into intact frames."""

import re
import struct
from binascii import crc_hqx
from collections.abc import Callable
from functools import lru_cache
from itertools import compress, count, repeat

from faultlocus.protocols.c37118.frames import CRC_SEED, LARGEST_FRAME_BYTES, SMALLEST_FRAME_BYTES

# SYNC, then a type that version 1 or 2 defines, or any type of version 3, which is passed on to be refused by name.
_SECOND_BYTES = bytes([kind << 4 | version for kind in range(6) for version in (1, 2)] + list(range(3, 256, 16)))
FRAME_START = re.compile(b"\xaa[" + re.escape(_SECOND_BYTES) + b"]")
PREFIX_BYTES = 4  # SYNC and FRAMESIZE, which all data frames of a stream share
FEW_FRAMES = 12  # up to here, a plain loop is faster than a run
LONGEST_RUN = 256  # frames checked in one go; more is no faster, and wastes more when one is corrupt

# Rubbish can claim a 64 kB frame every few bytes. Searching it is paid for, in bytes examined, out of a
# credit that grows with the bytes received, so the time stays linear. Random noise needs about half of this.
CREDIT_PER_BYTE = 32
MAX_SAVED_CREDIT = 32 * LARGEST_FRAME_BYTES
CREDIT_PER_CANDIDATE = 256


class Splitter:
    """Takes bytes however they are cut. A corrupt frame is counted and skipped, and its neighbours survive."""

    def __init__(self) -> None:
        self.corrupt = 0
        self._pending = b""
        self._data_prefix, self._data_bytes = b"", 0  # of the last intact data frame
        self._in_step = True  # the next byte should begin a frame
        self._credit = MAX_SAVED_CREDIT

    def feed(self, data: bytes) -> list[bytes]:
        """The frames that `data` completes."""
        size = self._data_bytes
        if not self._pending and 0 < len(data) <= FEW_FRAMES * size and not len(data) % size:
            # Nearly every live read is a few whole data frames like the last.
            frames = [data] if len(data) == size else list(_cutter(size, len(data) // size)(data))
            for frame in frames:
                if not frame.startswith(self._data_prefix) or crc_hqx(frame, CRC_SEED):
                    break
            else:
                self._in_step = True
                return frames
        self._credit = min(self._credit, MAX_SAVED_CREDIT) + CREDIT_PER_BYTE * len(data)
        return self._split(self._pending + data, more_to_come=True)

    def flush(self) -> list[bytes]:
        """The frames left at the end of a file or datagram, or before a gap. An unfinished one is corrupt."""
        frames = self._split(self._pending, more_to_come=False) if self._pending else []
        self._in_step = True
        return frames

    def _split(self, buffer: bytes, more_to_come: bool) -> list[bytes]:
        frames: list[bytes] = []
        at = 0
        while at < len(buffer):
            if more_to_come and _is_unfinished(buffer, at) and not self._is_overtaken(buffer, at):
                break
            if run := self._run(buffer, at):
                frames += run
                at += len(run) * len(run[0])
                self._in_step = True
                continue
            if self._in_step or self._looks_like_data(buffer, at):
                self.corrupt += 1
            self._in_step = False
            start = FRAME_START.search(buffer, at + 1)
            following = start.start() if start else max(at + 1, len(buffer) - 1)  # the last byte may be a SYNC
            self._credit += following - at  # so a row of corrupt frames pays for itself
            at = following
        self._pending = buffer[at:]
        return frames

    def _run(self, buffer: bytes, at: int) -> list[bytes]:
        """The intact frames of one type and size that follow each other from `at`."""
        if not self._is_intact(buffer, at):
            return []
        size = _claimed_size(buffer, at)
        if buffer[at + 1] >> 4 == 0:
            self._data_prefix, self._data_bytes = buffer[at : at + PREFIX_BYTES], size
        length = min((len(buffer) - at) // size, LONGEST_RUN)
        if length == 1:
            return [buffer[at : at + size]]
        for offset in range(at, at + PREFIX_BYTES):
            column = buffer[offset : at + length * size : size]
            length -= len(column.lstrip(column[:1]))
        frames = _cutter(size, length)(buffer, at)
        first_corrupt = next(compress(count(), map(crc_hqx, frames, repeat(CRC_SEED))), length)
        return list(frames[:first_corrupt])

    def _is_intact(self, buffer: bytes, at: int) -> bool:
        size = _claimed_size(buffer, at)
        fits = SMALLEST_FRAME_BYTES <= size <= len(buffer) - at
        if not (fits and FRAME_START.match(buffer, at) and self._spend(size)):
            return False
        if crc_hqx(buffer[at : at + size], CRC_SEED):
            return False
        self._credit += size
        return True

    def _is_overtaken(self, buffer: bytes, at: int) -> bool:
        """Whether an intact frame lies within the unfinished one, whose FRAMESIZE must then be wrong.

        To wait for up to 64 kB instead would hold a small stream back for ten seconds.
        """
        if self._looks_like_data(buffer, at):
            return False
        last = len(buffer) - _claimed_size(self._data_prefix, 0)
        if last > at and self._looks_like_data(buffer, last) and self._is_intact(buffer, last):
            return True
        if not self._spend(len(buffer) - at):
            return False
        for start in FRAME_START.finditer(buffer, at + 1):
            if not self._spend(CREDIT_PER_CANDIDATE):
                break
            # A large frame may hold a good CRC by chance, so the find must be familiar or end where the bytes do.
            inner = start.start()
            likely = self._looks_like_data(buffer, inner) or inner + _claimed_size(buffer, inner) == len(buffer)
            if likely and self._is_intact(buffer, inner):
                return True
        return False

    def _spend(self, cost: int) -> bool:
        """Never most of the credit at once, so that false leads leave enough to check the real frames."""
        if 4 * cost > self._credit:
            return False
        self._credit -= cost
        return True

    def _looks_like_data(self, buffer: bytes, at: int) -> bool:
        return buffer[at : at + PREFIX_BYTES] == self._data_prefix


@lru_cache(256)
def _cutter(size: int, count: int) -> Callable[..., tuple[bytes, ...]]:
    return struct.Struct(f"{size}s" * count).unpack_from


def _claimed_size(buffer: bytes, at: int) -> int:
    return int.from_bytes(buffer[at + 2 : at + PREFIX_BYTES])


def _is_unfinished(buffer: bytes, at: int) -> bool:
    left = len(buffer) - at
    return left < PREFIX_BYTES or (left < _claimed_size(buffer, at) and FRAME_START.match(buffer, at) is not None)
