"""Turns the window around a disturbance into events."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial

import numpy as np

from faultlocus.algorithms.classification import causes
from faultlocus.algorithms.classification.rules import classify
from faultlocus.algorithms.location.base import Answer, Evidence, UnsuitableError
from faultlocus.algorithms.location.likelihood.locator import LikelihoodLocator
from faultlocus.algorithms.location.likelihood.result import Finding, Place
from faultlocus.algorithms.location.panel import Panel, method_answer
from faultlocus.algorithms.location.registry import DEFAULT_METHOD, METHODS, OTHER_LOCATORS
from faultlocus.algorithms.measurement.step import measure_step
from faultlocus.algorithms.window import Step, Window
from faultlocus.analysis.incidents import Episode, episodes, start_s
from faultlocus.errors import InputError, suggestion
from faultlocus.events import Event, Exclusion, Stage, event_id
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Site
from faultlocus.phasors import Block

LEAST_STEADY_REPORTS = 6
STEADY_SHARE, STEADY_SIGMAS = 0.01, 6
NO_MODEL = "the site names no network model"


class Analyst:
    """For one site in one network state. `method` names the locator that fills `location` and `search`."""

    def __init__(self, site: Site, grid: MeteredNetwork | None, method: str = DEFAULT_METHOD) -> None:
        if method not in METHODS:
            raise InputError(f"there is no method {method!r}.{suggestion(method, METHODS)}")
        self._site, self._grid, self._method = site, grid, method
        self._panel = Panel(grid) if grid else None
        self._likelihood: LikelihoodLocator | str = NO_MODEL
        try:
            if grid:
                self._likelihood = LikelihoodLocator(grid)
                _ = grid.topology  # built now rather than at the first fault
        except UnsuitableError as error:
            self._likelihood = str(error)

    def assess(self, window: Window) -> list[Event]:
        """A final window gives at least one event. A provisional one gives an event only for a fault."""
        found = episodes(window, partial(self._examine, window))
        return [
            self._event(window, each) for each in found if window.state == "final" or each.first.verdict.kind == "fault"
        ]

    def compare(self, window: Window, event: Event) -> Event:
        """The event with the answer of every method. This is slow."""
        if event.kind != "fault":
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
        if isinstance(self._likelihood, str) or len(block) < LEAST_STEADY_REPORTS:
            return []
        middle = len(block) // 2
        halves = Window(block, block.times_s[0] - 1, "final", (0, middle), ((middle, len(block)),))
        step = self._with_clocks(measure_step(self._site, halves))
        if (np.abs(step.change) > STEADY_SHARE * np.abs(step.before) + STEADY_SIGMAS * step.change_noise).any():
            return []
        try:
            baseline = self._likelihood.prepare(step)
        except UnsuitableError:
            return []
        if baseline is None:
            return []
        blamed = _exclusions(self._site, baseline.step, beyond=step)
        return [*baseline.warnings(), *(f"{each.channel}: {each.reason}." for each in blamed)]

    def _examine(self, window: Window, stage: int, burning: Sequence[Place] = ()) -> Finding:
        step = measure_step(self._site, window, stage)
        plain = classify(self._site, window, step)
        step = self._with_clocks(step)
        if isinstance(self._likelihood, str):
            return Finding(step, plain, obstacle=self._likelihood)
        try:
            return self._likelihood.examine(step, plain, is_quick=window.state != "final", burning=burning)
        except UnsuitableError as error:
            return Finding(step, plain, obstacle=str(error))

    def _with_clocks(self, step: Step) -> Step:
        return step if self._site.synchronised else replace(step, synchronised=np.zeros_like(step.synchronised))

    def _event(self, window: Window, episode: Episode) -> Event:
        first, began_s = episode.first, start_s(window, episode.stage)
        grid = first.place.model.grid if first.place else self._grid
        is_fault, network = first.verdict.kind == "fault", grid.network if grid else None
        event = Event(
            id=event_id(self._site.name, began_s),
            site=self._site.name,
            state=window.state,
            time=datetime.fromtimestamp(began_s, UTC),
            duration_ms=None if window.end_s is None else round((window.end_s - began_s) * 1000, 1),
            kind=first.verdict.kind,
            cause=first.verdict.cause,
            fault_type=episode.worst.verdict.fault_type if is_fault else None,
            current_a=_rounded(episode.worst.verdict.current_a) if is_fault else None,
            detectors=list(window.detectors),
            excluded=_exclusions(self._site, first.step),
            warnings=first.warnings,
            stages=_stages(window, episode),
            incident=event_id(self._site.name, window.earlier[0].inception_s) if window.earlier and is_fault else None,
            model=network.fingerprint if network else None,
            network_state=network.state if network else None,
        )
        return self._located(window, episode, event) if is_fault else event

    def _located(self, window: Window, episode: Episode, event: Event) -> Event:
        first = episode.first
        answers: dict[str, Answer | str] = {DEFAULT_METHOD: first.obstacle or "it found no place"}
        if first.place:
            shots = window.earlier if window.state == "final" and episode.stage == 0 else ()
            looks = [*episode.places[1:], *(self._examine(shot, 0).place for shot in shots)]
            posterior = first.place.posterior.pooled_with([look.posterior for look in looks if look])
            answers[DEFAULT_METHOD] = replace(first.place, posterior=posterior).answer(first.details)
        # Another method stands in for the default one, but never for one that was asked for by name.
        for method in METHODS if self._method == DEFAULT_METHOD else (self._method,):
            if method not in answers:
                answers[method] = self._ask(method, Evidence(window, first.step, first.verdict.fault_type))
            if isinstance(answer := answers[method], Answer):
                found = {"location": answer.location, "search": answer.search, "method": method}
                found |= {"resistance_ohm": _rounded(answer.resistance_ohm)}
                event = event.model_copy(update=found)
                break
        return event.model_copy(update={"methods": [method_answer(*each, event) for each in answers.items()]})

    def _ask(self, method: str, evidence: Evidence) -> Answer | str:
        return self._panel.ask(method, evidence) if self._panel else NO_MODEL


def _stages(window: Window, episode: Episode) -> list[Stage]:
    stages: list[Stage] = []
    for stage, finding in episode.findings.items():
        if not stages or finding.verdict.fault_type != stages[-1].fault_type:
            time = datetime.fromtimestamp(start_s(window, stage), UTC)
            stages.append(
                Stage(time=time, fault_type=finding.verdict.fault_type, current_a=_rounded(finding.verdict.current_a))
            )
    return stages if len(stages) > 1 else []


def _exclusions(site: Site, step: Step, beyond: Step | None = None) -> list[Exclusion]:
    return [
        Exclusion(channel=site.channels[channel].label, reason=reason)
        for channel, reason in sorted(step.excluded.items())
        if beyond is None or channel not in beyond.excluded
    ]


def _with_exclusions(site: Site, step: Step, exclusions: Sequence[Exclusion]) -> Step:
    """The step without what the model found wrong, so that the other methods are not misled by it."""
    for reason in {each.reason for each in exclusions} - set(step.excluded.values()):
        labels = {each.channel for each in exclusions if each.reason == reason}
        channels = np.flatnonzero([channel.label in labels for channel in site.channels])
        step = step.without(channels, reason, angles_only=reason == causes.CLOCK_JUMP)
    return step


def _rounded(value: float | None) -> float | None:
    return None if value is None or not np.isfinite(value) else float(f"{value:.5g}")
