"""Tells a fault from everything else by the measurements alone, with no network model."""

from dataclasses import replace

import numpy as np

from faultlocus.algorithms import detector_names as names
from faultlocus.algorithms.classification import causes
from faultlocus.algorithms.classification.features import (
    DEAD_SHARE,
    MINOR_VOLTAGE_SHARE,
    TO_EARTH,
    ZoneChange,
    sequences,
)
from faultlocus.algorithms.measurement.channels import Layout
from faultlocus.algorithms.measurement.spans import Spans
from faultlocus.algorithms.measurement.step import measure_step
from faultlocus.algorithms.window import Step, Verdict, Window
from faultlocus.grid.settings.detection import DetectionSettings
from faultlocus.grid.site import Site
from faultlocus.phasors import Floats, Quality

FAULT_SAG = 0.1  # IEEE 1159's sag; networks are planned so that no load causes one
LOW_VOLTAGE_V = 1000  # below it, one appliance can outdraw all other load
LOW_VOLTAGE_FAULT_SAG = 0.05
RESISTIVE_DEG = 12  # a power factor above 0.978, which mixed load seldom has
NEUTRAL_SHIFT = 0.15  # of the phase voltage; a healthy network's own asymmetry stays below it
BRIEF_S = 0.5  # a load stays on for longer
BRIEF_FAULT_SHARE = 0.1  # of the load
MOTOR_LAG_DEG = 60
MOTOR_START_S = 0.25
MOTOR_LOAD_MULTIPLE = 6  # a locked rotor draws up to this many times the running current
INRUSH_SAG = 0.2
NO_CURRENT_SHARE = 0.01  # what a CT reads with its breaker open, over the load that then returns
RETURNING_VOLTAGE_MULTIPLE = 3  # an open phase floats at up to a third of its neighbours' voltage
TAP_LOAD_ANSWER = 4  # load follows its voltage at most this many times as far

_BALANCED = ("ABC", "ABCG")


def classify(site: Site, window: Window, step: Step) -> Verdict:
    """What kind of disturbance the window holds. `step` is that of the stage to be judged."""
    if cause := _data_problem(window, step):
        return Verdict("data", cause)
    clipped = causes.CLIPPED in step.excluded.values()
    if clipped:  # too wrong to locate with, but its direction and phases still hold
        step = measure_step(site, window, keep_clipped=True)
    layout = Layout.of(site)
    zone = ZoneChange.of_step(layout, step)
    verdict = _with_hindsight(judge(zone, site.detection), zone, layout, site.detection, window, step)
    if verdict.kind == "fault" and window.earlier:
        verdict = replace(verdict, cause=causes.RECLOSE)
    return replace(verdict, current_a=None) if clipped else verdict


def judge(zone: ZoneChange, settings: DetectionSettings) -> Verdict:
    """The verdict on one step, without regard to how it went on."""
    if _lost_one_voltage(zone):
        return Verdict("data", causes.BAD_CHANNEL)
    if verdict := _neutral_shift(zone, settings):
        return verdict
    if verdict := _switched_off(zone) or _energising(zone, settings):
        return verdict
    if _is_voltage_step(zone):
        return Verdict("switching", causes.TAP if zone.has_current.any() else causes.VOLTAGE_STEP)
    if not zone.comes_from_inside:
        return _from_outside(zone)
    if zone.draws_current and zone.change_a >= settings.min_fault_current_a:
        if _is_short_circuit(zone):
            return _fault(zone, causes.SHORT_CIRCUIT)
        if _is_resistor_to_earth(zone):
            return _fault(zone, causes.HIGH_IMPEDANCE)
    # The data began during a fault. With that as the steady state, a model could make anything of its end.
    if not zone.draws_current and zone.voltage_shares.max(initial=1) - 1 > max(FAULT_SAG, zone.sag):
        return Verdict("switching", causes.FAULT_CLEARED)
    is_reactive = zone.lag_deg is not None and abs(abs(zone.lag_deg) - 90) < 20
    return Verdict("switching", causes.CAPACITOR if is_reactive else causes.LOAD)


def _fault(zone: ZoneChange, cause: str) -> Verdict:
    return Verdict("fault", cause, zone.fault_type, zone.change_a)


def _is_short_circuit(zone: ZoneChange) -> bool:
    if zone.sag >= FAULT_SAG:
        return True
    if 0 < zone.level_v < LOW_VOLTAGE_V and zone.sag < LOW_VOLTAGE_FAULT_SAG:
        return False
    unbalanced = zone.has_current.all() and zone.fault_type not in _BALANCED
    return zone.change_a >= (1 if unbalanced else 2) * zone.load_a


def _is_resistor_to_earth(zone: ZoneChange) -> bool:
    resistive = zone.lag_deg is not None and abs(zone.lag_deg) < RESISTIVE_DEG
    return bool(resistive and zone.level_v >= LOW_VOLTAGE_V and zone.has_current.all() and zone.fault_type in TO_EARTH)


def _is_voltage_step(zone: ZoneChange) -> bool:
    """A small step of voltage, with no more change of current than the load's answer to it."""
    return (
        zone.largest_step < MINOR_VOLTAGE_SHARE and zone.passing_a <= TAP_LOAD_ANSWER * zone.largest_step * zone.load_a
    )


def _lost_one_voltage(zone: ZoneChange) -> bool:
    """A blown VT fuse: one voltage moves far, and neither the other voltages nor the load notice."""
    steps = np.sort(np.abs(zone.voltage_shares - 1))
    alone = len(steps) > 1 and steps[-1] > 0.3 and steps[-2] < 0.01
    return bool(alone and zone.has_current.any() and zone.change_a < 0.02 * zone.load_a)


def _neutral_shift(zone: ZoneChange, settings: DetectionSettings) -> Verdict | None:
    """An earth fault where the neutral is not solidly earthed: all phases move alike, and the load sees nothing."""
    if not zone.voltage.all():
        return None
    shift, *between_phases = sequences(zone.voltage_change)
    neutral = complex(zone.voltage.mean())
    phase_v = float(np.abs(zone.voltage - neutral).mean())
    if abs(shift) < NEUTRAL_SHIFT * phase_v or max(map(abs, between_phases)) > 0.2 * abs(shift):
        return None
    if abs(neutral + shift) < abs(neutral):
        return Verdict("switching", causes.FAULT_CLEARED)
    # A healthy feeder only charges its own capacitance: its residual current leads the shift by just under 90°.
    residual = complex(zone.current_change.sum()) if zone.has_current.all() else 0
    is_measurable = abs(residual) > max(0.1 * settings.min_fault_current_a, 0.002 * zone.load_a)
    if is_measurable and 30 < np.angle(residual / shift, deg=True) < 92:
        return Verdict("external", causes.OUTSIDE_EARTH_FAULT)
    # The fault's resistance takes the rest of the faulted phase's voltage. So the shift opposes that voltage,
    # lagging by up to 90° if the network is capacitive, and leading a little behind an over-tuned coil.
    phase = int((-shift * np.exp(1j * np.radians(30)) * (zone.voltage - neutral).conj()).real.argmax())
    return Verdict("fault", causes.NEUTRAL_SHIFT, TO_EARTH[phase], abs(residual) if is_measurable else None)


def _switched_off(zone: ZoneChange) -> Verdict | None:
    """Every voltage is either gone or sound. A fault would leave some in between."""
    shares = zone.voltage_shares
    sagging = (shares > 1 / RETURNING_VOLTAGE_MULTIPLE) & (shares < 1 - FAULT_SAG)
    if not zone.is_interrupted or sagging.any() or (zone.comes_from_inside and zone.draws_current):
        return None
    if len(shares) and shares.max() < DEAD_SHARE:
        return Verdict("external", causes.LOSS_OF_SUPPLY)
    return Verdict("switching", causes.INTERRUPTION) if zone.has_current.any() else None


def _energising(zone: ZoneChange, settings: DetectionSettings) -> Verdict | None:
    """A dead network or phase coming alive, healthy or on to a fault."""
    voltages, currents = np.abs(zone.voltage + zone.voltage_change), np.abs(zone.current + zone.current_change)
    changed = np.abs(zone.current_change) > 0.3 * zone.change_a
    from_nothing = changed.any() and (np.abs(zone.current) < NO_CURRENT_SHARE * currents)[changed].all()
    like_load = changed[zone.has_current].all() or zone.change_a < 2 * zone.load_a
    # With a VT on the live side of the breaker only, nothing but the current shows it.
    unseen = from_nothing and like_load and len(zone.voltage_shares) <= 3 and zone.sag < FAULT_SAG
    if not unseen and zone.voltage_shares.max(initial=1) < RETURNING_VOLTAGE_MULTIPLE:
        return None
    is_collapsed = (voltages < 0.7 * voltages.max())[(changed | ~zone.has_current) & (voltages > 0)].any()
    if is_collapsed and not zone.has_current.any():
        return Verdict("external", causes.SAG_OF_UNKNOWN_ORIGIN)
    if (is_collapsed or zone.sag >= INRUSH_SAG) and zone.change_a >= settings.min_fault_current_a:
        return _fault(zone, causes.SHORT_CIRCUIT) if zone.draws_current or zone.sag < FAULT_SAG else None
    return Verdict("switching", causes.ENERGISING)


def _from_outside(zone: ZoneChange) -> Verdict:
    if not zone.has_current.any() and zone.sag >= MINOR_VOLTAGE_SHARE:
        return Verdict("external", causes.SAG_OF_UNKNOWN_ORIGIN)
    steps = np.abs(zone.voltage + zone.voltage_change) - np.abs(zone.voltage)
    if zone.passing_a > 2 * zone.load_a and zone.change_a < zone.passing_a / 2 and not zone.at_generator:
        return Verdict("external", causes.THROUGH_FAULT)
    if np.abs(steps).max() > MINOR_VOLTAGE_SHARE * zone.level_v:
        return Verdict("external", causes.UPSTREAM_SAG if -steps.min() > steps.max() / 2 else causes.UPSTREAM_SWELL)
    return Verdict("switching", causes.GENERATOR if zone.at_generator else causes.LOAD)


def _with_hindsight(
    verdict: Verdict, zone: ZoneChange, layout: Layout, settings: DetectionSettings, window: Window, step: Step
) -> Verdict:
    """Correct the verdict by how an added current went on: protection cuts a fault off, and inrush fades."""
    if not (zone.comes_from_inside and zone.draws_current) or verdict.cause == causes.NEUTRAL_SHIFT:
        return verdict
    duration_s = np.inf if window.end_s is None else window.end_s - window.inception_s
    tripped = window.after is not None and _zone_at(layout, window, window.after[1] - 1).is_interrupted
    is_reactive = zone.lag_deg is not None and zone.lag_deg > MOTOR_LAG_DEG
    if window.state == "final" and not tripped:
        like_arc = zone.fault_type in TO_EARTH and not is_reactive  # which may also lengthen and go out
        if zone.sag < INRUSH_SAG and not like_arc and _fades(layout, window, step):
            return Verdict("switching", causes.INRUSH)
        like_motor = is_reactive and zone.fault_type in _BALANCED and zone.change_a < MOTOR_LOAD_MULTIPLE * zone.load_a
        if like_motor and zone.sag < FAULT_SAG and MOTOR_START_S < duration_s < np.inf:
            return Verdict("switching", causes.MOTOR_START)
    large = zone.change_a >= max(settings.min_fault_current_a, BRIEF_FAULT_SHARE * zone.load_a)
    brief = duration_s < BRIEF_S and zone.level_v >= LOW_VOLTAGE_V and zone.lag_deg is not None and not is_reactive
    if verdict.cause in (causes.LOAD, causes.CAPACITOR) and large and (tripped or brief):
        return _fault(zone, causes.SHORT_CIRCUIT)
    return verdict


def _zone_at(layout: Layout, window: Window, row: int) -> ZoneChange:
    return ZoneChange.of(layout, window.block.phasors[window.before[1] - 1], window.block.phasors[row])


def _fades(layout: Layout, window: Window, step: Step) -> bool:
    """Whether the largest added current dies away bit by bit."""
    channel = int(np.argmax(np.abs(step.change) * layout.is_current))
    excess: Floats = np.abs(window.block.phasors[window.during[0][0] :, channel]) - abs(step.before[channel])
    excess, lag = excess[~np.isnan(excess)], Spans.of(window.block.timing).lag
    if len(excess) <= 2 * lag or excess[0] < 0.3 * abs(step.change[channel]) or excess[-1] > 0.6 * excess[0]:
        return False
    earlier, later = excess[:-lag], excess[lag:]
    no_cut = (later > 0.35 * earlier)[earlier > 0.15 * excess.max()].all()
    return bool(no_cut and (earlier - later).max() < 0.7 * (excess.max() - excess[-1]))


def _data_problem(window: Window, step: Step) -> str | None:
    if names.CLOCK in window.detectors:
        return causes.CLOCK_JUMP
    if names.QUALITY in window.detectors:
        last_good, first_bad = window.block.quality[window.during[0][0] - 1 :][:2]
        lost = (first_bad & ~last_good & Quality.MISSING).any()
        return causes.MISSING_DATA if lost else causes.CLOCK_UNSYNCHRONISED
    if not step.usable.any() and causes.CLIPPED not in step.excluded.values():
        return causes.MISSING_DATA
    return causes.OUTLIER if _is_outlier(window, step) else None


def _is_outlier(window: Window, step: Step) -> bool:
    """One report far from both its neighbours, although their filters overlap: no waveform does that."""
    first, stop = window.during[0]
    if stop - first > 1 or stop >= len(window.block) or Spans.of(window.block.timing).half_filter < 1.5:
        return False
    channel = int(np.argmax(np.abs(step.change) / step.change_noise))
    earlier, odd, later = window.block.phasors[first - 1 : stop + 1, channel]
    was_steady = abs(abs(earlier) - abs(step.before[channel])) < 0.1 * abs(odd - earlier)
    return bool(was_steady and abs(later - earlier) < 0.1 * abs(odd - earlier))
