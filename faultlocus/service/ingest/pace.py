"""Naps that keep a busy ingest from taking a whole core.

While the event loop naps, frames gather in the sockets, so that each read and each decoding serves more
of them. A light load is awake again before its next report.
"""

import time

# The share of a core above which it naps, and the longest nap in seconds. A fault shows two cycles
# before a report can place it, so a longer nap while all is quiet delays no answer.
QUIET, STIRRING = (0.12, 0.014), (0.45, 0.004)


class Pace:
    def __init__(self) -> None:
        self._woke_s, self._woke_cpu_s = time.monotonic(), time.thread_time()

    def nap(self, is_quiet: bool) -> None:
        """Blocks until the work since the last nap has taken at most its share of the time."""
        share, longest_s = QUIET if is_quiet else STIRRING
        nap_s = (time.thread_time() - self._woke_cpu_s) / share - (time.monotonic() - self._woke_s)
        if nap_s > 0:
            time.sleep(min(nap_s, longest_s))
        self._woke_s, self._woke_cpu_s = time.monotonic(), time.thread_time()
