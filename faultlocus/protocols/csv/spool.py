"""Put rows in order of time on disk, for files that are sorted by tag or newest first."""

import tempfile
import weakref
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from faultlocus.phasors import Floats
from faultlocus.protocols.recording import CHUNK_VALUES, Nanoseconds

MARKS_PER_WINDOW = 50  # windows are cut at every so many sampled times, which keeps their sizes about even


class Spool:
    def __init__(self, width: int) -> None:
        self._row = np.dtype([("time_ns", np.int64), ("values", float, (width,))])
        self._mark_step = max(1, CHUNK_VALUES // width // MARKS_PER_WINDOW)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the spool
        weakref.finalize(self, self._file.close)
        self._runs: list[tuple[int, int, Nanoseconds]] = []  # first row, row count, and every `_mark_step`-th time
        self._count = 0

    def add(self, times_ns: Nanoseconds, values: Floats) -> None:
        order = np.argsort(times_ns, kind="stable")
        run = np.empty(len(order), self._row)
        run["time_ns"], run["values"] = times_ns[order], values[order]
        self._file.write(run.tobytes())
        self._runs.append((self._count, len(run), run["time_ns"][:: self._mark_step].copy()))
        self._count += len(run)

    def windows(self) -> Iterator[tuple[Nanoseconds, Floats, float]]:
        """All rows in order, with the share given so far. Rows of one time are never parted."""
        marks = np.sort(np.concatenate([marks for _, _, marks in self._runs]))
        edges = [*np.unique(marks[::MARKS_PER_WINDOW]), np.iinfo(np.int64).max]
        for number, (start_ns, stop_ns) in enumerate(pairwise(edges), start=1):
            parts = []
            for first_row, count, run_marks in self._runs:
                start, stop = np.searchsorted(run_marks, [start_ns, stop_ns]) * self._mark_step
                start, stop = max(0, start - self._mark_step), min(count, stop)
                self._file.seek((first_row + start) * self._row.itemsize)
                part = np.frombuffer(self._file.read(max(0, stop - start) * self._row.itemsize), self._row)
                parts.append(part[(part["time_ns"] >= start_ns) & (part["time_ns"] < stop_ns)])
            rows = np.concatenate(parts)
            rows = rows[np.argsort(rows["time_ns"], kind="stable")]
            yield rows["time_ns"], rows["values"], number / (len(edges) - 1)
