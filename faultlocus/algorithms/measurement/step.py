"""Measures every channel before and during a disturbance, and says how well."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from faultlocus.algorithms import detector_names as names
from faultlocus.algorithms.causes import Cause
from faultlocus.algorithms.measurement.channels import Layout, unit
from faultlocus.algorithms.measurement.dc_offset import leakage, remove_offset
from faultlocus.algorithms.measurement.flicker import flicker_of, shared_courses
from faultlocus.algorithms.measurement.frequency import Baseline, Derotated, derotate, mean_of, unsynchronised_stations
from faultlocus.algorithms.measurement.pulse.reports import Noise, PulseChange, measure_from_reports
from faultlocus.algorithms.measurement.pulse.samples import measure_from_samples
from faultlocus.algorithms.measurement.ramp import share_held, transient_share
from faultlocus.algorithms.measurement.spans import BEFORE_S, EDGE_ERROR_CYCLES, Spans
from faultlocus.algorithms.window import Rows, Step, Window
from faultlocus.grid.site import Site
from faultlocus.phasors import P_CLASS_FILTER_CYCLES, Block, Bools, Complexes, Floats, Quality

MIN_NOISE = 1e-5  # of a channel's level: simulated or coarsely rounded data can look free of noise
MIN_VARIANCE = 1e-12  # for a channel that reads exactly 0
UNKNOWN_NOISE = 1e-3  # of its level, for a channel with too few reports to tell
MAX_PMU_NOISE = 1e-3  # of the level; anything more is the network's doing and does not grow with the fault
# A disturbance shorter than the filter shows too small, on every channel by about the same factor.
MIN_SPILL, MAX_SPILL = 0.02, 0.15
MAX_EARLY_FALL = 0.3
UNSEEN_END_ERROR = 0.1  # of an early report's change: a fuse may already have ended the fault
M_CLASS_MAIN_LOBE = 0.45  # the share of a long filter that holds nearly all its weight
LIVE_SHARE = 0.8  # a voltage that kept this much through an interruption still gives the angle reference
SHORT_MARGIN = 0.4  # of the filter: the trigger may overrate the length of a short fault by this much
SETTLED_REPORTS = 4  # after a short fault: enough to show the lasting step that it left
MIN_PULSE_REPORTS = 3
RESTLESS_SPAN_S = 0.1  # where load wanders, reports further from inception add more error than they remove


@dataclass(frozen=True)
class Scatter:
    """How reports stray from their mean: variances [channel] of the real part."""

    white: Floats  # independent from report to report
    slow: Floats  # what averaging does not remove

    @classmethod
    def of(cls, residuals: Complexes) -> Self:
        """From `residuals` [report, channel], which may hold NaN. A channel with one report gets 0."""
        present = ~np.isnan(residuals)
        freedom = 2 * np.maximum(present.sum(axis=0) - 1, 1)
        packed = residuals  # each channel's reports with no holes between them
        if (present != present[0]).any():
            packed = np.take_along_axis(residuals, np.argsort(~present, axis=0, kind="stable"), axis=0)
        total = np.fmax(np.abs(residuals) ** 2, 0).sum(axis=0) / freedom
        white = np.fmax(np.abs(np.diff(packed, axis=0)) ** 2, 0).sum(axis=0) / (2 * freedom)
        wanders = total > white * (1 + 4 / np.sqrt(freedom))
        return cls(np.where(wanders, white, total), np.where(wanders, total - white, 0))


@dataclass(frozen=True)
class PreFault:
    """The steady reports that a step is measured against. Arrays are [channel]."""

    block: Block
    baseline: Baseline
    scatter: Scatter
    mean: Complexes
    variance: Floats  # of `mean`, from white noise
    span: int  # the most reports, on either side of inception, that are worth averaging

    @classmethod
    def of(cls, layout: Layout, block: Block, keep_clipped: bool) -> Self:
        baseline = Baseline.of(layout, replace(block, phasors=_sound(block, keep_clipped)))
        scatter = _baseline_scatter(baseline, np.fmax(np.abs(baseline.mean), 0))
        rows, mean, span = baseline.rows, baseline.mean, max(block.timing.reports(BEFORE_S), 1)
        if (scatter.slow > scatter.white).any():
            span = max(block.timing.reports(RESTLESS_SPAN_S), 4)
            rows = rows[-span:]
            mean = np.where(np.isnan(near := mean_of(rows)), mean, near)
        variance = scatter.white / np.maximum((~np.isnan(rows)).sum(axis=0), 1)
        return cls(block, baseline, scatter, mean, variance, span)

    @property
    def frequency_hz(self) -> float:
        return self.block.timing.nominal_hz + self.baseline.rad_per_report * self.block.timing.rate_hz / (2 * np.pi)

    def wander(self, apart: int, averaged: int) -> Floats:
        """The variance that load adds to a change, up to a mean of `averaged` reports that begin `apart` later.

        Load wanders like a random walk, whose variance about its own mean is a sixth of what it gains meanwhile.
        """
        reports = min(self.span, len(self.block)) / 3 + apart + averaged / 3
        return max(1, 6 * reports / len(self.block)) * self.scatter.slow


def measure_step(site: Site, window: Window, stage: int = 0, *, keep_clipped: bool = False) -> Step:
    """The step from before the disturbance to one of its stages.

    On a reclose, `before` is the state before the sequence's first fault: a dead feeder is no baseline.
    """
    layout = Layout.of(site)
    origin = window.earlier[0] if window.earlier else window
    prefault = PreFault.of(layout, origin.block[slice(*origin.before)], keep_clipped)
    during = window.block[slice(*window.during[stage])][: prefault.span]
    unsynchronised = unsynchronised_stations(layout, prefault.block) | unsynchronised_stations(layout, during)
    rows, jumped = _referred(layout, window, prefault, during, unsynchronised, keep_clipped)

    short = _short_fault(layout, window, prefault, keep_clipped) if _is_short(window) else None
    if short:
        during = window.block[window.before[1] : window.after[0] if window.after else None]
        value, variance = prefault.mean + short.change, short.variance
    elif window.is_early:
        value, variance = _foreseen_value(layout, window, during, rows[0], prefault)
    else:
        value, variance = _steady_value(layout, window, stage, during, rows, prefault.mean, prefault.scatter)
        apart = len(prefault.block) if window.earlier else window.during[stage][0] - window.before[1]
        variance = prefault.variance + variance + prefault.wander(apart, len(during))

    usable = ~np.isnan(prefault.mean + value)
    # In a jump's own window the flag is the trigger's, not the PMU's.
    jumped = np.where(unsynchronised, names.CLOCK in window.detectors, prefault.baseline.jumped | jumped)
    step = Step(
        before=np.where(usable, prefault.mean, 0),
        during=np.where(usable, value, 0),
        before_noise=np.sqrt(prefault.variance + prefault.scatter.slow),
        change_noise=np.sqrt(variance),
        usable=usable,
        synchronised=~(unsynchronised | jumped)[layout.stations],
        frequency_hz=prefault.frequency_hz,
        excluded=_exclusions(prefault.block, during, usable, unsynchronised[layout.stations], jumped[layout.stations]),
    )
    if window.after:
        step = _with_post_fault(layout, window, window.after, prefault, step)
    if short:
        return replace(step, pulse=short.pulse, arc_v=short.arc_v)
    return replace(step, flicker=flicker_of(window, stage, step))


def averaged_over_restrikes(site: Site, window: Window, step: Step, stages: int) -> Step:
    """The step of an earth fault whose arc keeps going out in the first `stages`, as the mean of all its reports.

    Between strikes the neutral rings down and no fault current flows, so no steady stretch shows the fault.
    The network is linear, and so the mean of strikes and ringing together obeys it.
    """
    layout = Layout.of(site)
    prefault = PreFault.of(layout, window.block[slice(*window.before)], keep_clipped=False)
    block = window.block[window.before[1] : window.during[stages - 1][1] if stages < len(window.during) else None]
    rows, _ = _referred(layout, window, prefault, block, unsynchronised_stations(layout, block))
    mean = mean_of(rows)
    variance = prefault.variance + prefault.scatter.white / len(rows) + prefault.wander(0, len(rows))
    # What the capacitances still hold at the end was charged by a current that the mean cannot account for.
    cycles = block.timing.seconds(len(rows)) * block.timing.nominal_hz
    cut_off = np.fmax(np.abs(rows[-1] - prefault.mean), 0) / (np.pi * cycles)
    is_known = step.usable & ~np.isnan(mean)
    noise = np.sqrt(variance + cut_off**2)
    return replace(step, during=np.where(is_known, mean, step.during), change_noise=noise, stages=stages)


def _referred(
    layout: Layout, window: Window, prefault: PreFault, block: Block, unsynchronised: Bools, keep_clipped: bool = False
) -> tuple[Complexes, Bools]:
    """A steady stretch [report, channel] in the pre-fault angle reference, and the stations whose clock jumps in it."""
    baseline = prefault.baseline
    derotated = derotate(layout, _sound(block, keep_clipped), baseline.weights, unsynchronised, baseline.rad_per_report)
    if window.earlier:
        return _turned_to_origin(layout, window, baseline, block, derotated), derotated.jumped
    return _turned_back(derotated, block, prefault.block.next_report - 1, baseline.rad_per_report), derotated.jumped


def _with_post_fault(layout: Layout, window: Window, after: Rows, prefault: PreFault, step: Step) -> Step:
    """Motors and inverters take a while to settle, so the later half of the reports counts, and the drift is error."""
    block = window.block[slice(*after)]
    rows, _ = _referred(layout, window, prefault, block, unsynchronised_stations(layout, block))
    late = rows[len(rows) // 2 :]
    mean = mean_of(late)
    variance = prefault.variance + prefault.scatter.white / len(late) + np.fmax(np.abs(mean - mean_of(rows)), 0) ** 2
    variance += prefault.wander(after[1] - len(late) - window.before[1], len(late))
    is_known = step.usable & ~np.isnan(mean)
    unknown = layout.largest_of_point(np.abs(step.before))
    return replace(
        step, after=np.where(is_known, mean, step.before), after_noise=np.sqrt(variance) + ~is_known * unknown
    )


def _is_short(window: Window) -> bool:
    """Whether the disturbance has ended, with no report that is sure to lie wholly inside it."""
    if window.end_s is None or window.earlier or len(window.during) > 1:
        return False
    timing = window.block.timing
    cycles = (window.end_s - window.inception_s) * timing.nominal_hz
    # With samples, up to two cycles are better measured whole than from the few reports between their edges.
    filter_cycles = P_CLASS_FILTER_CYCLES if window.waveform else timing.filter_cycles
    return cycles < (1 + SHORT_MARGIN) * filter_cycles or _spill(window, window.during[0]) > 0


def _short_fault(layout: Layout, window: Window, prefault: PreFault, keep_clipped: bool) -> PulseChange | None:
    timing, (first, stop) = window.block.timing, window.after or (0, 0)
    block = window.block[window.before[1] : min(stop, first + SETTLED_REPORTS)]
    if window.waveform and window.after:
        span = (np.array([window.before[1], first - 1]) * timing.nominal_hz / timing.rate_hz).tolist()
        frequency_share = prefault.frequency_hz / timing.nominal_hz
        short = measure_from_samples(layout, window.waveform, prefault.mean, span, frequency_share)
        is_sound = ~np.isnan(_sound(block, keep_clipped)).any(axis=0)
        return short and replace(short, change=np.where(is_sound, short.change, np.nan))
    # The reports of a relay's filter do not add up, since it takes each report's offset out.
    if not Spans.of(timing).is_tapered or len(block) < MIN_PULSE_REPORTS:
        return None
    turns = np.exp(-1j * prefault.baseline.rad_per_report * np.arange(1, len(block) + 1))
    changes = _sound(block, keep_clipped) * turns[:, None] - prefault.mean
    # A sum needs every report at its true angle.
    changes[:, ((block.quality ^ prefault.block.quality[-1]) & int(Quality.UNSYNCHRONISED)).any(axis=0)] = np.nan
    if np.isnan(changes).any(axis=0).mean() > 0.5:
        return None
    slow = prefault.scatter.slow
    noise = Noise(prefault.scatter.white, prefault.variance + prefault.wander(0, 0), 6 * slow / len(prefault.block))
    start, end = ((each - block.times_s[0]) * timing.nominal_hz for each in (window.inception_s, window.end_s or 0))
    return measure_from_reports(
        layout, timing, prefault.mean, changes, noise, (start, end), window.during[0][1] - 1 - window.before[1]
    )


def _sound(block: Block, keep_clipped: bool) -> Complexes:
    flaws = Quality.MISSING if keep_clipped else Quality.MISSING | Quality.CLIPPED
    return np.where(block.quality & int(flaws), np.nan, block.phasors)


def _baseline_scatter(baseline: Baseline, level: Floats) -> Scatter:
    scatter = Scatter.of(baseline.rows - baseline.mean)
    count = (~np.isnan(baseline.rows)).sum(axis=0)
    # Turning the rows by their own voltages has taken this share out of those voltages' scatter.
    shares = baseline.weights * level**2
    white = scatter.white / (1 - shares / max(2 * shares.sum(), 1))
    # An estimated variance makes errors follow Student's t, which is wider.
    white *= np.maximum(count - 1, 2) / np.maximum(count - 2, 1)
    least = (np.where(count < 3, UNKNOWN_NOISE, MIN_NOISE) * level) ** 2 + MIN_VARIANCE
    return Scatter(np.maximum(white, least), scatter.slow)


def _turned_back(derotated: Derotated, block: Block, report: int, rad_per_report: float) -> Complexes:
    """The rows at the angles that they would have had at `report`, had the frequency been nominal since."""
    elapsed = np.arange(block.first_report - report, block.next_report - report)
    angle_rad = np.where(np.isnan(derotated.angle_rad), derotated.steady_rad, derotated.angle_rad)
    rows: Complexes = derotated.rows * np.exp(1j * (angle_rad - rad_per_report * elapsed))[:, None]
    return rows


def _turned_to_origin(
    layout: Layout, window: Window, origin: Baseline, during: Block, derotated: Derotated
) -> Complexes:
    """A reclose's rows at the angle of the first fault's baseline, by the voltages that stayed live meanwhile."""
    dead_time = window.block[slice(*window.before)]
    pause = Baseline.of(layout, dead_time, origin.weights)
    rows = _turned_back(derotated, during, dead_time.next_report - 1, pause.rad_per_report or origin.rad_per_report)
    live = (origin.weights > 0) & (np.abs(pause.mean) > LIVE_SHARE * np.abs(origin.mean))
    reference = np.where(live, pause.mean, np.nan) if live.any() else mean_of(rows)
    return rows * unit(np.nansum(origin.weights * origin.mean * reference.conj(), keepdims=True))


def _steady_value(
    layout: Layout, window: Window, stage: int, during: Block, rows: Complexes, before: Complexes, scatter: Scatter
) -> tuple[Complexes, Floats]:
    """Each channel's value during a stage, and its variance."""
    timing, count = during.timing, (~np.isnan(rows)).sum(axis=0)
    rough = mean_of(rows)
    change = np.fmax(np.abs(rough - before), 0)
    growth = np.fmax(np.abs(rough) ** 2 - np.abs(before) ** 2, 0)
    variance = scatter.white + _pmu_noise(layout, before, scatter) ** 2 * growth

    # A later stage began just before its first report's filter did.
    began_s = window.inception_s if stage == 0 else during.times_s[0] - timing.filter_s / 2
    shapes, size = leakage(timing, during.times_s - began_s), change * layout.is_current
    offset_power = (np.abs(shapes) ** 2).max(axis=0)
    courses = shared_courses(rows, variance + scatter.slow + size**2 * offset_power.sum(), np.sqrt(offset_power))
    steady, uncertainty, residuals = remove_offset(rows, shapes, courses, size, variance)
    # A motor, an inverter or a second time constant leaves more scatter than the baseline had.
    unrest = Scatter.of(residuals * np.sqrt(np.maximum(count - 1, 1) / np.maximum(count - 1 - courses.shape[1], 1)))
    restless = unrest.white + unrest.slow > (variance + scatter.slow) * (1 + 6 / np.sqrt(np.maximum(count, 1)))
    if restless.any():
        variance = np.where(restless, np.maximum(variance, unrest.white + unrest.slow), variance)
        steady, uncertainty, _ = remove_offset(rows, shapes, courses, size, variance)
        uncertainty += restless * unrest.slow
    if spill := _spill(window, window.during[stage]) or _early_fall(window, before, change):
        ended = np.abs(window.block.phasors[window.after[0]] if window.after else before)
        uncertainty += (spill * layout.largest_of_point(np.fmax(change, np.abs(ended - np.abs(rough))))) ** 2
    return np.where(count > 0, steady, np.nan), np.where(count > 0, uncertainty, variance)


def _foreseen_value(
    layout: Layout, window: Window, during: Block, report: Complexes, prefault: PreFault
) -> tuple[Complexes, Floats]:
    """The same from one report that holds most of the step."""
    timing = during.timing
    age = min(float(during.times_s[0] - window.inception_s) / (timing.filter_s / 2), 1)
    change = (report - prefault.mean) / share_held(age)
    error_share = np.hypot(UNSEEN_END_ERROR, transient_share(age, timing.filter_cycles / 2))
    error = error_share * layout.largest_of_point(np.fmax(np.abs(change), 0))
    return prefault.mean + change, prefault.variance + prefault.scatter.white + prefault.scatter.slow + error**2


def _pmu_noise(layout: Layout, before: Complexes, scatter: Scatter) -> float:
    """The noise that grows with a channel's level, as a share of it. Voltages show it, having little other."""
    live = (np.abs(before) > 0) & (~layout.is_current if layout.buses else True)
    shares = np.sort(np.sqrt(scatter.white[live]) / np.abs(before[live]))
    return min(float(shares[len(shares) // 2]), MAX_PMU_NOISE) if live.any() else MAX_PMU_NOISE


def _spill(window: Window, rows: Rows) -> float:
    """The share of the change that these rows may lack, because their filters reach past inception or end."""
    timing = window.block.timing
    first_s, last_s = (timing.seconds(window.block.first_report + row) for row in (rows[0], rows[1] - 1))
    room_s = np.array([first_s - window.inception_s, (window.end_s or np.inf) - last_s])
    half_s = timing.filter_s / 2
    error_s = EDGE_ERROR_CYCLES / timing.nominal_hz
    # A lone report has no neighbour to vouch for it, and what it holds of the end makes the end look later.
    is_slow = timing.filter_s * timing.rate_hz < 2  # the filters hardly overlap: nothing tells how much a report holds
    is_doubtful = rows[1] - rows[0] == 1 and (room_s.min() if is_slow else room_s[1]) < half_s + error_s
    if room_s.min() >= half_s - 3 * error_s and not is_doubtful:
        return 0
    if is_slow:
        return MAX_SPILL
    lobe_s = half_s * (M_CLASS_MAIN_LOBE if timing.is_m_class else 1)
    return min(MIN_SPILL + float(((1 - room_s / lobe_s).clip(0) ** 2).sum()) / 2, MAX_SPILL)


def _early_fall(window: Window, before: Complexes, change: Floats) -> float:
    """The same for a provisional window, whose end is not known: a change that is already falling may have ended."""
    if window.state == "final":
        return 0
    channel = int(np.argmax(change / (np.abs(before) + change + 1e-9) * change))
    moved = np.abs(np.abs(window.block.phasors[window.before[1] :, channel]) - abs(before[channel]))
    fall = float(1 - moved[-1] / (np.fmax.reduce(moved) + 1e-9))
    return min(MIN_SPILL + 2 * fall, MAX_EARLY_FALL) if fall > MIN_SPILL else 0


def _exclusions(before: Block, during: Block, usable: Bools, unsynchronised: Bools, jumped: Bools) -> dict[int, str]:
    clipped = (np.concatenate([before.quality, during.quality]) & int(Quality.CLIPPED)).any(axis=0)
    reasons = (
        (unsynchronised, Cause.CLOCK_UNSYNCHRONISED),
        (jumped, Cause.CLOCK_JUMP),
        (~usable, Cause.MISSING_DATA),
        (~usable & clipped, Cause.CLIPPED),
    )
    return {int(channel): reason for channels, reason in reasons for channel in np.flatnonzero(channels)}
