"""All that is known of one stage of a disturbance."""

from dataclasses import dataclass, field, replace
from typing import Self

from pydantic import JsonValue

from faultlocus.algorithms.causes import Cause
from faultlocus.algorithms.location.likelihood.broken_conductor import rests_on_one_voltage
from faultlocus.algorithms.location.likelihood.estimate import FaultEstimate
from faultlocus.algorithms.location.likelihood.result import ModelResult
from faultlocus.algorithms.window import RuleResult, Step
from faultlocus.analysis.case import NEUTRAL_SHIFTS
from faultlocus.analysis.decision import Decision
from faultlocus.events import FaultType

NOTABLE_SAG_PU = 0.015  # more than two steps of a tap
MISFIT_WARNING = "No single fault fits the data and the model, so the search has been widened."
UNSEEN_WARNING = "No current was measured towards the source. A fault upstream of the PMUs would look the same."
MOVED_WARNING = "The lateral that begins with {lateral} seems to be on phase {phase}, and the model has it on another."
REJECTED_WARNING = "The fault fits only with some channels left out, so its place is less sure than the search says."
ONE_VOLTAGE_WARNING = "Only one voltage shows this clearly. A failed VT looks much the same."
DEAD_WARNING = "The network was dead before the fault, so its demand and taps are taken from the model."


@dataclass(frozen=True, kw_only=True)
class Assessment:
    step: Step  # without the rejected measurements
    decision: Decision
    fault_type: FaultType | None = None
    open_phases: tuple[str, ...] = ()
    current_a: float | None = None
    estimate: FaultEstimate | None = None
    warnings: list[str] = field(default_factory=list)
    details: dict[str, JsonValue] = field(default_factory=dict)
    obstacle: str | None = None  # why the model could not be asked
    is_degraded: bool = False

    @property
    def is_fault(self) -> bool:
        return self.decision.kind == "fault"

    @classmethod
    def by_rules(cls, step: Step, rules: RuleResult, decision: Decision, obstacle: str | None = None) -> Self:
        return cls(
            step=step,
            decision=decision,
            fault_type=rules.fault_type,
            open_phases=rules.open_phases,
            current_a=rules.current_a,
            warnings=list(rules.warnings),
            obstacle=obstacle,
        )

    @classmethod
    def by_model(cls, model: ModelResult, rules: RuleResult, decision: Decision) -> Self:
        warnings = list(rules.warnings) if decision.cause == rules.cause or not decision.is_confirmed else []
        warnings += [decision.doubt] if decision.doubt else []
        warnings += [DEAD_WARNING] * model.was_dead + model.prefault.warnings()
        if decision.kind != "fault":
            is_unseen = model.sag_pu > NOTABLE_SAG_PU and not model.sees_the_supply
            return cls(step=model.step, decision=decision, warnings=warnings + [UNSEEN_WARNING] * is_unseen)
        test = model.test
        if poles := model.open_poles:
            estimate = FaultEstimate(test.point.model, poles.posterior)
            details = {"chi2": round(poles.chi2, 1), **model.prefault.estimates()}
            return cls(
                step=model.step,
                decision=decision,
                open_phases=poles.names,
                estimate=estimate,
                warnings=warnings + [ONE_VOLTAGE_WARNING] * rests_on_one_voltage(test.point.model, model.step),
                details=details,
            )
        if decision.cause == Cause.BROKEN_CONDUCTOR:
            return replace(
                cls.by_rules(model.step, rules, decision, "no open conductor of the model fits"), warnings=warnings
            )
        # On a neutral shift the phase comes from the close fit alone.
        shows_the_phases = decision.is_confirmed if rules.cause in NEUTRAL_SHIFTS else test.screening.fits
        warnings += [REJECTED_WARNING] * model.rejects_a_channel
        if lateral := model.estimate.moved_lateral:
            warnings.append(MOVED_WARNING.format(lateral=lateral, phase=(test.fault_type or "?")[0]))
        return cls(
            step=model.step,
            decision=decision,
            fault_type=test.fault_type if shows_the_phases else rules.fault_type or test.fault_type,
            current_a=model.estimate.current_a if test.screening.fits else rules.current_a,
            estimate=model.estimate,
            warnings=warnings + [MISFIT_WARNING] * model.is_misfit,
            details=model.details,
            is_degraded=model.is_degraded,
        )
