"""What the archive lets go of, and in which order."""

import sqlite3
import time
from dataclasses import dataclass

ROWS_PER_STEP = 20  # a step takes a few milliseconds, so that a new event never waits long behind it
SPARED_ROWS = 100  # the newest of each sort stay, whatever their size
SPARED_AUDIT_RECORDS = 10_000
SAMPLE_DAYS = 90  # of hourly samples: enough to calibrate from, and about 40 MB for six PMUs
MICROSECONDS_PER_DAY = 86_400 * 10**6

# What gives way when the archive is too large: (table, which of its rows, their order, how many are spared).
_BY_WORTH = (
    ("events", "kind != 'fault'", "revision", SPARED_ROWS),
    ("samples", "TRUE", "rowid", SPARED_ROWS),
    ("windows", "TRUE", "rowid", SPARED_ROWS),
    ("audit", "TRUE", "revision", SPARED_AUDIT_RECORDS),
    ("events", "TRUE", "revision", SPARED_ROWS),
)


@dataclass(frozen=True)
class Retention:
    keep_days: int
    max_bytes: int

    def prune(self, connection: sqlite3.Connection) -> bool:
        """Delete a few rows that are past the limits. Returns whether there were any."""
        # Age counts from the last change, not from the event's time: a replayed capture is stamped years ago.
        oldest = max(time.time_ns() // 1000 - self.keep_days * MICROSECONDS_PER_DAY, 0)
        if any(_delete_oldest(connection, table, f"revision < {oldest}", "revision") for table in ("events", "audit")):
            return True
        oldest_hour = int(time.time() // 3600) - 24 * min(self.keep_days, SAMPLE_DAYS)
        if _delete_oldest(connection, "samples", f"hour < {oldest_hour}", "hour"):
            return True
        if used_bytes(connection) <= self.max_bytes:
            return False
        for table, rows, order, spared in _BY_WORTH:
            newest_unspared = f"SELECT {order} FROM {table} WHERE {rows} ORDER BY {order} DESC LIMIT 1 OFFSET {spared}"
            if _delete_oldest(connection, table, f"{rows} AND {order} <= ({newest_unspared})", order):
                return True
        return False


def used_bytes(connection: sqlite3.Connection) -> int:
    """The file itself never shrinks: its free pages are used again."""
    query = "SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, "
    return int(connection.execute(query + "pragma_page_size").fetchall()[0][0])


def _delete_oldest(connection: sqlite3.Connection, table: str, rows: str, order: str) -> bool:
    oldest = f"SELECT rowid FROM {table} WHERE {rows} ORDER BY {order} LIMIT {ROWS_PER_STEP}"
    return connection.execute(f"DELETE FROM {table} WHERE rowid IN ({oldest})").rowcount > 0
