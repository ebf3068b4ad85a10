"""Sort a capture's frames into streams, and cut those into batches of one configuration."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from operator import itemgetter

from faultlocus.protocols.c37118.configuration import Configuration
from faultlocus.protocols.c37118.decoder import Reports, decoder_for
from faultlocus.protocols.c37118.frames import FrameType
from faultlocus.protocols.c37118.stream import LONGEST_DOUBT_S, Stream
from faultlocus.protocols.packets import Flow

MAX_STREAMS = 4096
MAX_HELD_BYTES = 32 << 20  # of all streams together, while they wait for a configuration
MAX_CONFIGURATION_BYTES = 4 << 20  # of all streams together: 4,000 PMUs of 50 channels. Parsed, 30 times that.

_idcode_bytes = itemgetter(4, 5)


class CaptureLimitError(ValueError):
    """The file describes more than is reasonable to keep in memory."""


@dataclass(frozen=True)
class Batch:
    """Data frames of one stream, in the order of the file."""

    stream: str
    configuration: Configuration
    frames: list[bytes]

    def decode(self) -> Reports:
        return decoder_for(self.configuration).decode(self.frames)


class Sorter:
    """A stream is one IDCODE from one address and port, over any number of connections."""

    def __init__(self, keeps_order: bool) -> None:
        self.streams: dict[str, Stream] = {}
        self.commands = 0
        self._keeps_order = keeps_order
        self._batches: list[Batch] = []
        self._gathered: dict[Flow, list[bytes]] = {}
        self._held_bytes = self._configuration_bytes = 0
        self._latest: dict[tuple[str, int], Configuration] = {}  # by host and IDCODE

    def feed(self, flow: Flow | None, frames: list[bytes]) -> None:
        """`flow` is None for a raw file."""
        only_data = not frames or max(frames)[1] >> 4 == FrameType.DATA  # frames sort by type, and data is the lowest
        if flow and only_data and not self._keeps_order:
            self._gathered.setdefault(flow, []).extend(frames)  # a packet holds one frame, and many at once cost less
        else:
            self._sort_gathered()
            self._sort(flow, frames)

    def take(self) -> list[Batch]:
        """The batches since the last call."""
        self._sort_gathered()
        batches, self._batches = self._batches, []
        if self._keeps_order:
            return batches
        runs = groupby(sorted(batches, key=lambda b: b.stream), key=lambda b: (b.stream, b.configuration))
        return [Batch(*key, [frame for batch in run for frame in batch.frames]) for key, run in runs]

    def release(self) -> None:
        """The file has ended, so no configuration will come for the frames that still wait."""
        self._sort_gathered()
        for stream in self.streams.values():
            stream.release()

    def _sort_gathered(self) -> None:
        gathered, self._gathered = self._gathered, {}
        for flow, frames in gathered.items():
            self._sort(flow, frames)

    def _sort(self, flow: Flow | None, frames: list[bytes]) -> None:
        for (high, low), run in groupby(
            frames if self._keeps_order else sorted(frames, key=_idcode_bytes), _idcode_bytes
        ):
            alike = list(run)
            if alike[0][1] >> 4 == FrameType.COMMAND:
                others = [frame for frame in alike if frame[1] >> 4 != FrameType.COMMAND]
                self.commands += len(alike) - len(others)
                alike = others
            if alike:
                self._feed_stream(flow, high << 8 | low, alike)

    def _feed_stream(self, flow: Flow | None, idcode: int, frames: list[bytes]) -> None:
        name, host = _name_and_host(flow, idcode)
        if name not in self.streams:
            if len(self.streams) == MAX_STREAMS:
                raise CaptureLimitError(f"holds more streams than the limit of {MAX_STREAMS}")
            self.streams[name] = Stream(idcode, _Collector(name, self._keep))
        stream = self.streams[name]
        self._held_bytes -= stream.held_bytes
        self._configuration_bytes -= stream.configuration_bytes

        # A device may give its configuration over TCP and its data over UDP.
        latest = self._latest.get((host, idcode))
        if latest and stream.source is None and frames[0][1] >> 4 == FrameType.DATA and latest != stream.configuration:
            stream.configure(latest)
        stream.feed(frames)
        if stream.source and stream.configuration:
            self._latest[host, idcode] = stream.configuration
        is_overdue = stream.configuration and len(stream.held) > LONGEST_DOUBT_S * stream.configuration.rate_hz
        if is_overdue or self._held_bytes > MAX_HELD_BYTES:
            stream.release()

        self._held_bytes += stream.held_bytes
        self._configuration_bytes += stream.configuration_bytes
        if self._configuration_bytes > MAX_CONFIGURATION_BYTES:
            raise CaptureLimitError(f"its configurations are larger than the limit of {MAX_CONFIGURATION_BYTES} bytes")

    def _keep(self, batch: Batch) -> None:
        self._batches.append(batch)


class _Collector:
    def __init__(self, stream: str, keep: Callable[[Batch], None]) -> None:
        self._stream, self._keep = stream, keep

    def configured(self, configuration: Configuration) -> None:
        self._configuration = configuration

    def received(self, frames: list[bytes]) -> None:
        self._keep(Batch(self._stream, self._configuration, frames))


@lru_cache(MAX_STREAMS)
def _name_and_host(flow: Flow | None, idcode: int) -> tuple[str, str]:
    return (f"{idcode} from {flow.source}", flow.host) if flow else (str(idcode), "")
