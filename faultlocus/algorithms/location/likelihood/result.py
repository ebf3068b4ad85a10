"""What the model makes of a disturbance."""

import math
from dataclasses import dataclass, field

import numpy as np
from pydantic import JsonValue

from faultlocus.algorithms.estimation.model import Model
from faultlocus.algorithms.location.base import Answer
from faultlocus.algorithms.location.likelihood.fit import Fit
from faultlocus.algorithms.location.likelihood.posterior import Posterior, joined
from faultlocus.algorithms.location.likelihood.residual import OtherFault
from faultlocus.algorithms.window import Step, Verdict

AT_BUS_CHI2 = 4  # a bus within two standard deviations of the point cannot be told from it
AT_BUS_FRACTION = 0.1
FREE_TIMES_CURRENT = 2


@dataclass(frozen=True)
class Place:
    """Where a fault is."""

    model: Model
    fit: Fit
    posterior: Posterior
    rivals: tuple["Place", ...] = ()  # where it is in other switch states that fit as well

    @property
    def current_a(self) -> float:
        return float(np.abs(self.fit.phase_currents_a).max())

    @property
    def resistance_ohm(self) -> float:
        """Of each faulted phase, to the earth or to the point where they meet."""
        return max(self.fit.power_va.real, 0) / float((np.abs(self.fit.phase_currents_a) ** 2).sum() + 1e-12)

    def answer(self, details: dict[str, JsonValue]) -> Answer:
        line, fraction = self.posterior.best
        element, end = self.model.lines.elements[line], round(fraction)
        is_at_bus = abs(fraction - end) < AT_BUS_FRACTION and self.posterior.chi2_at(line, end) < AT_BUS_CHI2
        location = self.model.grid.topology.locate(element, fraction, element.buses[end] if is_at_bus else None)
        return Answer(
            location,
            joined([place.posterior.search for place in (self, *self.rivals)]),
            self.current_a,
            self.resistance_ohm,
            details,
        )

    def as_other_fault(self) -> OtherFault:
        profile, modes = self.fit.profile, self.fit.modes
        fraction = profile.fraction[profile.best]
        fraction_error = min(1 / math.sqrt(profile.curvature[profile.best]), 1) + 0.01
        ends = np.array([[1 - fraction, fraction], [-fraction_error, fraction_error]])
        patterns_a = np.kron(ends, np.concatenate([modes, 1j * modes])) * FREE_TIMES_CURRENT * self.current_a
        return OtherFault(self.model.lines.ports[profile.lines[profile.best]].ravel(), patterns_a)


@dataclass(frozen=True)
class Finding:
    step: Step  # with the channels that were found wrong left out
    verdict: Verdict
    is_confirmed: bool = False  # the verdict is the model's own, and the data fit it
    place: Place | None = None
    warnings: list[str] = field(default_factory=list)
    details: dict[str, JsonValue] = field(default_factory=dict)
    obstacle: str | None = None  # why the model could not be asked
    is_strained: bool = False  # it fits badly, or only with channels left out or the model distrusted
