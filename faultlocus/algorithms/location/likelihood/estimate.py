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
    posterior: Posterior
    fit: Fit | None = None  # None for an open conductor, and in an early answer
    alternatives: tuple["FaultEstimate", ...] = ()  # where it is in other switch states that fit as well
    fuse: str | None = None

    @property
    def current_a(self) -> float | None:
        return float(np.abs(self.fit.phase_currents_a).max()) if self.fit else None

    @property
    def resistance_ohm(self) -> float | None:
        return self.fit.resistance_ohm if self.fit else None

    @property
    def moved_lateral(self) -> str | None:
        """The first line of the lateral, if the best point is on one that the model has on another phase."""
        line = self.posterior.best[0]
        is_moved = self.fit is not None and self.fit.is_moved[line]
        return self.model.lines.elements[self.model.laterals.first[line]].name if is_moved else None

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

    def as_uncleared(self) -> list[UnclearedFault]:
        if self.fit is None:
            return []
        profile, modes = self.fit.profile, self.fit.modes
        fraction = profile.fraction[profile.best]
        fraction_sigma = min(1 / math.sqrt(profile.curvature[profile.best]), 1) + 0.01
        ends = np.array([[1 - fraction, fraction], [-fraction_sigma, fraction_sigma]])
        free_a = FREE_TIMES_CURRENT * np.abs(self.fit.phase_currents_a).max()
        ports = self.model.laterals.with_modes(modes)[0].ports[profile.lines[profile.best]].ravel()
        return [UnclearedFault(ports, np.kron(ends, np.concatenate([modes, 1j * modes])) * free_a)]
