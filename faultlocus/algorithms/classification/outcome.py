"""Reads from a window how its disturbance went on: protection cuts a fault off, and inrush fades."""

import math

import numpy as np

from faultlocus.algorithms import detector_names as names
from faultlocus.algorithms.causes import Cause
from faultlocus.algorithms.classification.features import Features, Outcome
from faultlocus.algorithms.measurement.channels import Layout
from faultlocus.algorithms.measurement.spans import Spans
from faultlocus.algorithms.thresholds import THRESHOLDS
from faultlocus.algorithms.window import Step, Window
from faultlocus.phasors import Floats, Quality


def outcome_of(layout: Layout, window: Window, step: Step) -> Outcome:
    phasors, is_final = window.block.phasors, window.state == "final"
    ended = window.after and Features.of(layout, phasors[window.before[1] - 1], phasors[window.after[1] - 1])
    return Outcome(
        data_problem=_data_problem(window, step),
        is_final=is_final,
        duration_s=math.inf if window.end_s is None else window.end_s - window.inception_s,
        tripped=bool(ended and ended.is_interrupted),
        fades=is_final and _fades(layout, window, step),
    )


def _fades(layout: Layout, window: Window, step: Step) -> bool:
    """Whether the largest added current dies away bit by bit."""
    channel = int(np.argmax(np.abs(step.change) * layout.is_current))
    excess: Floats = np.abs(window.block.phasors[window.during[0][0] :, channel]) - abs(step.before[channel])
    excess, lag = excess[~np.isnan(excess)], Spans.of(window.block.timing).lag
    if len(excess) <= 2 * lag or excess[0] < THRESHOLDS.involved_phase * abs(step.change[channel]):
        return False
    earlier, later = excess[:-lag], excess[lag:]
    no_cut = (later > THRESHOLDS.cut_off * earlier)[earlier > THRESHOLDS.tail * excess.max()].all()
    is_gradual = (earlier - later).max() < THRESHOLDS.largest_drop * (excess.max() - excess[-1])
    return bool(excess[-1] <= THRESHOLDS.faded * excess[0] and no_cut and is_gradual)


def _data_problem(window: Window, step: Step) -> Cause | None:
    if names.CLOCK in window.detectors:
        return Cause.CLOCK_JUMP
    if names.QUALITY in window.detectors:
        last_good, first_bad = window.block.quality[window.during[0][0] - 1 :][:2]
        lost = (first_bad & ~last_good & Quality.MISSING).any()
        return Cause.MISSING_DATA if lost else Cause.CLOCK_UNSYNCHRONISED
    if not step.usable.any():
        return Cause.MISSING_DATA
    return Cause.OUTLIER if _is_outlier(window, step) else None


def _is_outlier(window: Window, step: Step) -> bool:
    """One report far from both its neighbours, although their filters overlap: no waveform does that."""
    first, stop = window.during[0]
    if stop - first > 1 or stop >= len(window.block) or not Spans.of(window.block.timing).overlaps:
        return False
    channel = int(np.argmax(np.abs(step.change) / step.change_noise))
    earlier, odd, later = window.block.phasors[first - 1 : stop + 1, channel]
    limit = THRESHOLDS.outlier_neighbours * abs(odd - earlier)
    return bool(abs(abs(earlier) - abs(step.before[channel])) < limit and abs(later - earlier) < limit)
