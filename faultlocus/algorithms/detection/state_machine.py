"""Steps the trigger through one unbroken run of reports. `states.py` has the theory of operation."""

import zlib
from dataclasses import replace
from typing import Literal

import numpy as np

from faultlocus.algorithms import detector_names as names
from faultlocus.algorithms.causes import Cause
from faultlocus.algorithms.classification.features import Features
from faultlocus.algorithms.classification.rules import TOO_SHORT, classify
from faultlocus.algorithms.detection.buffer import Buffer
from faultlocus.algorithms.detection.disturbance import Disturbance, Onset, Plateau
from faultlocus.algorithms.detection.elements.change import ChangeDetector, median_and_count
from faultlocus.algorithms.detection.elements.overcurrent import OvercurrentDetector
from faultlocus.algorithms.detection.elements.park_haar import ParkHaarDetector
from faultlocus.algorithms.detection.reclose import DeadTime, RecloseSequence
from faultlocus.algorithms.detection.stages import is_dying_away
from faultlocus.algorithms.detection.states import TRANSITIONS, Signal, State
from faultlocus.algorithms.detection.supervision import ABRUPT_JUMP_RAD, MIN_JUMP_RAD, SLIP_RAD, Supervision
from faultlocus.algorithms.detection.suppression import PastStep, Suppression
from faultlocus.algorithms.measurement.channels import Layout
from faultlocus.algorithms.measurement.step import measure_step
from faultlocus.algorithms.window import Window
from faultlocus.grid.site import Site
from faultlocus.phasors import Block, Bools, Timing

LEVEL_SAMPLES = 15
# In the first reports, these causes are a recorder or a simulation settling.
START_UP_CAUSES = (Cause.LOAD, Cause.CAPACITOR, Cause.GENERATOR, Cause.TAP, Cause.VOLTAGE_STEP, Cause.ENERGISING)
SLOW_FAULTS = (Cause.BROKEN_CONDUCTOR, Cause.NEUTRAL_SHIFT)
DYING_SHARE = 0.5  # of its normal voltage
UNDECIDED = (Cause.LOAD, Cause.SAG_OF_UNKNOWN_ORIGIN)  # what a network model may turn into a fault


class StateMachine:
    """Every decision rests on the reports up to its own, so it does not matter how they arrive in blocks."""

    def __init__(self, site: Site, timing: Timing, first_report: int, recloses: RecloseSequence) -> None:
        layout, settings = Layout.of(site), site.detection
        self._site = site
        self._recloses = recloses
        self.state = State.LEARNING
        self.buffer = Buffer(layout, timing, first_report, settings.window_s)
        self._spans = self.buffer.spans
        self._change = ChangeDetector(self.buffer, settings)
        self._overcurrent = OvercurrentDetector(layout, settings)
        self._park_haar = ParkHaarDetector(layout, settings, timing)
        self._supervision = Supervision(self._change)
        self._suppression = Suppression(settings)

        self._gate = self._change.threshold  # no element picks up while every channel moves less
        self._next_learning = first_report + 1
        self._stagger = zlib.crc32(site.name.encode())
        self._steady_from = first_report  # the first report that may serve as pre-fault data
        self._blocked_until = first_report

        # The disturbance under way.
        self._open: Onset | Disturbance | None = None
        self._picked_up: dict[str, None] = {}
        self._unasked_at: int | None = None  # the elements see this report once the first answer is on its way
        self._dead_time: DeadTime | None = None
        self._earlier: tuple[Window, ...] = ()
        self._early_inception_s: float | None = None  # as its early window had it, if it has had one
        self._announced = False
        self._is_updated = False

    def feed(self, block: Block) -> list[Window]:
        """Take the reports that come next."""
        buffer, windows = self.buffer, []
        if 0 < len(block.phasors) <= self._next_learning - buffer.next_report:
            return self._feed_part(block)
        while len(block):
            if buffer.next_report == self._next_learning:
                self._learn(buffer.next_report)
                self._schedule_learning()
            count = self._next_learning - buffer.next_report
            windows += self._feed_part(block[:count])
            block = block[count:]
        return windows

    def close(self) -> list[Window]:
        """The final window of the disturbance under way, as no more reports follow."""
        return self._finish(self._open, self.buffer.next_report - 1) if isinstance(self._open, Disturbance) else []

    def _signal(self, signal: Signal) -> None:
        self.state = TRANSITIONS[self.state, signal]

    def _block(self, signal: Signal, report: int) -> None:
        """Let no element pick up until the filter has left `report` behind."""
        self._signal(signal)
        self._open = None
        self._blocked_until = report + self._spans.lag

    def _feed_part(self, block: Block) -> list[Window]:
        buffer = self.buffer
        report, row = buffer.next_report, buffer.append(block)
        stop = row + buffer.next_report - report
        if buffer.last_flagged >= report - self._spans.lag:
            self._change.measure(report, buffer.next_report)
        elif not (
            self._change.measure_unflagged(row, stop, self._gate)
            or self._open
            or self._overcurrent.is_ever_exceeded(buffer.phasors[row:stop])
        ):
            return []

        windows: list[Window] = []
        while self._open and report < buffer.next_report:
            windows += self._step(report)
            report += 1
        if report == buffer.next_report:
            return windows
        candidates = self._candidates(report)
        while len(candidates) and (self._open or candidates.any()):
            skipped = 0 if self._open else int(candidates.argmax())
            gate = self._gate
            windows += self._step(report + skipped)
            report, candidates = report + skipped + 1, candidates[skipped + 1 :]
            if gate is not self._gate and len(candidates):
                candidates = self._candidates(report)
        return windows

    def _candidates(self, first_report: int) -> Bools:
        """Which of the reports from this one on need a closer look."""
        buffer = self.buffer
        signs = self._change.passing(first_report, buffer.next_report, self._gate)
        signs |= self._overcurrent.exceeded(buffer.phasors[buffer.rows(first_report, buffer.next_report)])
        if buffer.last_flagged >= first_report:
            signs |= self._supervision.losses(first_report, buffer.next_report).any(axis=1)
        return signs

    def _learn(self, report: int, *, only_thresholds: bool = False) -> None:
        buffer, spans = self.buffer, self._spans
        first = max(report - spans.memory, buffer.first_report if self._open else self._steady_from)
        first = min(first, report - 1)
        rows = buffer.phasors[buffer.rows(first, report)]
        magnitudes, _ = median_and_count(np.abs(rows[:: len(rows) // LEVEL_SAMPLES | 1]))
        if not only_thresholds:  # it changes how movement is measured, which a long block has already had done
            self._change.learn_rotation(report, magnitudes)
        self._change.learn_noise(report, magnitudes, None if self._open else self._steady_from + spans.lag)
        self._overcurrent.learn(magnitudes, self._change.threshold)
        self._gate = self._park_haar.learn(magnitudes, self._change.threshold).copy()
        if self.state is State.LEARNING and min(self._gate.min(), self._overcurrent.set_a) < np.inf:
            self._signal(Signal.THRESHOLDS_SET)

    def _schedule_learning(self) -> None:
        """Often at first; then at fixed report numbers, so that a replay soon learns exactly the same.

        Each site has numbers of its own, or a fault would wait while a hundred of them learn.
        """
        report, period = self.buffer.next_report, self._spans.learning
        age = report - self.buffer.first_report
        self._next_learning = min(report + max(1, age // 4), report + period - (report + self._stagger) % period)

    def _step(self, report: int) -> list[Window]:
        if isinstance(self._open, Disturbance):
            return self._follow(self._open, report)
        if self._open:
            return self._await_clean(self._open, report)
        if self.state is State.BLOCKED and report >= self._blocked_until:
            self._signal(Signal.BLOCKING_OVER)
        if self.state is State.ARMED and (elements := self._detectors(report)):
            return self._begin(report, elements)
        lost = self.buffer.last_flagged >= report
        return self._supervision.loss_windows(report, self._steady_from) if lost else []

    def _detectors(self, report: int) -> list[str]:
        buffer, lag, block = self.buffer, self._spans.lag, self._park_haar.block
        first = max(self._steady_from, report - lag)
        elements = {
            names.CHANGE: self._change.picks_up(report),
            names.OVERCURRENT: self._overcurrent.picks_up(buffer.phasors[buffer.rows(first, report + 1)]),
            names.PARK_HAAR: self._park_haar.picks_up(
                buffer.phasors[buffer.rows(max(self._steady_from, first - block), report + 1)]
            ),
        }
        return [name for name, picks_up in elements.items() if picks_up]

    def _begin(self, report: int, elements: list[str]) -> list[Window]:
        first_touched = max(self._change.onset(report), self._steady_from + 1)
        onset = Onset(self._change, self._steady_from, first_touched, report)
        turns = self._supervision.jumps(
            onset.departure.start, onset.states(report, report + 1)[0], report, ABRUPT_JUMP_RAD
        )
        if turns is not None and first_touched == report:
            # The reports before it remain a baseline, since `measure_step` undoes a clean jump.
            self._block(Signal.CLOCK_JUMP, report)
            return self._supervision.jump_windows(turns, self._steady_from, report, report)
        self._await(Signal.PICKUP, onset, elements)
        return []

    def _await(self, signal: Signal, onset: Onset, elements: list[str]) -> None:
        """Does now what need not wait for the first clean report."""
        self._signal(signal)
        self._open, self._picked_up, self._early_inception_s = onset, dict.fromkeys(elements), None
        departure = onset.departure
        self._dead_time = self._recloses.dead_time(self.buffer.timing.seconds(departure.onset), departure.start)

    def _await_clean(self, onset: Onset, report: int) -> list[Window]:
        first = onset.cross(onset.departure, report, is_awaited=True)
        if first is None or first.edge.is_foreseen:
            if first and self._early_inception_s is None and not self._dead_time:
                return self._early_window(onset, first, report)
            if report - onset.departure.onset > self._spans.bridge + self._spans.lag:  # what moved has gone absent
                self._rest(Signal.DROPOUT, report, report)
            return []
        is_promised = self._early_inception_s is not None
        turns = self._supervision.jumps(onset.departure.start, first.state, onset.departure.onset, SLIP_RAD)
        if turns is not None and not is_promised:
            windows = self._supervision.jump_windows(turns, self._steady_from, onset.departure.onset, report)
            if np.abs(np.angle(turns)).max() >= MIN_JUMP_RAD:
                self._rest(Signal.CLOCK_JUMP, report, report)
                return windows
            # A slip does less harm within the baseline than a short baseline would.
            self._block(Signal.CLOCK_JUMP, report)
            return windows if self._site.synchronised else []
        disturbance = Disturbance(onset, first)
        if not is_promised and self._is_no_event(onset, disturbance):
            self._rest(Signal.DROPOUT, report, report)
            return []
        self._signal(Signal.CLEAN_REPORT)
        self._open, self._is_updated = disturbance, False
        self._unasked_at = min(first.edge.first_clean, report)
        window = self._cut(disturbance, report, "provisional")
        self._earlier = self._recloses.earlier(window, self._dead_time) if self._dead_time else ()
        compare = disturbance.compare
        self._announced = (
            is_promised
            or self._suppression.is_idle(window.inception_s)
            or not self._suppression.is_ordinary(PastStep.of(window.inception_s, compare.zone, compare.result))
        )
        return [replace(window, earlier=self._earlier)] if self._announced else []

    def _early_window(self, onset: Onset, first: Plateau, report: int) -> list[Window]:
        """A short circuit with a deep sag is plain before any report lies wholly inside it."""
        disturbance = Disturbance(onset, first)
        if not disturbance.compare.is_plain_short_circuit or self.buffer.is_starting(onset.departure.onset):
            return []
        self._early_inception_s = disturbance.inception_s
        return [replace(self._cut(disturbance, report, "provisional"), is_early=True)]

    def _is_no_event(self, onset: Onset, disturbance: Disturbance) -> bool:
        """Whether it is only a recorder starting up, or a feeder that was cut off dying away."""
        compare, start, state = disturbance.compare, onset.departure.start, disturbance.stages[0].state
        if self.buffer.is_starting(onset.departure.onset):
            is_noise = not (compare.zone.was_live or compare.zone.reaches_pickup)
            is_settling = compare.result.cause in START_UP_CAUSES and (
                compare.zone.is_balanced or not compare.may_be_fault
            )
            return is_noise or is_settling
        layout, normal = self.buffer.layout, self._change.held_level
        is_low = np.append(np.abs(start) < DYING_SHARE * normal, False)[layout.own_voltages]
        if not is_low.any() or (compare.difference(start, state) > onset.threshold)[~is_low].any():
            return False
        return is_dying_away(layout, normal, start, state, DYING_SHARE)

    def _update(self, disturbance: Disturbance, report: int) -> list[Window]:
        """A second provisional window, once a fault that builds up over cycles has become plain."""
        age = report - disturbance.stages[0].edge.first_clean
        if self._is_updated or age % self._spans.lag or age > self._spans.bridge:
            return []
        result = disturbance.present_result(report)
        if not result or result.cause not in SLOW_FAULTS or result.cause == disturbance.compare.result.cause:
            return []
        if not self._announced or (result.open_phases and disturbance.compare.zone.is_overcurrent):
            return []
        self._is_updated = True
        window = self._cut(disturbance, report, "provisional")
        latest_row = len(window.block) - 1
        return [replace(window, during=((latest_row, latest_row + 1),), earlier=self._earlier)]

    def _follow(self, disturbance: Disturbance, report: int) -> list[Window]:
        if self._unasked_at is not None:
            self._picked_up |= dict.fromkeys(self._detectors(self._unasked_at))
        stages, self._unasked_at = len(disturbance.stages), None
        disturbance.advance(report)
        if len(disturbance.stages) > stages:
            self._picked_up |= dict.fromkeys(self._detectors(report))
        if not disturbance.is_over:
            return self._update(disturbance, report)
        windows = self._finish(disturbance, report)
        if (pickup := disturbance.successor) is None:
            self._rest(Signal.ENDED, disturbance.steady_from(report), report)
            return windows
        self._steady_from = disturbance.steady_from(report)
        self._await(Signal.SUPERSEDED, Onset(self._change, self._steady_from, pickup, pickup), [names.CHANGE])
        return windows + self._step(report)

    def _cut(self, disturbance: Disturbance, report: int, state: Literal["provisional", "final"]) -> Window:
        window = disturbance.window(report, state, tuple(self._picked_up))
        self._supervision.mark(window.block)
        return window if self._early_inception_s is None else window.first_dated(self._early_inception_s)

    def _finish(self, disturbance: Disturbance, report: int) -> list[Window]:
        window = replace(self._cut(disturbance, report, "final"), earlier=self._earlier)
        step = measure_step(self._site, window)
        result = classify(self._site, window, step)
        seen = PastStep.of(window.inception_s, Features.of_step(self.buffer.layout, step), result)
        is_news = self._announced or not self._suppression.is_ordinary(seen)
        self._suppression.note(seen, lasted=window.end_s is None, closed_s=self.buffer.timing.seconds(report))
        may_be_fault = result.kind == "fault" or (disturbance.compare.may_be_fault and result.cause in UNDECIDED)
        if may_be_fault and TOO_SHORT not in result.warnings:  # a reclose is measured against this window's baseline
            self._recloses.note(window)
        return [window] if is_news else []

    def _rest(self, signal: Signal, steady_from: int, report: int) -> None:
        self._block(signal, steady_from)
        self._steady_from = steady_from
        self._learn(report + 1, only_thresholds=True)
