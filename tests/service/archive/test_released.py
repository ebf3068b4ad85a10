"""An archive that commit f29b070 wrote, beside what that commit's API answered from it."""

import csv
import io
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from faultlocus.service.archive.backup import back_up
from faultlocus.service.archive.history import read_history
from faultlocus.service.archive.schema import ARCHIVE_NAME, open_for_writing
from tests.service.api.rig import SITE, running, simulator

SAMPLES = Path(__file__).with_name("samples")
ANSWERS = json.loads((SAMPLES / "f29b070.json").read_text())
TOKEN, REVOKED_TOKEN = "flt_sample-token", "flt_revoked-token"
# Wording may change, and a window's pre-fault and fault phasors are measured anew.
RECOMPUTED = {"explanation", "before", "during"}


@pytest.fixture
def folder(tmp_path):
    shutil.copyfile(SAMPLES / "f29b070.sqlite", tmp_path / ARCHIVE_NAME)
    return tmp_path


def part_of(new, old):
    """What `new` holds under the keys of `old`."""
    if isinstance(old, dict):
        return {key: value if key in RECOMPUTED else part_of(new[key], value) for key, value in old.items()}
    return [part_of(*pair) for pair in zip(new, old, strict=True)] if isinstance(old, list) else new


def rows(text):
    return list(csv.reader(io.StringIO(text)))


async def test_every_answer_of_the_release_is_given_again(folder):
    async with running(folder, keep_days=10**6) as api:
        revoked = await api.send("GET", "/events", headers={"authorization": f"Bearer {REVOKED_TOKEN}"})
        assert revoked.status_code == 401
        api.http.headers["authorization"] = f"Bearer {TOKEN}"
        for path, old in ANSWERS.items():
            reply = await api.send("GET", path)
            if path.endswith(".csv"):
                assert [row[: len(rows(old)[0])] for row in rows(reply.text)] == rows(old)
            else:
                assert part_of(reply.json(), old) == old, path
        assert api.pipeline.told[0][1].switches == {"Line.tie": True, "Line.q1": False}
        assert (await api.get(f"/sites/{SITE}/summary"))["fault_id"] == ANSWERS["/events"]["events"][1]["id"]


def test_only_the_service_upgrades_it(folder):
    path = folder / ARCHIVE_NAME
    open_for_writing(path, upgrade=False).close()
    assert back_up(path, folder / "copy") == 3
    history = read_history(folder, simulator().site)
    assert [fault.found and fault.found.distance_m for fault in history.faults] == [None, pytest.approx(230, abs=0.01)]
    # The site then had only the first PMU.
    assert np.isfinite(history.faults[1].window.earlier[0].block.phasors[0]).tolist() == [True] * 6 + [False] * 30
    for each in (path, folder / "copy"):
        with closing(sqlite3.connect(each)) as connection:
            assert connection.execute("PRAGMA user_version").fetchone() == (1,)
