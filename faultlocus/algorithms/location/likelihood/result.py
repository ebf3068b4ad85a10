"""What the model makes of a disturbance. It reports; `analysis.decision` decides."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pydantic import JsonValue

from faultlocus.algorithms.estimation.bad_data import BadData
from faultlocus.algorithms.estimation.prefault import PrefaultState
from faultlocus.algorithms.estimation.priors import NOMINAL, open_sources
from faultlocus.algorithms.estimation.wls import variance_inflation
from faultlocus.algorithms.location.likelihood.estimate import FaultEstimate
from faultlocus.algorithms.location.likelihood.hypotheses import HypothesisTest
from faultlocus.algorithms.location.likelihood.posterior import Posterior
from faultlocus.algorithms.window import Step

GENERATOR_SHARE = 0.1  # of its current: more than a tap could cause


@dataclass(frozen=True)
class ModelResult:
    """The close fit is made when it is first asked for, so a harmless disturbance does not pay for it."""

    test: HypothesisTest
    prefault: PrefaultState
    rejected: tuple[BadData, ...] = ()  # during the disturbance, beyond those of the pre-fault estimate
    was_dead: bool = False  # so the model's own readings stood in for the pre-fault ones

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
    def lacks_a_current(self) -> bool:
        return bool((self.test.point.model.is_current & ~self.step.usable).any())

    @property
    def generation_changed(self) -> bool:
        """Whether a measured generator's power changed about as much as any power did."""
        model, step = self.test.point.model, self.step
        generating = [channel for each in model.injections if each.is_generation for channel in each.channels]
        change_va = np.abs(step.change) * model.base_v * model.is_current
        is_large = (change_va > change_va.max() / 2) & (np.abs(step.change) > GENERATOR_SHARE * np.abs(step.before))
        return bool(is_large[generating].any())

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
        model, fit = self.test.point.model, self.test.fit
        return FaultEstimate(model, fit, Posterior.of(model.lines, fit.profile, self.inflation))

    @property
    def details(self) -> dict[str, JsonValue]:
        return {
            "chi2": round(self.test.fit.chi2, 1),
            "degrees_of_freedom": self.test.fit.degrees_of_freedom,
            "error_scale": round(self.test.point.error_scale * math.sqrt(self.inflation), 2),
            **self.prefault.estimates(),
        }
