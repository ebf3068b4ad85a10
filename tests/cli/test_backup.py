import asyncio
import itertools
import sys

import pytest
from typer.testing import CliRunner

from faultlocus.cli.main import app
from faultlocus.errors import InputError
from faultlocus.service.archive.schema import ARCHIVE_NAME, open_for_writing
from tests.service.api.rig import fault_window, make_event, running


async def test_a_backup_made_while_events_arrive_can_be_served(tmp_path):
    live, restored = tmp_path / "live", tmp_path / "restored"
    restored.mkdir()
    async with running(live) as api:
        first = await api.store(make_event(0), window=fault_window())
        command = [sys.executable, "-m", "faultlocus", "backup", restored / ARCHIVE_NAME, "--data-dir", live]
        process = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
        backup, numbers = asyncio.create_task(process.communicate()), itertools.count(1)
        while not backup.done():
            await api.store(make_event(next(numbers)), window=fault_window())
            await asyncio.sleep(0.02)
    assert (process.returncode, [path.name for path in restored.iterdir()]) == (0, [ARCHIVE_NAME])
    count = int(backup.result()[0].split()[-1])
    async with running(restored) as api:
        ids = [event["id"] for event in (await api.get("/events", limit=1000))["events"]]
        assert ids == [make_event(number).id for number in reversed(range(count))][:1000]
        for event_id in (first.id, ids[0]):
            assert await api.get(f"/events/{event_id}/traces")


def test_a_backup_replaces_nothing_and_names_what_is_missing(tmp_path):
    def backup(target):
        return CliRunner().invoke(app, ["backup", str(target), "--data-dir", str(tmp_path)], catch_exceptions=False)

    with pytest.raises(InputError, match="there is no archive"):
        backup(tmp_path / "copy")
    open_for_writing(tmp_path / ARCHIVE_NAME).close()
    with pytest.raises(InputError, match="exists already"):
        backup(tmp_path / ARCHIVE_NAME)
    with pytest.raises(InputError, match="No such file"):
        backup(tmp_path / "nowhere" / "copy")
    backup(tmp_path)
    assert len(list(tmp_path.glob("archive-*Z.sqlite"))) == 1
