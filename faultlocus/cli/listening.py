"""Listen to live streams for a moment, and keep what came as recordings."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from faultlocus.errors import InputError
from faultlocus.grid.settings.streams import Stream
from faultlocus.protocols.c37118 import Client, Configuration, decoder_for, parse_url, read_configuration
from faultlocus.protocols.c37118.configuration_encoder import plainest_frames

PATIENCE_S = 8.0  # for the first data of every stream
LISTEN_S, MIN_REPORTS = 1.0, 12
MAX_LISTEN_S = 15.0
MAX_BYTES = 20_000_000  # a stream; one that is replayed at full speed sends far more than is needed


class Capture:
    """What one stream sent under its latest configuration."""

    def __init__(self, stream: Stream) -> None:
        self.stream, self.has_data = stream, asyncio.Event()
        self.configuration: Configuration | None = None
        self.frames: list[bytes] = []
        self.ahead_s = 0.0  # of its newest stamp, against this machine's clock
        supplied = read_configuration(stream.configuration, stream.idcode) if stream.configuration else None
        try:
            self.client = Client(parse_url(stream.url), stream.idcode, self, supplied)
        except ValueError as error:
            raise InputError(f"stream {stream.name}: {error}") from None

    def configured(self, configuration: Configuration) -> None:
        self.configuration, self.frames = configuration, []

    def received(self, frames: list[bytes]) -> None:
        if self.configuration and frames and len(self.frames) * len(frames[0]) < MAX_BYTES:
            self.frames += frames
            self.ahead_s = float(decoder_for(self.configuration).decode(frames[-1:]).times_s[0]) - time.time()
            self.has_data.set()

    @property
    def problem(self) -> str | None:
        if self.frames:
            return None
        cause = self.client.problem or f"no data within {PATIENCE_S:g} s. Is its IDCODE {self.stream.idcode}?"
        return f"stream {self.stream.name} ({self.stream.url}): {cause}"

    def save(self, path: Path) -> Path:
        assert self.configuration
        path.write_bytes(b"".join([*plainest_frames(self.configuration), *self.frames]))
        return path


def listen(streams: Sequence[Stream]) -> list[Capture]:
    return asyncio.run(_listen(streams))


async def _listen(streams: Sequence[Stream]) -> list[Capture]:
    captures = [Capture(stream) for stream in streams]
    async with asyncio.TaskGroup() as group:
        clients = [group.create_task(capture.client.run()) for capture in captures]
        with suppress(TimeoutError):
            async with asyncio.timeout(PATIENCE_S):
                for capture in captures:
                    await capture.has_data.wait()
        rates_hz = [capture.configuration.rate_hz for capture in captures if capture.configuration]
        await asyncio.sleep(min(max(LISTEN_S, MIN_REPORTS / min(rates_hz)), MAX_LISTEN_S) if rates_hz else 0)
        for client in clients:
            client.cancel()
    return captures
