"""Calibration: the locator's own estimator, run over many windows that share their lasting errors.

Each pass estimates every window with the calibration so far, and solves the equations of all together. The first
pass starts from the model on file. The second one so has better operating points, places and phases to work from.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from faultlocus.algorithms.calibration.equations import Equations, LastingParameters
from faultlocus.algorithms.calibration.history import Observation
from faultlocus.algorithms.calibration.joint import Basis, JointFit, Term, robust_fit
from faultlocus.algorithms.estimation.operating_point import estimate_point
from faultlocus.algorithms.estimation.prefault import PrefaultState, estimate_prefault, was_dead
from faultlocus.algorithms.estimation.priors import NOMINAL
from faultlocus.algorithms.location.likelihood.hypotheses import FitOptions, HypothesisTest
from faultlocus.algorithms.location.likelihood.locator import LikelihoodLocator
from faultlocus.algorithms.location.likelihood.result import ModelResult
from faultlocus.algorithms.unsuitable import NO_SOLUTION, UnsuitableError
from faultlocus.grid.calibration import Calibration, ratings_of
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.network_state import NetworkState
from faultlocus.phasors import PHASES, Floats

PASSES = 2
AGREEING_WEIGHT = 0.25
SURE_OF_A_LATERAL = 0.95  # the share of a fault's probability, if no crew has confirmed it
Progress = Callable[[], None]  # is called for each window that is done


@dataclass(frozen=True)
class Usage:
    """What became of one observation."""

    observation: Observation
    weight: float  # 1 where it agrees with the others
    uses_finding: bool
    rejected_channels: tuple[int, ...]
    lateral: tuple[str, str] | None  # the first line of the single-phase lateral that it was on, and its phase


class Locators:
    """One for each network state. Only the latest is kept, as each holds a model."""

    def __init__(self, grid: MeteredNetwork, calibration: Calibration | None) -> None:
        self._grid = MeteredNetwork(grid.site.model_copy(update={"calibration": None}), grid.network, calibration)
        self._latest: tuple[NetworkState, LikelihoodLocator] | None = None

    def __call__(self, state: NetworkState) -> LikelihoodLocator:
        if self._latest is None or self._latest[0] != state:
            self._latest = state, LikelihoodLocator(self._grid.with_state(state))
        return self._latest[1]


class Pass:
    """One linearisation of all observations, and the joint fit of their equations."""

    def __init__(
        self, grid: MeteredNetwork, observations: Sequence[Observation], so_far: Calibration | None, progress: Progress
    ) -> None:
        self._grid, self._locators = grid, Locators(grid, so_far)
        self._lasting: LastingParameters | None = None
        self._rows: dict[tuple[str, str], int] = {}
        self._sizes: list[tuple[float, float]] = []  # by row: the stated standard deviation, and its lasting share
        self._basis = Basis(np.zeros((0, 0)))
        estimated: list[tuple[Term, Usage, tuple[str, str] | None]] = []
        for observation in sorted(observations, key=lambda each: each.state.model_dump_json()):
            try:
                estimated += self._estimated(observation)
            except (UnsuitableError, *NO_SOLUTION):
                pass  # it is missing from `usages`, and so is reported
            progress()
        if not estimated:
            raise UnsuitableError("the model has no solution near any of the data")
        self.fit = robust_fit(self._basis.vectors.shape[1], [term for term, _, _ in estimated])
        self.usages = [
            replace(usage, weight=term.weight, uses_finding=True, lateral=found_on)
            if term.confirmed
            else replace(usage, weight=term.weight)
            for term, (_, usage, found_on) in zip(self.fit.terms, estimated, strict=True)
        ]

    @property
    def stated_sigma(self) -> Floats:
        return np.array(self._sizes)[:, 0]

    def calibration(self, left_out: Sequence[int] = ()) -> Calibration:
        """`left_out` counts among `usages`."""
        fit: JointFit = self.fit.without(left_out) if left_out else self.fit
        vectors = self._basis.vectors * np.array(self._sizes)[:, 1:]
        ratings = ratings_of(self._grid.site, self._grid.network)
        return Calibration(
            parameters=tuple(self._rows),
            mean=self.stated_sigma * (vectors @ fit.mean),
            reduction=vectors @ fit.reduction,
            phases=self._phases([usage for number, usage in enumerate(self.usages) if number not in left_out]),
            ratings={subject: ratings[subject] for _, subject in self._rows if subject in ratings},
        )

    def _phases(self, usages: Sequence[Usage]) -> Mapping[str, str]:
        """The laterals whose latest fault was on another phase than the model's."""
        network = self._grid.network
        in_time = sorted(usages, key=lambda usage: usage.observation.time_s)
        latest = dict(usage.lateral for usage in in_time if usage.lateral and usage.weight >= AGREEING_WEIGHT)
        return {
            name: phase
            for name, phase in latest.items()
            if PHASES.index(phase) + 1 not in network.node_conductors[network.element(name).nodes]
        }

    def _estimated(self, observation: Observation) -> Iterator[tuple[Term, Usage, tuple[str, str] | None]]:
        model, step = self._locators(observation.state).model, observation.step
        if was_dead(model, step):
            return
        if self._lasting is None or self._lasting.model is not model:
            self._lasting = LastingParameters(model, step)
        lasting, prefault = self._lasting, estimate_prefault(model, step)
        if prefault.point.error_scale != NOMINAL:
            prefault = PrefaultState(estimate_point(model, prefault.step, NOMINAL), prefault.rejected)
        rejected = tuple(int(each) for bad_data in prefault.rejected for each in bad_data.channels)
        usage = Usage(observation, 0, False, rejected, None)
        if not observation.is_fault:
            yield Term(self._projected(lasting, lasting.of_steady_state(prefault.point))), usage, None
            return
        result = ModelResult(HypothesisTest(prefault.point, prefault.step, FitOptions()), prefault)
        term, found_on = Term(self._projected(lasting, lasting.of_located_fault(result))), None
        # Of a double circuit, the one that fits best stands for the line.
        profile = result.test.fit.profile
        in_order = [*reversed(range(len(model.lines))), *profile.lines[np.argsort(-profile.chi2)].tolist()]
        numbers = {model.lines.elements[number].name: number for number in in_order}
        if (found := observation.found) and (line := numbers.get(found[0])) is not None:
            confirmed = lasting.of_found_fault(result, line, found[1])
            term = replace(term, confirmed=confirmed and self._projected(lasting, confirmed))
            found_on = _lateral(result, line)
        by_lateral = Counter[tuple[str, str] | None]()
        for span in result.estimate.posterior.search:
            by_lateral[_lateral(result, numbers[span.element])] += span.probability  # type: ignore[assignment]
        likeliest, probability = by_lateral.most_common(1)[0]
        yield term, replace(usage, lateral=likeliest if probability > SURE_OF_A_LATERAL else None), found_on

    def _projected(self, lasting: LastingParameters, equations: Equations) -> Equations:
        """Network states differ in their lines, so the parameters are matched by name."""
        for name, sigma, share in zip(lasting.names, lasting.stated_sigma, lasting.share, strict=True):
            if name not in self._rows:
                self._rows[name] = len(self._sizes)
                self._sizes.append((sigma, share))
        if added := len(self._rows) - len(self._basis.vectors):
            self._basis.vectors = np.pad(self._basis.vectors, ((0, added), (0, 0)))
        jacobian = np.zeros((len(self._rows), len(equations.values)))
        jacobian[[self._rows[name] for name in lasting.names]] = equations.jacobian
        return self._basis.projected(replace(equations, jacobian=jacobian))


def calibrate(grid: MeteredNetwork, observations: Sequence[Observation], progress: Progress = lambda: None) -> Pass:
    """The last pass. A calibration that the site already has is not used, since it may stem from the same data."""
    latest = Pass(grid, observations, None, progress)
    for _ in range(1, PASSES):
        so_far = latest.calibration()
        del latest
        latest = Pass(grid, observations, so_far, progress)
    return latest


def _lateral(result: ModelResult, line: int) -> tuple[str, str] | None:
    model, phases = result.test.point.model, np.flatnonzero(result.test.fit.modes.any(axis=0))
    first = model.laterals.first[line]
    return (model.lines.elements[first].name, PHASES[phases[0]]) if first >= 0 and len(phases) == 1 else None
