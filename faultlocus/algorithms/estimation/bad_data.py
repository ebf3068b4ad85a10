"""When nothing fits, ask whether one clock, one channel or one set of transformers is to blame."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from faultlocus.algorithms.classification import causes
from faultlocus.algorithms.estimation.model import Model
from faultlocus.algorithms.estimation.wls import explained, pairs
from faultlocus.algorithms.window import Step
from faultlocus.phasors import Complexes, Floats, Indices

INCONSISTENT = "inconsistent with the other channels and the model"
MOST_SUSPECTS = 3
TRIED_OF_A_KIND, MOST_CLOCKS_TRIED = 2, 10
# A suspect must account for this share of χ², or the blame lies with the model.
PROMISING_SHARE, CONVICTING_SHARE = 0.4, 0.6
GROSS_CHI2 = 150  # a smaller error is met with less trust in everything, since real errors have long tails


@dataclass(frozen=True)
class Suspect:
    channels: Indices
    is_clock: bool  # then the magnitudes, and the angles within the station, still hold

    def distrusted_in(self, step: Step) -> Step:
        reason = causes.CLOCK_JUMP if self.is_clock else INCONSISTENT
        return step.without(self.channels, reason, angles_only=self.is_clock)


@dataclass(frozen=True)
class Misfit:
    measured: Complexes  # [channel]
    white: Floats  # [2 × channel, row]
    left: Floats  # [row]: the whitened residual
    adjustable: Floats  # [direction, row]: what a new fit could take up as well
    gross_chi2: float = GROSS_CHI2


class Attempt(Protocol):
    @property
    def step(self) -> Step: ...
    @property
    def chi2(self) -> float: ...
    @property
    def fits(self) -> bool: ...
    def misfit(self) -> Misfit: ...


AttemptT = TypeVar("AttemptT", bound=Attempt)


def without_culprits(
    model: Model, first: AttemptT, again: Callable[[Step], AttemptT]
) -> tuple[AttemptT, tuple[Suspect, ...]]:
    """Distrust suspects one by one until the attempt fits. If it never does, only clocks stay blamed."""
    attempt, culprits = first, tuple[Suspect, ...]()
    settled = attempt, culprits
    while not attempt.fits and len(culprits) < MOST_SUSPECTS:
        trials = []
        for suspect in _suspects(model, attempt.step, attempt.misfit()):
            trials.append((again(suspect.distrusted_in(attempt.step)), suspect))
            if trials[-1][0].fits:
                break
        if not trials:
            break
        trial, suspect = min(trials, key=lambda each: (not each[0].fits, each[0].chi2))
        if trial.chi2 > (1 - CONVICTING_SHARE) * attempt.chi2:
            break
        attempt, culprits = trial, (*culprits, suspect)
        if attempt.fits or (len(culprits) == 1 and suspect.is_clock and attempt.chi2 < first.chi2 / 100):
            settled = attempt, culprits
    return settled


def _suspects(model: Model, step: Step, misfit: Misfit) -> Iterator[Suspect]:
    """The likeliest clocks, channels and measurements, in that order, as each throws away more than the last."""
    basis, sizes, _ = np.linalg.svd(misfit.adjustable.T, full_matrices=False)
    basis = basis[:, sizes > 1e-9 * sizes.max(initial=0)]
    white, left = (rows - rows @ basis @ basis.T for rows in (misfit.white, misfit.left))
    size = np.where(model.is_current, np.abs(misfit.measured[model.is_current]).max(initial=0) + 1e3, model.base_v)
    by_channel = white.reshape(len(size), 2, -1) * size[:, None, None]

    is_in_station = model.stations == np.arange(model.stations.max() + 1)[:, None]
    readings = is_in_station * misfit.measured * step.synchronised
    measurements = np.array([channel.measurement for channel in model.grid.site.channels])
    groups = [np.flatnonzero(measurements == number) for number in np.unique(measurements)]
    families = (
        (
            True,
            [np.flatnonzero(row) for row in is_in_station],
            explained(left, pairs(np.stack([readings, 1j * readings], axis=1)) @ white),
        ),
        (False, list(np.arange(len(size))[:, None]), explained(left, by_channel)),
        (
            False,
            groups,
            np.array([explained(left, by_channel[each].reshape(1, 2 * len(each), -1))[0] for each in groups]),
        ),
    )
    for is_clock, channels, removed in families:
        for likeliest in np.argsort(-removed)[:TRIED_OF_A_KIND]:
            leaves_some = is_clock or step.usable.sum() > 2 * len(channels[likeliest])
            if leaves_some and removed[likeliest] > max(
                PROMISING_SHARE * (left @ left), 0 if is_clock else misfit.gross_chi2
            ):
                yield Suspect(channels[likeliest], is_clock)
    # A saturated CT, or a bad clock beside the fault, moves the best point too far for the linear test above.
    if left @ left > misfit.gross_chi2 and len(misfit.adjustable):
        strongest = groups[measurements[np.argmax(np.abs(misfit.measured) * model.is_current)]]
        if model.is_current[strongest[0]] and step.usable.sum() > 2 * len(strongest):
            yield Suspect(strongest, is_clock=False)
        _, stations, removed = families[0]
        yield from (Suspect(stations[each], is_clock=True) for each in np.argsort(-removed)[:MOST_CLOCKS_TRIED])
