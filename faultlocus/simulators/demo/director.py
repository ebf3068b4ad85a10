"""Decides what happens to the demo's feeder, and sets each of the service's answers beside the truth."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from faultlocus.events import Event
from faultlocus.service.console.wording import describe, length_words
from faultlocus.simulators.live import LiveSite
from faultlocus.simulators.order import Order
from faultlocus.simulators.truth import Truth
from faultlocus.simulators.words import describe_truth

FIRST_AFTER_S = 1  # of data from every PMU, for the detectors to learn their baselines
EVERY_S = 15
VISITOR_PAUSE_S = 120  # keeps a visitor's own fault on their screen
ANSWER_WITHIN_S = 10
CASES_KEPT = 100
PROGRAMME = (
    Order(),
    Order(),
    Order(disturbance="capacitor"),
    Order(dead_times_s=(0.6, 1.5)),
    Order(nature="fuse"),
    Order(disturbance="sag"),
    Order(fault_type="AG", resistance_ohm=150, duration_s=2),
    Order(nature="incipient"),
    Order(disturbance="generator"),
    Order(nature="broken"),
    Order(disturbance="motor-start"),
)


@dataclass
class Case:
    truth: Truth
    event: Event | None = None
    error_m: float | None = None
    is_printed: bool = False


class Director:
    def __init__(self, site: LiveSite, say: Callable[[str], None], seed: int) -> None:
        self.site, self._say = site, say
        self.cases: deque[Case] = deque(maxlen=CASES_KEPT)
        self._rng = np.random.default_rng(seed)
        self._paused_until = 0.0
        self._false_alarms: deque[str] = deque(maxlen=CASES_KEPT)

    async def run_programme(self) -> None:
        await asyncio.sleep(FIRST_AFTER_S)
        for order in cycle(PROGRAMME):
            while (pause_s := self._paused_until - time.monotonic()) > 0:
                await asyncio.sleep(pause_s)
            self._play(order)
            await asyncio.sleep(EVERY_S)

    def play_for_visitor(self, order: Order) -> Case:
        cases = self._play(order)
        self._paused_until = time.monotonic() + VISITOR_PAUSE_S
        return cases[0]

    def notice(self, event: Event) -> None:
        case = next((case for case in self.cases if case.truth.is_answered_by(event)), None)
        if case is not None:
            case.event, case.error_m = event, case.truth.error_m(event, self.site.simulator.grid.topology)
            if event.state == "final":
                self._tell(case)
        elif event.kind == "fault" and event.state == "final" and event.id not in self._false_alarms:
            self._false_alarms.append(event.id)
            self._say(f"{event.time:%H:%M:%S}  truth   No fault\n          answer  {describe(event)}\n")

    def _play(self, order: Order) -> list[Case]:
        happening = order.draw(self.site.simulator.grid, self._rng)
        cases = [Case(truth) for truth in self.site.play(happening)]
        self.cases.extend(cases)
        for case in cases:
            asyncio.get_running_loop().call_later(self.site.backlog_s + ANSWER_WITHIN_S, self._tell, case)
        return cases

    def _tell(self, case: Case) -> None:
        if case.is_printed:
            return
        case.is_printed = True
        lines = [
            f"{case.truth.time:%H:%M:%S}  truth   {describe_truth(case.truth)}",
            f"          answer  {describe(case.event) if case.event else 'No event'}",
        ]
        if case.error_m is not None:
            lines.append(f"          error   {length_words(case.error_m)}")
        self._say("\n".join(lines) + "\n")
