"""Naps that keep a busy ingest from taking a whole core.

While the event loop naps, frames gather in the sockets. A read, a decoding, and a turn of Redis and the trigger
then each serve more of them. A light load is awake again before its next report.
"""

import time

BUSY_SHARE = 0.45
LONGEST_NAP_S = 0.006


class Pace:
    def __init__(self) -> None:
        self._woke_s, self._woke_cpu_s = time.monotonic(), time.thread_time()

    def nap(self) -> None:
        """Blocks until the work since the last nap has taken at most `BUSY_SHARE` of the time."""
        nap_s = (time.thread_time() - self._woke_cpu_s) / BUSY_SHARE - (time.monotonic() - self._woke_s)
        if nap_s > 0:
            time.sleep(min(nap_s, LONGEST_NAP_S))
        self._woke_s, self._woke_cpu_s = time.monotonic(), time.thread_time()
