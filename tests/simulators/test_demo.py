import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import httpx
import psutil

from tests.service.harness import free_port, wait_for

FAULTS = "/api/v1/demo/faults"


@contextmanager
def running_demo(folder, *options):
    port = free_port()
    command = [sys.executable, "-m", "faultlocus", "demo", "--port", str(port), *options]
    with (
        (folder / "printed").open("w") as printed,
        subprocess.Popen(command, stdout=printed, cwd=folder, env=os.environ | {"TMPDIR": str(folder)}) as process,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=30, trust_env=False) as api,
    ):
        try:
            wait_for(lambda: f":{port}/" in (folder / "printed").read_text())
            yield process, api
        finally:
            process.terminate()


def test_the_demo_locates_its_own_fault_and_a_visitors_and_stops_cleanly(tmp_path):
    with running_demo(tmp_path) as (process, api):
        wait_for(lambda: "error" in (tmp_path / "printed").read_text())
        assert [stream["connected"] for stream in api.get("/api/v1/status").json()["streams"]] == [True] * 6

        for wrong, words in [
            ({"element": "Line.a1", "fault_type": "BC"}, "only AG"),
            ({"element": "Load.mill"}, "line"),
        ]:
            refusal = api.post(FAULTS, json=wrong)
            assert refusal.status_code == 422
            assert words in refusal.json()["detail"]

        wish = {"element": "Line.m5", "fraction": 0.4, "fault_type": "BCG", "resistance_ohm": 2}
        wait_for(lambda: api.post(FAULTS, json=wish).status_code == 201)
        wait_for(lambda: "through 2 Ω" in (tmp_path / "printed").read_text())
        mine = api.get(FAULTS).json()["faults"][0]
        assert mine.items() >= wish.items()
        assert mine["error_m"] < 100
        assert api.get(f"/api/v1/events/{mine['event_id']}").json()["fault_type"] == "BCG"

        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 0
        assert not psutil.wait_procs(children, timeout=10)[1]
    assert [path.name for path in tmp_path.iterdir()] == ["printed"]


def test_the_demo_hears_its_answers_when_its_folder_has_a_token(tmp_path):
    options = ["--data-dir", str(tmp_path / "data")]
    subprocess.run([sys.executable, "-m", "faultlocus", "token", "add", "desk", *options], check=True, timeout=90)
    with running_demo(tmp_path, *options) as (_, api):
        wait_for(lambda: "error" in (tmp_path / "printed").read_text())
        assert api.get(FAULTS).status_code == 401
