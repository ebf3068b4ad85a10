"""Groups the stages of a window: a fault that evolves is one incident, and a second fault is another."""

from dataclasses import dataclass, field

from faultlocus.algorithms.location.likelihood.estimate import FaultEstimate
from faultlocus.algorithms.window import Window
from faultlocus.analysis.assessment import Assessment

# Of the first fault's current. A report that the trip has touched, or generation that drops out, can leave this much.
SECOND_FAULT_SHARE = 0.05


@dataclass
class Incident:
    stage: int
    assessments: dict[int, Assessment] = field(default_factory=dict)  # by stage

    @property
    def first(self) -> Assessment:
        return self.assessments[self.stage]

    @property
    def worst(self) -> Assessment:
        """The first stage that has most phases, and the earth, in the fault."""
        return max(self.assessments.values(), key=lambda assessment: len(assessment.fault_type or ""))

    @property
    def estimates(self) -> list[FaultEstimate]:
        return [assessment.estimate for assessment in self.assessments.values() if assessment.estimate]

    def is_at(self, estimate: FaultEstimate | None) -> bool:
        return estimate is not None and any(estimate.posterior.agrees_with(own.posterior) for own in self.estimates)


class Incidents:
    def __init__(self, first: Assessment) -> None:
        self.found = [Incident(0, {0: first})]

    @property
    def faults(self) -> list[Incident]:
        return [incident for incident in self.found if incident.first.is_fault]

    @property
    def uncleared(self) -> list[FaultEstimate]:
        return [incident.estimates[-1] for incident in self.faults if incident.estimates]

    def may_be_second_fault(self, alone: Assessment) -> bool:
        """Whether a later stage must be fitted again, beside the faults that are known to last."""
        is_explained = self._at(alone) and alone.decision.is_confirmed and not alone.is_degraded
        return alone.is_fault and bool(self.uncleared) and not is_explained

    def add(self, stage: int, alone: Assessment, beside: Assessment | None) -> None:
        """A later stage, as fitted alone, and as fitted beside the uncleared faults."""
        if not alone.is_fault:
            return
        if not self.faults:
            # What fits no fault, after something harmless, is such as the inrush when a supply returns.
            if alone.decision.is_confirmed or not alone.estimate:
                self.found.append(Incident(stage, {stage: alone}))
        elif not self.uncleared:
            # With no location there is no telling a second fault from the first one spreading.
            self.faults[-1].assessments[stage] = alone
        elif beside and self._is_second_fault(alone, beside):
            self.found.append(Incident(stage, {stage: beside}))
        elif (same := self._at(alone)) and alone.decision.is_confirmed:
            same.assessments[stage] = alone

    def _is_second_fault(self, alone: Assessment, beside: Assessment) -> bool:
        if not (beside.is_fault and beside.decision.is_confirmed) or self._at(beside):
            return False
        first_suffices = self._at(alone) and alone.decision.is_confirmed
        return not first_suffices or (beside.current_a or 0) > SECOND_FAULT_SHARE * (alone.current_a or 0)

    def _at(self, assessment: Assessment) -> Incident | None:
        return next((incident for incident in self.faults if incident.is_at(assessment.estimate)), None)


def start_s(window: Window, stage: int) -> float:
    """A later stage began just before the filter of its first report did."""
    if stage == 0:
        return window.inception_s
    timing = window.block.timing
    return timing.seconds(window.block.first_report + window.during[stage][0] - 0.5) - timing.filter_s / 2
