"""Follows one disturbance, report by report, from edge to edge until it is over."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from faultlocus.algorithms.classification.features import Features
from faultlocus.algorithms.classification.rules import apply_rules
from faultlocus.algorithms.detection.edges import Edge, find_edge
from faultlocus.algorithms.detection.elements.change import ChangeDetector
from faultlocus.algorithms.detection.stages import StageComparator
from faultlocus.algorithms.measurement.channels import latest
from faultlocus.algorithms.measurement.frequency import Baseline
from faultlocus.algorithms.measurement.spans import BEFORE_S
from faultlocus.algorithms.window import Rows, RuleResult, Window
from faultlocus.phasors import Complexes

MAX_STAGES = 4
SOUND_PHASE_SHARE = 0.2  # a sound phase's current is watched this much closer, for a second, smaller fault
# A plateau has ended when a channel moves by this share of the disturbance's largest change there.
STEADY_SHARE = 0.03
# Currents are allowed this much more at first, for their decaying offset.
OFFSET_SHARE, OFFSET_CYCLES = 0.25, 1.5


@dataclass(frozen=True)
class Departure:
    """An edge that has begun."""

    onset: int  # the first report that showed it
    base: int  # the last report that is sure to be free of it
    start: Complexes  # the state at `base`


@dataclass
class Plateau:
    """The reports between two edges."""

    edge: Edge
    state: Complexes
    next_edge: Edge | None = None  # None while it lasts
    is_steady: bool = True
    fluctuated_at: int = 0

    @property
    def clean_reports(self) -> float:
        if self.edge.is_pulse or not self.is_steady:
            return 0
        return math.inf if self.next_edge is None else max(0, self.next_edge.last_clean + 1 - self.edge.first_clean)


class Onset:
    """A disturbance that has fired a detector, and whose first clean report is awaited."""

    def __init__(self, change: ChangeDetector, steady_from: int, onset: int, pickup: int) -> None:
        self.change = change
        buffer, spans = change.buffer, change.buffer.spans
        self.threshold, self._noise = change.threshold, change.noise + 1e-9
        base = max(steady_from, min(onset - 1, pickup - spans.lag))
        while base > steady_from and np.isnan(buffer.phasors[buffer.row(base)]).all():
            base -= 1
        self.first_report = max(steady_from, base + 1 - spans.before)
        baseline = Baseline.of(buffer.layout, buffer.cut(self.first_report, base + 1), change.weights)
        self._rad_per_report = baseline.rad_per_report or change.rad_per_report
        self.departure = Departure(onset, base, latest(baseline.rows))

    def states(self, first_report: int, next_report: int) -> Complexes:
        """Reports without the rotation that they had before the disturbance."""
        buffer, base = self.change.buffer, self.departure.base
        rotation = np.exp(-1j * self._rad_per_report * np.arange(first_report - base, next_report - base))
        states: Complexes = buffer.phasors[buffer.rows(first_report, next_report)] * rotation[:, None]
        return states

    def cross(self, departure: Departure, report: int, *, is_awaited: bool = False) -> Plateau | None:
        """The plateau that an edge leads to, once `report` lies wholly on it."""
        states, change = self.states(departure.base, report + 1), self.change
        scales = self._noise, self.threshold, change.buffer.layout, change.buffer.spans
        edge = find_edge(departure.start, states, report, departure.onset, *scales, is_awaited)
        return Plateau(edge, states[min(edge.first_clean, report) - departure.base]) if edge else None


class Disturbance:
    """From the first clean report on."""

    def __init__(self, onset: Onset, first: Plateau) -> None:
        self._onset = onset
        self._buffer = onset.change.buffer
        self.compare = StageComparator(onset.change, onset.departure.start, first.state)
        # The edge is that of the whole change. An arc that builds up began earlier, within reach of its first report.
        inception = min(first.edge.time, onset.departure.onset + self._buffer.spans.half_filter)
        # Whole milliseconds, as in the event's id: a replay that learnt a little differently gives the same.
        self.inception_s = round(self._buffer.timing.seconds(inception), 3)
        last_steady = min(first.edge.last_clean, max(onset.departure.base, onset.departure.onset - 2))
        self._before_stop = max(last_steady, onset.first_report) + 1

        self.stages = [first]
        self.is_over = False
        self.successor: int | None = None  # the report at which another disturbance cut this one short
        self._end: Edge | None = None
        self._leaving: Departure | None = None
        self._scale = np.zeros(len(first.state))  # [channel]: the largest change so far at its bus or terminal
        self._enter(first)

    def advance(self, report: int) -> None:
        buffer, edge = self._buffer, self._plateau.edge
        if report <= edge.first_clean:
            if np.isnan(buffer.phasors[buffer.row(report)]).all():  # the report before is then the best there is
                self._plateau.edge = replace(edge, first_clean=report - 1)
            return
        self._leaving = self._leaving or self._departure(report)
        if self._leaving and (plateau := self._onset.cross(self._leaving, report)):
            departure, self._leaving = self._leaving, None
            self._arrive(departure, plateau)
        self.is_over = self.successor is not None or self._is_due(report)

    def window(self, report: int, state: Literal["provisional", "final"], detectors: tuple[str, ...]) -> Window:
        """The window as it stands at `report`."""
        buffer, first_report = self._buffer, self._onset.first_report
        stages = [stage for stage in self.stages if stage.clean_reports] or self.stages[:1]
        return Window(
            block=buffer.cut(first_report, report + 1),
            inception_s=self.inception_s,
            state=state,
            before=(0, self._before_stop - first_report),
            during=tuple(self._clean_rows(stage, report) for stage in stages),
            after=self._clean_rows(self._plateau, report) if self._end else None,
            end_s=buffer.timing.seconds(self._end.time) if self._end else None,
            detectors=detectors,
        )

    def present_result(self, report: int) -> RuleResult | None:
        """What the rules make of the disturbance by now, unless it has ended."""
        if self._end or report <= self.stages[0].edge.first_clean:
            return None
        state = self._onset.states(report, report + 1)[0]
        return apply_rules(Features.of(self._buffer.layout, self.compare.before, state))

    def steady_from(self, report: int) -> int:
        """The first report that can serve as the baseline of the next disturbance."""
        # A ringing filter also blurs the time of the end, so the reports that seem clean may not be.
        if self._leaving or (self._buffer.spans.rings and self._end and self.successor is None):
            return report
        if self.successor is not None and self._plateau.clean_reports < self._buffer.spans.lag:
            # Too short for a baseline. A minor step may then stay in it, and count as wandering load.
            if self.compare.zone.is_minor:
                return self._onset.first_report
            return min(self._plateau.edge.first_clean, self.successor - 1)
        return self._plateau.edge.first_clean

    def _enter(self, plateau: Plateau) -> None:
        self._plateau = plateau
        moved = self.compare.difference(self.compare.before, plateau.state)
        layout = self._buffer.layout
        shared = layout.largest_of_point(moved) * np.where(layout.is_current, SOUND_PHASE_SHARE, 1)
        self._scale = np.maximum(self._scale, np.maximum(moved, shared))
        if plateau.edge.is_pulse:
            self._leaving = Departure(plateau.edge.first_clean + 1, plateau.edge.first_clean, plateau.state)

    def _departure(self, report: int) -> Departure | None:
        buffer, plateau = self._buffer, self._plateau
        base = max(plateau.edge.first_clean, report - buffer.spans.lag)
        states = self._onset.states(base, report + 1)
        start = states[0]
        if buffer.last_flagged >= plateau.edge.first_clean:
            start = latest(self._onset.states(max(plateau.edge.first_clean, base - buffer.spans.bridge), base + 1))
        timing = buffer.timing
        age_cycles = timing.seconds(base - plateau.edge.time) * timing.nominal_hz
        shares = STEADY_SHARE + OFFSET_SHARE * math.exp(-age_cycles / OFFSET_CYCLES) * buffer.layout.is_current
        moved = self.compare.difference(start, states[-1]) > np.maximum(self._onset.threshold, shares * self._scale)
        return Departure(report, base, start) if moved.any() else None

    def _arrive(self, departure: Departure, plateau: Plateau) -> None:
        compare, spans, left, state = self.compare, self._buffer.spans, self._plateau, plateau.state
        edge = replace(plateau.edge, last_clean=min(plateau.edge.last_clean, departure.onset - 1))
        # A stage that has never stood still goes on through small changes, which `measure_step` allows for.
        stood = edge.last_clean + 1 - max(left.edge.first_clean, left.fluctuated_at)
        is_restless = stood < (spans.after if left.fluctuated_at else spans.lag)
        if (
            left is self.stages[-1]
            and is_restless
            and not left.edge.is_pulse
            and compare.only_fluctuates(left.state, state)
        ):
            left.fluctuated_at = edge.first_clean
            return
        left.next_edge = edge
        if self._end:
            is_another = compare.is_another_afterwards(departure.start, state, left.clean_reports >= spans.lag)
        else:
            is_another = compare.is_another_meanwhile(departure.start, state, left.clean_reports >= spans.after)
        if is_another:
            self.successor = departure.onset
            return
        if compare.has_dropped_out(state):
            self._end = self._end or edge
        elif self._end:
            self._end = None if compare.restrikes(state) else self._end
        else:
            self._add_stage(plateau)
        self._enter(plateau)

    def _add_stage(self, plateau: Plateau) -> None:
        """List the plateau if the disturbance has grown. One that wanes tells nothing new."""
        compare, last = self.compare, self.stages[-1]
        has_grown = compare.has_grown(last.state, plateau.state)
        if has_grown and last.clean_reports < self._buffer.spans.lag:
            last.is_steady &= not compare.builds_up(last.state, plateau.state)  # as an arc does
        room = sum(stage.clean_reports > 0 for stage in self.stages) < MAX_STAGES
        is_transient = last.edge.is_pulse and compare.outlasts(last.state, plateau.state)
        if room and (has_grown or is_transient or not (last.clean_reports or last.edge.is_pulse)):
            self.stages.append(plateau)
        compare.note(plateau.state)

    def _is_due(self, report: int) -> bool:
        spans, longest_s = self._buffer.spans, self._onset.change.settings.window_s
        # Thresholds from the first few reports may be too coarse to show a fault that comes meanwhile.
        is_young = self._onset.departure.onset - self._buffer.first_report < spans.bridge
        if (is_young or self.compare.zone.is_minor) and not self.compare.may_be_fault:
            longest_s = min(longest_s, BEFORE_S)
        waited = report - self._onset.departure.onset
        overdue = waited - max(self._buffer.timing.reports(longest_s), 2 * spans.lag)
        if overdue >= 2 * spans.bridge + spans.lag:
            return True
        settled = not self._leaving and report + 1 - self._plateau.edge.first_clean >= spans.after
        return settled and (self._end is not None or overdue >= 0)

    def _clean_rows(self, plateau: Plateau, report: int) -> Rows:
        first, lag = min(plateau.edge.first_clean, report), self._buffer.spans.lag
        if plateau.next_edge is None:  # an edge that is under way, or too young to have shown, spoils the last reports
            last = self._leaving.base if self._leaving else report - (0 if self._end else lag // 2)
        elif plateau.next_edge.last_clean >= first or plateau.edge.is_pulse:
            last = plateau.next_edge.last_clean
        else:  # none is clean: the report that holds most of it
            first = last = max(self._before_stop, round((plateau.edge.time + plateau.next_edge.time) / 2))
        return first - self._onset.first_report, max(first, last) + 1 - self._onset.first_report
