"""Changes to events, in order, for any number of followers that each go at their own pace.

A follower holds nothing but a cursor, so a slow one costs no memory and holds up nobody.
"""

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

from faultlocus.service.api.models.events import EventMessage, EventView
from faultlocus.service.archive.ledger import Ledger
from faultlocus.service.archive.records import Entry

RECENT_CHANGES = 512  # a follower further behind reads the archive, which has each event in its latest form only
CATCH_UP_ROWS = 20


@dataclass(frozen=True)
class Change:
    entry: Entry

    @cached_property
    def message(self) -> str:
        return EventMessage(cursor=str(self.entry.revision), event=EventView.of(self.entry)).model_dump_json()


class Feed:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._recent: deque[Change] = deque()
        self._floor = ledger.first_revision  # `_recent` holds every change after this one
        self._news = asyncio.Event()
        ledger.listeners.append(self._add)

    @property
    def head(self) -> int:
        return self._recent[-1].entry.revision if self._recent else self._floor

    async def follow(self, cursor: int) -> AsyncIterator[Change]:
        """Every change after `cursor`, for ever."""
        cursor = min(cursor, self.head)
        while True:
            if cursor < (floor := self._floor):
                changes = [Change(entry) for entry in await self._ledger.changed(cursor, floor, CATCH_UP_ROWS)]
                cursor = changes[-1].entry.revision if changes else floor
            elif changes := self._recent_after(cursor):
                cursor = changes[-1].entry.revision
            else:
                await self._news.wait()
            for change in changes:
                yield change

    def _recent_after(self, cursor: int) -> list[Change]:
        return list(takewhile(lambda change: change.entry.revision > cursor, reversed(self._recent)))[::-1]

    def _add(self, entry: Entry) -> None:
        self._recent.append(Change(entry))
        if len(self._recent) > RECENT_CHANGES:
            self._floor = self._recent.popleft().entry.revision
        self._news.set()
        self._news.clear()
