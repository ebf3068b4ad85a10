"""Reads from a window how its disturbance went on: protection cuts a fault off, and inrush fades."""

import math
from dataclasses import replace

import numpy as np

from faultlocus.algorithms import detector_names as names
from faultlocus.algorithms.causes import Cause
from faultlocus.algorithms.classification.features import Features, Outcome
from faultlocus.algorithms.measurement.channels import Layout, or_zero, unit
from faultlocus.algorithms.measurement.spans import Spans
from faultlocus.algorithms.thresholds import THRESHOLDS
from faultlocus.algorithms.window import Step, Window
from faultlocus.phasors import Floats, Quality


def outcome_of(layout: Layout, window: Window, step: Step, features: Features) -> Outcome:
    duration_s = math.inf if window.end_s is None else window.end_s - window.inception_s
    outcome = Outcome(
        data_problem=_data_problem(window, step),
        duration_s=step.pulse.duration_s if step.pulse else duration_s,
        is_gradual=features.is_balanced and _is_gradual(layout, window, step),
        feeds_neutral=features.neutral.dominates and _feeds_neutral(layout, window),
    )
    if window.state != "final":
        return outcome
    ended = _features_at(layout, window, window.after[1] - 1) if window.after else None
    return replace(
        outcome,
        is_final=True,
        tripped=bool(ended and ended.is_interrupted),
        runs_down=_runs_down(layout, window, step),
        fades=_fades(layout, window, step),
        runs_up=features.is_balanced and features.is_inductive and _runs_up(layout, window, features, ended),
    )


def _features_at(layout: Layout, window: Window, row: int) -> Features:
    """Of one report, without the rotation that the voltages have gathered since inception."""
    before, during = window.block.phasors[[window.before[1] - 1, row]]
    weights = layout.angle_weights(layout.largest_of_point(np.abs(before)))
    return Features.of(layout, before * unit(np.nansum(weights * during * before.conj(), keepdims=True)), during)


def _runs_up(layout: Layout, window: Window, first: Features, ended: Features | None) -> bool:
    """A fault's impedance stays as it is, and its clearing takes load away. A motor gathers speed, and stays on."""
    if ended:
        return ended.draws_current and ended.change_a > THRESHOLDS.running_current * first.change_a
    early, last = (_features_at(layout, window, row) for row in (window.during[0][0], len(window.block) - 1))
    improves = (last.lag_deg or 0) < (early.lag_deg or 0) - THRESHOLDS.run_up_deg
    return improves and last.draws_current and last.change_a < early.change_a


def _runs_down(layout: Layout, window: Window, step: Step) -> bool:
    """The supply holds a faulted network's voltages steady. Those that only motors hold up keep falling."""
    first, stop = window.during[0]
    early_v, late_v = np.abs(window.block.phasors[[first, stop - 1]])
    before_v, timing = np.abs(step.before), window.block.timing
    sagged = step.usable & ~layout.is_current & (early_v < (1 - THRESHOLDS.fault_sag) * before_v)
    # Beyond a bolted fault the little that is left runs down too.
    if stop - first < 2 or not (early_v > THRESHOLDS.open_phase_voltage * before_v)[sagged].any():
        return False
    cycles = timing.seconds(stop - 1 - first) * timing.nominal_hz
    return bool((late_v < (1 - THRESHOLDS.run_down) ** cycles * early_v)[sagged].all())


def _is_gradual(layout: Layout, window: Window, step: Step) -> bool:
    """Whether no filter length holds much of the change, or much more than the reports before it did."""
    channel = int(np.argmax(np.abs(step.change) / step.change_noise * (layout.is_current if layout.terminals else 1)))
    lag = Spans.of(window.block.timing).lag
    values = window.block.phasors[:, channel]
    values = np.abs(values[~np.isnan(values)])
    if len(values) <= 2 * lag:
        return False
    moves = np.abs(values[lag:] - values[:-lag])
    was_moving = np.ptp(values[: window.before[1]][-lag - 1 :])
    return bool(moves.max() < max(THRESHOLDS.swing_step * np.ptp(values), 2 * was_moving))


def _feeds_neutral(layout: Layout, window: Window) -> bool:
    """Healthy lines take energy in as the neutral moves, to charge their capacitance. Only the fault gives it out.

    This holds whatever a coil is tuned to, and however soon the arc goes out.
    """
    rows = window.block.phasors[window.before[1] - 1 : window.during[0][0] + 1]
    changes = or_zero(layout.by_phase(rows - rows[0]))
    products = np.array(
        [
            changes[:, terminal.currents].sum(axis=1) * changes[:, terminal.voltages].sum(axis=1).conj()
            for terminal in layout.terminals
            if not terminal.is_source
        ]
    ).reshape(-1, len(rows))
    products = products if layout.has_model else products.sum(axis=0, keepdims=True)
    energies, sizes = products.real.sum(axis=1), np.abs(products).sum(axis=1)
    is_clear = sizes > THRESHOLDS.dead * sizes.max(initial=0)
    return bool((energies < -THRESHOLDS.outflowing_energy * sizes)[is_clear].any())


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
