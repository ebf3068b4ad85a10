"""Sorts the stages of a window into episodes: a fault that evolves is one, a second fault is another."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from faultlocus.algorithms.location.likelihood.result import Finding, Place
from faultlocus.algorithms.window import Window

Examine = Callable[[int, Sequence[Place]], Finding]  # a stage, given the faults that are known to burn


@dataclass
class Episode:
    stage: int
    findings: dict[int, Finding] = field(default_factory=dict)  # by stage

    @property
    def first(self) -> Finding:
        return self.findings[self.stage]

    @property
    def worst(self) -> Finding:
        """The first stage that has most phases, and the earth, in the fault."""
        return max(self.findings.values(), key=lambda finding: len(finding.verdict.fault_type or ""))

    @property
    def places(self) -> list[Place]:
        return [finding.place for finding in self.findings.values() if finding.place]

    def is_at(self, place: Place | None) -> bool:
        return place is not None and any(place.posterior.agrees_with(own.posterior) for own in self.places)


def episodes(window: Window, examine: Examine) -> list[Episode]:
    found = [Episode(0, {0: examine(0, ())})]
    for stage in range(1, len(window.during)):
        finding, faults = examine(stage, ()), [each for each in found if each.first.verdict.kind == "fault"]
        if finding.verdict.kind != "fault":
            continue
        burning = [episode.places[-1] for episode in faults if episode.places]
        same = next((episode for episode in faults if episode.is_at(finding.place)), None)
        if not faults and finding.place and not finding.is_confirmed:
            continue  # such as the inrush when a supply returns
        if not faults:
            found.append(Episode(stage, {stage: finding}))
        elif not burning:
            # With no location there is no telling a second fault from the first one spreading.
            faults[-1].findings[stage] = finding
        elif same and finding.is_confirmed and not finding.is_strained:
            same.findings[stage] = finding
        else:
            beside = examine(stage, burning)
            is_new = beside.verdict.kind == "fault" and beside.is_confirmed
            if is_new and not any(episode.is_at(beside.place) for episode in faults):
                found.append(Episode(stage, {stage: beside}))
            elif same and finding.is_confirmed:
                same.findings[stage] = finding
    return found


def start_s(window: Window, stage: int) -> float:
    """A later stage began just before the filter of its first report did."""
    if stage == 0:
        return window.inception_s
    timing = window.block.timing
    return timing.seconds(window.block.first_report + window.during[stage][0] - 0.5) - timing.filter_s / 2
