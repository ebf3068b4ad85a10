"""`faultlocus serve` with its own Redis, as real processes."""

import os
import signal
import subprocess
from itertools import groupby

import pytest

from tests.service.harness import Listener, Service, is_gone, wait_for
from tests.service.running.ordeals import TWO_INGESTS, crash, gaps_of, storm
from tests.service.scripted_pmus import ScriptedPmus

PATIENT = {"concentrator": {"wait_ms": 2000}}


def final_event(service, injection):
    def found():
        return [event for event in service.faults() if injection.is_answered_by(event) and event["state"] == "final"]

    (event,) = wait_for(found)
    return event


def test_from_frames_to_the_api_and_on_after_being_killed(tmp_path):
    state = {"switches": {"Line.tie": False}, "taps": {}, "capacitors": {}}
    with ScriptedPmus(tmp_path, settings=PATIENT) as pmus, Service(tmp_path, pmus.site_files) as service:
        service.wait_until_watching()
        service.http.put("/api/v1/sites/site0/state", json=state).raise_for_status()
        with Listener(service) as listener:
            first = final_event(service, injection := pmus.inject())
            wait_for(lambda: any(event["state"] == "final" for _, event in listener.heard))
        assert first["location"]["element"] == injection.fault.place
        assert [state for state, _ in groupby(event["state"] for _, event in listener.heard)] == [
            "provisional",
            "final",
        ]
        assert service.metric("time_to_locate_seconds_count", state="provisional") == 1
        assert service.metric("frames_total") > 6 * 120
        assert service.metric("stream_latency_seconds", stream="stream0") > 0

        second = subprocess.run(Service(tmp_path, pmus.site_files).command, capture_output=True, text=True, timeout=90)
        assert second.returncode == 2
        assert "another faultlocus service is running on this data folder" in second.stderr

        assert service.part("valkey")
        service.kill()  # waits until none of its processes is left
        service.start().wait_until_watching()
        assert final_event(service, pmus.inject())["network_state"] == state
        assert final_event(service, injection)["id"] == first["id"]
        assert len(wait_for(lambda: gaps_of(service))) == 1

        pmus.muted |= set(pmus.sent)
        wait_for(lambda: service.metric("site_blind") == 1)
        assert "site0 is blind: no usable data." in service.get("/readyz")["warnings"]
        for words in ("the site is blind", "stream stream0: no frames arrive", "the site was not watched for"):
            wait_for(lambda words=words: any(words in line["message"] for line in service.log()))
        assert all(line.startswith("{") for line in service.log_file.read_text().splitlines())


@pytest.mark.parametrize("how", ["SIGTERM", "Ctrl-C"])
def test_it_stops_cleanly_and_leaves_no_process(tmp_path, how):
    with ScriptedPmus(tmp_path) as pmus, Service(tmp_path, pmus.site_files) as service:
        wait_for(service.is_ready)
        family = service.family()
        if how == "SIGTERM":
            service.process.terminate()
        else:
            os.killpg(service.process.pid, signal.SIGINT)
        assert service.process.wait(60) == 0
        assert len(family) == 8
        assert all(map(is_gone, family))
        assert "Traceback" not in service.log_file.read_text()


def test_no_fault_is_lost_or_doubled_when_each_part_is_killed_or_in_a_storm(tmp_path):
    with ScriptedPmus(tmp_path, 3, as_pdc=True) as pmus, Service(tmp_path, pmus.site_files, *TWO_INGESTS) as service:
        service.wait_until_watching()
        stormed = storm(service, pmus, seconds=3)
        crashed, gaps = crash(service, pmus, rounds=1, longest_pause_s=1.5, ingests=2)
        assert service.metric("restarts_total", role="api") == 1
    assert stormed.is_clean, stormed
    assert crashed.is_clean, crashed
    assert crashed.faults - crashed.in_gaps > stormed.faults
    assert gaps == set()


@pytest.fixture
def small_disk(tmp_path):
    folder = tmp_path / "data"
    folder.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", folder], capture_output=True).returncode:
        pytest.skip("a disk of its own needs the right to mount")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


def test_answers_go_on_under_an_alarm_while_the_disk_is_full_or_read_only(tmp_path, small_disk):
    def is_answered_live():
        with Listener(service) as listener:
            injection = pmus.inject()
            return wait_for(lambda: any(injection.is_answered_by(e) and e["location"] for _, e in listener.heard))

    def has_alarm():
        return any("Redis cannot write its journal" in alarm for alarm in service.status()["alarms"])

    with ScriptedPmus(tmp_path, as_pdc=True) as pmus, Service(tmp_path, pmus.site_files) as service:
        service.wait_until_watching()
        with pytest.raises(OSError, match="No space"):
            (small_disk / "ballast").write_bytes(bytes(20 << 20))
        wait_for(has_alarm)
        assert is_answered_live()
        (small_disk / "ballast").unlink()
        wait_for(lambda: not has_alarm() and service.metric("archive_writable"))
        assert service.metric("unseen_seconds_total") == 0

        service.stop()
        subprocess.run(["mount", "-o", "remount,ro", small_disk], check=True)
        service.start().wait_until_watching()
        assert has_alarm()
        assert is_answered_live()
        assert pmus.injections[0].is_answered_by(service.faults()[-1])
