"""The facts on which the decision table tests a disturbance."""

from dataclasses import dataclass

import numpy as np

from faultlocus.algorithms.causes import Cause
from faultlocus.algorithms.location.likelihood.hypotheses import CLEAR_CHI2
from faultlocus.algorithms.location.likelihood.result import ModelResult
from faultlocus.algorithms.thresholds import THRESHOLDS
from faultlocus.algorithms.window import RuleResult

UNEXPLAINED_SHARE = 0.2  # of χ²
STILL_PU = 0.003  # half a step of a tap
NEUTRAL_SHIFTS = (Cause.NEUTRAL_SHIFT, Cause.OUTSIDE_EARTH_FAULT)
SUPPLY_LOST = (Cause.LOSS_OF_SUPPLY, Cause.INTERRUPTION)


@dataclass(frozen=True)
class Case:
    rules: RuleResult
    model: ModelResult
    min_fault_current_a: float
    follows_a_fault: bool

    @property
    def is_harmless(self) -> bool:
        """Whether a no-fault hypothesis does as well as a fault."""
        return self.model.test.no_fault is not None

    @property
    def harmless_cause(self) -> str | None:
        """The device or the source that the no-fault hypothesis names."""
        return self.model.test.no_fault.cause if self.model.test.no_fault else None

    @property
    def lacks_a_witness(self) -> bool:
        """Throwing away, or missing, the one channel that saw a fault must not make the fault go away."""
        is_missing = self.rules.kind == "fault" and self.model.lacks_a_current and not self.is_still
        return self.model.rejects_a_channel or is_missing

    @property
    def may_be_an_island(self) -> bool:
        return self.follows_a_fault or self.rules.rule == "running-down"

    @property
    def is_still(self) -> bool:
        return self.model.sag_pu < STILL_PU

    @property
    def is_light(self) -> bool:
        return self.model.sag_pu < THRESHOLDS.fault_sag

    @property
    def is_too_small(self) -> bool:
        return bool(np.abs(self.model.test.screening.phase_currents_a).max() < self.min_fault_current_a)

    @property
    def is_like_load(self) -> bool:
        is_small = self.is_light and (self.is_too_small or self.model.test.draws_like_a_load)
        return is_small and self.rules.cause not in NEUTRAL_SHIFTS

    @property
    def looks_like_fault(self) -> bool:
        """To the rules, or by a sag that is too deep for a load, or that a current inside explains nearly all of."""
        screening = self.model.test.screening
        is_inside = not (self.is_light or self.is_harmless) and screening.chi2 < UNEXPLAINED_SHARE * screening.null_chi2
        is_beyond_load = self.rules.cause == Cause.LOAD and not (self.is_light or self.follows_a_fault)
        return self.rules.kind == "fault" or self.rules.looks_like_fault or is_inside or is_beyond_load

    @property
    def is_outside(self) -> bool:
        """Whether the CTs put it outside, and the model has no more left over than a healthy network may show."""
        rules, model = self.rules, self.model
        if rules.kind != "external" or rules.cause in SUPPLY_LOST or not model.sees_the_supply:
            return False
        if rules.cause == Cause.OUTSIDE_EARTH_FAULT:
            return not model.test.no_fault and model.test.fit.null_chi2 < model.test.fit.chi2 + CLEAR_CHI2
        motors_a = THRESHOLDS.load_exponent * model.sag_pu * model.supplied_a
        return not rules.looks_like_fault and bool(np.abs(model.test.screening.phase_currents_a).max() < motors_a)

    @property
    def is_reactive(self) -> bool:
        """Whether the rules see a motor, an inrush or no fault, and no resistance anywhere would draw that current."""
        fit = self.model.test.fit
        if self.rules.cause in (Cause.MOTOR_START, Cause.INRUSH) and not fit.fits:
            return True
        is_next_to_nothing = np.abs(fit.phase_currents_a).max() < self.min_fault_current_a
        return bool(is_next_to_nothing and self.rules.kind == "switching" and not self.rules.looks_like_fault)

    @property
    def is_faint(self) -> bool:
        test = self.model.test
        is_clear = test.screening.null_chi2 - test.screening.chi2 >= CLEAR_CHI2 and test.point.model.sees_phases
        return self.is_light and not is_clear
