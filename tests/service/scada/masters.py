"""Drives `master_process.py`, and knows the points only from the exported table, as a SCADA engineer would."""

import asyncio
import csv
import json
import os
import sys
from contextlib import asynccontextmanager
from pathlib import Path

from faultlocus.service.scada.options import ScadaOptions
from tests.service.api.rig import PATIENCE_S, SITE, running
from tests.service.harness import free_port


def serving(data_dir, sites=None, **scada):
    return running(data_dir, sites, scada=ScadaOptions(dnp3_port=free_port(), iec104_port=free_port(), **scada))


def port_of(rig, protocol):
    return getattr(rig.options.scada, f"{protocol}_port")


async def table(rig, name):
    reply = await rig.http.get(f"/api/v1/scada/{name}.csv")
    assert reply.status_code == 200, reply.text
    return list(csv.DictReader(reply.content.decode("utf-8-sig").splitlines()))


class Master:
    def __init__(self, process, points):
        self.process, self.points, self.heard = process, points, []

    async def until(self, **wanted):
        """The next line with these fields."""
        async with asyncio.timeout(PATIENCE_S):
            while True:
                line = json.loads(await self.process.stdout.readline())
                if "address" in line:
                    line["site"], line["point"] = self.points[str(line["address"])]
                self.heard.append(line)
                if wanted.items() <= line.items():
                    return line

    async def event(self, point, **wanted):
        while not (line := await self.until(point=point, **wanted))["time_s"]:
            pass
        return line

    def ask(self, command):
        self.process.stdin.write(f"{command}\n".encode())

    async def poll(self, site=SITE):
        """The present value of each of the site's points, or None where it is invalid."""
        self.ask("poll")
        lines = {}
        while len(lines) < len(self.points):
            line = await self.until(time_s=None)
            lines[line["site"], line["point"]] = line
        return {point: line["value"] if line["valid"] else None for (of, point), line in lines.items() if of == site}

    def events(self, point):
        return [line for line in self.heard if line.get("point") == point and line["time_s"]]


@asynccontextmanager
async def master_of(rig, protocol):
    points = {}
    for row in await table(rig, "points"):
        dnp3 = ["binary" if row["dnp3_group"] == "1" else "analog", int(row["dnp3_index"])]
        points[str(dnp3) if protocol == "dnp3" else row["iec104_address"]] = row["site"], row["point"]
    process = await asyncio.create_subprocess_exec(
        sys.executable,
        Path(__file__).with_name("master_process.py"),
        protocol,
        str(port_of(rig, protocol)),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        env=os.environ | {"TZ": "UTC"},
    )
    try:
        master = Master(process, points)
        await master.until(ready=True)
        yield master
    finally:
        process.kill()
        await process.wait()
