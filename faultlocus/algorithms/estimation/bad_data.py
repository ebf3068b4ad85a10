"""Bad-data detection: when nothing fits, test whether one clock, one channel or one set of transformers is wrong."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from faultlocus.algorithms.causes import Cause
from faultlocus.algorithms.estimation.model import Model
from faultlocus.algorithms.estimation.wls import explained, pairs
from faultlocus.algorithms.window import Step
from faultlocus.phasors import Complexes, Floats, Indices

INCONSISTENT = "inconsistent with the other channels and the model"
MAX_REJECTIONS = 3
TRIED_OF_A_KIND, MAX_CLOCKS_TRIED = 2, 10
# A bad-data candidate must account for this share of χ², or the blame lies with the model.
PROMISING_SHARE, REJECTION_SHARE = 0.4, 0.6
GROSS_CHI2 = 150  # a smaller misfit inflates all errors instead, since real errors have long tails


@dataclass(frozen=True)
class BadData:
    channels: Indices
    is_clock: bool  # then the magnitudes, and the angles within the station, still hold

    def rejected_from(self, step: Step) -> Step:
        reason = Cause.CLOCK_JUMP if self.is_clock else INCONSISTENT
        return step.without(self.channels, reason, angles_only=self.is_clock)


@dataclass(frozen=True)
class Misfit:
    measured: Complexes  # [channel]
    whitening: Floats  # [2 × channel, row]
    post_fit: Floats  # [row]: the whitened residual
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


def reject_bad_data(
    model: Model, first: AttemptT, again: Callable[[Step], AttemptT]
) -> tuple[AttemptT, tuple[BadData, ...]]:
    """Reject candidates one by one until the attempt fits. If it never does, only a clock stays rejected."""
    attempt, rejected = first, tuple[BadData, ...]()
    accepted = attempt, rejected
    while not attempt.fits and len(rejected) < MAX_REJECTIONS:
        trials = []
        for candidate in _candidates(model, attempt.step, attempt.misfit()):
            trials.append((again(candidate.rejected_from(attempt.step)), candidate))
            if trials[-1][0].fits:
                break
        if not trials:
            break
        trial, candidate = min(trials, key=lambda each: (not each[0].fits, each[0].chi2))
        if trial.chi2 > (1 - REJECTION_SHARE) * attempt.chi2:
            break
        attempt, rejected = trial, (*rejected, candidate)
        if attempt.fits or (len(rejected) == 1 and candidate.is_clock and attempt.chi2 < first.chi2 / 100):
            accepted = attempt, rejected
    return accepted


def _candidates(model: Model, step: Step, misfit: Misfit) -> Iterator[BadData]:
    """The likeliest clocks, channels and measurements, in that order, as each throws away more than the last."""
    basis, sizes, _ = np.linalg.svd(misfit.adjustable.T, full_matrices=False)
    basis = basis[:, sizes > 1e-9 * sizes.max(initial=0)]
    whitening, post_fit = (rows - rows @ basis @ basis.T for rows in (misfit.whitening, misfit.post_fit))
    size = np.where(model.is_current, np.abs(misfit.measured[model.is_current]).max(initial=0) + 1e3, model.base_v)
    by_channel = whitening.reshape(len(size), 2, -1) * size[:, None, None]

    is_in_station = model.stations == np.arange(model.stations.max() + 1)[:, None]
    readings = is_in_station * misfit.measured * step.synchronised
    measurements = np.array([channel.measurement for channel in model.grid.site.channels])
    groups = [np.flatnonzero(measurements == number) for number in np.unique(measurements)]
    families = (
        (
            True,
            [np.flatnonzero(row) for row in is_in_station],
            explained(post_fit, pairs(np.stack([readings, 1j * readings], axis=1)) @ whitening),
        ),
        (False, list(np.arange(len(size))[:, None]), explained(post_fit, by_channel)),
        (
            False,
            groups,
            np.array([explained(post_fit, by_channel[each].reshape(1, 2 * len(each), -1))[0] for each in groups]),
        ),
    )
    for is_clock, channels, removed in families:
        for likeliest in np.argsort(-removed)[:TRIED_OF_A_KIND]:
            leaves_some = is_clock or step.usable.sum() > 2 * len(channels[likeliest])
            if leaves_some and removed[likeliest] > max(
                PROMISING_SHARE * (post_fit @ post_fit), 0 if is_clock else misfit.gross_chi2
            ):
                yield BadData(channels[likeliest], is_clock)
    # A saturated CT, or a bad clock beside the fault, moves the best point too far for the linear test above.
    if post_fit @ post_fit > misfit.gross_chi2 and len(misfit.adjustable):
        strongest = groups[measurements[np.argmax(np.abs(misfit.measured) * model.is_current)]]
        if model.is_current[strongest[0]] and step.usable.sum() > 2 * len(strongest):
            yield BadData(strongest, is_clock=False)
        _, stations, removed = families[0]
        yield from (BadData(stations[each], is_clock=True) for each in np.argsort(-removed)[:MAX_CLOCKS_TRIED])
