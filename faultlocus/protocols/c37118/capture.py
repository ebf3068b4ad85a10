"""Read the streams in a pcap, pcapng or raw frame file, in bounded memory."""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from operator import itemgetter
from pathlib import Path

from faultlocus.errors import InputError
from faultlocus.protocols.c37118.configuration import Configuration
from faultlocus.protocols.c37118.decoder import Reports, decoder_for
from faultlocus.protocols.c37118.frames import LARGEST_FRAME_BYTES, FrameType
from faultlocus.protocols.c37118.splitter import Splitter
from faultlocus.protocols.c37118.stream import LONGEST_DOUBT_S, Stream
from faultlocus.protocols.c37118.traffic import MOST_CONVERSATIONS, Traffic
from faultlocus.protocols.packets import Flow, Unwrapper
from faultlocus.protocols.pcap import DamagedCaptureError, Read, is_packet_capture, read_packets

GZIP_MAGIC = b"\x1f\x8b"
SNIFFED_BYTES = 2 * (LARGEST_FRAME_BYTES + 1)  # holds a whole frame wherever the file begins
ROUND_BYTES = 1 << 20  # read between two yields: large enough for NumPy, small enough for the cache
MOST_STREAMS = 4096
MOST_HELD_BYTES = 32 << 20  # of all streams together, while they wait for a configuration
MOST_CHANNELS_DESCRIBED = 1 << 18  # by all streams' configurations together: 1,000 PMUs of 250 channels


@dataclass(frozen=True)
class Batch:
    """Data frames of one stream, in the order of the file."""

    stream: str
    configuration: Configuration
    frames: list[bytes]

    def decode(self) -> Reports:
        return decoder_for(self.configuration).decode(self.frames)


def is_capture(first_bytes: bytes) -> bool:
    """Whether a file that begins so is for `Capture`. Give it `SNIFFED_BYTES`."""
    if first_bytes.startswith(GZIP_MAGIC):
        with suppress(zlib.error):
            first_bytes = zlib.decompressobj(wbits=31).decompress(first_bytes, SNIFFED_BYTES)
    splitter = Splitter()
    return is_packet_capture(first_bytes) or bool(splitter.feed(first_bytes) or splitter.flush())


class Capture:
    """One pass over a file. A stream is one IDCODE from one address and port, over any number of connections."""

    def __init__(self, path: Path, round_bytes: int = ROUND_BYTES) -> None:
        self.path = path
        self.bytes_read = 0
        self.corrupt = 0
        self.commands = 0
        self.streams: dict[str, Stream] = {}
        self._round_bytes = round_bytes
        self._notes: list[str] = []
        self._runs: list[Batch] = []
        self._held_bytes = 0
        self._channels: dict[str, int] = {}
        self._latest: dict[tuple[str, int], Configuration] = {}  # by host and IDCODE

    def batches(self) -> Iterator[Batch]:
        """Long batches, for decoding. All streams advance together, by about `round_bytes` of the file."""
        for runs in self._rounds():
            runs.sort(key=lambda run: run.stream)
            for (stream, configuration), alike in groupby(runs, lambda run: (run.stream, run.configuration)):
                yield Batch(stream, configuration, [frame for run in alike for frame in run.frames])

    def in_order(self) -> Iterator[Batch]:
        """Batches as short as it takes to keep the streams interleaved as they are in the file."""
        for runs in self._rounds():
            yield from runs

    def warnings(self) -> list[str]:
        """What was skipped, once the file has been read."""
        return [f"{self.path}: {note}" for note in self._notes]

    def _rounds(self) -> Iterator[list[Batch]]:
        try:
            with io.BufferedReader(io.FileIO(self.path), SNIFFED_BYTES) as file:
                is_gzip = file.peek().startswith(GZIP_MAGIC)
                source = gzip.GzipFile(fileobj=file) if is_gzip else file
                is_packets = is_packet_capture(source.peek(SNIFFED_BYTES))
                for _ in self._read_packets(source.read) if is_packets else self._read_raw(source.read1):
                    self.bytes_read = file.tell() if file.seekable() else 0
                    runs, self._runs = self._runs, []
                    yield runs
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{self.path}: {getattr(error, 'strerror', None) or error}.") from None
        self._finish()
        yield self._runs

    def _read_raw(self, read: Read) -> Iterator[None]:
        splitter = Splitter()
        try:
            while chunk := read(self._round_bytes):
                self._dispatch(None, splitter.feed(chunk))
                yield
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            self._notes.append(f"reading stopped early: {error}")
        self._dispatch(None, splitter.flush())
        self.corrupt = splitter.corrupt

    def _read_packets(self, read: Read) -> Iterator[None]:
        unwrapper, traffic = Unwrapper(), Traffic(self._dispatch)
        packets = round_bytes = 0
        try:
            for link_type, packet in read_packets(read):
                packets += 1
                if segment := unwrapper.unwrap(link_type, packet):
                    traffic.feed(segment)
                round_bytes += len(packet)
                if round_bytes > self._round_bytes:
                    round_bytes = 0
                    yield
        except (DamagedCaptureError, EOFError, zlib.error, gzip.BadGzipFile) as error:
            self._notes.append(f"reading stopped at packet {packets + 1}: {error}")
        traffic.close()
        if not self.streams:
            self._notes.append("no packet holds a frame from a device")
        self.corrupt = traffic.corrupt
        if traffic.holes:
            self._notes.append(f"the capture missed TCP data in {_counted(traffic.holes, 'place')}")
        if unwrapper.unknown_link_types:
            self._notes.append(f"packets of link type {min(unwrapper.unknown_link_types)} cannot be read")
        yield

    def _dispatch(self, flow: Flow | None, frames: list[bytes]) -> None:
        for (high, low), run in groupby(frames, itemgetter(4, 5)):
            alike, idcode = list(run), high << 8 | low
            if alike[0][1] >> 4 == FrameType.COMMAND:
                others = [frame for frame in alike if frame[1] >> 4 != FrameType.COMMAND]
                self.commands += len(alike) - len(others)
                alike = others
            if alike:
                self._feed(*_identify(flow, idcode), idcode, alike)

    def _feed(self, name: str, host: str, idcode: int, frames: list[bytes]) -> None:
        if name not in self.streams:
            if len(self.streams) == MOST_STREAMS:
                raise InputError(f"{self.path}: holds more streams than the limit of {MOST_STREAMS}.")
            self.streams[name] = Stream(idcode, _Collector(self, name, host))
        stream = self.streams[name]
        self._held_bytes -= stream.held_bytes
        stream.feed(frames)
        # A device may give its configuration over TCP and its data over UDP.
        if stream.source is None and stream.frames and (latest := self._latest.get((host, idcode))):
            stream.configure(latest)
        is_overdue = stream.configuration and len(stream.held) > LONGEST_DOUBT_S * stream.configuration.rate_hz
        if is_overdue or self._held_bytes > MOST_HELD_BYTES:
            stream.release()
        self._held_bytes += stream.held_bytes

    def _note_configuration(self, name: str, host: str, configuration: Configuration) -> None:
        self._latest[host, configuration.idcode] = configuration
        self._channels[name] = sum(
            len(s.phasors) + len(s.analogs) + len(s.digital_names) for s in configuration.stations
        )
        if sum(self._channels.values()) > MOST_CHANNELS_DESCRIBED:
            raise InputError(f"{self.path}: describes more channels than the limit of {MOST_CHANNELS_DESCRIBED}.")

    def _finish(self) -> None:
        if self.corrupt and self.streams:
            self._notes.append(f"skipped {_counted(self.corrupt, 'corrupt frame')}")
        for name, stream in self.streams.items():
            stream.release()
            if stream.undecodable:
                cause = stream.problem or "no configuration frame describes them"
                self._notes.append(f"stream {name}: skipped {_counted(stream.undecodable, 'data frame')}: {cause}")
            elif stream.problem:
                self._notes.append(f"stream {name}: {stream.problem}")
        if not any(stream.configuration for stream in self.streams.values()):
            causes = self._notes[:3] or ["it is not a pcap, pcapng or raw file with such frames in it"]
            raise InputError(f"{self.path}: found no C37.118 data to decode: {'; '.join(causes)}.")


class _Collector:
    """Receives one stream for a `Capture`."""

    def __init__(self, capture: Capture, name: str, host: str) -> None:
        self._capture, self._name, self._host = capture, name, host

    def configured(self, configuration: Configuration) -> None:
        self._configuration = configuration
        self._capture._note_configuration(self._name, self._host, configuration)

    def received(self, frames: list[bytes]) -> None:
        self._capture._runs.append(Batch(self._name, self._configuration, frames))


def read_configuration(path: Path, idcode: int) -> Configuration:
    """The last configuration of a stream in a capture, for a device that gives none."""
    capture = Capture(path)
    for _ in capture.in_order():
        pass
    known = {stream.idcode: stream.configuration for stream in capture.streams.values() if stream.configuration}
    if idcode not in known:
        raise InputError(f"{path}: holds no configuration for IDCODE {idcode}, only for {', '.join(map(str, known))}.")
    return known[idcode]


@lru_cache(MOST_CONVERSATIONS)
def _identify(flow: Flow | None, idcode: int) -> tuple[str, str]:
    """A stream's name and host."""
    return (f"{idcode} from {flow.source}", flow.host) if flow else (str(idcode), "")


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
