"""Read the streams in a pcap, pcapng or raw frame file, in bounded memory."""

import gzip
import io
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from faultlocus.errors import InputError
from faultlocus.protocols.c37118.configuration import Configuration
from faultlocus.protocols.c37118.frames import LARGEST_FRAME_BYTES
from faultlocus.protocols.c37118.sorter import Batch, CaptureLimitError, Sorter
from faultlocus.protocols.c37118.splitter import Splitter
from faultlocus.protocols.c37118.stream import Stream
from faultlocus.protocols.c37118.traffic import Traffic
from faultlocus.protocols.packets import Unwrapper
from faultlocus.protocols.pcap import DamagedCaptureError, Read, is_packet_capture, read_packets

GZIP_MAGIC = b"\x1f\x8b"
GZIP_ERRORS = (EOFError, zlib.error, gzip.BadGzipFile)
SNIFFED_BYTES = 2 * (LARGEST_FRAME_BYTES + 1)  # holds a whole frame wherever the file begins
CHECK_SEQUENCE_BYTES = 4  # Ethernet's, which some tools count in a packet's length but do not store
ROUND_BYTES = 1 << 20  # read between two yields: large enough for NumPy, small enough for the cache


def is_capture(first_bytes: bytes) -> bool:
    """Whether a file that begins so is for `Capture`. Give it `SNIFFED_BYTES`."""
    if first_bytes.startswith(GZIP_MAGIC):
        with suppress(zlib.error):
            first_bytes = zlib.decompressobj(wbits=31).decompress(first_bytes, SNIFFED_BYTES)
    splitter = Splitter()
    return is_packet_capture(first_bytes) or bool(splitter.feed(first_bytes) or splitter.flush())


class Capture:
    """One pass over a file. A damaged file gives what it can; one with nothing to decode raises `InputError`."""

    def __init__(self, path: Path, round_bytes: int = ROUND_BYTES) -> None:
        self.path = path
        self.bytes_read = 0
        self.corrupt = 0  # known once the file has been read
        self._round_bytes = round_bytes
        self._notes: list[str] = []
        self._sorter = Sorter(keeps_order=False)

    @property
    def streams(self) -> Mapping[str, Stream]:
        return self._sorter.streams

    @property
    def commands(self) -> int:
        return self._sorter.commands

    def batches(self) -> Iterator[Batch]:
        """Long batches, for decoding. All streams advance together, by about `round_bytes` of the file."""
        return self._read()

    def in_order(self) -> Iterator[Batch]:
        """Batches as short as it takes to keep the streams interleaved as they are in the file."""
        self._sorter = Sorter(keeps_order=True)
        return self._read()

    def warnings(self) -> list[str]:
        """What was skipped, once the file has been read."""
        return [f"{self.path}: {note}" for note in self._notes]

    def _read(self) -> Iterator[Batch]:
        try:
            with io.BufferedReader(io.FileIO(self.path), SNIFFED_BYTES) as file:
                source = gzip.GzipFile(fileobj=file) if file.peek().startswith(GZIP_MAGIC) else file
                is_packets = is_packet_capture(source.peek(SNIFFED_BYTES))
                for _ in self._rounds_of_packets(source.read) if is_packets else self._raw_rounds(source.read1):
                    self.bytes_read = file.tell() if file.seekable() else 0
                    yield from self._sorter.take()
            self._sorter.release()
        except (OSError, CaptureLimitError, *GZIP_ERRORS) as error:
            raise InputError(f"{self.path}: {getattr(error, 'strerror', None) or error}.") from None
        self._take_stock()
        yield from self._sorter.take()

    def _raw_rounds(self, read: Read) -> Iterator[None]:
        splitter = Splitter()
        try:
            while chunk := read(self._round_bytes):
                self._sorter.feed(None, splitter.feed(chunk))
                yield
        except GZIP_ERRORS as error:
            self._notes.append(f"reading stopped early: {error}")
        self._sorter.feed(None, splitter.flush())
        self.corrupt = splitter.corrupt

    def _rounds_of_packets(self, read: Read) -> Iterator[None]:
        unwrapper, traffic = Unwrapper(), Traffic(self._sorter.feed)
        packets = round_bytes = cut_packets = cut_to_bytes = 0
        try:
            for link_type, packet, wire_length in read_packets(read):
                packets += 1
                if wire_length > len(packet) + CHECK_SEQUENCE_BYTES:
                    cut_packets, cut_to_bytes = cut_packets + 1, max(cut_to_bytes, len(packet))
                if segment := unwrapper.unwrap(link_type, packet):
                    traffic.feed(segment)
                round_bytes += len(packet)
                if round_bytes > self._round_bytes:
                    round_bytes = 0
                    yield
        except (DamagedCaptureError, *GZIP_ERRORS) as error:
            self._notes.append(f"reading stopped at packet {packets + 1}: {error}")
        traffic.close()
        yield
        self.corrupt = traffic.corrupt
        if cut_packets:
            self._notes.append(
                f"the capture cut {_counted(cut_packets, 'packet')} to {cut_to_bytes} bytes; "
                "record it again with no snapshot length, as by `tcpdump -s 0`"
            )
        elif not self.streams:
            self._notes.append("no packet holds a frame from a device")
        if traffic.holes:
            self._notes.append(f"the capture missed TCP data in {_counted(traffic.holes, 'place')}")
        if unwrapper.unknown_link_types:
            self._notes.append(f"packets of link type {min(unwrapper.unknown_link_types)} cannot be read")

    def _take_stock(self) -> None:
        if self.corrupt and self.streams:
            self._notes.append(f"skipped {_counted(self.corrupt, 'corrupt frame')}")
        for name, stream in self.streams.items():
            if stream.undecodable:
                cause = stream.problem or "no configuration frame describes them"
                self._notes.append(f"stream {name}: skipped {_counted(stream.undecodable, 'data frame')}: {cause}")
            elif stream.problem:
                self._notes.append(f"stream {name}: {stream.problem}")
        if not any(stream.configuration for stream in self.streams.values()):
            causes = self._notes[:3] or ["it is not a pcap, pcapng or raw file with such frames in it"]
            raise InputError(f"{self.path}: found no C37.118 data to decode: {'; '.join(causes)}.")


def read_configuration(path: Path, idcode: int) -> Configuration:
    """The last configuration of a stream in a capture, for a device that gives none."""
    capture = Capture(path)
    for _ in capture.batches():
        pass
    known = {stream.idcode: stream.configuration for stream in capture.streams.values() if stream.configuration}
    if idcode not in known:
        raise InputError(f"{path}: holds no configuration for IDCODE {idcode}, only for {', '.join(map(str, known))}.")
    return known[idcode]


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
