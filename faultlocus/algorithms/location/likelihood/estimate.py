"""Where a fault is, and what it draws."""

import math
from dataclasses import dataclass

import numpy as np
from pydantic import JsonValue

from faultlocus.algorithms.estimation.model import Model
from faultlocus.algorithms.location.base import Answer
from faultlocus.algorithms.location.likelihood.fit import Fit
from faultlocus.algorithms.location.likelihood.posterior import Posterior, joined
from faultlocus.algorithms.location.likelihood.residual import UnclearedFault

AT_BUS_CHI2 = 4  # a bus within two standard deviations of the point cannot be told from it
AT_BUS_FRACTION = 0.1
FREE_TIMES_CURRENT = 2


@dataclass(frozen=True)
class FaultEstimate:
    model: Model
    fit: Fit
    posterior: Posterior
    alternatives: tuple["FaultEstimate", ...] = ()  # where it is in other switch states that fit as well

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
            joined([estimate.posterior.search for estimate in (self, *self.alternatives)]),
            self.current_a,
            self.resistance_ohm,
            details,
        )

    def as_uncleared(self) -> UnclearedFault:
        profile, modes = self.fit.profile, self.fit.modes
        fraction = profile.fraction[profile.best]
        fraction_error = min(1 / math.sqrt(profile.curvature[profile.best]), 1) + 0.01
        ends = np.array([[1 - fraction, fraction], [-fraction_error, fraction_error]])
        patterns_a = np.kron(ends, np.concatenate([modes, 1j * modes])) * FREE_TIMES_CURRENT * self.current_a
        return UnclearedFault(self.model.lines.ports[profile.lines[profile.best]].ravel(), patterns_a)
