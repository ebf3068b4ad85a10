import asyncio
import shutil
import subprocess
import sys
import threading
from contextlib import closing
from pathlib import Path

import pytest

from faultlocus.service.archive import backlog
from faultlocus.service.archive.records import EventFilter
from faultlocus.service.archive.schema import ARCHIVE_NAME, open_for_reading
from faultlocus.service.archive.store import Store
from tests.service.api.rig import SITE, fault_window, make_event, receive, running
from tests.service.harness import until

PROJECT = Path(__file__).parents[3]
OWN_MOUNTS = ["unshare", "--mount", "--map-root-user"]
TIE_CLOSED = {"switches": {"Line.tie": True}, "taps": {}, "capacitors": {}}


def stored_ids(folder):
    with closing(open_for_reading(folder / ARCHIVE_NAME)) as connection:
        return {entry.event.id for entry in Store(connection).page(EventFilter(), 10**6)}


async def write_alarms(api):
    return [alarm for alarm in (await api.get("/status"))["alarms"] if "cannot be written" in alarm]


async def next_new_event(stream):
    """A fault comes again with its outcome."""
    while (event := (await receive(stream))["event"])["outcome"]:
        pass
    return event["id"]


async def answers_go_on_until_mended(api, earlier, cause, mend, seconds):
    events = [make_event(seconds + n) for n in range(3)]
    async with api.stream() as stream:
        acknowledged = [api.pipeline.offer(event, fault_window()) for event in events]
        assert [await next_new_event(stream) for _ in events] == [event.id for event in events]
    assert cause in (await until(lambda: write_alarms(api)))[0]
    assert "faultlocus_archive_writable 0.0" in (await api.http.get("/metrics")).text
    assert [each["id"] for each in (await api.get("/events", limit=4))["events"]] == [
        event.id for event in (*reversed(events), earlier)
    ]
    assert await api.get(f"/events/{events[0].id}/traces")
    assert (await api.send("POST", f"/events/{earlier.id}/acknowledge")).status_code == 202
    assert (await api.send("PUT", f"/sites/{SITE}/state", TIE_CLOSED)).status_code == 202
    assert (await api.get(f"/sites/{SITE}/summary"))["fault_id"] == events[-1].id
    assert not any(each.done() for each in acknowledged)

    mend()
    await until(lambda: all(each.done() for each in acknowledged))
    assert (await api.send("POST", f"/events/{earlier.id}/acknowledge")).status_code == 200
    assert await write_alarms(api) == []
    assert {event.id for event in events} <= stored_ids(api.options.data_dir)
    return events[-1]


async def on_a_small_disk(disk):
    """Runs in a process with mounts of its own."""
    backlog.RETRY_S = 0.05
    filler = disk / "filler"

    def mount(options):
        subprocess.run(["mount", "-t", "tmpfs", "-o", options, "tmpfs", disk], check=True)

    def fill():
        filler.write_bytes(bytes(shutil.disk_usage(disk).free))

    mount("size=4m")
    async with running(disk) as api:
        last = await api.store(make_event())
        assert "less than 50 MB free" in (await api.get("/status"))["alarms"][0]
        fill()
        last = await answers_go_on_until_mended(api, last, "full", filler.unlink, 10)
    fill()
    async with running(disk) as api:
        assert await write_alarms(api)
        last = await answers_go_on_until_mended(api, last, "disk", filler.unlink, 20)
    mount("remount,ro")
    async with running(disk) as api:
        assert await write_alarms(api)
        assert await api.get(f"/sites/{SITE}/state") == TIE_CLOSED
        await answers_go_on_until_mended(api, last, "archive", lambda: mount("remount,rw"), 30)
    mount("remount,ro")
    async with running(disk / "new") as api:
        api.pipeline.offer(last)
        await answers_go_on_until_mended(api, last, "Read-only", lambda: mount("remount,rw"), 40)


async def as_fast_as_possible(folder):
    """Runs in a process that is killed. Prints each event once it has been acknowledged."""
    async with running(folder) as api:
        for number in range(10**6):
            event = await api.store(make_event(number), window=fault_window())
            print(event.id, flush=True)


def in_a_process(function, folder):
    return [sys.executable, "-m", "tests.service.archive.test_disk_failure", function.__name__, folder]


def test_a_really_full_and_a_really_read_only_disk(tmp_path):
    trial = [*OWN_MOUNTS, "mount", "-t", "tmpfs", "tmpfs", tmp_path]
    if not shutil.which("unshare") or subprocess.run(trial, capture_output=True).returncode:
        pytest.skip("this machine does not let a process mount a small disk of its own")
    run = subprocess.run([*OWN_MOUNTS, *in_a_process(on_a_small_disk, tmp_path)], cwd=PROJECT, capture_output=True)
    assert run.returncode == 0, run.stderr.decode()


def test_what_was_acknowledged_outlives_sigkill(tmp_path):
    with subprocess.Popen(in_a_process(as_fast_as_possible, tmp_path), cwd=PROJECT, stdout=subprocess.PIPE) as process:
        lines = [process.stdout.readline() for _ in range(30)]
        process.kill()
        acknowledged = {line.decode().strip() for line in (*lines, *process.stdout) if line.endswith(b"\n")}
    assert len(acknowledged) >= 30
    assert acknowledged <= stored_ids(tmp_path)


async def test_a_disk_that_hangs_holds_up_no_answer(tmp_path, monkeypatch):
    release, save = threading.Event(), Store.save
    async with running(tmp_path) as api:
        earlier = await api.store(make_event())
        monkeypatch.setattr(backlog, "STALLED_S", 0.1)
        monkeypatch.setattr(Store, "save", lambda *arguments: release.wait(60) and save(*arguments))

        def mend():
            monkeypatch.setattr(backlog, "STALLED_S", 30)
            release.set()

        await answers_go_on_until_mended(api, earlier, "does not answer", mend, 10)


async def test_what_memory_cannot_hold_is_left_to_the_pipeline(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(backlog, "RETRY_S", 0.05)
    monkeypatch.setattr(backlog, "MAX_UNSAVED_EVENTS", 6)
    monkeypatch.setattr(backlog, "MAX_UNSAVED_WINDOW_BYTES", 3.5 * fault_window().block.phasors.size * 17)
    events = [make_event(n, kind="switching") for n in range(10)]  # a fault would change again, with its outcome
    async with running(tmp_path) as api, api.stream() as stream:
        with monkeypatch.context() as failing:
            failing.setattr(Store, "save", fail)
            done = [api.pipeline.offer(event, fault_window()) for event in events]
            for event in events:
                assert (await receive(stream))["event"]["id"] == event.id
            assert len((await api.get("/events"))["events"]) == 6
        await done[-1]
        assert api.pipeline.acknowledged == events[-3:]  # only those whose windows were still held
        for event in events[:-3]:
            await api.store(event, window=fault_window())
        for event in events:
            assert await api.get(f"/events/{event.id}/traces")


if __name__ == "__main__":
    asyncio.run(asyncio.wait_for(globals()[sys.argv[1]](Path(sys.argv[2])), 150))
