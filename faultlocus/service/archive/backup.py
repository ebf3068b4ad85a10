"""A copy of the archive as it stood at one moment, made while the service goes on writing."""

import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from faultlocus.errors import InputError
from faultlocus.service.archive.schema import blaming, open_for_reading, wal_path


def back_up(archive: Path, target: Path) -> int:
    """Returns the number of events copied. `target` appears whole and checked, or not at all."""
    if not archive.is_file():
        raise InputError(f"{archive}: there is no archive. Give the service's --data-dir.")
    if target.exists():
        raise InputError(f"{target}: exists already, and a backup replaces nothing.")
    with blaming(archive):
        source = open_for_reading(archive, upgrade=False)
    was_idle = not wal_path(archive).exists() and archive.stat().st_mtime_ns
    with closing(source), blaming(target), tempfile.TemporaryDirectory(dir=target.parent, prefix=".backup") as folder:
        partial = Path(folder, target.name)
        partial.touch(mode=0o600)
        with closing(sqlite3.connect(partial)) as copy:
            source.backup(copy)  # in one step, and so within one read transaction
            copy.execute("PRAGMA journal_mode = DELETE")
            if (verdict := copy.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise InputError(f"{archive}: is damaged, so no backup was kept: {verdict}")
            events: int = copy.execute("SELECT count(*) FROM events").fetchone()[0]
        # An archive that no service has open is read without locks.
        if was_idle and was_idle != archive.stat().st_mtime_ns:
            raise InputError(f"{archive}: a service started on it during the backup. Run the backup again.")
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        partial.replace(target)
    return events
