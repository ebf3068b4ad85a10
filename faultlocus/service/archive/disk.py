"""The archive's connections and threads, so that a slow or failing disk never stops the event loop."""

import asyncio
import shutil
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from faultlocus.errors import InputError
from faultlocus.service.archive.records import Changes
from faultlocus.service.archive.retention import Retention, used_bytes
from faultlocus.service.archive.schema import (
    ARCHIVE_VERSION,
    blaming,
    open_for_reading,
    open_for_writing,
)
from faultlocus.service.archive.store import Store

LOW_SPACE_BYTES = 50 * 2**20  # room for some hundred events with their windows
T = TypeVar("T")


class Disk:
    """Writing never raises: it answers whether it worked, and `problem` says why not."""

    def __init__(self, path: Path, retention: Retention) -> None:
        self.path, self._retention = path, retention
        self.problem: str | None = None
        self.is_nearly_full = False
        self.used_bytes = 0
        self._writer: Store | None = None
        self._readers: list[Store] = []  # the last two are in use
        self._writing = ThreadPoolExecutor(1, "archive-writer")
        self._reading = ThreadPoolExecutor(1, "archive-reader")
        self._attempt(self._probe)
        if self._writer is None:
            with blaming(path):
                self._open_readers()

    @property
    def at_once(self) -> Store:
        """For the event loop itself, and only to read single rows."""
        return self._readers[-1]

    async def read(self, query: Callable[[Store], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._reading, lambda: query(self._readers[-2]))

    async def save(self, changes: Changes) -> bool:
        """After this the changes outlive a crash or a power cut."""
        return await self._write(lambda store: store.save(changes))

    async def probe(self) -> bool:
        """Write something that changes nothing, so that a failed disk shows before an event needs it."""
        return await self._write(self._probe)

    async def prune(self) -> bool:
        """Returns whether there may be more to prune."""
        found: list[bool] = []
        return await self._write(lambda store: found.append(self._retention.prune(store.connection))) and found[0]

    def close(self) -> None:
        self._reading.shutdown(cancel_futures=True)
        self._writing.shutdown()
        # The writer goes last: it then folds the log into the file.
        for store in (*self._readers, self._writer):
            if store:
                with suppress(sqlite3.Error):
                    store.connection.close()

    async def _write(self, work: Callable[[Store], object]) -> bool:
        return await asyncio.get_running_loop().run_in_executor(self._writing, self._attempt, work)

    def _attempt(self, work: Callable[[Store], object]) -> bool:
        try:
            work(self._writer or self._open_writer())
        except (sqlite3.Error, OSError, InputError) as error:
            self.problem = getattr(error, "strerror", None) or str(error)
            return False
        return True

    def _open_writer(self) -> Store:
        writer = Store(open_for_writing(self.path))
        try:
            # A read-only file opens without complaint, and such a connection never becomes writable.
            self._probe(writer)
            self._open_readers()
        except BaseException:
            writer.connection.close()
            raise
        self._writer = writer
        return writer

    def _open_readers(self) -> None:
        # Those of a disk that was not writable see no later change. Another thread may still be using them.
        self._readers += [Store(open_for_reading(self.path)), Store(open_for_reading(self.path))]

    def _probe(self, store: Store) -> None:
        store.connection.execute(f"PRAGMA user_version = {ARCHIVE_VERSION}")
        self.used_bytes = used_bytes(store.connection)
        self.is_nearly_full = shutil.disk_usage(self.path).free < LOW_SPACE_BYTES
