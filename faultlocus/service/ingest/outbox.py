"""Slots on their way to Redis, kept for as long as it is away and memory allows."""

import asyncio
from collections import deque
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
        self._has_work, self._is_empty = asyncio.Event(), asyncio.Event()
        self._is_empty.set()

    def put(self, tray: Tray, slot: bytes) -> None:
        if len(tray.slots) >= tray.capacity:
            tray.slots.popleft()
            tray.dropped += 1
        tray.slots.append(slot)
        self._waiting[tray] = None
        self._has_work.set()
        self._is_empty.clear()

    async def keep_sending(self) -> None:
        number = 0
        while True:
            await self._has_work.wait()
            number += 1
            await self._broker.persist(partial(frames.publish, self._broker, self._writer, number, self._next_batch()))
            if not self._waiting:
                self._has_work.clear()
                self._is_empty.set()

    async def emptied(self) -> None:
        await self._is_empty.wait()

    def _next_batch(self) -> dict[str, tuple[int, list[bytes]]]:
        share = BATCH_BYTES // len(self._waiting)
        batch = {}
        for tray in self._waiting:
            count = min(len(tray.slots), share // len(tray.slots[0]) + 1)
            batch[tray.key] = tray.stream_length, [tray.slots.popleft() for _ in range(count)]
        self._waiting = {tray: None for tray in self._waiting if tray.slots}
        return batch
