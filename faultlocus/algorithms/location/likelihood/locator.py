"""The `likelihood` method, from a step to the model's result."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from faultlocus.algorithms.estimation.bad_data import reject_bad_data
from faultlocus.algorithms.estimation.model import Model
from faultlocus.algorithms.estimation.operating_point import estimate_point
from faultlocus.algorithms.estimation.prefault import PrefaultState, estimate_prefault, from_the_model, was_dead
from faultlocus.algorithms.estimation.priors import INFLATED, NOMINAL
from faultlocus.algorithms.estimation.topology_errors import TopologyHypothesis, topology_hypotheses
from faultlocus.algorithms.location.likelihood.broken_conductor import find_open_poles, shows_a_gap
from faultlocus.algorithms.location.likelihood.early import screened_posterior
from faultlocus.algorithms.location.likelihood.estimate import FaultEstimate
from faultlocus.algorithms.location.likelihood.hypotheses import CLEAR_CHI2, FitOptions, HypothesisTest
from faultlocus.algorithms.location.likelihood.openings import OpeningTest
from faultlocus.algorithms.location.likelihood.residual import Superimposed
from faultlocus.algorithms.location.likelihood.result import ModelResult
from faultlocus.algorithms.location.likelihood.screening import screen
from faultlocus.algorithms.unsuitable import NO_SOLUTION, UnsuitableError
from faultlocus.algorithms.window import Step
from faultlocus.events import FaultType
from faultlocus.grid.metering import MeteredNetwork

# How far the readings may have moved from the last pre-fault estimate before it is made anew.
NEAR_FOR_PREPARING, NEAR_FOR_A_QUICK_ANSWER = 0.01, 0.05
SECOND_TRY_ITERATIONS = 3


class LikelihoodLocator:
    def __init__(self, grid: MeteredNetwork) -> None:
        self.model = Model(grid)
        self._recent: PrefaultState | None = None
        self._in_other_states: dict[TopologyHypothesis, Model] = {}

    def prepare(self, step: Step) -> PrefaultState | None:
        """Estimate the operating point from steady data, ready for a quick answer. None if the network is dead."""
        self._check(step)
        return None if was_dead(self.model, step) else self._prefault(step, NEAR_FOR_PREPARING)

    def examine(self, step: Step, options: FitOptions) -> ModelResult:
        """Only a quick answer depends on what came before, so that a final one is the same live and from a file."""
        self._check(step)
        if is_dead := was_dead(self.model, step):
            step = from_the_model(self.model, step)
        prefault = self._prefault(step, NEAR_FOR_A_QUICK_ANSWER if options.is_quick else None)
        for result in self._attempts(prefault, options):
            test = result.test
            if result.open_poles or (test.screening.fits and not test.no_fault and test.draws_like_a_load) or test.fits:
                break
        return replace(result, was_dead=is_dead)

    def screen(self, step: Step, fault_type: FaultType | None) -> FaultEstimate | None:
        """The place by the screening alone, if the operating point is ready and a fault beats nothing by far."""
        prefault = self._recent and self._recent.for_step(step, NEAR_FOR_A_QUICK_ANSWER)
        if not prefault:
            return None
        screening = screen(Superimposed(prefault.point, prefault.step, ()), fault_type)
        if not screening.fits or screening.null_chi2 < screening.chi2 + CLEAR_CHI2:
            return None
        return FaultEstimate(self.model, screened_posterior(screening))

    def in_other_switch_states(self, step: Step) -> Iterator[tuple[TopologyHypothesis, ModelResult]]:
        """The result in each state that SCADA may have missed, where it fits with nominal errors."""
        for hypothesis in topology_hypotheses(self.model.grid):
            with suppress(UnsuitableError, *NO_SOLUTION):
                if hypothesis not in self._in_other_states:
                    self._in_other_states[hypothesis] = Model(hypothesis.applied_to(self.model.grid))
                point = estimate_point(self._in_other_states[hypothesis], step, NOMINAL)
                if point.fits and (test := HypothesisTest(point, step, FitOptions())).fits:
                    yield hypothesis, ModelResult(test, PrefaultState(point))

    def _attempts(self, prefault: PrefaultState, options: FitOptions) -> Iterator[ModelResult]:
        """Each gives up more than the one before: the shortcuts, then bad data, then the stated errors."""
        test = HypothesisTest(prefault.point, prefault.step, options)
        poles = None
        may_be_open = options.follows_a_fault or not (
            prefault.step.pulse or options.is_overcurrent or test.confirms_a_fault
        )
        if may_be_open and shows_a_gap(self.model, prefault.step):
            poles = find_open_poles(OpeningTest(Superimposed(prefault.point, prefault.step)))
        # With every pole open, the far side is as dead as behind a bolted fault. Only the order of events tells which.
        yield ModelResult(
            test, prefault, open_poles=poles if poles and (options.follows_a_fault or not poles.phases.all()) else None
        )
        if options.is_quick:
            options = replace(options, presumed=None, max_iterations=SECOND_TRY_ITERATIONS)
            test = HypothesisTest(prefault.point, prefault.step, options)
            yield ModelResult(test, prefault)
        test, rejected = reject_bad_data(self.model, test, lambda step: HypothesisTest(prefault.point, step, options))
        yield ModelResult(test, prefault, rejected)
        if prefault.point.error_scale == NOMINAL:
            inflated = prefault.with_error_scale(INFLATED)
            yield ModelResult(HypothesisTest(inflated.point, test.step, options), prefault, rejected)

    def _check(self, step: Step) -> None:
        if not step.usable.any():
            raise UnsuitableError("it needs at least one usable channel")
        angles = np.angle(step.before[step.usable & (step.before != 0)])
        phases = {channel.phase for channel in self.model.grid.site.channels}
        if len(phases) > 1 and len(angles) > 2 and np.ptp(angles) < 1e-6:
            raise UnsuitableError("it needs phase angles, and the data have magnitudes only")

    def _prefault(self, step: Step, within: float | None) -> PrefaultState:
        recent = self._recent
        if recent and within and (near := recent.for_step(step, within)):
            return near
        self._recent = prefault = estimate_prefault(self.model, step)
        return prefault
