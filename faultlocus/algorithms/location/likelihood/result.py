"""What the model makes of a disturbance. It reports; `analysis.decision` decides."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pydantic import JsonValue

from faultlocus.algorithms.estimation.bad_data import BadData
from faultlocus.algorithms.estimation.prefault import PrefaultState
from faultlocus.algorithms.estimation.priors import NOMINAL, open_sources
from faultlocus.algorithms.estimation.wls import variance_inflation
from faultlocus.algorithms.location.likelihood.broken_conductor import OpenPoles
from faultlocus.algorithms.location.likelihood.clearing import find_clearing
from faultlocus.algorithms.location.likelihood.estimate import FaultEstimate
from faultlocus.algorithms.location.likelihood.hypotheses import HypothesisTest
from faultlocus.algorithms.location.likelihood.openings import OpeningTest
from faultlocus.algorithms.location.likelihood.posterior import Posterior
from faultlocus.algorithms.location.likelihood.residual import Superimposed
from faultlocus.algorithms.network.boundary import BoundaryInjection
from faultlocus.algorithms.window import Step

MIN_CHANGE_SHARE = 0.1  # of a current: more than a tap could cause


@dataclass(frozen=True)
class ModelResult:
    """The close fit is made when it is first asked for, so a harmless disturbance does not pay for it."""

    test: HypothesisTest
    prefault: PrefaultState
    rejected: tuple[BadData, ...] = ()  # during the disturbance, beyond those of the pre-fault estimate
    was_dead: bool = False  # so the model's own readings stood in for the pre-fault ones
    open_poles: OpenPoles | None = None  # looked for where no short circuit fits, and after one

    @property
    def step(self) -> Step:
        """Without the rejected measurements."""
        return self.test.step

    @property
    def sag_pu(self) -> float:
        return self.test.screening.sag_pu

    @property
    def rejects_a_channel(self) -> bool:
        return not all(bad_data.is_clock for bad_data in self.rejected)

    @property
    def sees_the_supply(self) -> bool:
        """Whether usable CTs cut off every source."""
        return not len(open_sources(self.test.point.model, self.step))

    @property
    def supplied_a(self) -> float:
        """The largest pre-fault current that the CTs around the sources read."""
        injections = self.test.point.model.injections
        channels = [channel for each in injections if each.kind != "branch" for channel in each.channels]
        return float(np.abs(self.step.before[channels]).max(initial=0))

    @property
    def lacks_a_current(self) -> bool:
        return bool((self.test.point.model.is_current & ~self.step.usable).any())

    @property
    def generation_changed(self) -> bool:
        """Whether a measured generator's power changed about as much as any power did."""
        return self._changed_most([each for each in self.test.point.model.injections if each.is_generation])

    @property
    def passes_through(self) -> bool:
        """Whether the change leaves the searched lines again, through a CT."""
        return self._changed_most([each for each in self.test.point.model.injections if each.kind == "branch"])

    def _changed_most(self, injections: list[BoundaryInjection]) -> bool:
        model, step = self.test.point.model, self.step
        change_va = np.abs(step.change) * model.base_v * model.is_current
        is_large = (change_va > change_va.max() / 2) & (np.abs(step.change) > MIN_CHANGE_SHARE * np.abs(step.before))
        return bool(is_large[[channel for each in injections for channel in each.channels]].any())

    @property
    def is_misfit(self) -> bool:
        """Whether no single fault fits the errors with which the pre-fault data did."""
        test = self.test
        return test.point.error_scale > self.prefault.point.error_scale or not (test.fit.fits and test.screening.fits)

    @property
    def is_degraded(self) -> bool:
        """Whether the fault fits badly, or only with channels left out or the errors inflated."""
        fit = self.test.fit
        return (
            self.test.point.error_scale > NOMINAL
            or any(not bad_data.is_clock for bad_data in (*self.prefault.rejected, *self.rejected))
            or variance_inflation(fit.chi2, fit.degrees_of_freedom) > 1
        )

    @cached_property
    def inflation(self) -> float:
        """Of the variances, for the misfit that is left."""
        return max(self.test.fit.variance_inflation, self.test.screening.variance_inflation)

    @cached_property
    def estimate(self) -> FaultEstimate:
        model, fit, step = self.test.point.model, self.test.fit, self.step
        posterior = Posterior.of(model.lines, fit.profile, self.inflation)
        if step.after is not None and step.after_noise is not None and not self.was_dead:
            lasting = replace(step, during=step.after, change_noise=step.after_noise)
            if clearing := find_clearing(OpeningTest(Superimposed(self.test.point, lasting)), fit):
                posterior = posterior.given(clearing.penalty)
                fuse = clearing.fuses[np.searchsorted(posterior.chosen, posterior.best[0])]
                return FaultEstimate(model, posterior, fit, fuse=fuse)
        return FaultEstimate(model, posterior, fit)

    @property
    def details(self) -> dict[str, JsonValue]:
        return {
            "chi2": round(self.test.fit.chi2, 1),
            "degrees_of_freedom": self.test.fit.degrees_of_freedom,
            "error_scale": round(self.test.point.error_scale * math.sqrt(self.inflation), 2),
            "shared_error_share": round(self.test.fit.shared_error_share, 3),
            **self.prefault.estimates(),
        }
