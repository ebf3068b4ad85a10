"""Copies of a simulated feeder on real sockets, cheap enough for a thousand PMUs. A second is quiet or has a fault."""

import asyncio
import json
import math
import struct
import time
from binascii import crc_hqx
from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from functools import cache

from faultlocus.grid.settings.streams import Stream
from faultlocus.protocols.c37118 import Server
from faultlocus.simulators.frames import stream_feeds
from faultlocus.simulators.scenarios import DEMO_SITE, Fault, Simulator
from tests.service.harness import HOST, BackgroundLoop

FAULTS = (
    Fault("Line.m5", 0.4, "AG", 1.0, at_s=0.6, duration_s=0.1),
    Fault("Line.n3", 0.7, "BC", 2.0, at_s=0.6, duration_s=0.1),
    Fault("Line.s2", 0.2, "ABC", 0.5, at_s=0.6, duration_s=0.1),
)
TIME_TOLERANCE_S = 0.05
HEAD_BYTES = 6  # up to the stamp
STAMP = struct.Struct(">II")


@dataclass(frozen=True)
class Injection:
    site: str
    time_s: float
    fault: Fault

    def is_answered_by(self, event):
        time_s = datetime.fromisoformat(event["time"]).timestamp()
        return event["site"] == self.site and abs(time_s - self.time_s) < TIME_TOLERANCE_S


@cache
def script(site_file=DEMO_SITE, faults=FAULTS):
    """The site, and a second of its reports for no fault and for each fault. They all join without a step."""
    simulator = Simulator.of(site_file)
    blocks = {fault: simulator.run(fault, seconds=1).block for fault in faults}
    return simulator.site, {None: simulator.run(seconds=1).block} | blocks


class ScriptedPmus(BackgroundLoop):
    def __init__(self, folder, sites=1, *, as_pdc=False, copies=1, speed=1, settings=None, played=None):
        """`copies` of each stream are served; `settings` go into each site file."""
        super().__init__()
        site, blocks = played or script()
        self.faults, self.speed, self.muted = [fault for fault in blocks if fault], speed, set()
        self.timing = blocks[None].timing
        carriers = ["pdc"] if as_pdc else dict.fromkeys(channel.station for channel in site.channels)
        unplaced = [Stream(name=name, url="", idcode=idcode) for idcode, name in enumerate(carriers, 1)]
        feeds = stream_feeds(site.model_copy(update={"streams": unplaced}), self.timing)
        self._frames = {
            fault: [feed.encode(block, self.timing.nominal_hz) for feed in feeds] for fault, block in blocks.items()
        }
        self.injections, self.sent, self._plan, self._servers, self.site_files = [], Counter(), {}, [], []
        self.names = [f"site{number}" for number in range(sites)]
        for name in self.names:
            streams = []
            for number, feed in [(n, feed) for _ in range(copies) for n, feed in enumerate(feeds)]:
                server = Server(feed.configuration)
                url = f"tcp://{HOST}:{self.call(server.listen_tcp())}"
                streams.append({"name": f"stream{len(streams)}", "url": url, "idcode": feed.configuration.idcode})
                self._servers.append((name, streams[-1]["name"], number, server))
            described = site.model_dump(mode="json", exclude_defaults=True) | {"name": name, "streams": streams}
            self.site_files.append(folder / f"{name}.yaml")
            self.site_files[-1].write_text(json.dumps(described | (settings or {})))
        self.report = math.floor(time.time() * self.timing.rate_hz)  # the last one sent
        self.last_report = math.inf
        self.loop.call_soon_threadsafe(lambda: setattr(self, "_task", self.loop.create_task(self._play())))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.last_report = 0

        async def close_all():
            await asyncio.gather(*(server.close(0.1) for *_, server in self._servers))

        self.call(close_all())
        self.close()

    @property
    def second(self):
        return int(self.report // self.timing.rate_hz)

    @property
    def fewest_clients(self):
        return min(server.clients for *_, server in self._servers)

    def inject(self, site="site0", second=None):
        """Plan a fault, by default for the site's next free second."""
        if second is None:
            second = self.second + 1 + (self.report % self.timing.rate_hz > 0.8 * self.timing.rate_hz)
            while (site, second) in self._plan:
                second += 1
        fault = self._plan[site, second] = self.faults[len(self.injections) % len(self.faults)]
        self.injections.append(Injection(site, second + fault.at_s, fault))
        return self.injections[-1]

    async def _play(self):
        rate, lag_s = round(self.timing.rate_hz), self.timing.filter_s / 2
        origin, origin_s, speed = self.report, self.report / rate + lag_s, 1
        while True:
            if speed != self.speed or self.report >= self.last_report:
                origin, origin_s, speed = self.report, time.time(), self.speed
            await asyncio.sleep(origin_s + (self.report + 1 - origin) / rate / speed - time.time())
            due = min(origin + int((time.time() - origin_s) * rate * speed), self.report + rate, self.last_report)
            if due > self.report:
                self._send([divmod(report, rate) for report in range(self.report + 1, due + 1)], rate)
                self.report = due

    def _send(self, reports, rate):
        stamps = [STAMP.pack(second, round(row * 1_000_000 / rate)) for second, row in reports]
        encoded = {}  # the copies of a feeder send the same bytes
        for site, stream, number, server in self._servers:
            if server.clients and (site, stream) not in self.muted:
                played = number, self._plan.get((site, reports[0][0])), self._plan.get((site, reports[-1][0]))
                if played not in encoded:
                    rows = (self._frames[self._plan.get((site, second))][number][row] for second, row in reports)
                    encoded[played] = [_stamped(frame, stamp) for frame, stamp in zip(rows, stamps, strict=True)]
                server.send(encoded[played])
                self.sent[site, stream] += len(reports)


def _stamped(frame, stamp):
    unchecked = frame[:HEAD_BYTES] + stamp + frame[HEAD_BYTES + STAMP.size : -2]
    return unchecked + crc_hqx(unchecked, 0xFFFF).to_bytes(2)
