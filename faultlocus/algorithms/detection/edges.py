"""Finds when a step happened, from the ramp that the PMU's filter makes of it."""

import math
from dataclasses import dataclass

import numpy as np

from faultlocus.algorithms.measurement.channels import Layout
from faultlocus.algorithms.measurement.ramp import EARLIEST_AGE, age_from_area
from faultlocus.algorithms.measurement.spans import Spans
from faultlocus.phasors import Bools, Complexes, Floats

CLEAR_CHANGE = 30  # times the noise: such a channel times the step to a few per cent of a report
PULSE_SHARE = 0.7  # a change that has fallen below this share of its peak was shorter than the filter
MIN_VOLTAGE_SHARE = 0.1  # of the largest change of a voltage
CLEAR_RISE = 3  # times the threshold
RINGING_SHARE = 0.15  # of a step: more than the overshoot of any filter
# Decaying offset distorts a current's ramp, so a time taken from currents is this much less sure.
CURRENT_ERROR_MULTIPLE = 3
UNTOUCHED_SHARE = 5e-4  # of the next step: what a report may hold of it and still count as clean


@dataclass(frozen=True)
class Edge:
    """Times are in reports since 1970."""

    time: float
    last_clean: int  # the last report wholly before it
    first_clean: int  # the first report wholly after it; the peak, if the change did not last for a filter length
    is_pulse: bool
    is_foreseen: bool = False  # from the part of its ramp that has shown so far


def find_edge(
    start: Complexes,
    states: Complexes,
    last_report: int,
    onset: int,
    noise: Floats,
    threshold: Floats,
    layout: Layout,
    spans: Spans,
    is_awaited: bool = False,
) -> Edge | None:
    """The step from `start` through `states` [report, channel], or None while the last one is not yet clean.

    A symmetric filter keeps the area under a step, whatever its shape, so the area gives the time.
    `onset` is a report that the step had touched, which bounds the wait. An edge that `is_awaited` is given
    with no margin for the error of its time, so that its `first_clean` may be still to come. Once most of its
    ramp has shown, it is foreseen.
    """
    if last_report <= onset:
        return None
    changes = states - start
    first_report, standing = last_report - len(changes) + 1, np.fmax(np.abs(changes) / threshold, 0)
    known = ~np.isnan(changes)
    currents = layout.is_current
    peak = _current_peak(start[currents], states[:, currents], threshold[currents])
    top = peak or _top(standing * known[-1], currents)
    if not standing[top].any():
        return None
    clear = (np.abs(changes[top]) > CLEAR_CHANGE * noise) & (standing[top] > 1)
    # After very few reports the frequency is not known, and its rotation passes for a small change.
    voltages = clear & ~currents & (standing[top] > MIN_VOLTAGE_SHARE * standing[top][~currents].max(initial=0))
    choices = [voltages & known.all(axis=0), voltages, clear, standing[top] == standing[top].max()]
    # A voltage is the better clock, unless the report already holds some of its collapse after a trip.
    if peak or spans.rings:
        rising = clear & currents & (np.abs(states[top]) > np.abs(start))
        choices.insert(0, rising & (standing[top] > standing[top][rising].max(initial=0) / 2))
    channels = next(choice for choice in choices if choice.any())
    ramp = _bridged(changes[: top + 1, channels])
    areas = sorted((ramp.sum(axis=0) / ramp[-1]).real.tolist())
    area = min(max((areas[len(areas) // 2] + areas[(len(areas) - 1) // 2]) / 2, 0.5), top + 1)
    time = first_report + top + 0.5 - area

    margin = spans.edge_error * (1 if voltages.any() else CURRENT_ERROR_MULTIPLE)
    clean_at, is_pulse = min(onset + spans.lag, time + spans.half_filter + margin), top < len(changes) - 1
    if is_pulse and not spans.rings:  # its area is too small for its height, but it cannot precede its first report
        time = max(time, min(onset - 1 + spans.half_filter, first_report + top))
    is_early = last_report < clean_at
    may_hurry = is_awaited and spans.is_tapered and not is_pulse and voltages.any()
    if is_early and not (may_hurry and last_report >= time + spans.half_filter):
        return _foreseen(area, last_report, spans) if may_hurry and not spans.rings else None
    last_clean = math.floor(time - spans.half_filter - margin)
    row = last_clean - first_report
    if 0 <= row < top and last_clean + 1 <= time - spans.half_filter + margin:
        # In per unit, and not in learnt noise, so that an exported window gives the same rows.
        levels = layout.largest_of_point(np.fmax(np.abs(start), np.abs(states[top])))[channels]
        step, drift = np.array([ramp[-1], ramp[row + 1] - ramp[row]]) / levels
        last_clean += bool(abs(np.vdot(step, drift)) < UNTOUCHED_SHARE * np.vdot(step, step).real)
    return Edge(time, last_clean, math.ceil(clean_at) if is_early else first_report + top, is_pulse)


def _foreseen(area: float, report: int, spans: Spans) -> Edge | None:
    age = age_from_area(area, spans.half_filter)
    if age < EARLIEST_AGE:
        return None
    time = report - age * spans.half_filter
    return Edge(time, math.floor(time - spans.half_filter - 2 * spans.edge_error), report, False, is_foreseen=True)


def _current_peak(start_a: Complexes, currents_a: Complexes, threshold_a: Floats) -> int | None:
    """The row at which a current peaked, if it rose and has fallen back. A slow filter leaves no more of a fault."""
    before_a = np.abs(start_a)
    rises_a = np.fmax(np.abs(currents_a) - before_a, 0)
    peaks_a = rises_a.max(axis=0)
    # A filter rings before a current falls, and a small current may dip on its way up.
    least_a = np.fmax(RINGING_SHARE * np.fmax.reduce(np.abs(currents_a - start_a)), CLEAR_RISE * threshold_a)
    standing = np.where(peaks_a > least_a, peaks_a / threshold_a, 0)
    if not standing.any():
        return None
    channel = standing.argmax()
    has_fallen = np.abs(currents_a[-1, channel]) - before_a[channel] < PULSE_SHARE * peaks_a[channel]
    return int(rises_a[:, channel].argmax()) if has_fallen else None


def _top(standing: Floats, is_current: Bools) -> int:
    """The last row, or the peak if the change has already fallen back. `standing` is in trigger thresholds."""
    squares = standing**2
    sizes, current_sizes = np.sqrt(squares.sum(axis=1)), np.sqrt(squares @ is_current)
    peak = int(current_sizes.argmax())
    # When a breaker cuts a fault off, the voltages only move further.
    if current_sizes[peak] > sizes[peak] / 3 and current_sizes[-1] < PULSE_SHARE * current_sizes[peak]:
        return peak
    return int(sizes.argmax()) if sizes[-1] < PULSE_SHARE * sizes.max() else len(sizes) - 1


def _bridged(changes: Complexes) -> Complexes:
    """The same rows, with straight lines through what is missing."""
    missing = np.isnan(changes)
    if not missing.any():
        return changes
    bridged, rows = changes.copy(), np.arange(len(changes))
    for channel in np.flatnonzero(missing.any(axis=0)):
        known = ~missing[:, channel]
        bridged[:, channel] = np.interp(rows, np.append(-1, rows[known]), np.append(0, changes[known, channel]))
    return bridged
