"""The lengths of time that detection works with, counted in reports."""

import math
from dataclasses import dataclass
from typing import Self

from faultlocus.phasors import P_CLASS_FILTER_CYCLES, Timing

BEFORE_S = 0.5  # averages the PMU's noise down eightfold; real load has wandered over anything longer
AFTER_S = 0.1  # a fault that strikes again sooner is the same fault
BRIDGE_S = 0.25  # a longer drop-out is a gap
LEARNING_S = 1.0
# One phase's step shows up to 1/(2ω) early or late, by where on the wave it falls.
EDGE_ERROR_CYCLES = 0.09


@dataclass(frozen=True)
class Spans:
    half_filter: float  # a report further than this from a step does not see it
    edge_error: float
    is_tapered: bool  # the filter's ends weigh so little that a report within `edge_error` of them lacks under 0.5 %
    rings: bool  # its side lobes show a step early, and overshoot
    lag: int  # between two reports that share no sample, so that a step shows in full
    before: int
    after: int
    bridge: int
    learning: int  # between two updates of the thresholds
    memory: int  # what the thresholds are learnt from

    @property
    def overlaps(self) -> bool:
        """Whether every instant of the waveform shows well in more than one report."""
        return self.half_filter >= 1.5

    @classmethod
    def of(cls, timing: Timing) -> Self:
        filter_reports = timing.filter_s * timing.rate_hz
        lag = max(1, math.ceil(filter_reports - 1e-6))
        learning = max(timing.reports(LEARNING_S), 15, 2 * lag)
        return cls(
            half_filter=filter_reports / 2,
            edge_error=EDGE_ERROR_CYCLES * timing.rate_hz / timing.nominal_hz,
            is_tapered=timing.filter_cycles >= P_CLASS_FILTER_CYCLES,
            rings=timing.is_m_class,
            lag=lag,
            before=max(timing.reports(BEFORE_S), 8),
            after=max(timing.reports(AFTER_S), 2),
            bridge=max(timing.reports(BRIDGE_S), 3),
            learning=learning,
            memory=2 * learning,
        )
