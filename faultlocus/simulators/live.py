"""A simulated site in real time: its PMUs report without end, and scenarios are played into their streams."""

import asyncio
import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from faultlocus.simulators.conditions import Conditions
from faultlocus.simulators.faults import Fault
from faultlocus.simulators.flaws import Flaw
from faultlocus.simulators.frames import stream_feeds
from faultlocus.simulators.happening import Happening
from faultlocus.simulators.simulator import Simulator
from faultlocus.simulators.truth import Truth

Send = Callable[[Sequence[bytes]], None]
BATCH_S = 0.5  # of reports made at once: longer is cheaper, but delays a scenario's start
LASTING_S = 3.0  # what would last for ever is undone after this, so that the next scenario finds the network whole
SETTLE_S = 0.8  # of quiet between scenarios
MAX_LAG_S = 2.0  # further behind than this, as after the machine slept, reports are skipped rather than sent late


class LiveSite:
    """`stream` never calls OpenDSS, so it may run in a thread of its own."""

    def __init__(self, simulator: Simulator, conditions: Conditions, seed: int) -> None:
        self.simulator, self._conditions, self._seed = simulator, conditions, seed
        self.timing = simulator.estimator.timing
        self.feeds = stream_feeds(simulator.site, self.timing)
        self._origin = datetime.now(UTC).replace(microsecond=0)  # all times here count from it
        quiet = simulator.solve((), conditions, seed, self._origin)
        self._instruments = simulator.instruments(quiet.stretches, conditions, seed)
        self._quiet = quiet.stretches[0]
        self._made_until_s = self._busy_until_s = 0.0
        self._plan = threading.Lock()

    @property
    def backlog_s(self) -> float:
        """How long the scenarios that are already planned will take."""
        return max(self._busy_until_s - self._now_s(), 0)

    async def stream(self, senders: Sequence[Send]) -> None:
        """Give each feed's frames to its sender when a real PMU would have them, until cancelled."""
        timing, report = self.timing, 0
        batch = max(timing.reports(BATCH_S), 1)
        while True:
            if self._now_s() - timing.seconds(report) > MAX_LAG_S or report == 0:
                report = timing.reports(self._now_s())
            reports = range(report, report + batch)
            for number, frames in zip(reports, self._frames(reports), strict=True):
                await asyncio.sleep(max(timing.seconds(number) + timing.filter_s / 2 - self._now_s(), 0))
                for send, frame in zip(senders, frames, strict=True):
                    if frame:
                        send([frame])
            report = reports.stop

    def play(self, *happenings: Happening) -> list[Truth]:
        """Plan a scenario for the first free moment. Returns once it is solved, with its truths at their real times."""
        happenings = tuple(map(_made_temporary, happenings))
        solution = self.simulator.solve(happenings, self._conditions, self._seed, self._origin)
        planned, waveforms = solution.stretches[1:], self._instruments.waveforms
        first_s = min([happening.at_s for happening in happenings] + [stretch.start_s for stretch in planned])
        end_s = max(happening.end_s for happening in happenings)
        if planned and planned[-1].transient:  # a blown fuse is replaced, and inverters that tripped return
            end_s += LASTING_S
            planned.append(replace(self._quiet, start_s=end_s))
        with self._plan:
            start_s = max(self._made_until_s + self.timing.filter_s, self._busy_until_s, self._now_s())
            # By whole cycles, as a transient belongs to its point on the wave.
            shift_s = math.ceil((start_s - first_s) * waveforms.frequency_hz) / waveforms.frequency_hz
            self._busy_until_s = shift_s + end_s + SETTLE_S
            waveforms.stretches += [replace(stretch, start_s=stretch.start_s + shift_s) for stretch in planned]
            self._instruments.flaws += [replace(h, at_s=h.at_s + shift_s) for h in happenings if isinstance(h, Flaw)]
        return [truth.later_by(timedelta(seconds=shift_s)) for truth in solution.truths]

    def _frames(self, reports: range) -> list[tuple[bytes, ...]]:
        """[report][feed]"""
        instruments = self._instruments
        with self._plan:
            instruments.forget_before(self.timing.seconds(reports.start) - MAX_LAG_S)
            block = instruments.report(reports, round(self._origin.timestamp()))
            self._made_until_s = self.timing.seconds(reports.stop)
        return list(zip(*(feed.encode(block, instruments.waveforms.frequency_hz) for feed in self.feeds), strict=True))

    def _now_s(self) -> float:
        return time.time() - self._origin.timestamp()


def _made_temporary(happening: Happening) -> Happening:
    if isinstance(happening, Fault) and happening.breaker and not happening.dead_times_s:
        return replace(happening, dead_times_s=(LASTING_S,))
    return happening if happening.duration_s else replace(happening, duration_s=LASTING_S)
