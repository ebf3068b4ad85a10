"""Changes on their way to the disk. They wait here for a millisecond, or for as long as the disk is full."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from itertools import islice

from faultlocus.service.archive.disk import Disk
from faultlocus.service.archive.records import Changes

# Past these, the oldest leave memory. They are not lost: the pipeline holds a result until it is acknowledged.
MAX_UNSAVED_EVENTS = 5000
MAX_UNSAVED_WINDOW_BYTES = 128 * 2**20
MAX_OWED_PER_EVENT = 4  # one for each form of an event; more are repeats
RETRY_S = 1.0
UPKEEP_S = 10.0
STALLED_S = 5.0

Acknowledge = Callable[[], Awaitable[None]]
logger = logging.getLogger(__name__)


class Backlog:
    def __init__(self, disk: Disk) -> None:
        self.changes = Changes()
        self.is_failing = False
        self._disk = disk
        self._owed: dict[str, deque[Acknowledge]] = {}  # by event id
        self._due: deque[Acknowledge] = deque(maxlen=MAX_UNSAVED_EVENTS)
        self._waiters: list[asyncio.Future[bool]] = []
        self._writing_since: float | None = None
        self._has_work, self._has_due = asyncio.Event(), asyncio.Event()
        self._note(worked=disk.problem is None)

    @property
    def problem(self) -> str | None:
        if self._writing_since and time.monotonic() - self._writing_since > STALLED_S:
            return "the disk does not answer"
        return self._disk.problem if self.is_failing else None

    def wake(self) -> None:
        self._has_work.set()

    def owe(self, event_id: str, acknowledge: Acknowledge) -> None:
        """Call `acknowledge` once all that is now held of the event is safe."""
        self._owed.setdefault(event_id, deque(maxlen=MAX_OWED_PER_EVENT)).append(acknowledge)
        self._shed()
        self.wake()

    async def saved(self) -> bool:
        """Waits until all that is now held is safe. False if the disk will not take it for now."""
        self.wake()
        if self.problem:
            return False
        waiter: asyncio.Future[bool] = asyncio.Future()
        self._waiters.append(waiter)
        with suppress(TimeoutError):
            return await asyncio.wait_for(waiter, STALLED_S)
        return False

    async def keep_writing(self) -> None:
        upkeep_at = 0.0
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(max(upkeep_at - time.monotonic(), 0)):
                    await self._has_work.wait()
            is_upkeep = time.monotonic() >= upkeep_at
            if self._has_work.is_set() or self.is_failing:
                await self.write()
            if is_upkeep and not await self._disk.prune():
                upkeep_at = time.monotonic() + UPKEEP_S
                if not await self._disk.probe():
                    self._note(worked=False)
            if self.is_failing:
                await asyncio.sleep(RETRY_S)
                self.wake()

    async def keep_acknowledging(self) -> None:
        """Apart from the writing, as an acknowledgement waits while Redis is away."""
        while True:
            await self._has_due.wait()
            self._has_due.clear()
            await self.acknowledge()

    async def acknowledge(self) -> None:
        while self._due:  # one at a time: each would take a Redis connection of its own
            await self._due.popleft()()

    async def write(self) -> None:
        self._has_work.clear()
        changes, waiters, self._waiters = self.changes.copy(), self._waiters, []
        owed = {event_id: list(calls) for event_id, calls in self._owed.items()}
        self._writing_since = time.monotonic()
        worked = await (self._disk.save(changes) if changes or not self.is_failing else self._disk.probe())
        self._writing_since = None
        self._note(worked)
        if worked:
            self.changes.remove(changes)
            self._settle(owed)
        for waiter in waiters:
            if not waiter.done():
                waiter.set_result(worked)

    def _settle(self, owed: dict[str, list[Acknowledge]]) -> None:
        for event_id, calls in owed.items():
            self._due.extend(calls)
            if left := [call for call in self._owed.pop(event_id, ()) if not any(call is done for done in calls)]:
                self._owed[event_id] = deque(left, maxlen=MAX_OWED_PER_EVENT)
        self._has_due.set()

    def _note(self, worked: bool) -> None:
        if worked and self.is_failing:
            logger.warning("The archive is being written again.")
        elif not worked and not self.is_failing:
            logger.error("The archive cannot be written: %s", self._disk.problem)
        self.is_failing = not worked

    def _shed(self) -> None:
        entries, windows = self.changes.entries, self.changes.windows
        # A review has no other home. The limit on unsaved audit records bounds how many there are.
        spare = (id_ for id_, entry in entries.items() if not entry.review.model_fields_set)
        for oldest in list(islice(spare, max(len(entries) - MAX_UNSAVED_EVENTS, 0))):
            del entries[oldest]
            windows.pop(oldest, None)
            self._owed.pop(oldest, None)
        while len(self._owed) > MAX_UNSAVED_EVENTS:
            del self._owed[next(iter(self._owed))]
        excess = sum(len(window.packed) for window in windows.values()) - MAX_UNSAVED_WINDOW_BYTES
        while excess > 0:
            oldest = next(iter(windows))
            excess -= len(windows.pop(oldest).packed)
            self._owed.pop(oldest, None)
