"""Slots on their way to Redis, kept for as long as it is away and memory allows."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from faultlocus.service.broker import frames
from faultlocus.service.broker.connection import Broker

BATCH_BYTES = 1_000_000  # keeps Redis responsive while a backlog is worked off


@dataclass(eq=False)
class Tray:
    """One site's unsent slots."""

    key: str
    stream_length: int = 0
    capacity: int = 0
    slots: deque[bytes] = field(default_factory=deque)
    dropped: int = 0


class Outbox:
    def __init__(self, broker: Broker, writer: str) -> None:
        self._broker, self._writer = broker, writer
        self._waiting: dict[Tray, None] = {}  # in order of arrival
        self.sending_since_s = math.inf
        self._number, self._batch = 0, dict[str, tuple[int, list[bytes]]]()  # the batch that is under way

    def put(self, tray: Tray, slot: bytes) -> None:
        if len(tray.slots) >= tray.capacity:
            tray.slots.popleft()
            tray.dropped += 1
        tray.slots.append(slot)
        self._waiting[tray] = None

    async def send(self, meanwhile: Callable[[], None] | None = None) -> None:
        """Until nothing waits. `meanwhile` is called while Redis works on the last batch."""
        self.sending_since_s = time.monotonic()
        while self._batch or self._waiting:
            if not self._batch:
                self._number, self._batch = self._number + 1, self._next_batch()
            arguments = self._broker, self._writer, self._number, self._batch, None if self._waiting else meanwhile
            await self._broker.persist(partial(frames.publish, *arguments))
            self._batch = {}
        self.sending_since_s = math.inf

    def _next_batch(self) -> dict[str, tuple[int, list[bytes]]]:
        share = BATCH_BYTES // len(self._waiting)
        batch = {}
        for tray in self._waiting:
            count = min(len(tray.slots), share // len(tray.slots[0]) + 1)
            batch[tray.key] = tray.stream_length, [tray.slots.popleft() for _ in range(count)]
        self._waiting = {tray: None for tray in self._waiting if tray.slots}
        return batch
