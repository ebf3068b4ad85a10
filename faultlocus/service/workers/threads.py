"""Computation off the event loop, so that a worker keeps its heartbeat and can give up on a job that hangs."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")


class HangError(Exception):
    """A computation did not end. Its thread cannot be stopped, so the process must be restarted."""


class Thread:
    def __init__(self, limit_s: float | None = None) -> None:
        self._executor, self._limit_s = ThreadPoolExecutor(1), limit_s
        self.cpu_s = 0.0  # of the last computation

    async def run(self, compute: Callable[[], T]) -> T:
        future = asyncio.get_running_loop().run_in_executor(self._executor, self._timed, compute)
        if not (await asyncio.wait([future], timeout=self._limit_s))[0]:
            raise HangError(f"no answer within {self._limit_s:g} s")
        return future.result()

    async def rest(self, duty: float) -> None:
        """Sleep for so long that the last computation took at most this share of a core."""
        await asyncio.sleep(self.cpu_s * (1 / duty - 1))

    def _timed(self, compute: Callable[[], T]) -> T:
        start_s = time.thread_time()
        try:
            return compute()
        finally:
            self.cpu_s = time.thread_time() - start_s
