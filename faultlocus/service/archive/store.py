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
    Order,
    Position,
    Sample,
    StoredWindow,
    maturity,
    microseconds,
)
from faultlocus.service.archive.reviews import Derived, Review
from faultlocus.service.archive.schema import transaction

_ENTRY = "record, review, revision, received_us, derived"
_ORDER_COLUMNS: dict[Order, str] = {"time": "time_us", "received": "received_us"}
_NOT_SKIPPED = "id NOT IN (SELECT value FROM json_each(:skipped))"
_SAVE_ENTRY = """
    INSERT INTO events (id, site, kind, time_us, maturity, revision, review, record, derived, arrived_us)
    VALUES (:id, :site, :kind, :time_us, :maturity, :revision, :review, :record, :derived, :arrived_us)
    ON CONFLICT (id) DO UPDATE SET
        kind = excluded.kind, time_us = excluded.time_us, maturity = excluded.maturity, record = excluded.record,
        revision = excluded.revision, review = coalesce(excluded.review, review),
        derived = coalesce(excluded.derived, derived), arrived_us = received_us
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
            many("INSERT OR REPLACE INTO samples VALUES (?, ?, ?, ?, ?)", map(_sample_row, changes.samples.values()))

    def entry(self, event_id: str) -> Entry | None:
        rows = self.connection.execute(f"SELECT {_ENTRY} FROM events WHERE id = ?", [event_id]).fetchall()
        return _entry(*rows[0]) if rows else None

    def later_shots(self, incident: str) -> list[str]:
        """The ids of the faults that follow the first one of a reclose sequence."""
        return [id_ for (id_,) in self.connection.execute("SELECT id FROM events WHERE incident = ?", [incident])]

    def waiting_shots(self, site: str, skipped: Collection[str] = ()) -> dict[str, str]:
        """The site's later shots that nobody has acknowledged: by id, the incident of each."""
        query = (
            "SELECT id, incident FROM events INDEXED BY later_shots WHERE incident IS NOT NULL "
            f"AND site = :site AND kind = 'fault' AND NOT acknowledged AND {_NOT_SKIPPED}"
        )
        return dict(self.connection.execute(query, {"site": site, "skipped": json.dumps(list(skipped))}).fetchall())

    def page(self, wanted: EventFilter, limit: int, skipped: Collection[str] = ()) -> list[Entry]:
        """Newest first. Merging one ordered run of an index per `_runs` reads no row that is not served."""
        runs, values = _runs(wanted, skipped)
        merged = " UNION ALL ".join(f"SELECT time_us, id, {_ENTRY} FROM {run}" for run in runs)
        query = f"{merged} ORDER BY {_ORDER_COLUMNS[wanted.order]} DESC, id DESC LIMIT {limit:d}"
        return [_entry(*row[2:]) for row in self.connection.execute(query, values).fetchall()]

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

    def last_received_us(self) -> int:
        runs, values = _runs(EventFilter(order="received"), ())
        return max(
            self.connection.execute(f"SELECT max(received_us) FROM {r}", values).fetchone()[0] or 0 for r in runs
        )

    def has_site(self, site: str) -> bool:
        return bool(self.connection.execute("SELECT 1 FROM events WHERE site = ? LIMIT 1", [site]).fetchall())

    def site_names(self) -> list[str]:
        return [name for (name,) in self.connection.execute("SELECT site FROM events UNION SELECT site FROM samples")]

    def sampled_hours(self) -> dict[str, int]:
        """By site, the hour of its newest sample."""
        return dict(self.connection.execute("SELECT site, max(hour) FROM samples GROUP BY site").fetchall())

    def samples(self, site: str, limit: int) -> list[Sample]:
        """Newest first."""
        query = "SELECT hour, state, site_file, packed FROM samples WHERE site = ? ORDER BY hour DESC LIMIT ?"
        return [
            Sample(site, hour, StoredWindow(packed, site_json), NetworkState.model_validate_json(state))
            for hour, state, site_json, packed in self.connection.execute(query, [site, limit]).fetchall()
        ]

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
    values: dict[str, object] = {"skipped": json.dumps(list(skipped)), "site": wanted.site, "line": wanted.line}
    if wanted.site is not None:
        conditions.append("site = :site")
    if wanted.since:
        conditions.append("time_us >= :since")
        values["since"] = microseconds(wanted.since)
    # One upper bound for each column, as SQLite seeks to only one and would step through the rows up to the other.
    ends: dict[str, Position] = {"time_us": (microseconds(wanted.until), "")} if wanted.until else {}
    if wanted.before:
        column = _ORDER_COLUMNS[wanted.order]
        ends[column] = min(wanted.before, ends.get(column, wanted.before))
    for column, end in ends.items():
        conditions.append(f"({column}, id) < (:{column}, :{column}_id)")
        values[column], values[f"{column}_id"] = end
    kinds = [kind for kind in get_args(Kind) if wanted.kind in (None, kind)]
    flags = [flag for flag in (0, 1) if wanted.acknowledged in (None, flag)]
    return [
        f"events INDEXED BY {index} WHERE {rows} AND kind = '{kind}' AND acknowledged = {flag} AND "
        + " AND ".join(conditions)
        for index, rows in _indexes(wanted).items()
        for kind in kinds
        for flag in flags
    ], values


def _indexes(wanted: EventFilter) -> dict[str, str]:
    """The indexes to read, each with a condition. No event meets two of them."""
    found = "found" if wanted.found else "TRUE"
    if wanted.line is not None:
        return {
            "events_by_line": f"line = lower(:line) AND {found}",
            "events_by_found_line": "found_line = lower(:line) AND line IS NOT found_line",
        }
    if wanted.found:
        return {"found_events": found}
    return {f"{'events' if wanted.order == 'time' else 'received'}_by_{'site' if wanted.site else 'kind'}": found}


def _row(entry: Entry) -> dict[str, object]:
    event, review, derived = entry.event, entry.review, entry.derived
    return {
        "id": event.id,
        "site": event.site,
        "kind": event.kind,
        "time_us": microseconds(event.time),
        "maturity": maturity(event),
        "revision": entry.revision,
        "record": event.model_dump_json(),
        "review": review.model_dump_json() if review.model_fields_set else None,
        "derived": derived.model_dump_json() if derived.model_fields_set else None,
        "arrived_us": entry.received_us or None,
    }


def _entry(record: str, review: str | None, revision: int, received_us: int, derived: str | None) -> Entry:
    return Entry(
        event=Event.model_validate_json(record),
        review=Review.model_validate_json(review or "{}"),
        revision=revision,
        received_us=received_us,
        derived=Derived.model_validate_json(derived or "{}"),
    )


def _sample_row(sample: Sample) -> tuple[object, ...]:
    return sample.site, sample.hour, sample.state.model_dump_json(), sample.window.site_json, sample.window.packed
