import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from faultlocus.errors import InputError
from faultlocus.service.api.preflight import check_options
from faultlocus.service.archive import schema
from faultlocus.service.archive.backup import back_up
from faultlocus.service.archive.schema import ARCHIVE_NAME, ARCHIVE_VERSION, open_for_reading, open_for_writing
from tests.service.api.rig import READ_TOKEN, SITE, make_event, options_for, running

SAMPLES = Path(__file__).with_name("samples")
FAULT = "millbrook-20260101T000000.600Z"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if not path.name.endswith("-shm")}


@pytest.mark.parametrize("version", range(1, ARCHIVE_VERSION + 1))
async def test_a_stored_sample_of_each_version_is_served(tmp_path, version):
    shutil.copyfile(SAMPLES / f"version-{version}.sqlite", tmp_path / ARCHIVE_NAME)
    async with running(tmp_path, keep_days=10**6) as api:
        assert (await api.send("GET", "/events")).status_code == 401
        api.http.headers["authorization"] = f"Bearer {READ_TOKEN}"
        await api.store(make_event(120, kind="data"))
        _, sag, fault = (await api.get("/events"))["events"]
        assert (sag["kind"], fault["id"], fault["location"]["distance_m"]) == ("external", FAULT, 222.8)
        assert fault["review"]["notes"][0]["text"] == "A branch on the line."
        assert (await api.get(f"/sites/{SITE}/accuracy"))["median_error_m"] == 7.2
        assert (await api.get(f"/sites/{SITE}/state"))["switches"] == {"Line.tie": True}
        assert len((await api.get("/audit"))["records"]) == 4
        traces = await api.get(f"/events/{FAULT}/traces")
        assert (len(traces["times_ms"]), len(traces["channels"])) == (30, 6)
        assert traces["channels"][0]["magnitudes"][0] == pytest.approx(7200, rel=0.06)


def test_a_new_archive_has_the_tables_of_the_newest_sample(tmp_path):
    """Fails when a released migration is edited instead of a new one added."""
    query = "SELECT name, sql FROM sqlite_master ORDER BY name"
    newest = SAMPLES / f"version-{ARCHIVE_VERSION}.sqlite"
    with closing(open_for_writing(tmp_path / "new")) as new, closing(open_for_reading(newest)) as sample:
        assert new.execute(query).fetchall() == sample.execute(query).fetchall()


@pytest.mark.parametrize("has_crashed", [False, True])
async def test_a_newer_archive_is_refused_untouched(tmp_path, has_crashed):
    source, folder = tmp_path / "source", tmp_path / "data"
    with closing(open_for_writing(source / ARCHIVE_NAME)) as connection:
        connection.execute(f"PRAGMA user_version = {ARCHIVE_VERSION + 1}")
        if has_crashed:  # only the log holds the new version
            shutil.copytree(source, folder)
    if not has_crashed:
        shutil.copytree(source, folder)
    before, words = contents(folder), f"has version {ARCHIVE_VERSION + 1}"
    with pytest.raises(InputError, match=words):
        async with running(folder):
            pass
    with pytest.raises(InputError, match=words):
        open_for_writing(folder / ARCHIVE_NAME)
    with pytest.raises(InputError, match=words):
        back_up(folder / ARCHIVE_NAME, tmp_path / "copy")
    assert contents(folder) == before


def test_other_files_are_refused_untouched(tmp_path):
    path = tmp_path / ARCHIVE_NAME
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("CREATE TABLE recipes (name)")
    for content, words in ((path.read_bytes(), "not a faultlocus archive"), (b"name,time\n" * 99, "Put a backup")):
        path.write_bytes(content)
        with pytest.raises(InputError, match=words):
            check_options(options_for(tmp_path))
        assert contents(tmp_path) == {ARCHIVE_NAME: content}


def test_an_upgrade_is_made_whole_or_not_at_all(tmp_path, monkeypatch):
    path, released = tmp_path / ARCHIVE_NAME, schema.MIGRATIONS
    open_for_writing(path).close()
    monkeypatch.setattr(schema, "ARCHIVE_VERSION", ARCHIVE_VERSION + 1)
    monkeypatch.setattr(schema, "MIGRATIONS", (*released, "CREATE TABLE crews (name); nonsense"))
    with pytest.raises(sqlite3.OperationalError):
        open_for_writing(path)
    monkeypatch.setattr(schema, "MIGRATIONS", (*released, "CREATE TABLE crews (name)"))
    for opener, version_on_disk in ((open_for_reading, ARCHIVE_VERSION), (open_for_writing, ARCHIVE_VERSION + 1)):
        with closing(opener(path)) as connection:
            assert connection.execute("SELECT * FROM crews").fetchall() == []
        with closing(sqlite3.connect(path)) as plain:
            assert plain.execute("PRAGMA user_version").fetchone() == (version_on_disk,)
