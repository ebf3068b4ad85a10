"""The archive's file: its tables, its version and how it is opened."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from faultlocus.errors import InputError

ARCHIVE_NAME = "archive.sqlite"
APPLICATION_ID = int.from_bytes(b"FLOC")
BUSY_TIMEOUT_S = 5
WAL_KEPT_BYTES = 16 * 2**20  # what a storm adds to the write-ahead log is given back afterwards

# Step `n` takes an archive from version `n` to `n + 1`. A released step is never edited.
MIGRATIONS = (
    """
    CREATE TABLE events (
        id TEXT PRIMARY KEY,
        site TEXT NOT NULL,
        kind TEXT NOT NULL,
        time_us INTEGER NOT NULL,
        maturity INTEGER NOT NULL,
        revision INTEGER NOT NULL,
        review TEXT,
        record TEXT NOT NULL,
        acknowledged INTEGER AS (json_extract(review, '$.acknowledged') IS NOT NULL) STORED,
        found INTEGER AS (json_extract(review, '$.finding') IS NOT NULL) STORED
    );
    CREATE INDEX events_by_kind ON events (kind, acknowledged, time_us, id);
    CREATE INDEX events_by_site ON events (site, kind, acknowledged, time_us, id);
    CREATE INDEX events_by_revision ON events (revision);
    CREATE INDEX found_events ON events (site, time_us, id) WHERE found;
    CREATE INDEX harmless_events ON events (revision) WHERE kind != 'fault';
    CREATE TABLE windows (
        event TEXT NOT NULL UNIQUE REFERENCES events ON DELETE CASCADE,
        site TEXT NOT NULL,
        packed BLOB NOT NULL
    );
    CREATE TABLE states (site TEXT PRIMARY KEY, state TEXT NOT NULL);
    CREATE TABLE cursors (follower TEXT PRIMARY KEY, revision INTEGER NOT NULL);
    CREATE TABLE audit (revision INTEGER PRIMARY KEY, record TEXT NOT NULL);
    CREATE TABLE tokens (
        digest TEXT PRIMARY KEY,
        name TEXT NOT NULL,
        role TEXT NOT NULL,
        created TEXT NOT NULL,
        revoked TEXT
    );
    """,
    # The generated columns are virtual, so that the upgrade rewrites no row.
    """
    ALTER TABLE events ADD COLUMN derived TEXT;
    ALTER TABLE events ADD COLUMN arrived_us INTEGER;
    ALTER TABLE events ADD COLUMN received_us INTEGER AS (coalesce(arrived_us, min(time_us, revision)));
    ALTER TABLE events ADD COLUMN incident TEXT AS (json_extract(record, '$.incident'));
    ALTER TABLE events ADD COLUMN line TEXT AS (lower(coalesce(
        json_extract(derived, '$.narrowed.location.element'), json_extract(record, '$.location.element')
    )));
    ALTER TABLE events ADD COLUMN found_line TEXT AS (lower(json_extract(review, '$.finding.location.element')));
    CREATE INDEX received_by_kind ON events (kind, acknowledged, received_us, id);
    CREATE INDEX received_by_site ON events (site, kind, acknowledged, received_us, id);
    CREATE INDEX events_by_line ON events (line, kind, acknowledged, time_us, id) WHERE line IS NOT NULL;
    CREATE INDEX events_by_found_line ON events (found_line, time_us, id) WHERE found_line IS NOT NULL;
    CREATE INDEX later_shots ON events (incident, site, kind, acknowledged, id) WHERE incident IS NOT NULL;
    CREATE TABLE samples (
        site TEXT NOT NULL,
        hour INTEGER NOT NULL,
        state TEXT NOT NULL,
        site_file TEXT NOT NULL,
        packed BLOB NOT NULL,
        PRIMARY KEY (site, hour)
    );
    CREATE INDEX samples_by_hour ON samples (hour);
    """,
)
ARCHIVE_VERSION = len(MIGRATIONS)


def wal_path(path: Path) -> Path:
    return path.with_name(f"{path.name}-wal")


def open_for_reading(path: Path, *, upgrade: bool = True) -> sqlite3.Connection:
    """A connection that changes nothing on disk. Where there is no archive yet, it reads an empty one.

    An older archive is read through an upgraded temporary copy, unless the caller needs no `upgrade`.
    """
    if not path.exists():
        return _brought_up_to_date(_connect(":memory:"))
    log = wal_path(path)
    # With no log the file is whole by itself, and `immutable` reads it without making one.
    try:
        connection, version = _open_checked(path, "mode=ro" if log.exists() else "immutable=1")
    except sqlite3.OperationalError:
        if not log.exists() or log.stat().st_size:
            raise
        connection, version = _open_checked(path, "immutable=1")  # a full disk has no room for the log's index
    if version == ARCHIVE_VERSION or (version and not upgrade):
        return connection
    with closing(connection):
        connection.backup(copy := _connect(""))
    return _brought_up_to_date(copy)


def open_for_writing(path: Path, *, upgrade: bool = True) -> sqlite3.Connection:
    """Creates the archive or upgrades it. One that is newer or foreign is refused untouched.

    Only the service may `upgrade`: another command could do it under an older service that is still running.
    """
    version = 0
    if path.exists():
        reader, version = _open_checked(path, "mode=ro" if wal_path(path).exists() else "immutable=1")
        reader.close()
    else:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        path.touch(mode=0o600)
    connection = _connect(f"{path.resolve().as_uri()}?mode=rw")
    try:
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")  # a commit outlives a power cut
        connection.execute(f"PRAGMA journal_size_limit = {WAL_KEPT_BYTES}")
        connection.execute("PRAGMA foreign_keys = ON")
        return _brought_up_to_date(connection) if upgrade or not version else connection
    except BaseException:
        connection.close()
        raise


@contextmanager
def transaction(connection: sqlite3.Connection) -> Iterator[None]:
    connection.execute("BEGIN IMMEDIATE")
    try:
        yield
        connection.execute("COMMIT")
    except BaseException:
        with suppress(sqlite3.Error):  # a full disk has rolled it back already
            connection.execute("ROLLBACK")
        raise


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Turns a failure of the disk or of the file into a message that names the file."""
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None


def _connect(address: str) -> sqlite3.Connection:
    return sqlite3.connect(address, BUSY_TIMEOUT_S, isolation_level=None, check_same_thread=False, uri=True)


def _open_checked(path: Path, mode: str) -> tuple[sqlite3.Connection, int]:
    connection = _connect(f"{path.resolve().as_uri()}?{mode}")
    try:
        return connection, _checked_version(connection, path)
    except BaseException:
        connection.close()
        raise


def _checked_version(connection: sqlite3.Connection, path: Path) -> int:
    try:
        version: int = connection.execute("PRAGMA user_version").fetchone()[0]
        application_id = connection.execute("PRAGMA application_id").fetchone()[0]
        is_empty = not connection.execute("SELECT 1 FROM sqlite_master").fetchone()
    except sqlite3.OperationalError:
        raise
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path}: {error}. Put a backup in its place, or move it away to start anew.") from None
    if application_id != APPLICATION_ID and (version or not is_empty):
        raise InputError(f"{path}: this database is not a faultlocus archive.")
    if version > ARCHIVE_VERSION:
        raise InputError(
            f"{path}: the archive has version {version}, and this release reads up to {ARCHIVE_VERSION}. "
            "It was left untouched: use a newer faultlocus, or another --data-dir."
        )
    return version


def _brought_up_to_date(connection: sqlite3.Connection) -> sqlite3.Connection:
    if connection.execute("PRAGMA user_version").fetchone()[0] == ARCHIVE_VERSION:
        return connection
    with transaction(connection):
        # Read again under the lock: another process may have been first.
        for migration in MIGRATIONS[connection.execute("PRAGMA user_version").fetchone()[0] :]:
            for statement in migration.split(";"):
                connection.execute(statement)
        connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        connection.execute(f"PRAGMA user_version = {ARCHIVE_VERSION}")
    return connection
