"""Turns the window around a disturbance into events."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from faultlocus.algorithms.causes import Cause
from faultlocus.algorithms.detection import classify, measure_step
from faultlocus.algorithms.estimation.prefault import was_disturbed
from faultlocus.algorithms.location.base import Answer, Evidence
from faultlocus.algorithms.location.likelihood.estimate import FaultEstimate
from faultlocus.algorithms.location.likelihood.hypotheses import FitOptions
from faultlocus.algorithms.location.likelihood.locator import LikelihoodLocator
from faultlocus.algorithms.location.likelihood.result import ModelResult
from faultlocus.algorithms.location.registry import DEFAULT_METHOD, METHODS, OTHER_LOCATORS, OtherLocators
from faultlocus.algorithms.measurement.step import averaged_over_restrikes
from faultlocus.algorithms.unsuitable import NO_SOLUTION, UnsuitableError
from faultlocus.algorithms.window import RuleResult, Step, Window
from faultlocus.analysis.assessment import Assessment
from faultlocus.analysis.case import NEUTRAL_SHIFTS
from faultlocus.analysis.decision import decide, needs_the_model
from faultlocus.analysis.incidents import Incident, Incidents, start_s
from faultlocus.analysis.records import event_of, exclusions, located, method_answer
from faultlocus.analysis.restrikes import restriking_stages
from faultlocus.errors import InputError, suggestion
from faultlocus.events import Event, Exclusion
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Site
from faultlocus.phasors import Block

MIN_STEADY_REPORTS = 6
STEADY_SHARE, STEADY_SIGMAS = 0.01, 6
NO_MODEL = "the site names no network model"


class Analyst:
    """For one site in one network state. `method` names the locator that fills `location` and `search`."""

    def __init__(self, site: Site, grid: MeteredNetwork | None, method: str = DEFAULT_METHOD) -> None:
        if method not in METHODS:
            raise InputError(f"there is no method {method!r}.{suggestion(method, METHODS)}")
        self._site, self._grid, self._method = site, grid, method
        self._others = OtherLocators(grid) if grid else None
        self._likelihood: LikelihoodLocator | str = NO_MODEL
        try:
            if grid:
                self._likelihood = LikelihoodLocator(grid)
                _ = grid.topology  # built now rather than at the first fault
        except UnsuitableError as error:
            self._likelihood = str(error)

    def assess(self, window: Window) -> list[Event]:
        """A final window gives at least one event. A provisional one gives an event only for a fault."""
        if window.is_early and window.state == "provisional":
            return self._early_events(window)
        incidents = Incidents(first := self._assess_stage(window, 0))
        for stage in range(first.step.stages, len(window.during)):
            alone, beside = self._assess_stage(window, stage, follows_a_fault=bool(incidents.faults)), None
            if incidents.may_be_second_fault(alone):
                beside = self._assess_stage(window, stage, incidents.uncleared, follows_a_fault=True)
            incidents.add(stage, alone, beside)
        return [self._event(window, each) for each in incidents.found if window.state == "final" or each.first.is_fault]

    def compare(self, window: Window, event: Event) -> Event:
        """The event with the answer of every method. This is slow."""
        if event.kind != "fault" or event.open_phases:
            return event
        stage = min(range(len(window.during)), key=lambda stage: abs(start_s(window, stage) - event.time.timestamp()))
        step = _with_exclusions(self._site, self._with_clocks(measure_step(self._site, window, stage)), event.excluded)
        evidence = Evidence(window, step, event.stages[0].fault_type if event.stages else event.fault_type)
        answers = {answer.method: answer for answer in event.methods}
        for method in OTHER_LOCATORS:
            if method not in answers:
                answers[method] = method_answer(method, self._ask(method, evidence), event)
        return event.model_copy(update={"methods": [answers[method] for method in METHODS if method in answers]})

    def prepare(self, block: Block) -> list[str]:
        """Get ready for a quick provisional answer, from recent steady data. Returns where data and model disagree."""
        if isinstance(self._likelihood, str) or len(block) < MIN_STEADY_REPORTS:
            return []
        middle = len(block) // 2
        halves = Window(block, block.times_s[0] - 1, "final", (0, middle), ((middle, len(block)),))
        step = self._with_clocks(measure_step(self._site, halves))
        if (np.abs(step.change) > STEADY_SHARE * np.abs(step.before) + STEADY_SIGMAS * step.change_noise).any():
            return []
        try:
            prefault = self._likelihood.prepare(step)
        except UnsuitableError:
            return []
        if prefault is None:
            return []
        rejected = exclusions(self._site, prefault.step, beyond=step)
        return [*prefault.warnings(), *(f"{each.channel}: {each.reason}." for each in rejected)]

    def _early_events(self, window: Window) -> list[Event]:
        """Nothing unless rules and model agree at once. The first clean report is only a moment away."""
        step = measure_step(self._site, window)
        rules = classify(self._site, window, step)
        if isinstance(self._likelihood, str) or rules.cause != Cause.SHORT_CIRCUIT or rules.warnings:
            return []
        step = self._with_clocks(step)
        with suppress(UnsuitableError, *NO_SOLUTION):
            if self._method == DEFAULT_METHOD and (estimate := self._likelihood.screen(step, rules.fault_type)):
                return [self._event(window, Incident(0, {0: replace(self._by_rules(step, rules), estimate=estimate)}))]
        return []

    def _assess_stage(
        self, window: Window, stage: int, uncleared: Sequence[FaultEstimate] = (), *, follows_a_fault: bool = False
    ) -> Assessment:
        step = measure_step(self._site, window, stage)
        rules = classify(self._site, window, step)
        if stage == 0 and rules.cause in NEUTRAL_SHIFTS and (stages := restriking_stages(self._site, window, step)):
            step = averaged_over_restrikes(self._site, window, step, stages)
        step, locator = self._with_clocks(step), self._likelihood
        if isinstance(locator, str):
            return self._by_rules(step, rules, locator)
        if not needs_the_model(rules, locator.model, step):
            return self._by_rules(step, rules)
        follows_a_fault = follows_a_fault or was_disturbed(locator.model, step)
        options = FitOptions(
            uncleared=[fault for estimate in uncleared for fault in estimate.as_uncleared()],
            is_overcurrent=rules.cause in (Cause.SHORT_CIRCUIT, Cause.RECLOSE),
            follows_a_fault=follows_a_fault,
            is_neutral_shift=rules.cause in NEUTRAL_SHIFTS,
        )
        if window.state != "final":
            options = replace(
                options,
                is_quick=True,
                max_iterations=1,
                presumed=None if options.is_neutral_shift else rules.fault_type,
            )
        try:
            assessment = self._by_model(locator.examine(step, options), rules, follows_a_fault)
        except UnsuitableError as error:
            return self._by_rules(step, rules, str(error))
        except NO_SOLUTION as error:
            return self._by_rules(step, rules, f"the model has no solution near these data ({error})")
        if assessment.is_degraded and not (options.is_quick or uncleared):
            return self._in_other_switch_states(locator, step, rules, assessment)
        return assessment

    def _by_rules(self, step: Step, rules: RuleResult, obstacle: str | None = None) -> Assessment:
        return Assessment.by_rules(step, rules, decide(rules, None, self._site.detection.min_fault_current_a), obstacle)

    def _by_model(self, model: ModelResult, rules: RuleResult, follows_a_fault: bool = False) -> Assessment:
        decision = decide(rules, model, self._site.detection.min_fault_current_a, follows_a_fault=follows_a_fault)
        return Assessment.by_model(model, rules, decision)

    def _in_other_switch_states(
        self, locator: LikelihoodLocator, step: Step, rules: RuleResult, as_reported: Assessment
    ) -> Assessment:
        """The fault in the state that fits best, if one fits with ease where the reported state does not."""
        tried = [(state, self._by_model(result, rules)) for state, result in locator.in_other_switch_states(step)]
        fitting = [
            (state, each, each.estimate, each.estimate.fit.chi2)
            for state, each in tried
            if each.estimate and each.estimate.fit and each.decision.is_confirmed and not each.is_degraded
        ]
        if not fitting:
            return as_reported
        (state, best, estimate, _), *others = sorted(fitting, key=lambda each: each[3])
        alternatives = [other for _, _, other, _ in others]
        if as_reported.estimate and as_reported.decision.is_confirmed:
            alternatives.append(as_reported.estimate)
        warning = f"The data disagree with the switch states as reported, and were located with {state}."
        return replace(best, estimate=replace(estimate, alternatives=tuple(alternatives)), warnings=[warning])

    def _with_clocks(self, step: Step) -> Step:
        return step if self._site.synchronised else replace(step, synchronised=np.zeros_like(step.synchronised))

    def _event(self, window: Window, incident: Incident) -> Event:
        first = incident.first
        event = event_of(self._site, self._grid.network if self._grid else None, window, incident)
        if not first.is_fault:
            return event
        answers: dict[str, Answer | str] = {DEFAULT_METHOD: first.obstacle or "it found no place"}
        if first.estimate:
            shots = window.earlier if window.state == "final" and incident.stage == 0 else ()
            looks = [*incident.estimates[1:], *(self._assess_stage(shot, 0).estimate for shot in shots)]
            posterior = first.estimate.posterior.pooled_with([look.posterior for look in looks if look])
            answers[DEFAULT_METHOD] = replace(first.estimate, posterior=posterior).answer(first.details)
        # Another method stands in for the default one, but never for one that was asked for by name.
        methods = METHODS if self._method == DEFAULT_METHOD else (self._method,)
        for method in (DEFAULT_METHOD,) if first.open_phases else methods:
            if method not in answers:
                answers[method] = self._ask(method, Evidence(window, first.step, first.fault_type))
            if isinstance(answer := answers[method], Answer):
                event = located(event, method, answer)
                break
        return event.model_copy(update={"methods": [method_answer(*each, event) for each in answers.items()]})

    def _ask(self, method: str, evidence: Evidence) -> Answer | str:
        return self._others.ask(method, evidence) if self._others else NO_MODEL


def _with_exclusions(site: Site, step: Step, excluded: Sequence[Exclusion]) -> Step:
    """The step without what the model found wrong, so that the other methods are not misled by it."""
    for reason in {each.reason for each in excluded} - set(step.excluded.values()):
        labels = {each.channel for each in excluded if each.reason == reason}
        channels = np.flatnonzero([channel.label in labels for channel in site.channels])
        step = step.without(channels, reason, angles_only=reason == Cause.CLOCK_JUMP)
    return step
