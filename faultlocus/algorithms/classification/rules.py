"""Tells a fault from everything else by the measurements alone, with no network model.

`RULES` is read from the top, and the first row whose test holds gives the result. So each test may assume that those
above it failed.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from faultlocus.algorithms.causes import Cause
from faultlocus.algorithms.classification.features import Features
from faultlocus.algorithms.classification.outcome import outcome_of
from faultlocus.algorithms.classification.phase_selection import TO_EARTH
from faultlocus.algorithms.measurement.channels import Layout
from faultlocus.algorithms.measurement.step import measure_step
from faultlocus.algorithms.thresholds import THRESHOLDS, within
from faultlocus.algorithms.window import RuleResult, Step, Window
from faultlocus.events import Kind
from faultlocus.grid.site import Site
from faultlocus.phasors import PHASES

TOO_SHORT = "A cycle of data or less precedes the event. That is too short to judge its kind and current surely."
NO_DIRECTION = "The residual current does not show the earth fault's direction, so it may be on another feeder."
OPEN_POLE = "Only one phase's current shows this. An open breaker pole, a blown fuse or a failed CT looks the same."
REVERSED = "The fault current flows against the CTs' direction: the fault lies behind them, or they are reversed."
UNSEEN_TRIP = "A breaker that no CT watches seems to have opened. A small fault before that would not have shown."
MAY_BE_A_MOTOR = "A large motor that starts looks the same at first. The final answer tells them apart."
UNEXPLAINED = "No load explains this, but the current's angle does not fit a fault either. Check the channels' phases."


def classify(site: Site, window: Window, step: Step) -> RuleResult:
    """What kind of disturbance the window holds. `step` is that of the stage to be classified."""
    is_clipped = Cause.CLIPPED in step.excluded.values()
    if is_clipped:  # too wrong to locate with, but its direction and phases still hold
        step = measure_step(site, window, keep_clipped=True)
    layout = Layout.of(site)
    features = Features.of_step(layout, step)
    result = apply_rules(replace(features, outcome=outcome_of(layout, window, step, features)))
    if result.kind == "fault" and window.earlier:
        result = replace(result, cause=Cause.RECLOSE)
    if result.kind != "data" and _begins_too_early(window):
        result = replace(result, warnings=(*result.warnings, TOO_SHORT))
    return replace(result, current_a=None) if is_clipped else result


def _begins_too_early(window: Window) -> bool:
    """Whether one report alone precedes it. Nothing then shows that this report is free of the disturbance."""
    return not window.earlier and window.before[1] - window.before[0] == 1


def apply_rules(f: Features) -> RuleResult:
    rule = next(rule for rule in RULES if rule.holds(f))
    result = RuleResult(
        kind=rule.kind,
        cause=rule.cause or f.outcome.data_problem,
        rule=rule.name,
        looks_like_fault=rule.kind == "fault" or (rule.is_by_default and _is_unseen_fault(f)),
        warnings=(rule.warning,) if rule.warning else (),
    )
    if rule.kind == "fault" and not f.outcome.is_final and _is_like_a_motor(f):
        result = replace(result, warnings=(*result.warnings, MAY_BE_A_MOTOR))
    if rule.cause == Cause.NEUTRAL_SHIFT:
        current_a = float(np.abs(f.fault_residuals_a).max(initial=0))
        fault_type = f.neutral.earthed_phase(is_ringing_down=len(f.residuals_a) > 0 and not current_a)
        return replace(result, fault_type=fault_type, current_a=current_a or None)
    if rule.cause == Cause.BROKEN_CONDUCTOR:
        return replace(result, open_phases=(PHASES[f.lost_phases.argmax() if f.open_phase is None else f.open_phase],))
    return replace(result, fault_type=f.fault_type, current_a=f.change_a) if rule.kind == "fault" else result


def _is_unseen_fault(f: Features) -> bool:
    """A deep sag that may come from a fault whose current passes no CT."""
    if f.has_current.any():
        is_switched_off = f.is_interrupted and (f.has_falling_bus or f.lost_phases.any())
        return f.has_model and f.is_local_sag and not is_switched_off
    return f.is_local_sag or (f.sag >= THRESHOLDS.fault_sag and not f.is_balanced)


def bad_data(f: Features) -> bool:
    return f.outcome.data_problem is not None


def failed_vt(f: Features) -> bool:
    """One voltage moves far, and neither the other voltages nor the load notice."""
    steps = np.sort(np.abs(f.voltage_shares - 1))
    is_alone = len(steps) > 1 and steps[-1] > THRESHOLDS.failed_vt_step and steps[-2] < THRESHOLDS.still_voltage
    return bool(is_alone and f.has_current.any() and not f.has_moved_a_current)


def neutral_returns(f: Features) -> bool:
    return f.neutral.is_pure and f.neutral.returns


def passive_residual(f: Features) -> bool:
    """A healthy feeder's residual current only charges its own capacitance, and feeds its earthed loads."""
    is_passive = len(f.residuals_a) > 0 and not len(f.fault_residuals_a) and not f.outcome.feeds_neutral
    return f.neutral.is_pure and f.neutral.is_calibrated and is_passive


def neutral_shift(f: Features) -> bool:
    return f.neutral.is_pure and (len(f.fault_residuals_a) > 0 or f.outcome.feeds_neutral)


def undirected_shift(f: Features) -> bool:
    return f.neutral.is_pure and (abs(f.neutral.shift) >= THRESHOLDS.neutral_shift or _is_momentary(f))


def open_phase_voltage(f: Features) -> bool:
    """The current that a fault would need, to move a voltage so far, does not flow."""
    if f.open_phase is None or f.outcome.duration_s < THRESHOLDS.brief_s:
        return False
    steps = f.bus_steps[:, f.open_phase]
    largest = np.nanmax(steps)
    has_witness = f.has_moved_a_current or np.count_nonzero(steps > largest / 2) > 1
    is_explained = f.is_fed and largest * f.load_a < THRESHOLDS.weakest_negative_supply * f.change_a
    return bool(has_witness and f.has_current.any() and not is_explained and _is_sound_supply(f))


def open_phase_current(f: Features) -> bool:
    """One phase's current stops while its voltage stays, and the other two carry on."""
    if f.lost_phases.sum() != 1 or not f.has_current.all() or f.outcome.duration_s < THRESHOLDS.brief_s:
        return False
    carry_on = (f.during_a > THRESHOLDS.passing_current * np.abs(f.current))[~f.lost_phases].all()
    were_loaded = np.abs(f.current).min() > max(THRESHOLDS.minor_current * f.load_a, f.min_fault_a)
    return bool(carry_on and were_loaded and f.is_medium_voltage and f.is_only_cut_off and _is_sound_supply(f))


def _is_sound_supply(f: Features) -> bool:
    """Whether some bus had, and still has, three balanced voltages. After a fault or an upstream break none has."""
    magnitudes = np.abs(f.bus_voltages)
    return bool((magnitudes.min(axis=2) > THRESHOLDS.sound_voltage * magnitudes.max(axis=2)).all(axis=0).any())


def gradual_swing(f: Features) -> bool:
    """A fault begins with a step. When machines swing against each other, all three phases move smoothly."""
    return f.outcome.is_gradual and not f.is_minor and not f.outcome.tripped and not f.outcome.fades


def _is_like_a_motor(f: Features) -> bool:
    return f.is_fed and f.is_inductive and f.is_balanced and f.sag < THRESHOLDS.motor_sag


def motor_run_up(f: Features) -> bool:
    """Balanced and inductive for long. A deep sag, or many times the load, also needs a sign that it gathered speed."""
    lasted = f.outcome.is_final and not f.outcome.tripped and f.outcome.duration_s > THRESHOLDS.motor_start_s
    if not (lasted and _is_like_a_motor(f)):
        return False
    is_light = f.sag < THRESHOLDS.fault_sag and f.change_a < THRESHOLDS.motor_current * f.load_a
    return f.outcome.runs_up or f.outcome.fades or (is_light and f.outcome.duration_s < np.inf)


def fading_current(f: Features) -> bool:
    like_arc = f.fault_type in TO_EARTH and not f.is_inductive  # which may also lengthen and go out
    return f.outcome.fades and not f.outcome.tripped and f.is_fed and f.sag < THRESHOLDS.inrush_sag and not like_arc


def reverse_trip(f: Features) -> bool:
    return reverse_overcurrent(f) and f.outcome.tripped


def reverse_overcurrent(f: Features) -> bool:
    """A fault current flows out of the zone, or the CTs are reversed."""
    rises = f.during_a.max() > THRESHOLDS.fault_current * f.load_a and f.change_a > f.passing_a / 2
    is_reverse = f.lag_deg is not None and within(f.lag_deg % 360 - 180, THRESHOLDS.passive_lag)
    return bool(rises and is_reverse and f.is_overcurrent and f.reaches_pickup and f.sag >= THRESHOLDS.minor_voltage)


def all_voltages_lost(f: Features) -> bool:
    return _is_switched_off(f) and len(f.voltage_shares) > 0 and f.voltage_shares.max() < THRESHOLDS.dead


def load_cut_off(f: Features) -> bool:
    return _is_switched_off(f) and bool(f.has_current.any())


def section_cut_off(f: Features) -> bool:
    """All phases of a bus fall away, while the supply, relieved of their load, rises."""
    is_relieved = (f.three_phase_shares > 1).all(axis=1).any()
    return bool(f.has_falling_bus and f.is_local_sag and is_relieved and not f.is_fed)


def running_down(f: Features) -> bool:
    return f.outcome.runs_down and f.is_local_sag and f.has_falling_bus and not f.is_fed


def _is_switched_off(f: Features) -> bool:
    """Every voltage is either gone or sound. A fault would leave some in between."""
    sagging = (f.voltage_shares > THRESHOLDS.open_phase_voltage) & (f.voltage_shares < 1 - THRESHOLDS.fault_sag)
    return f.is_interrupted and not sagging.any() and not f.is_fed


def partial_return(f: Features) -> bool:
    return _comes_alive(f) and _has_collapsed_phase(f) and not f.has_current.any()


def switch_on_to_fault(f: Features) -> bool:
    return _comes_alive(f) and _is_unhealthy(f) and (f.draws_current or f.sag < THRESHOLDS.fault_sag)


def healthy_return(f: Features) -> bool:
    return _comes_alive(f) and not _is_unhealthy(f)


def _comes_alive(f: Features) -> bool:
    """Whether a dead network or phase is energised."""
    if 1 + f.swell >= 1 / THRESHOLDS.open_phase_voltage:
        return True
    if f.is_residual_only:
        return False
    # With a VT on the live side of the breaker only, nothing but the current shows it.
    changed = f.changed_phases
    from_nothing = changed.any() and (np.abs(f.current) < THRESHOLDS.no_current * f.during_a)[changed].all()
    like_load = changed[f.has_current].all() or f.change_a < THRESHOLDS.fault_current * f.load_a
    return bool(from_nothing and like_load and len(f.voltage_shares) <= 3 and f.sag < THRESHOLDS.fault_sag)


def _has_collapsed_phase(f: Features) -> bool:
    is_low = f.during_v < THRESHOLDS.collapsed_voltage * f.during_v.max()
    return bool(is_low[(f.changed_phases | ~f.has_current) & (f.during_v > 0)].any())


def _is_unhealthy(f: Features) -> bool:
    return (_has_collapsed_phase(f) or f.sag >= THRESHOLDS.inrush_sag) and f.reaches_pickup


def tap_step(f: Features) -> bool:
    return small_voltage_step(f) and bool(f.has_current.any())


def small_voltage_step(f: Features) -> bool:
    """With no more change of current than the load's answer to it."""
    answer_a = THRESHOLDS.load_exponent * f.largest_step * f.load_a
    return f.largest_step < THRESHOLDS.minor_voltage and f.passing_a <= answer_a


def sag_without_ct(f: Features) -> bool:
    return not f.has_current.any() and f.sag >= THRESHOLDS.minor_voltage


def through_current(f: Features) -> bool:
    is_large = f.passing_a > THRESHOLDS.fault_current * f.load_a
    passes = f.change_a < THRESHOLDS.passing_current * f.passing_a
    return not f.is_forward and is_large and passes and not f.at_generator


def momentary_shift(f: Features) -> bool:
    """An arc that goes out at once leaves the neutral ringing, and disturbs the line voltages too."""
    is_passive = f.neutral.is_calibrated and len(f.residuals_a) > 0 and not len(f.fault_residuals_a)
    return f.neutral.dominates and _is_momentary(f) and not f.is_fed and (f.outcome.feeds_neutral or not is_passive)


def _is_momentary(f: Features) -> bool:
    return f.outcome.duration_s < THRESHOLDS.momentary_s


def supply_sag(f: Features) -> bool:
    steps_v = f.during_v - np.abs(f.voltage)
    return supply_swell(f) and bool(-steps_v.min() > steps_v.max() / 2)


def supply_swell(f: Features) -> bool:
    return not f.is_forward and np.abs(f.during_v - np.abs(f.voltage)).max() > THRESHOLDS.minor_voltage * f.level_v


def generator_step(f: Features) -> bool:
    return not f.is_forward and f.at_generator


def overcurrent(f: Features) -> bool:
    if not (f.is_fed and f.reaches_pickup):
        return False
    if f.sag >= THRESHOLDS.fault_sag:
        return True
    if 0 < f.level_v < THRESHOLDS.low_voltage_v and f.sag < THRESHOLDS.low_voltage_sag:
        return False
    return f.is_overcurrent


def resistor_to_earth(f: Features) -> bool:
    is_resistive = f.lag_deg is not None and abs(f.lag_deg) < THRESHOLDS.resistive_deg
    is_to_earth = bool(f.has_current.all()) and f.fault_type in TO_EARTH
    return f.is_fed and f.reaches_pickup and is_resistive and is_to_earth and f.is_medium_voltage


def brief_current(f: Features) -> bool:
    """A current that a load could draw, but that protection cut off or that ended by itself at once."""
    is_large = f.reaches_pickup and f.change_a >= THRESHOLDS.brief_current * f.load_a
    is_brief = f.outcome.duration_s < THRESHOLDS.brief_s and f.lag_deg is not None and not f.is_inductive
    return (
        f.is_fed
        and is_large
        and not _only_falls_to_a_trip(f)
        and (f.outcome.tripped or (is_brief and f.is_medium_voltage))
    )


def _only_falls_to_a_trip(f: Features) -> bool:
    """Where power was exported, a current on its way to zero looks like added load."""
    return f.outcome.tripped and not (f.during_a > np.abs(f.current))[f.changed_phases].any()


def voltage_recovers(f: Features) -> bool:
    """The data began during a fault. With that as the steady state, a model could make anything of its end."""
    return f.is_forward and not f.draws_current and f.swell > max(THRESHOLDS.fault_sag, f.sag)


def unexplained(f: Features) -> bool:
    """Too deep, too large or too short for any load, although it does not fit a fault's direction or angle."""
    if not (f.reaches_pickup and f.has_current.any()):
        return False
    is_large = f.is_overcurrent and f.during_a.max() > THRESHOLDS.fault_current * f.load_a and not f.is_balanced
    is_pulse = _is_momentary(f) and f.change_a >= THRESHOLDS.brief_current * f.load_a and not f.is_balanced
    rises = (f.during_a.max() > np.abs(f.current).max() or f.draws_current) and not _only_falls_to_a_trip(f)
    is_deep = f.sag >= THRESHOLDS.fault_sag and f.voltage_step >= THRESHOLDS.fault_sag
    return bool(f.is_forward and rises and (is_deep or (f.is_medium_voltage and (is_large or is_pulse))))


def reactive_step(f: Features) -> bool:
    return f.is_forward and f.lag_deg is not None and abs(abs(f.lag_deg) - 90) < THRESHOLDS.reactive_deg


def other_step(f: Features) -> bool:
    return True


@dataclass(frozen=True)
class Rule:
    holds: Callable[[Features], bool]
    kind: Kind
    cause: Cause | None  # None: the data problem names it
    warning: str | None = None
    is_by_default: bool = False  # it holds for want of a fault current, which the CTs may not see

    @property
    def name(self) -> str:
        return self.holds.__name__.replace("_", "-")


RULES = (
    Rule(bad_data, "data", None),
    Rule(failed_vt, "data", Cause.BAD_CHANNEL),
    Rule(neutral_returns, "switching", Cause.FAULT_CLEARED),
    Rule(passive_residual, "external", Cause.OUTSIDE_EARTH_FAULT),
    Rule(neutral_shift, "fault", Cause.NEUTRAL_SHIFT),
    Rule(undirected_shift, "fault", Cause.NEUTRAL_SHIFT, NO_DIRECTION),
    Rule(open_phase_voltage, "fault", Cause.BROKEN_CONDUCTOR),
    Rule(open_phase_current, "fault", Cause.BROKEN_CONDUCTOR, OPEN_POLE),
    Rule(motor_run_up, "switching", Cause.MOTOR_START),
    Rule(fading_current, "switching", Cause.INRUSH),
    Rule(gradual_swing, "external", Cause.POWER_SWING),
    Rule(reverse_trip, "fault", Cause.SHORT_CIRCUIT, REVERSED),
    Rule(all_voltages_lost, "external", Cause.LOSS_OF_SUPPLY),
    Rule(load_cut_off, "switching", Cause.INTERRUPTION, is_by_default=True),
    Rule(section_cut_off, "switching", Cause.INTERRUPTION),
    Rule(running_down, "switching", Cause.INTERRUPTION, UNSEEN_TRIP),
    Rule(partial_return, "external", Cause.SAG_OF_UNKNOWN_ORIGIN),
    Rule(switch_on_to_fault, "fault", Cause.SHORT_CIRCUIT),
    Rule(healthy_return, "switching", Cause.ENERGISING),
    Rule(tap_step, "switching", Cause.TAP),
    Rule(small_voltage_step, "switching", Cause.VOLTAGE_STEP),
    Rule(momentary_shift, "fault", Cause.NEUTRAL_SHIFT, NO_DIRECTION),
    Rule(sag_without_ct, "external", Cause.SAG_OF_UNKNOWN_ORIGIN, is_by_default=True),
    Rule(through_current, "external", Cause.THROUGH_FAULT, is_by_default=True),
    Rule(reverse_overcurrent, "external", Cause.UPSTREAM_SAG, REVERSED, is_by_default=True),
    Rule(supply_sag, "external", Cause.UPSTREAM_SAG, is_by_default=True),
    Rule(supply_swell, "external", Cause.UPSTREAM_SWELL, is_by_default=True),
    Rule(generator_step, "switching", Cause.GENERATOR, is_by_default=True),
    Rule(overcurrent, "fault", Cause.SHORT_CIRCUIT),
    Rule(resistor_to_earth, "fault", Cause.HIGH_IMPEDANCE),
    Rule(brief_current, "fault", Cause.SHORT_CIRCUIT),
    Rule(voltage_recovers, "switching", Cause.FAULT_CLEARED),
    Rule(unexplained, "fault", Cause.SHORT_CIRCUIT, UNEXPLAINED),
    Rule(reactive_step, "switching", Cause.CAPACITOR, is_by_default=True),
    Rule(other_step, "switching", Cause.LOAD, is_by_default=True),
)
