"""Writes an incident down as an event."""

from datetime import UTC, datetime
from typing import get_args

import numpy as np

from faultlocus.algorithms.location.base import Answer
from faultlocus.algorithms.window import Step, Window
from faultlocus.analysis.incidents import Incident, start_s
from faultlocus.events import Event, Exclusion, MethodAnswer, Phase, Stage, event_id
from faultlocus.grid.network import Network
from faultlocus.grid.site import Site


def event_of(site: Site, network: Network | None, window: Window, incident: Incident) -> Event:
    """With no location yet."""
    first, worst, began_s = incident.first, incident.worst, start_s(window, incident.stage)
    if first.estimate:
        network = first.estimate.model.grid.network
    duration_s = None if window.end_s is None else window.end_s - began_s
    if first.step.pulse and first.is_fault:
        duration_s = first.step.pulse.duration_s
    return Event(
        id=event_id(site.name, began_s if incident.stage else window.first_dated_s),
        site=site.name,
        state=window.state,
        time=datetime.fromtimestamp(began_s, UTC),
        duration_ms=None if duration_s is None else round(duration_s * 1000, 1),
        kind=first.decision.kind,
        cause=first.decision.cause,
        rule=first.decision.rule,
        fault_type=worst.fault_type if first.is_fault else None,
        open_phases=[phase for phase in get_args(Phase) if phase in first.open_phases] or None,
        fuse=first.estimate.fuse if first.estimate else None,
        arc_voltage_v=_rounded(first.step.arc_v) if first.is_fault else None,
        current_a=_rounded(worst.current_a) if first.is_fault else None,
        detectors=list(window.detectors),
        excluded=exclusions(site, first.step),
        warnings=first.warnings,
        stages=_stages(window, incident),
        incident=event_id(site.name, window.earlier[0].first_dated_s) if window.earlier and first.is_fault else None,
        model=network.fingerprint if network else None,
        network_state=network.state if network else None,
    )


def located(event: Event, method: str, answer: Answer) -> Event:
    found = {"location": answer.location, "search": answer.search, "method": method}
    return event.model_copy(update=found | {"resistance_ohm": _rounded(answer.resistance_ohm)})


def method_answer(method: str, answer: Answer | str, event: Event) -> MethodAnswer:
    if isinstance(answer, str):
        return MethodAnswer(method=method, reason=answer)
    point, agrees = answer.location, None
    if event.location:
        agrees = (
            point.element == event.location.element
            or (point.bus is not None and point.bus == event.location.bus)
            or any(
                span.element == point.element and span.from_fraction <= point.fraction <= span.to_fraction
                for span in event.search
            )
        )
    return MethodAnswer(method=method, location=point, agrees=agrees, details=answer.details)


def exclusions(site: Site, step: Step, beyond: Step | None = None) -> list[Exclusion]:
    return [
        Exclusion(channel=site.channels[channel].label, reason=reason)
        for channel, reason in sorted(step.excluded.items())
        if beyond is None or channel not in beyond.excluded
    ]


def _stages(window: Window, incident: Incident) -> list[Stage]:
    stages: list[Stage] = []
    for stage, assessment in incident.assessments.items():
        if not stages or assessment.fault_type != stages[-1].fault_type:
            time = datetime.fromtimestamp(start_s(window, stage), UTC)
            stages.append(Stage(time=time, fault_type=assessment.fault_type, current_a=_rounded(assessment.current_a)))
    return stages if len(stages) > 1 else []


def _rounded(value: float | None) -> float | None:
    return None if value is None or not np.isfinite(value) else float(f"{value:.5g}")
