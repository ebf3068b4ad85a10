"""Follows one disturbance, report by report, through its stages to its end."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from faultlocus.algorithms.detection.change import ChangeDetector
from faultlocus.algorithms.detection.edges import Edge, find_edge
from faultlocus.algorithms.detection.history import History
from faultlocus.algorithms.detection.layout import Layout, latest
from faultlocus.algorithms.detection.spans import BEFORE_S, Spans
from faultlocus.algorithms.detection.step import Baseline, doubted_stations
from faultlocus.algorithms.detection.verdict import judge
from faultlocus.algorithms.detection.zone import ZoneChange
from faultlocus.algorithms.window import Rows, Window
from faultlocus.grid.settings.detection import DetectionSettings
from faultlocus.phasors import Complexes, Floats

MOST_STAGES = 4
# A stage has ended when a channel moves by this share of the disturbance's largest change there.
STEADY_SHARE = 0.03
# Currents are allowed this much more at first, for their decaying offset.
OFFSET_SHARE, OFFSET_CYCLES = 0.25, 1.5
GROWTH_SHARE = 0.05  # of the fault current: a rise by this much is a further stage
GONE_SHARE = 0.3  # of the largest change: with less left, the disturbance is over


@dataclass(frozen=True)
class Context:
    """What the trigger and its disturbances share."""

    layout: Layout
    settings: DetectionSettings
    spans: Spans
    history: History
    change: ChangeDetector


@dataclass
class Plateau:
    """Reports between two edges."""

    edge: Edge  # the one that began it
    state: Complexes
    last_clean: int | None = None  # None while it lasts

    @property
    def is_clean(self) -> bool:
        return not self.edge.is_pulse and (self.last_clean is None or self.last_clean >= self.edge.first_clean)


class Disturbance:
    """After each `advance`, `stages` tells whether the first clean report has come, and `is_over` the rest."""

    def __init__(self, context: Context, steady_from: int, onset: int, fired: int) -> None:
        self._context, self.onset = context, onset
        history, spans = context.history, context.spans
        self._threshold, self._noise = context.change.threshold, context.change.noise + 1e-9
        self._weights = context.change.weights
        self._base = max(steady_from, fired - spans.lag)  # the last report that is sure to be steady
        self.first_report = max(steady_from, self._base + 1 - spans.before)
        rows = history.rows(self.first_report, self._base + 1)
        doubted = doubted_stations(context.layout, history.quality[rows])
        baseline = Baseline.of(context.layout, history.phasors[rows], doubted)
        self._rad_per_report = baseline.rad_per_report
        self.before = latest(baseline.rows)

        self.stages: list[Plateau] = []
        self.plateau: Plateau | None = None  # the present one, which may be a stage or follow the end
        self.end: Edge | None = None
        self.is_over = False
        self.successor: int | None = None  # the report at which another disturbance cut this one short
        self._leaving: tuple[int, int, Complexes] | None = (onset, self._base, self.before)
        self._scale = np.zeros(len(self.before))  # [channel]: the largest change so far at its bus or terminal
        self._peak = self.before
        self._before_stop = self._base + 1
        self._is_minor = self.may_be_fault = False

    @property
    def inception_s(self) -> float:
        # Whole milliseconds, as in the event's id: a replay that learnt a little differently gives the same.
        return round(self._context.history.timing.seconds(self.stages[0].edge.time), 3)

    def steady_from(self, report: int) -> int:
        """The first report that can serve as the baseline of the next disturbance."""
        if self.plateau is None or self._leaving is not None:
            return report
        return self.plateau.edge.first_clean

    def state_at(self, report: int) -> Complexes:
        return self._rows(report, report + 1)[0]

    def advance(self, report: int) -> None:
        if self._leaving is None:
            self._watch(report)
        if self._leaving is not None:
            self._cross(report, *self._leaving)
        if self.plateau is None or self.is_over:
            return
        spans, timing = self._context.spans, self._context.history.timing
        brief = self._is_minor and not self.may_be_fault
        longest_s = min(BEFORE_S, self._context.settings.window_s) if brief else self._context.settings.window_s
        overdue = report - self.onset - max(timing.reports(longest_s), 2 * spans.lag)
        if self._leaving is not None:
            self.is_over = overdue > spans.bridge + spans.lag
        elif self.end is not None:
            self.is_over = report + 1 - self.plateau.edge.first_clean >= spans.after or overdue >= spans.after
        else:
            self.is_over = overdue >= 0

    def window(self, report: int, state: Literal["provisional", "final"], detectors: tuple[str, ...]) -> Window:
        """The window as it stands at `report`."""
        history = self._context.history
        block = history.cut(self.first_report, report + 1)
        stages = [stage for stage in self.stages if stage.is_clean] or self.stages[:1]
        has_after = self.end is not None and self.plateau is not None
        return Window(
            block=block,
            inception_s=self.inception_s,
            state=state,
            before=(0, self._before_stop - self.first_report),
            during=tuple(self._clean_rows(stage, report) for stage in stages),
            after=self._clean_rows(self.plateau, report) if has_after and self.plateau else None,
            end_s=history.timing.seconds(self.end.time) if self.end else None,
            detectors=detectors,
        )

    def _clean_rows(self, plateau: Plateau, report: int) -> Rows:
        last = plateau.last_clean
        if last is None:  # an edge that is under way, or too young to have shown, spoils the last reports
            lag = self._context.spans.lag
            last = self._leaving[0] - lag if self._leaving else report - (0 if self.end else lag // 2)
        first = plateau.edge.first_clean
        return first - self.first_report, max(first, last) + 1 - self.first_report

    def _rows(self, first_report: int, next_report: int) -> Complexes:
        """Reports without the turning that they had before the disturbance."""
        history = self._context.history
        elapsed = np.arange(first_report - self._base, next_report - self._base)
        return (
            history.phasors[history.rows(first_report, next_report)]
            * np.exp(-1j * self._rad_per_report * elapsed)[:, None]
        )

    def _difference(self, start: Complexes, end: Complexes) -> Floats:
        """How far each channel moved, apart from what a clock or the frequency could do."""
        return np.nan_to_num(np.abs(end - start * self._context.layout.station_turns(start, end, self._weights)))

    def _size(self, start: Complexes, end: Complexes) -> float:
        return float(np.linalg.norm(self._difference(start, end) / self._threshold))

    def _watch(self, report: int) -> None:
        """See whether `report` leaves the plateau."""
        assert self.plateau is not None
        context, edge = self._context, self.plateau.edge
        base = max(edge.first_clean, report - context.spans.lag)
        rows = self._rows(max(edge.first_clean, base - context.spans.bridge), report + 1)
        reference = rows[base - report - 1]
        if np.isnan(reference).any():
            reference = latest(rows[: base - report])
            self.plateau.state = np.where(np.isnan(self.plateau.state), rows[-1], self.plateau.state)
        age_cycles = (base - edge.time) * context.history.timing.nominal_hz / context.history.timing.rate_hz
        shares = STEADY_SHARE + OFFSET_SHARE * math.exp(-age_cycles / OFFSET_CYCLES) * context.layout.is_current
        if (self._difference(reference, rows[-1]) > np.maximum(self._threshold, shares * self._scale)).any():
            self._leaving = report, base, reference

    def _cross(self, report: int, onset: int, base: int, start: Complexes) -> None:
        """Go on to the next plateau, once `report` is wholly on it."""
        context = self._context
        changes = self._rows(base, report + 1) - start
        edge = find_edge(changes, report, onset, self._noise, context.layout.is_current, context.spans)
        if edge is None:
            return
        self._leaving = None
        plateau = Plateau(edge, self.state_at(edge.first_clean))
        if self.plateau is None:
            self._begin(plateau)
        else:
            self.plateau.last_clean = min(edge.last_clean, onset - 1)
            if self._is_another(start, plateau.state):
                self.is_over, self.successor = True, onset
                return
            self._continue(plateau)
        self.plateau = plateau
        moved = context.layout.largest_of_point(self._difference(self.before, plateau.state))
        self._scale = np.maximum(self._scale, moved)
        if edge.is_pulse:
            self._leaving = edge.first_clean + 1, edge.first_clean, plateau.state

    def _begin(self, plateau: Plateau) -> None:
        self.stages.append(plateau)
        self._peak = plateau.state
        self._before_stop = max(self._base, min(plateau.edge.last_clean, self.onset - 2)) + 1
        if plateau.edge.last_clean < self._base:  # it crept up before it fired
            self._before_stop = max(plateau.edge.last_clean, self.first_report) + 1
        self.zone = zone = self._zone(self.before, plateau.state)
        self._is_minor = zone.is_minor
        overcurrent = zone.comes_from_inside and zone.draws_current and zone.sag > 0 and not zone.is_minor
        self.may_be_fault = overcurrent or judge(zone, self._context.settings).kind == "fault"

    def _zone(self, start: Complexes, end: Complexes) -> ZoneChange:
        return ZoneChange.of(self._context.layout, start, end)

    def _is_fault(self, start: Complexes, end: Complexes) -> bool:
        return judge(self._zone(start, end), self._context.settings).kind == "fault"

    def _is_another(self, start: Complexes, state: Complexes) -> bool:
        """Whether the step from `start` to `state` is a disturbance of its own."""
        assert self.plateau is not None
        peak_size = self._size(self.before, self._peak)
        if self.end is not None:
            was_interrupted = self._zone(self.before, start).is_interrupted
            if not was_interrupted and (self._strikes_again(state) or self._zone(self.before, state).is_interrupted):
                return False
            return self._size(start, state) > GONE_SHARE * peak_size or self._is_fault(start, state)
        if self._has_gone(state) or not self.plateau.is_clean:
            return False
        if not self.may_be_fault and self._is_fault(start, state) and self._is_fault(self.before, state):
            return True
        assert self.plateau.last_clean is not None
        stood = self.plateau.last_clean - self.onset >= self._context.spans.after or not self.may_be_fault
        return self._is_minor and stood and self._size(start, state) > 3 * peak_size and not self._trips(start, state)

    def _trips(self, start: Complexes, state: Complexes) -> bool:
        return self._zone(start, state).is_interrupted

    def _strikes_again(self, state: Complexes) -> bool:
        return self._size(self._peak, state) < 0.5 * self._size(self.before, self._peak)

    def _has_gone(self, state: Complexes) -> bool:
        """Whether the network is back as it was, or has been cut off, or at least feeds no fault."""
        if self._size(self.before, state) < GONE_SHARE * self._size(self.before, self._peak):
            return True
        zone = self._zone(self.before, state)
        if zone.is_interrupted and not self._trips(self.before, self._peak):
            return not (zone.comes_from_inside and zone.draws_current)
        excess = self._excess(self.before, self._peak)
        return self.may_be_fault and excess > 1 and self._excess(self.before, state) < GONE_SHARE * excess

    def _excess(self, start: Complexes, end: Complexes) -> float:
        """The largest rise of a current's magnitude, in thresholds."""
        rises = np.nan_to_num((np.abs(end) - np.abs(start)) / self._threshold)
        return float(rises[self._context.layout.is_current].max(initial=0))

    def _continue(self, plateau: Plateau) -> None:
        state = plateau.state
        if self._has_gone(state):
            self.end = self.end or plateau.edge
            return
        if self.end is not None:
            self.end = None if self._strikes_again(state) else self.end
            return
        last = self.stages[-1]
        risen = self._excess(last.state, state) > max(1, GROWTH_SHARE * self._excess(self.before, last.state))
        deeper = self._size(self.before, state) > (1 + 2 * GROWTH_SHARE) * self._size(self.before, last.state)
        if (risen or deeper or not last.is_clean) and sum(stage.is_clean for stage in self.stages) < MOST_STAGES:
            self.stages.append(plateau)
        if self._size(self.before, state) > self._size(self.before, self._peak):
            self._peak = state
