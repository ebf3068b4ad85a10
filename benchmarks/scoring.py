"""Set the events of a simulated case beside its truth."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from faultlocus.events import Event, Span
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.simulators.scenarios import Run, Truth

BALANCED = {"ABC", "ABCG"}
HEADINGS = (
    "| row | cases | found | false | type | median m | 90 % m | search m | covered | warned |\n" + "|---" * 10 + "|"
)


class Mark(NamedTuple):
    """For one true fault. One that was missed or not located is not covered, and is infinitely far off."""

    found: bool
    typed: bool
    covered: bool
    error_m: float
    search_m: float
    warned: bool


@dataclass(frozen=True)
class Case:
    run: Run
    events: list[Event]
    grid: MeteredNetwork  # as it really stood

    @property
    def faults(self) -> list[Event]:
        return [event for event in self.events if event.kind == "fault"]

    @property
    def false_faults(self) -> int:
        """Those that answer no truth, or one that was answered already."""
        truths = [truth for truth in self.run.truths if truth.kind == "fault"]
        return len(self.faults) - sum(any(map(truth.is_answered_by, self.faults)) for truth in truths)

    def answers(self) -> Iterator[tuple[Truth, Event | None]]:
        """A broken conductor must be found when it parts. That it then reaches the ground may pass unreported."""
        for truth in self.run.truths:
            if truth.kind == "fault" and not (truth.open_phases and truth.fault_type):
                yield truth, next(filter(truth.is_answered_by, self.faults), None)


def holds(span: Span, truth: Truth, grid: MeteredNetwork) -> bool:
    true = truth.location
    if true.bus:
        buses = grid.network.element(span.element).buses
        return any(buses[int(end)] == true.bus for end in (span.from_fraction, span.to_fraction) if end in (0, 1))
    return span.element == true.element and span.from_fraction <= true.fraction <= span.to_fraction


def is_covered(truth: Truth, event: Event, grid: MeteredNetwork) -> bool:
    return any(holds(span, truth, grid) for span in event.search)


def is_typed(truth: Truth, event: Event) -> bool:
    if truth.open_phases:
        return event.open_phases == truth.open_phases
    true_type = truth.stages[-1].fault_type if truth.stages else truth.fault_type
    return event.fault_type == true_type or {event.fault_type, true_type} == BALANCED


def marks(case: Case) -> Iterator[Mark]:
    for truth, event in case.answers():
        if event is None:
            yield Mark(False, False, False, math.inf, math.inf, False)
        elif event.location is None:
            yield Mark(True, is_typed(truth, event), False, math.inf, math.inf, bool(event.warnings))
        else:
            error_m, search_m = truth.error_m(event, case.grid.topology), sum(s.length_m or 0 for s in event.search)
            covered = is_covered(truth, event, case.grid)
            yield Mark(True, is_typed(truth, event), covered, error_m, search_m, bool(event.warnings))


def table_row(name: str, done: list[Case]) -> str:
    start, false = f"| {name} | {len(done)} |", sum(case.false_faults for case in done)
    if not (all_marks := [mark for case in done for mark in marks(case)]):
        return f"{start} | {false} | | | | | | |"
    each = Mark(*np.array(all_marks, float).T)
    lengths_m = [*np.quantile(each.error_m, [0.5, 0.9], method="higher"), np.median(each.search_m)]
    lengths = " | ".join(f"{value:.{int(value < 10)}f}" if value < math.inf else "–" for value in lengths_m)
    found, typed, covered, warned = (f"{x.mean():.2f}" for x in (each.found, each.typed, each.covered, each.warned))
    return f"{start} {found} | {false} | {typed} | {lengths} | {covered} | {warned} |"
