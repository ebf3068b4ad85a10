"""The archive's queries."""

import json
import sqlite3
from collections.abc import Collection
from typing import get_args

from faultlocus.events import Event, Kind
from faultlocus.network_state import NetworkState
from faultlocus.service.archive.records import (
    AuditRecord,
    Changes,
    Entry,
    EventFilter,
    Review,
    StoredWindow,
    maturity,
    microseconds,
)
from faultlocus.service.archive.schema import transaction

_ENTRY = "record, review, revision"
_NOT_SKIPPED = "id NOT IN (SELECT value FROM json_each(:skipped))"
_SAVE_ENTRY = """
    INSERT INTO events (id, site, kind, time_us, maturity, revision, review, record) VALUES (?, ?, ?, ?, ?, ?, ?, ?)
    ON CONFLICT (id) DO UPDATE SET
        kind = excluded.kind, time_us = excluded.time_us, maturity = excluded.maturity, record = excluded.record,
        revision = excluded.revision, review = coalesce(excluded.review, review)
    WHERE excluded.maturity >= maturity
"""
_SAVE_WINDOW = "INSERT OR REPLACE INTO windows (event, site, packed) SELECT id, ?, ? FROM events WHERE id = ?"


class Store:
    """One connection's view. Queries leave out the ids in `skipped`, of which the caller holds newer forms."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection = connection

    def save(self, changes: Changes) -> None:
        many = self.connection.executemany
        with transaction(self.connection):
            many(_SAVE_ENTRY, map(_row, changes.entries.values()))
            many(_SAVE_WINDOW, [(window.site_json, window.packed, id_) for id_, window in changes.windows.items()])
            states = [(site, state.model_dump_json()) for site, state in changes.states.items()]
            many("INSERT OR REPLACE INTO states VALUES (?, ?)", states)
            many("INSERT OR REPLACE INTO cursors VALUES (?, ?)", changes.cursors.items())
            records = [(revision, record.model_dump_json()) for revision, record in changes.audit.items()]
            many("INSERT OR IGNORE INTO audit VALUES (?, ?)", records)

    def entry(self, event_id: str) -> Entry | None:
        rows = self.connection.execute(f"SELECT {_ENTRY} FROM events WHERE id = ?", [event_id]).fetchall()
        return _entry(*rows[0]) if rows else None

    def page(self, wanted: EventFilter, limit: int, skipped: Collection[str] = ()) -> list[Entry]:
        """Newest first. Merging one ordered run of an index per `_runs` reads no row that is not served."""
        runs, values = _runs(wanted, skipped)
        merged = " UNION ALL ".join(f"SELECT {_ENTRY}, time_us, id FROM {run}" for run in runs)
        rows = self.connection.execute(f"{merged} ORDER BY time_us DESC, id DESC LIMIT {limit:d}", values).fetchall()
        return [_entry(*row[:3]) for row in rows]

    def count(self, wanted: EventFilter, skipped: Collection[str] = ()) -> int:
        runs, values = _runs(wanted, skipped)
        return sum(self.connection.execute(f"SELECT count(*) FROM {run}", values).fetchall()[0][0] for run in runs)

    def changed(self, after: int, through: int, limit: int, skipped: Collection[str] = ()) -> list[Entry]:
        """The entries whose latest change lies between two revisions, the oldest change first."""
        query = f"SELECT {_ENTRY} FROM events WHERE revision > :after AND revision <= :through AND {_NOT_SKIPPED}"
        values = {"after": after, "through": through, "skipped": json.dumps(list(skipped))}
        rows = self.connection.execute(f"{query} ORDER BY revision LIMIT {limit:d}", values).fetchall()
        return [_entry(*row) for row in rows]

    def last_revision(self) -> int:
        tables = ("events", "audit", "cursors")
        return max(self.connection.execute(f"SELECT max(revision) FROM {t}").fetchall()[0][0] or 0 for t in tables)

    def window(self, event_id: str) -> StoredWindow | None:
        rows = self.connection.execute("SELECT packed, site FROM windows WHERE event = ?", [event_id]).fetchall()
        return StoredWindow(*rows[0]) if rows else None

    def states(self) -> dict[str, NetworkState]:
        rows = self.connection.execute("SELECT site, state FROM states").fetchall()
        return {site: NetworkState.model_validate_json(state) for site, state in rows}

    def cursors(self) -> dict[str, int]:
        return dict(self.connection.execute("SELECT follower, revision FROM cursors").fetchall())

    def audit(self, before: int, limit: int) -> dict[int, AuditRecord]:
        query = "SELECT revision, record FROM audit WHERE revision < ? ORDER BY revision DESC LIMIT ?"
        rows = self.connection.execute(query, [before, limit]).fetchall()
        return {revision: AuditRecord.model_validate_json(record) for revision, record in rows}


def _runs(wanted: EventFilter, skipped: Collection[str]) -> tuple[list[str], dict[str, object]]:
    """`FROM` clauses that together hold the wanted events, each one a stretch of an index, and their values."""
    conditions = [_NOT_SKIPPED]
    values: dict[str, object] = {"skipped": json.dumps(list(skipped))}
    if wanted.site is not None:
        conditions.append("site = :site")
        values["site"] = wanted.site
    if wanted.since:
        conditions.append("time_us >= :since")
        values["since"] = microseconds(wanted.since)
    # One upper bound, as SQLite seeks to only one and would step through the rows up to the other.
    if ends := [end for end in (wanted.before, wanted.until and (microseconds(wanted.until), "")) if end]:
        conditions.append("(time_us, id) < (:end_us, :end_id)")
        values["end_us"], values["end_id"] = min(ends)
    index = "events_by_kind" if wanted.site is None else "events_by_site"
    if wanted.found:
        conditions.append("found")
        index = "found_events"
    table = f"events INDEXED BY {index} WHERE {' AND '.join(conditions)}"
    kinds = [kind for kind in get_args(Kind) if wanted.kind in (None, kind)]
    flags = [flag for flag in (0, 1) if wanted.acknowledged in (None, flag)]
    return [f"{table} AND kind = '{kind}' AND acknowledged = {flag}" for kind in kinds for flag in flags], values


def _row(entry: Entry) -> tuple[object, ...]:
    event, review = entry.event, entry.review
    review_json = review.model_dump_json() if review.model_fields_set else None
    time_us = microseconds(event.time)
    return (
        event.id, event.site, event.kind, time_us, maturity(event), entry.revision, review_json, event.model_dump_json()
    )  # fmt: skip


def _entry(record: str, review: str | None, revision: int) -> Entry:
    return Entry(Event.model_validate_json(record), Review.model_validate_json(review or "{}"), revision)
