"""Turn samples at any spacing into phasor reports, as a PMU would."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from faultlocus.algorithms.measurement.waveform import distortion
from faultlocus.algorithms.measurement.waveform.estimators import (
    EIGHTHS,
    ESTIMATORS,
    FILTER_CYCLES,
    REPORT_STEP,
    REPORTS_PER_CYCLE,
    WINDOW_EIGHTHS,
)
from faultlocus.phasors import Block, Bools, Floats, Quality, Timing
from faultlocus.protocols.recording import NS_PER_S, Nanoseconds

# Relays store down to four samples a cycle. Anything sparser is a gap, or a recorder's slow log of RMS values.
LONGEST_STEP_CYCLES = 0.3
SAMPLES_PER_EIGHTH = (4, 512)  # least and most: 512 is 200 kHz, beyond which nothing is left to alias
# A record is continued backwards by this much of its first cycle, so that one cycle before a fault gives a report.
LEAD_IN_CYCLES = 0.5
CONTEXT_CYCLES = 3  # what the filter and the test for saturation see on either side of a report


@dataclass(frozen=True)
class Metered:
    block: Block
    samples: Floats  # [sample, channel], evenly spaced: the quarter cycle that follows each report's stamp


class PhasorMeter:
    """Feed it samples in order of time, in pieces of any size."""

    def __init__(self, estimator: str, nominal_hz: float, sample_rate_hz: float, is_current: Bools) -> None:
        self.timing = Timing(REPORTS_PER_CYCLE * nominal_hz, nominal_hz, FILTER_CYCLES)
        self._per_eighth = int(np.clip(math.ceil(sample_rate_hz / nominal_hz / EIGHTHS), *SAMPLES_PER_EIGHTH))
        self.sample_rate_hz = self._per_eighth * EIGHTHS * nominal_hz
        self._estimate = ESTIMATORS[estimator]
        self._is_current = is_current
        self._load_a = np.full(len(is_current), np.nan)
        # Seconds since 1970 are too coarse as floats, so times count in cycles from a whole cycle near the start.
        self._origin_cycle: int | None = None
        self._cycles: Floats = np.empty(0)
        self._samples: Floats = np.empty((0, len(is_current)))
        self._done_until = -math.inf  # in cycles

    def feed(self, times_ns: Nanoseconds, samples: Floats) -> Iterator[Metered]:
        if not len(times_ns):
            return
        cycle_ns = NS_PER_S / Fraction(self.timing.nominal_hz)
        if self._origin_cycle is None:
            self._origin_cycle = int(times_ns[0]) // cycle_ns
        cycles = np.concatenate([self._cycles, (times_ns - round(self._origin_cycle * cycle_ns)) / float(cycle_ns)])
        samples = np.concatenate([self._samples, samples])
        advances = np.diff(np.maximum.accumulate(cycles), prepend=-np.inf) > 0
        cycles, samples = cycles[advances], samples[advances]

        starts = np.flatnonzero(np.diff(cycles, prepend=-np.inf) > LONGEST_STEP_CYCLES)
        is_long = cycles[starts[1:] - 1] - cycles[starts[:-1]] >= FILTER_CYCLES
        for start, stop in zip(starts[:-1][is_long], starts[1:][is_long], strict=True):
            yield from self._meter(cycles[start:stop], samples[start:stop], math.inf)
        cycles, samples = cycles[starts[-1] :], samples[starts[-1] :]
        yield from self._meter(cycles, samples, cycles[-1] - CONTEXT_CYCLES)
        needed = cycles > cycles[-1] - 2 * CONTEXT_CYCLES
        self._cycles, self._samples = cycles[needed], samples[needed]

    def flush(self) -> Iterator[Metered]:
        if len(self._cycles):
            yield from self._meter(self._cycles, self._samples, math.inf)

    def _meter(self, cycles: Floats, samples: Floats, until: float) -> Iterator[Metered]:
        """The reports of one unbroken stretch that are not yet given, up to a time."""
        first = math.ceil((cycles[0] + FILTER_CYCLES / 2 - LEAD_IN_CYCLES) * REPORTS_PER_CYCLE)
        stamps = np.arange(first, (cycles[-1] - FILTER_CYCLES / 2) * REPORTS_PER_CYCLE) / REPORTS_PER_CYCLE
        start, stop = map(int, np.searchsorted(stamps, [self._done_until, until], side="right"))
        if start >= stop:
            return
        self._done_until = stamps[stop - 1]
        begin = stamps[0] - FILTER_CYCLES / 2
        eighths = WINDOW_EIGHTHS + REPORT_STEP * (len(stamps) - 1)
        grid = begin + (np.arange(eighths * self._per_eighth) + 0.5) / (EIGHTHS * self._per_eighth)
        even = _resample(cycles, samples, grid + (grid < cycles[0]))
        by_eighth = even.reshape(eighths, self._per_eighth, -1)
        phasors = self._estimate(by_eighth, self._is_current) * np.exp(-2j * np.pi * (begin % 1))
        block = Block.of(self.timing, (self._origin_cycle or 0) * REPORTS_PER_CYCLE + first, phasors)

        self._load_a = np.where(np.isnan(self._load_a), np.abs(phasors[0]), self._load_a)
        for channel, is_current in enumerate(self._is_current):
            flat = distortion.flat_tops(cycles, samples[:, channel])
            spoilt = np.searchsorted(flat, stamps + FILTER_CYCLES / 2) > np.searchsorted(
                flat, stamps - FILTER_CYCLES / 2
            )
            if is_current:
                magnitudes_a = np.abs(phasors[:, channel])
                spoilt |= distortion.saturated(by_eighth[..., channel], magnitudes_a, self._load_a[channel])
            block.quality[spoilt, channel] |= np.uint8(Quality.CLIPPED)
        own = by_eighth[WINDOW_EIGHTHS // 2 :][REPORT_STEP * start : REPORT_STEP * stop]
        yield Metered(block[start:stop], own.reshape(-1, samples.shape[1]))


def _resample(cycles: Floats, samples: Floats, grid: Floats) -> Floats:
    """Interpolate along a sine of the nominal frequency, which keeps the fundamental whole at any sample rate."""
    after = np.searchsorted(cycles, grid).clip(1, len(cycles) - 1)
    since, until = 2 * np.pi * (grid - cycles[after - 1]), 2 * np.pi * (cycles[after] - grid)
    span = np.sin(since + until)
    even: Floats = (
        samples[after - 1] * (np.sin(until) / span)[:, None] + samples[after] * (np.sin(since) / span)[:, None]
    )
    return even
