"""Runs the demo until a fault has been through every role, then the offline commands. Give it a folder to work in."""

import json
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx

COMMAND = [sys.executable, "-m", "faultlocus"]
STUDY = "faultlocus/simulators/millbrook/relays.yaml"
SITE = "faultlocus/simulators/millbrook/site.yaml"
LIMIT_S = 60
PAGES = ("/", "/readyz", "/metrics", "/openapi.json", "/api/v1/status")


def serve(folder: Path) -> None:
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    demo = subprocess.Popen([*COMMAND, "demo", "--port", str(port), "--data-dir", str(folder / "data")])
    try:
        with httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=30) as http:
            deadline_s = time.monotonic() + LIMIT_S
            while not has_located_fault(http):
                if demo.poll() is not None or time.monotonic() > deadline_s:
                    sys.exit("The demo located no fault.")
                time.sleep(0.3)
            for page in PAGES:
                http.get(page).raise_for_status()
    finally:
        demo.terminate()
        demo.wait()


def has_located_fault(http: httpx.Client) -> bool:
    with suppress(httpx.TransportError):
        events = http.get("/api/v1/events", params={"kind": "fault"}).json()["events"]
        return any(event["state"] == "final" and event["location"] for event in events)
    return False


def analyze(folder: Path) -> None:
    recording = str(folder / "fault.csv")
    subprocess.run([*COMMAND, "simulate", SITE, "-o", recording, "--fault", "AG", "--at", "Line.m5"], check=True)
    printed = subprocess.run([*COMMAND, "analyze", SITE, recording, "--json"], check=True, stdout=subprocess.PIPE)
    if json.loads(printed.stdout.splitlines()[0])["location"]["element"] != "Line.m5":
        sys.exit("The recorded fault was not located.")


if __name__ == "__main__":
    serve(Path(sys.argv[1]))
    analyze(Path(sys.argv[1]))
    subprocess.run([*COMMAND, "coordinate", STUDY, "--json"], check=True, stdout=subprocess.DEVNULL)
