"""Keep one stream flowing: connect, configure, start, watch, and begin again when it fails."""

import asyncio
import logging
import math
import os
import random
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from faultlocus.errors import InputError
from faultlocus.protocols.c37118.capture import read_configuration
from faultlocus.protocols.c37118.configuration import Configuration
from faultlocus.protocols.c37118.configuration_encoder import plainest_frames
from faultlocus.protocols.c37118.endpoint import Endpoint
from faultlocus.protocols.c37118.frames import Command, FrameType, encode_command
from faultlocus.protocols.c37118.link import Link
from faultlocus.protocols.c37118.stream import LONGEST_DOUBT_S, Receiver, Stream

log = logging.getLogger(__name__)

SILENT_REPORTS = 3  # a stream of one report in many seconds is silent after missing so many
RATE_TOLERANCE = 1.3  # frames that come this much faster or slower than configured suggest a new rate
MIN_COUNTED_REPORTS = 8
RATE_QUERY_S = 30.0  # between two requests for that reason, as a lossy link looks the same


@dataclass(frozen=True)
class Timeouts:
    connect_s: float = 5.0
    between_commands_s: float = 0.05  # some devices read one command from a segment, and drop the rest
    cfg3_s: float = 0.25  # many devices ignore the request; a later answer is still taken
    answer_s: float = 2.0
    doubt_s: float = LONGEST_DOUBT_S
    silence_s: float = 5.0
    first_retry_s: float = 0.25
    longest_retry_s: float = 5.0  # a PMU that is back should not stay unseen for long


class Client:
    """Hands a `Receiver` one stream's data frames, raw, straight from the socket's callback.

    For a device that gives no configuration, supply one, or name a `cache` file in which the last one
    that it did give is kept. A configuration from the device always wins.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        idcode: int,
        receiver: Receiver,
        configuration: Configuration | None = None,
        cache: Path | None = None,
        timeouts: Timeouts = Timeouts(),
    ) -> None:
        self._endpoint, self._timeouts = endpoint, timeouts
        self._supplied, self._cache = configuration, None if endpoint.commanded else cache
        self._cached: Configuration | None = None
        self._news = asyncio.Event()
        self._stream = Stream(idcode, receiver, self._news.set)
        self._link = Link(self._stream.feed, self._news.set)
        self._earlier_corrupt = 0
        self._frames_at_failure = 0
        self._failure: str | None = None
        self._has_answered = False
        self._hung_up_on_cfg3 = self._refuses_cfg3 = False
        self._rate_asked_s = -math.inf

    @property
    def configuration(self) -> Configuration | None:
        return self._stream.configuration

    @property
    def frames(self) -> int:
        """Data frames received intact."""
        return self._stream.frames

    @property
    def undecodable(self) -> int:
        """Those of `frames` that no configuration described."""
        return self._stream.undecodable

    @property
    def corrupt(self) -> int:
        return self._earlier_corrupt + self._link.corrupt

    @property
    def connected(self) -> bool:
        """The device has answered or sent data since the last failure."""
        return self._has_answered or self.frames > self._frames_at_failure

    @property
    def problem(self) -> str | None:
        if self.connected and self.configuration is None:
            return self._stream.problem or "data frames arrive, but no configuration has"
        return self._stream.problem or (None if self.connected else self._failure)

    async def run(self) -> None:
        """Runs until it is cancelled."""
        if known := self._read_cache() or self._supplied:
            self._stream.configure(known)
        retry_s = self._timeouts.first_retry_s
        while True:
            frames_before = self.frames
            try:
                await self._attempt()
            except OSError as error:
                cause = os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
                self._fail(self._stream.problem or cause)
            if self.frames > frames_before:
                retry_s = self._timeouts.first_retry_s
            await asyncio.sleep(retry_s * random.uniform(0.5, 1))  # so that many clients do not return in step
            retry_s = min(2 * retry_s, self._timeouts.longest_retry_s)

    async def _attempt(self) -> None:
        self._earlier_corrupt, self._stream.problem = self.corrupt, None
        self._link = Link(self._stream.feed, self._news.set)
        async with self._link:
            try:
                async with asyncio.timeout(self._timeouts.connect_s):
                    await self._link.open(self._endpoint, self._stream.idcode)
            except TimeoutError:
                raise TimeoutError(f"no connection within {self._timeouts.connect_s:g} s") from None
            try:
                if self._endpoint.commanded:
                    await self._start()
                await self._watch()
            finally:
                if self._endpoint.commanded:
                    self._stop()
                    self._stream.distrust()

    async def _start(self) -> None:
        self._stream.distrust()
        self._stop()
        await asyncio.sleep(self._timeouts.between_commands_s)
        await self._ask_for_first_configuration()
        self._has_answered = self._stream.source is not None
        self._send(Command.START)

    async def _watch(self) -> None:
        """The watchdog. It also settles the stream's doubts about its configuration."""
        frames, heard_at = self.frames, time.monotonic()
        counted_from = None
        while True:
            await self._wait_until(self._needs_attention, self._timeouts.silence_s / 5)
            if self._stream.held:
                await self._settle_doubt()
            self._write_cache()
            if self.frames > frames:
                counted_from = self._check_rate(*counted_from or (self.frames, time.monotonic()))
                frames, heard_at = self.frames, time.monotonic()
            period_s = 1 / self.configuration.rate_hz if self.configuration else 0
            if time.monotonic() - heard_at > (limit_s := max(self._timeouts.silence_s, SILENT_REPORTS * period_s)):
                silence = "; ".join(filter(None, [f"no data for {limit_s:g} s", self._dropped_sender]))
                if self._endpoint.commanded or self._endpoint.is_tcp:
                    raise TimeoutError(silence)
                self._fail(silence)  # there is nothing to begin again, and a closed port would lose frames

    @property
    def _dropped_sender(self) -> str | None:
        stranger = self._link.last_stranger
        return f"datagrams from {stranger} are dropped" if stranger else None

    def _check_rate(self, frames: int, since_s: float) -> tuple[int, float]:
        """Some devices change their rate without raising the change bit. Returns where the next count begins."""
        now_s = time.monotonic()
        expected = (now_s - since_s) * (self.configuration.rate_hz if self.configuration else 0)
        if expected < MIN_COUNTED_REPORTS:
            return frames, since_s
        is_as_configured = 1 / RATE_TOLERANCE < (self.frames - frames) / expected < RATE_TOLERANCE
        if self._endpoint.commanded and not is_as_configured and now_s - self._rate_asked_s > RATE_QUERY_S:
            self._rate_asked_s = now_s
            self._send(self._known_request)
        return self.frames, now_s

    def _needs_attention(self) -> bool:
        return bool(self._stream.held) or (self._cache is not None and self._is_cache_stale())

    async def _settle_doubt(self) -> None:
        undecodable = self.undecodable
        if self._endpoint.commanded:
            await self._ask_again()
        elif not await self._wait_for_configuration(self._timeouts.doubt_s):
            self._stream.release()
        if self.undecodable > undecodable:  # the answer did not help, so do not pester the device
            await self._wait_until(lambda: False, self._timeouts.doubt_s)

    async def _ask_for_first_configuration(self) -> None:
        """CFG-3 if the device has it, for its long names and its offsets; else CFG-2.

        Some devices hang up on the request for CFG-3, but so may any device while it boots. So the request is
        given up only when a device hangs up on it just after it has answered another.
        """
        timeouts = self._timeouts
        if not self._hung_up_on_cfg3:
            is_answered = await self._ask_for_cfg3() or await self._ask(Command.SEND_CFG2, timeouts.answer_s)
        elif await self._ask(Command.SEND_CFG2, timeouts.answer_s):
            is_answered = True
            if not self._refuses_cfg3:
                self._refuses_cfg3 = True  # stays so if the link fails
                await self._ask_for_cfg3()
                self._refuses_cfg3 = False
        else:
            is_answered = await self._ask_for_cfg3()
        if not is_answered:
            self._fall_back_on_supplied()

    async def _ask_for_cfg3(self) -> bool:
        self._hung_up_on_cfg3 = True  # stays so if the link fails
        is_answered = await self._ask(Command.SEND_CFG3, self._timeouts.cfg3_s)
        self._hung_up_on_cfg3 = False
        return is_answered

    async def _ask_again(self) -> None:
        known, timeout_s = self._known_request, self._timeouts.answer_s
        other = Command.SEND_CFG2 if known is Command.SEND_CFG3 else Command.SEND_CFG3
        if not (await self._ask(known, timeout_s) or await self._ask(other, timeout_s)):
            self._fall_back_on_supplied()

    @property
    def _known_request(self) -> Command:
        return Command.SEND_CFG3 if self._stream.source is FrameType.CFG3 else Command.SEND_CFG2

    async def _ask(self, request: Command, timeout_s: float) -> bool:
        self._send(request)
        return await self._wait_for_configuration(timeout_s)

    def _fall_back_on_supplied(self) -> None:
        if self._supplied is None:
            question = f"is the device on, and is the stream's IDCODE {self._stream.idcode}?"
            raise TimeoutError(f"no configuration came; {self._dropped_sender or question}")
        self._stream.release()

    async def _wait_for_configuration(self, timeout_s: float) -> bool:
        before = self._stream.configurations
        return await self._wait_until(lambda: self._stream.configurations > before, timeout_s)

    async def _wait_until(self, condition: Callable[[], bool], timeout_s: float) -> bool:
        """Whether `condition` came true in time. Raises if the link fails first."""
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while not (condition() or self._link.failure):
                    self._news.clear()
                    await self._news.wait()
        if self._link.failure:
            raise self._link.failure
        return condition()

    def _stop(self) -> None:
        if not self._endpoint.is_multicast:  # there, it would silence the stream for everybody
            self._send(Command.STOP)

    def _send(self, command: Command) -> None:
        self._link.send(encode_command(self._stream.idcode, command, time.time()))

    def _fail(self, cause: str) -> None:
        self._failure, self._has_answered, self._frames_at_failure = cause, False, self.frames

    def _read_cache(self) -> Configuration | None:
        if self._cache:
            with suppress(InputError):  # absent or damaged: the device's next configuration replaces it
                self._cached = read_configuration(self._cache, self._stream.idcode)
        return self._cached

    def _is_cache_stale(self) -> bool:
        return self._stream.source is not None and self.configuration is not self._cached

    def _write_cache(self) -> None:
        if self._cache and self.configuration and self._is_cache_stale():
            self._cached = self.configuration
            draft = self._cache.with_name(f"{self._cache.name}.{os.getpid()}")
            try:
                self._cache.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(b"".join(plainest_frames(self.configuration)))
                draft.replace(self._cache)
            except OSError as error:
                log.warning("The configuration cannot be kept in %s: %s", self._cache, error)
