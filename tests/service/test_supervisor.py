"""The supervisor with small parts, in a process of its own."""

import subprocess
import sys

from tests.service.harness import wait_for

PROGRAM = """
import asyncio, sys, time
from faultlocus.errors import InputError
from faultlocus.service import supervisor
from faultlocus.service.catalog import Catalog
from faultlocus.service.supervisor import Part, supervise

async def troubled(life):
    print("life", life.restarts, flush=True)
    if life.restarts == 0:
        raise RuntimeError("a bug")
    if life.restarts == 1:
        time.sleep(600)
    await asyncio.Event().wait()

async def misconfigured(life):
    raise InputError("the port is taken")

if __name__ == "__main__":
    supervisor.FROZEN_S = 2
    try:
        supervise([Part(sys.argv[1], globals()[sys.argv[1]])], "info", Catalog(()))
    except InputError as error:
        sys.exit(f"refused: {error}")
"""


def start(tmp_path, part):
    (tmp_path / "program.py").write_text(PROGRAM)
    with (tmp_path / "output").open("w") as output:
        return subprocess.Popen([sys.executable, tmp_path / "program.py", part], stdout=output, stderr=output)


def test_a_part_that_fails_or_freezes_is_restarted(tmp_path):
    process = start(tmp_path, "troubled")
    try:
        wait_for(lambda: "life 2" in (tmp_path / "output").read_text())
    finally:
        process.terminate()
    assert process.wait(60) == 0
    assert "troubled is frozen" in (tmp_path / "output").read_text()


def test_bad_input_found_by_a_part_stops_the_service(tmp_path):
    assert start(tmp_path, "misconfigured").wait(60) == 1
    assert "refused: the port is taken" in (tmp_path / "output").read_text()
