"""Sets an event's `kind` and `cause`, from the rules' result and the model's.

`TABLE` is read from the top, and the first row that applies decides. A harmless label needs the model's evidence.
Where the model has none, whatever looks like a fault stays one, with a warning. The event names the row.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from faultlocus.algorithms.causes import Cause
from faultlocus.algorithms.estimation.model import Model
from faultlocus.algorithms.estimation.prefault import was_dead
from faultlocus.algorithms.estimation.priors import open_sources
from faultlocus.algorithms.location.likelihood.broken_conductor import shows_a_gap
from faultlocus.algorithms.location.likelihood.result import ModelResult
from faultlocus.algorithms.thresholds import THRESHOLDS
from faultlocus.algorithms.window import RuleResult, Step
from faultlocus.analysis.case import NEUTRAL_SHIFTS, SUPPLY_LOST, Case
from faultlocus.events import Kind

HIGH_IMPEDANCE_OHM = 50  # more than an arc and a tower's footing have
# A model of steady states can only add that one of these is a fault after all.
BEYOND_THE_MODEL = (
    *SUPPLY_LOST,
    Cause.ENERGISING,
    Cause.INRUSH,
    Cause.MOTOR_START,
    Cause.POWER_SWING,
    Cause.FAULT_CLEARED,
    Cause.BAD_CHANNEL,
)

CLEAR_FAULTS = (Cause.SHORT_CIRCUIT, Cause.RECLOSE, Cause.BROKEN_CONDUCTOR)

NOTHING_FITS = "No harmless explanation fits the data, so this is reported as a possible fault."
BOTH_FIT = "A harmless explanation fits the data as well, so this is only a possible fault."
NO_WITNESS = "The channels that would confirm it are missing or were left out, so this is only a possible fault."

Label = tuple[Kind, str | None]


@dataclass(frozen=True)
class Decision:
    kind: Kind
    cause: str | None
    rule: str
    is_confirmed: bool = False  # it is the model's own result, and the data fit it
    doubt: str | None = None  # a warning, where it is a fault only because nothing shows it to be harmless


@dataclass(frozen=True)
class Row:
    name: str
    applies: Callable[[Case], bool]
    label: Callable[[Case], Label] | None = None  # None: a fault if it looks like one, else as the rules say
    doubt: str = NOTHING_FITS


def _named_no_fault(case: Case) -> Label:
    cause = case.harmless_cause
    return "external" if cause in (Cause.UPSTREAM_SAG, Cause.SAG_OF_UNKNOWN_ORIGIN) else "switching", cause


def _as_the_rules(case: Case) -> Label:
    return case.rules.kind, case.rules.cause


def _load(case: Case) -> Label:
    return "switching", case.rules.cause if case.rules.kind == "switching" else Cause.LOAD


def _passing_through(case: Case) -> Label:
    return _load(case) if case.is_light else ("external", Cause.THROUGH_FAULT)


def _fault(case: Case) -> Label:
    if case.rules.cause in NEUTRAL_SHIFTS:
        return "fault", Cause.NEUTRAL_SHIFT
    if case.rules.cause == Cause.RECLOSE:
        return "fault", Cause.RECLOSE
    is_high_impedance = case.is_light and case.model.test.fit.resistance_ohm > HIGH_IMPEDANCE_OHM
    return "fault", Cause.HIGH_IMPEDANCE if is_high_impedance else Cause.SHORT_CIRCUIT


def _broken_conductor(_: Case) -> Label:
    return "fault", Cause.BROKEN_CONDUCTOR


TABLE = (
    Row(
        "poles-opened",
        lambda c: c.model.open_poles is not None and (c.follows_a_fault or c.model.open_poles.is_whole_line),
        lambda _: ("switching", Cause.INTERRUPTION),
    ),
    # With no CT towards the source, an island that runs down after a trip sags just as a fault would make it.
    Row(
        "aftermath",
        lambda c: c.may_be_an_island and c.rules.kind != "fault" and not c.model.sees_the_supply,
        _as_the_rules,
    ),
    Row("sag-from-outside", lambda c: c.is_outside, _as_the_rules),
    Row("broken-conductor", lambda c: c.model.open_poles is not None, _broken_conductor),
    Row("nothing-fits", lambda c: not (c.model.test.fits if c.is_harmless else c.model.test.screening.fits)),
    Row(
        "bad-channel",
        lambda c: c.is_harmless and c.model.rejects_a_channel and c.is_still,
        lambda _: ("data", Cause.BAD_CHANNEL),
    ),
    Row("no-witness", lambda c: c.is_harmless and c.lacks_a_witness, doubt=NO_WITNESS),
    Row(
        "fault-or-source",
        lambda c: c.harmless_cause == Cause.SAG_OF_UNKNOWN_ORIGIN and c.looks_like_fault,
        doubt=BOTH_FIT,
    ),
    Row("device-or-source", lambda c: c.harmless_cause is not None, _named_no_fault),
    Row(
        "clock-jump",
        lambda c: c.is_harmless and bool(c.model.rejected) and c.is_still,
        lambda _: ("data", Cause.CLOCK_JUMP),
    ),
    Row(
        "measured-generator",
        lambda c: c.is_harmless and c.rules.kind != "external" and c.is_light and c.model.generation_changed,
        lambda _: ("switching", Cause.GENERATOR),
    ),
    Row("nothing-inside", lambda c: c.is_harmless and c.rules.kind != "fault", _as_the_rules),
    Row("fault-or-nothing", lambda c: c.is_harmless and not c.model.passes_through, doubt=BOTH_FIT),
    Row("passes-through", lambda c: c.is_harmless, _passing_through),
    # A short circuit behind a transformer, or on a line that the model lacks, fits no better than a load.
    Row(
        "beyond-the-model",
        lambda c: c.is_like_load and not c.is_too_small and c.rules.cause in CLEAR_FAULTS,
    ),
    Row("load", lambda c: c.is_like_load, _load),
    Row("faint", lambda c: c.is_faint, doubt=BOTH_FIT),
    Row("fault-by-rejection", lambda c: c.rules.kind != "fault" and c.model.rejects_a_channel, doubt=NO_WITNESS),
    Row("not-a-resistor", lambda c: c.is_reactive, _as_the_rules),
    Row("fault-misfits", lambda c: not c.model.test.fit.fits),
    Row("fault-fits", lambda _: True, _fault),
)
RULES_ONLY = "rules-only"


def needs_the_model(rules: RuleResult, model: Model, step: Step) -> bool:
    """Without a model, a bolted fault can pass for an interruption, or near a stiff source for an energising."""
    if rules.cause == Cause.BAD_CHANNEL and shows_a_gap(model, step):
        return True
    if rules.kind == "data" or (rules.kind != "fault" and was_dead(model, step)):
        return False
    if rules.looks_like_fault or (rules.cause in SUPPLY_LOST and _keeps_a_voltage(model, step)):
        return True
    if rules.cause == Cause.ENERGISING:
        return model.is_beyond_all_load(np.abs(step.change[model.is_current]).max(initial=0))
    return rules.cause not in BEYOND_THE_MODEL or (rules.cause in SUPPLY_LOST and len(open_sources(model, step)) > 0)


def _keeps_a_voltage(model: Model, step: Step) -> bool:
    """Then it may be a broken conductor that has cut off the others."""
    is_live = np.abs(step.during) > (1 - THRESHOLDS.fault_sag) * np.abs(step.before)
    return bool((is_live & step.usable & ~model.is_current).any())


def decide(
    rules: RuleResult, model: ModelResult | None, min_fault_current_a: float, *, follows_a_fault: bool = False
) -> Decision:
    if model is None:
        return Decision(rules.kind, rules.cause, RULES_ONLY)
    case = Case(rules, model, min_fault_current_a, follows_a_fault)
    row = next(row for row in TABLE if row.applies(case))
    if row.label and (rules.cause not in BEYOND_THE_MODEL or row.label in (_fault, _broken_conductor)):
        return Decision(*row.label(case), row.name, is_confirmed=True)
    if row.label or not case.looks_like_fault or (rules.cause in BEYOND_THE_MODEL and not rules.looks_like_fault):
        return Decision(rules.kind, rules.cause, row.name)
    if rules.kind == "fault":
        return Decision("fault", rules.cause, row.name, doubt=None if row.doubt == NOTHING_FITS else row.doubt)
    return Decision("fault", Cause.SHORT_CIRCUIT, row.name, doubt=row.doubt)
