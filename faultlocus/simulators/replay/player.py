"""Send recorded frames at their own pace, or any other."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from faultlocus.phasors import Floats
from faultlocus.protocols.c37118 import Batch, Configuration, Server
from faultlocus.protocols.c37118.encoder import restamp

LONGEST_PAUSE_S = 4.0  # a longer one would set off a client's watchdog, and a recording may pause for hours
SHORTENED_PAUSE_S = 2.0  # still long enough for the detectors to begin afresh
OTHER_CLIENTS_WAIT_S = 2.0  # once one stream has a client, so that a concentrator gets all from their first frame
MAX_CLOCKS = 16  # that disagree at one time within a capture
MAX_FRAMES_AT_ONCE = 256


@dataclass(frozen=True)
class Tape:
    """A recording as C37.118 streams."""

    configurations: Mapping[str, Configuration]  # the first of each stream
    batches: Callable[[], Iterator[Batch]]  # from the start, in the order in which they are to be sent
    warnings: Callable[[], list[str]]


@dataclass(frozen=True)
class Playback:
    speed: float = 1.0  # infinite: as fast as the clients read
    present_stamps: bool = False
    loop: bool = False


class Timeline:
    """Places stamps on the seconds since playing began.

    Stamps that are near each other keep their spacing, so streams stay aligned. One that is far from
    all before it, after a long gap or from a wrong clock, gets a shift of its own.
    """

    def __init__(self, step_s: float) -> None:
        self._step_s = step_s
        self._reach_s = max(LONGEST_PAUSE_S, 2 * step_s)
        self._shifts_s: deque[float] = deque(maxlen=MAX_CLOCKS)
        self._position_s = 0.0

    def place(self, times_s: Floats, begins_stream: bool) -> Floats:
        places_s = np.empty_like(times_s)
        for row, time_s in enumerate(times_s.tolist()):
            places_s[row] = place_s = time_s + self._shift_for(time_s, begins_stream and row == 0)
            self._position_s = max(self._position_s, place_s)
        return places_s

    def _shift_for(self, time_s: float, begins_stream: bool) -> float:
        for shift_s in self._shifts_s:
            if abs(time_s + shift_s - self._position_s) <= self._reach_s:
                return shift_s
        place_s = self._position_s + (0 if begins_stream else SHORTENED_PAUSE_S)
        self._shifts_s.appendleft(whole_steps(place_s - time_s, self._step_s))
        return self._shifts_s[0]


class Player:
    """Sends a tape through a server for each of its streams."""

    def __init__(self, tape: Tape, playback: Playback) -> None:
        self.servers = {stream: Server(configuration) for stream, configuration in tape.configurations.items()}
        self.frames_sent = 0
        self._tape, self._playback = tape, playback
        self._step_s = _common_period_s([configuration.data_rate for configuration in tape.configurations.values()])

    async def play(self) -> None:
        """Begins when a client says "start", so that it misses nothing."""
        await self._wait_for_any_client()
        with suppress(TimeoutError):
            async with asyncio.timeout(OTHER_CLIENTS_WAIT_S):
                for server in self.servers.values():
                    await server.wait_for_client()
        start_s = whole_steps(time.time(), self._step_s)
        monotonic_start_s = time.monotonic() + start_s - time.time()
        timeline, begun = Timeline(self._step_s), set()
        for batch, times_s, lap_shift_s in self._laps():
            places_s = timeline.place(times_s + lap_shift_s, batch.stream not in begun)
            begun.add(batch.stream)
            frames = batch.frames
            if self._playback.present_stamps or lap_shift_s:
                stamps_s = start_s + places_s if self._playback.present_stamps else times_s + lap_shift_s
                frames = restamp(batch.configuration, frames, np.rint(stamps_s * batch.configuration.rate_hz))
            due_s = monotonic_start_s + np.maximum.accumulate(places_s) / self._playback.speed
            await self._send(self.servers[batch.stream], batch.configuration, frames, due_s)

    async def close(self) -> None:
        await asyncio.gather(*(server.close() for server in self.servers.values()))

    def _laps(self) -> Iterator[tuple[Batch, Floats, float]]:
        """Batches, their times, and what to add to those so that each lap follows the last and no stamp repeats."""
        shift_s = 0.0
        while True:
            first_s, end_s = math.inf, -math.inf
            for batch in self._tape.batches():
                reports, rate_hz = batch.decode().reports, batch.configuration.rate_hz
                first_s, end_s = min(first_s, reports.min() / rate_hz), max(end_s, (reports.max() + 1) / rate_hz)
                yield batch, reports / rate_hz, shift_s
            if not self._playback.loop or first_s > end_s:
                return
            shift_s += whole_steps(end_s - first_s, self._step_s)

    async def _send(self, server: Server, configuration: Configuration, frames: list[bytes], due_s: Floats) -> None:
        sent = 0
        while sent < len(frames):
            await asyncio.sleep(max(0, due_s[sent] - time.monotonic()))
            if self._playback.speed > 1:  # at its own speed it waits for nobody, like a real PMU
                await server.drain()
                await self._wait_for_any_client()
            due = int(np.searchsorted(due_s, time.monotonic(), side="right"))
            until = min(max(due, sent + 1), sent + MAX_FRAMES_AT_ONCE)
            server.reconfigure(configuration)
            server.send(frames[sent:until])
            self.frames_sent += until - sent
            sent = until

    async def _wait_for_any_client(self) -> None:
        if any(server.clients for server in self.servers.values()):
            return
        waits = [asyncio.create_task(server.wait_for_client()) for server in self.servers.values()]
        try:
            await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for wait in waits:
                wait.cancel()


def whole_steps(seconds: float, step_s: float) -> float:
    """Rounded up, but not for the last microseconds, which are the rounding of stamps."""
    return math.ceil((seconds - 1e-5) / step_s) * step_s


def _common_period_s(data_rates: list[int]) -> float:
    """The shortest shift that leaves every stream's stamps on its own grid."""
    periods = [Fraction(1, rate) if rate > 0 else Fraction(-rate) for rate in data_rates]
    return math.lcm(*(period.numerator for period in periods)) / math.gcd(*(period.denominator for period in periods))
