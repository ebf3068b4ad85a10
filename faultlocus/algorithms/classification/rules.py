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


def classify(site: Site, window: Window, step: Step) -> RuleResult:
    """What kind of disturbance the window holds. `step` is that of the stage to be classified."""
    is_clipped = Cause.CLIPPED in step.excluded.values()
    if is_clipped:  # too wrong to locate with, but its direction and phases still hold
        step = measure_step(site, window, keep_clipped=True)
    layout = Layout.of(site)
    result = apply_rules(replace(Features.of_step(layout, step), outcome=outcome_of(layout, window, step)))
    if result.kind == "fault" and window.earlier:
        result = replace(result, cause=Cause.RECLOSE)
    return replace(result, current_a=None) if is_clipped else result


def apply_rules(f: Features) -> RuleResult:
    rule = next(rule for rule in RULES if rule.holds(f))
    result = RuleResult(rule.kind, rule.cause or f.outcome.data_problem, rule=rule.name)
    if rule.cause == Cause.NEUTRAL_SHIFT:
        return replace(result, fault_type=f.earthed_phase, current_a=abs(f.residual_a) or None)
    return replace(result, fault_type=f.fault_type, current_a=f.change_a) if rule.kind == "fault" else result


def bad_data(f: Features) -> bool:
    return f.outcome.data_problem is not None


def failed_vt(f: Features) -> bool:
    """One voltage moves far, and neither the other voltages nor the load notice."""
    steps = np.sort(np.abs(f.voltage_shares - 1))
    is_alone = len(steps) > 1 and steps[-1] > THRESHOLDS.failed_vt_step and steps[-2] < THRESHOLDS.still_voltage
    return bool(is_alone and f.has_current.any() and f.change_a < THRESHOLDS.still_current * f.load_a)


def neutral_returns(f: Features) -> bool:
    neutral = f.voltage.mean()
    return bool(abs(neutral + f.neutral_shift) < abs(neutral))


def charging_residual(f: Features) -> bool:
    """A healthy feeder only charges its own capacitance: its residual current leads the shift by just under 90°."""
    lead_deg = float(np.angle(f.residual_a * f.neutral_shift.conjugate(), deg=True))
    return bool(f.neutral_shift and f.residual_a) and within(lead_deg, THRESHOLDS.charging_lead)


def neutral_shift(f: Features) -> bool:
    return bool(f.neutral_shift)


def fading_current(f: Features) -> bool:
    like_arc = f.fault_type in TO_EARTH and not f.is_inductive  # which may also lengthen and go out
    return f.outcome.fades and not f.outcome.tripped and f.is_fed and f.sag < THRESHOLDS.inrush_sag and not like_arc


def motor_run_up(f: Features) -> bool:
    ran_up = f.outcome.is_final and not f.outcome.tripped and THRESHOLDS.motor_start_s < f.outcome.duration_s < np.inf
    like_motor = f.is_inductive and f.is_balanced and f.change_a < THRESHOLDS.motor_current * f.load_a
    return ran_up and f.is_fed and like_motor and f.sag < THRESHOLDS.fault_sag


def all_voltages_lost(f: Features) -> bool:
    return _is_switched_off(f) and len(f.voltage_shares) > 0 and f.voltage_shares.max() < THRESHOLDS.dead


def load_cut_off(f: Features) -> bool:
    return _is_switched_off(f) and bool(f.has_current.any())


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
    is_unbalanced = f.has_current.all() and not f.is_balanced
    return f.change_a >= (THRESHOLDS.unbalanced_fault_current if is_unbalanced else THRESHOLDS.fault_current) * f.load_a


def resistor_to_earth(f: Features) -> bool:
    is_resistive = f.lag_deg is not None and abs(f.lag_deg) < THRESHOLDS.resistive_deg
    is_to_earth = bool(f.has_current.all()) and f.fault_type in TO_EARTH
    return f.is_fed and f.reaches_pickup and is_resistive and is_to_earth and f.level_v >= THRESHOLDS.low_voltage_v


def brief_current(f: Features) -> bool:
    """A current that a load could draw, but that protection cut off or that ended by itself at once."""
    is_large = f.reaches_pickup and f.change_a >= THRESHOLDS.brief_current * f.load_a
    is_brief = f.outcome.duration_s < THRESHOLDS.brief_s and f.lag_deg is not None and not f.is_inductive
    return f.is_fed and is_large and (f.outcome.tripped or (is_brief and f.level_v >= THRESHOLDS.low_voltage_v))


def voltage_recovers(f: Features) -> bool:
    """The data began during a fault. With that as the steady state, a model could make anything of its end."""
    return f.is_forward and not f.draws_current and f.swell > max(THRESHOLDS.fault_sag, f.sag)


def reactive_step(f: Features) -> bool:
    return f.is_forward and f.lag_deg is not None and abs(abs(f.lag_deg) - 90) < THRESHOLDS.reactive_deg


def other_step(f: Features) -> bool:
    return True


@dataclass(frozen=True)
class Rule:
    holds: Callable[[Features], bool]
    kind: Kind
    cause: Cause | None  # None: the data problem names it

    @property
    def name(self) -> str:
        return self.holds.__name__.replace("_", "-")


RULES = (
    Rule(bad_data, "data", None),
    Rule(failed_vt, "data", Cause.BAD_CHANNEL),
    Rule(neutral_returns, "switching", Cause.FAULT_CLEARED),
    Rule(charging_residual, "external", Cause.OUTSIDE_EARTH_FAULT),
    Rule(neutral_shift, "fault", Cause.NEUTRAL_SHIFT),
    Rule(fading_current, "switching", Cause.INRUSH),
    Rule(motor_run_up, "switching", Cause.MOTOR_START),
    Rule(all_voltages_lost, "external", Cause.LOSS_OF_SUPPLY),
    Rule(load_cut_off, "switching", Cause.INTERRUPTION),
    Rule(partial_return, "external", Cause.SAG_OF_UNKNOWN_ORIGIN),
    Rule(switch_on_to_fault, "fault", Cause.SHORT_CIRCUIT),
    Rule(healthy_return, "switching", Cause.ENERGISING),
    Rule(tap_step, "switching", Cause.TAP),
    Rule(small_voltage_step, "switching", Cause.VOLTAGE_STEP),
    Rule(sag_without_ct, "external", Cause.SAG_OF_UNKNOWN_ORIGIN),
    Rule(through_current, "external", Cause.THROUGH_FAULT),
    Rule(supply_sag, "external", Cause.UPSTREAM_SAG),
    Rule(supply_swell, "external", Cause.UPSTREAM_SWELL),
    Rule(generator_step, "switching", Cause.GENERATOR),
    Rule(overcurrent, "fault", Cause.SHORT_CIRCUIT),
    Rule(resistor_to_earth, "fault", Cause.HIGH_IMPEDANCE),
    Rule(brief_current, "fault", Cause.SHORT_CIRCUIT),
    Rule(voltage_recovers, "switching", Cause.FAULT_CLEARED),
    Rule(reactive_step, "switching", Cause.CAPACITOR),
    Rule(other_step, "switching", Cause.LOAD),
)
