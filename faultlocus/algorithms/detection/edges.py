"""Finds when a step happened, from the ramp that the PMU's filter makes of it."""

import math
from dataclasses import dataclass

import numpy as np

from faultlocus.algorithms.detection.layout import Layout
from faultlocus.algorithms.detection.spans import Spans
from faultlocus.phasors import Complexes, Floats

CLEAR_CHANGE = 30  # times the noise: such a channel times the step to a few per cent of a report
PULSE_SHARE = 0.7  # a change that has fallen below this share of its peak was shorter than the filter
# Decaying offset distorts a current's ramp, so a time taken from currents is this much less sure.
CURRENT_DOUBT = 3
UNTOUCHED_SHARE = 5e-4  # of the next step: what a report may hold of it and still count as clean


@dataclass(frozen=True)
class Edge:
    """Times are in reports since 1970."""

    time: float
    last_clean: int  # the last report wholly before it
    first_clean: int  # the first report wholly after it; the peak, if the change did not last for a filter length
    is_pulse: bool


def find_edge(
    changes: Complexes, last_report: int, onset: int, noise: Floats, threshold: Floats, layout: Layout, spans: Spans
) -> Edge | None:
    """The step in `changes` [report, channel], which start from 0, or None while the last one is not yet clean.

    A symmetric filter keeps the area under a step, whatever its shape, so the area gives the time.
    `onset` is a report that the step had touched, which bounds the wait.
    """
    sizes = np.sqrt(np.nansum(np.abs(changes / noise) ** 2, axis=1))
    known = (~np.isnan(changes)).sum(axis=1)
    is_pulse = bool(known[-1] == known.max() and sizes[-1] < PULSE_SHARE * sizes.max())
    top = int(sizes.argmax()) if is_pulse else len(changes) - 1
    first_report = last_report - len(changes) + 1

    ramp = _bridged(changes[: top + 1])
    clarity, standing = np.nan_to_num(np.abs(changes[top]) / [noise, threshold])
    if not standing.any():
        return None
    whole = ~np.isnan(changes[: top + 1]).any(axis=0)
    clear = (clarity > CLEAR_CHANGE) & (standing > 1)
    is_current = layout.is_current
    choices = clear & whole & ~is_current, clear & ~is_current, clear, standing == standing.max()
    channels = next(choice for choice in choices if choice.any())
    areas = np.sort((ramp[:, channels].sum(axis=0) / ramp[-1, channels]).real)
    area = float(np.clip((areas[len(areas) // 2] + areas[(len(areas) - 1) // 2]) / 2, 0.5, top + 1))
    time = first_report + top + 0.5 - area

    doubt = spans.edge_doubt * (CURRENT_DOUBT if is_current[channels].any() else 1)
    if last_report < onset + spans.lag and (last_report <= onset or last_report < time + spans.half_filter + doubt):
        return None
    last_clean = math.floor(time - spans.half_filter - doubt)
    if first_report <= last_clean < last_report and last_clean + 1 <= time - spans.half_filter + doubt:
        row = last_clean - first_report
        step, drift = changes[top, channels] / noise[channels], np.diff(changes[row : row + 2, channels], axis=0)[0]
        last_clean += bool(abs(np.vdot(step, drift / noise[channels])) < UNTOUCHED_SHARE * np.vdot(step, step).real)
    return Edge(time, last_clean, first_report + top, is_pulse)


def _bridged(changes: Complexes) -> Complexes:
    """The same rows, with straight lines through what is missing."""
    bridged, rows = changes.copy(), np.arange(len(changes))
    missing = np.isnan(changes)
    for channel in np.flatnonzero(missing.any(axis=0) & ~missing[-1]):
        known = ~missing[:, channel]
        bridged[:, channel] = np.interp(rows, np.append(-1, rows[known]), np.append(0, changes[known, channel]))
    return bridged
