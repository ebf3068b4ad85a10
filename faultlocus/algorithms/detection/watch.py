"""Watches one unbroken run of reports: learns its noise, and opens and closes windows."""

import zlib
from dataclasses import replace
from typing import Literal

import numpy as np

from faultlocus.algorithms import detector_names as names
from faultlocus.algorithms.classification import causes
from faultlocus.algorithms.classification.features import ZoneChange
from faultlocus.algorithms.classification.rules import classify
from faultlocus.algorithms.detection.context import Context
from faultlocus.algorithms.detection.disturbance import Disturbance, Onset
from faultlocus.algorithms.detection.elements.change import ChangeDetector, median_and_count
from faultlocus.algorithms.detection.elements.overcurrent import OvercurrentDetector
from faultlocus.algorithms.detection.elements.park_haar import ParkHaarDetector
from faultlocus.algorithms.detection.history import History
from faultlocus.algorithms.detection.reclose import DeadTime, RecloseSequence
from faultlocus.algorithms.detection.supervision import ABRUPT_JUMP_RAD, LEAST_JUMP_RAD, SLIP_RAD, DataWatch
from faultlocus.algorithms.detection.suppression import Habits, Seen
from faultlocus.algorithms.measurement.channels import Layout
from faultlocus.algorithms.measurement.spans import Spans
from faultlocus.algorithms.measurement.step import measure_step
from faultlocus.algorithms.window import Window
from faultlocus.grid.site import Site
from faultlocus.phasors import Block, Bools, Timing

LEVEL_SAMPLES = 15
UNDECIDED = (causes.LOAD, causes.SAG_OF_UNKNOWN_ORIGIN)  # what a network model may turn into a fault


class Watch:
    """Every decision rests on the reports up to its own, so it does not matter how they arrive in blocks."""

    def __init__(
        self, site: Site, layout: Layout, timing: Timing, first_report: int, recloses: RecloseSequence
    ) -> None:
        settings = site.detection
        self._site, self._recloses = site, recloses
        self.spans = spans = Spans.of(timing)
        longest = 2 * spans.before + timing.reports(settings.window_s) + 4 * spans.bridge + 8 * spans.lag
        self.history = History(timing, first_report, len(site.channels), max(spans.memory, longest), spans.learning)
        self._change = ChangeDetector(layout, settings, spans, self.history)
        self._overcurrent = OvercurrentDetector(layout, settings)
        self._park_haar = ParkHaarDetector(layout, settings, timing)
        self._context = Context(layout, settings, spans, self.history, self._change)
        self._data = DataWatch(self._context)
        self._habits = Habits(settings)

        self._gate = self._change.threshold  # no detector fires while every channel moves less
        self._next_learning, self._stagger = first_report + 1, zlib.crc32(site.name.encode())
        self._steady_from = self._armed_from = first_report
        self._open: Onset | Disturbance | None = None
        self._fired: dict[str, None] = {}
        self._unasked_at: int | None = None  # the detectors see this report once the first answer is on its way
        self._dead_time: DeadTime | None = None
        self._earlier: tuple[Window, ...] = ()
        self._announced = False

    def feed(self, block: Block) -> list[Window]:
        """Take the reports that come next."""
        history, windows = self.history, []
        if 0 < len(block.phasors) <= self._next_learning - history.next_report:
            return self._feed_part(block)
        while len(block):
            if history.next_report == self._next_learning:
                self._learn(history.next_report)
                self._schedule_learning()
            count = self._next_learning - history.next_report
            windows += self._feed_part(block[:count])
            block = block[count:]
        return windows

    def close(self) -> list[Window]:
        """The final window of the disturbance under way, as no more reports follow."""
        return self._finish(self._open, self.history.next_report - 1) if isinstance(self._open, Disturbance) else []

    def _feed_part(self, block: Block) -> list[Window]:
        history = self.history
        report, row = history.next_report, history.append(block)
        stop = row + history.next_report - report
        if history.last_flagged >= report - self.spans.lag:
            self._change.measure(report, history.next_report)
        elif not (
            self._change.measure_unflagged(row, stop, self._gate)
            or self._open
            or self._overcurrent.is_ever_exceeded(history.phasors[row:stop])
        ):
            return []

        windows: list[Window] = []
        while self._open and report < history.next_report:
            windows += self._step(report)
            report += 1
        if report == history.next_report:
            return windows
        stirring = self._stirring(report)
        while len(stirring) and (self._open or stirring.any()):
            skipped = 0 if self._open else int(stirring.argmax())
            gate = self._gate
            windows += self._step(report + skipped)
            report, stirring = report + skipped + 1, stirring[skipped + 1 :]
            if gate is not self._gate and len(stirring):
                stirring = self._stirring(report)
        return windows

    def _stirring(self, first_report: int) -> Bools:
        """Which of the reports from this one on need a closer look."""
        history = self.history
        signs = self._change.passing(first_report, history.next_report, self._gate)
        signs |= self._overcurrent.exceeded(history.phasors[history.rows(first_report, history.next_report)])
        if history.last_flagged >= first_report:
            signs |= self._data.losses(first_report, history.next_report).any(axis=1)
        return signs

    def _learn(self, report: int, *, only_thresholds: bool = False) -> None:
        history, spans = self.history, self.spans
        first = max(report - spans.memory, history.first_report if self._open else self._steady_from)
        first = min(first, report - 1)
        rows = history.phasors[history.rows(first, report)]
        magnitudes, _ = median_and_count(np.abs(rows[:: len(rows) // LEVEL_SAMPLES | 1]))
        if not only_thresholds:  # it changes how movement is measured, which a long block has already had done
            self._change.learn_turning(report, magnitudes)
        self._change.learn_noise(report, magnitudes, None if self._open else self._steady_from + spans.lag)
        self._overcurrent.learn(magnitudes, self._change.threshold)
        self._gate = self._park_haar.learn(magnitudes, self._change.threshold).copy()

    def _schedule_learning(self) -> None:
        """Often at first; then at fixed report numbers, so that a replay soon learns exactly the same.

        Each site has numbers of its own, or a fault would wait while a hundred of them learn.
        """
        report, period = self.history.next_report, self.spans.learning
        age = report - self.history.first_report
        self._next_learning = min(report + max(1, age // 4), report + period - (report + self._stagger) % period)

    def _step(self, report: int) -> list[Window]:
        if isinstance(self._open, Disturbance):
            return self._follow(self._open, report)
        if self._open:
            return self._await_clean(self._open, report)
        if report >= self._armed_from and (fired := self._detectors(report)):
            return self._begin(report, fired)
        lost = self.history.last_flagged >= report
        return self._data.loss_windows(report, self._steady_from) if lost else []

    def _detectors(self, report: int) -> list[str]:
        history, lag, block = self.history, self.spans.lag, self._park_haar.block
        first = max(self._steady_from, report - lag)
        fired = {
            names.CHANGE: self._change.fires(report),
            names.OVERCURRENT: self._overcurrent.fires(history.phasors[history.rows(first, report + 1)]),
            names.PARK_HAAR: self._park_haar.fires(
                history.phasors[history.rows(max(self._steady_from, first - block), report + 1)]
            ),
        }
        return [name for name, fires in fired.items() if fires]

    def _begin(self, report: int, fired: list[str]) -> list[Window]:
        first_touched = max(self._change.onset(report), self._steady_from + 1)
        onset = Onset(self._context, self._steady_from, first_touched, report)
        turns = self._data.jumps(onset.departure.start, onset.states(report, report + 1)[0], ABRUPT_JUMP_RAD)
        if turns is not None and first_touched == report:
            # The reports before it remain a baseline, since `measure_step` undoes a clean jump.
            self._armed_from = report + self.spans.lag
            return self._data.jump_windows(turns, self._steady_from, report, report)
        self._await(onset, fired)
        return []

    def _await(self, onset: Onset, fired: list[str]) -> None:
        """Does now what need not wait for the first clean report."""
        self._open, self._fired = onset, dict.fromkeys(fired)
        departure = onset.departure
        self._dead_time = self._recloses.dead_time(self.history.timing.seconds(departure.onset), departure.start)

    def _await_clean(self, onset: Onset, report: int) -> list[Window]:
        first = onset.cross(onset.departure, report, is_awaited=True)
        if first is None:
            if report - onset.departure.onset > self.spans.bridge + self.spans.lag:  # what moved has gone absent
                self._rest(report, report)
            return []
        if (turns := self._data.jumps(onset.departure.start, first.state, SLIP_RAD)) is not None:
            windows = self._data.jump_windows(turns, self._steady_from, onset.departure.onset, report)
            if np.abs(np.angle(turns)).max() >= LEAST_JUMP_RAD:
                self._rest(report, report)
                return windows
            # A slip does less harm within the baseline than a short baseline would.
            self._open, self._armed_from = None, report + self.spans.lag
            return windows if self._site.synchronised else []
        self._open = disturbance = Disturbance(onset, first)
        self._unasked_at = min(first.edge.first_clean, report)
        window = self._cut(disturbance, report, "provisional")
        self._earlier = self._recloses.earlier(window, self._dead_time) if self._dead_time else ()
        course = disturbance.course
        self._announced = self._habits.are_unformed or not self._habits.is_ordinary(
            Seen.of(window.inception_s, course.zone, course.verdict)
        )
        return [replace(window, earlier=self._earlier)] if self._announced else []

    def _follow(self, disturbance: Disturbance, report: int) -> list[Window]:
        if self._unasked_at is not None:
            self._fired |= dict.fromkeys(self._detectors(self._unasked_at))
        stages, self._unasked_at = len(disturbance.stages), None
        disturbance.advance(report)
        if len(disturbance.stages) > stages:
            self._fired |= dict.fromkeys(self._detectors(report))
        if not disturbance.is_over:
            return []
        windows = self._finish(disturbance, report)
        if (fired_at := disturbance.successor) is None:
            self._rest(disturbance.steady_from(report), report)
            return windows
        self._steady_from = disturbance.steady_from(report)
        self._await(Onset(self._context, self._steady_from, fired_at, fired_at), [names.CHANGE])
        return windows + self._step(report)

    def _cut(self, disturbance: Disturbance, report: int, state: Literal["provisional", "final"]) -> Window:
        window = disturbance.window(report, state, tuple(self._fired))
        self._data.mark(window.block)
        return window

    def _finish(self, disturbance: Disturbance, report: int) -> list[Window]:
        window = replace(self._cut(disturbance, report, "final"), earlier=self._earlier)
        step = measure_step(self._site, window)
        verdict = classify(self._site, window, step)
        seen = Seen.of(window.inception_s, ZoneChange.of_step(self._context.layout, step), verdict)
        is_news = self._announced or not self._habits.is_ordinary(seen)
        self._habits.note(seen, lasted=window.end_s is None)
        if verdict.kind == "fault" or (disturbance.course.may_be_fault and verdict.cause in UNDECIDED):
            self._recloses.note(window)
        return [window] if is_news else []

    def _rest(self, steady_from: int, report: int) -> None:
        self._open, self._steady_from, self._armed_from = None, steady_from, steady_from + self.spans.lag
        self._learn(report + 1, only_thresholds=True)
