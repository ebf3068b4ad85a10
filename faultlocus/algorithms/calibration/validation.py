"""How well the confirmed faults are located, without calibration and with one that has not seen them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from faultlocus.algorithms.calibration.calibrator import Locators, Pass, Progress
from faultlocus.algorithms.calibration.equations import FINDING_ERROR_M
from faultlocus.algorithms.calibration.history import Observation, Place
from faultlocus.algorithms.location.likelihood.hypotheses import FitOptions
from faultlocus.algorithms.unsuitable import NO_SOLUTION, UnsuitableError
from faultlocus.grid.metering import MeteredNetwork

MAX_TRIALS = 20  # the latest; each costs a model and a joint fit


@dataclass(frozen=True)
class Miss:
    error_m: float  # along the network, from the location to where the crew found the fault
    search_m: float
    is_in_search: bool  # allowing for the crew's own error


@dataclass(frozen=True)
class Trial:
    observation: Observation
    place: Place
    before: Miss
    after: Miss


def leave_one_out(grid: MeteredNetwork, learnt: Pass, progress: Progress = lambda: None) -> Iterator[Trial]:
    found = [
        (n, usage.observation, place) for n, usage in enumerate(learnt.usages) if (place := usage.observation.found)
    ]
    uncalibrated = Locators(grid, None)
    for number, observation, place in sorted(found, key=lambda each: each[1].time_s)[-MAX_TRIALS:]:
        with suppress(UnsuitableError, *NO_SOLUTION):
            calibrated = Locators(grid, learnt.calibration(left_out=[number]))
            yield Trial(
                observation, place, _miss(uncalibrated, observation, place), _miss(calibrated, observation, place)
            )
        progress()


def _miss(locators: Locators, observation: Observation, place: Place) -> Miss:
    locator = locators(observation.state)
    posterior, topology = (
        locator.examine(observation.step, FitOptions()).estimate.posterior,
        locator.model.grid.topology,
    )
    line, fraction = posterior.best
    nearest = [
        (span.element, min(max(place[1], span.from_fraction), span.to_fraction) if span.element == place[0] else end)
        for span in posterior.search
        for end in (span.from_fraction, span.to_fraction)
    ]
    return Miss(
        error_m=topology.apart_m((locator.model.lines.elements[line].name, fraction), place),
        search_m=posterior.search_m,
        is_in_search=any(topology.apart_m(each, place) <= 2 * FINDING_ERROR_M for each in nearest),
    )
