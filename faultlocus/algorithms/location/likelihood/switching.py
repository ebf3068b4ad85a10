"""The harmless rivals of a fault: a load, capacitor, tap or generator that switched, or a source that sagged."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from faultlocus.algorithms.detection import causes
from faultlocus.algorithms.location.likelihood.gaussian import explained
from faultlocus.algorithms.location.likelihood.survey import Survey
from faultlocus.phasors import Floats

POWER_FACTOR_ERROR_RAD = 0.06  # of what switches, against the model's power factor there
TAP_MOVE = 0.02
NAMED_CHI2 = 20  # a device is named only if it explains this much more than no device does


@dataclass(frozen=True)
class Rival:
    chi2: float
    cause: str | None = None  # None: nothing changed inside the watched network


def best_rival(survey: Survey) -> Rival:
    rival = min(_rivals(survey), key=lambda each: each.chi2, default=None)
    return rival if rival and rival.chi2 < survey.null_chi2 - NAMED_CHI2 else Rival(survey.null_chi2)


def _rivals(survey: Survey) -> Iterator[Rival]:
    change, residual = survey.change, survey.residual
    doubts = change.model.standing

    def whitened(family: slice) -> Floats:
        return change.point.effects[family, None, : change.rows] @ survey.white

    def rival(cause: str, effects: Floats) -> Iterator[Rival]:
        if len(effects):
            yield Rival(survey.null_chi2 - float(explained(residual, effects).max()), cause)

    for cause, size, angle in (
        (causes.LOAD, doubts.load, doubts.load_angle),
        (causes.GENERATOR, doubts.generation, doubts.generation_angle),
    ):
        along, across = whitened(size), whitened(angle)
        share = np.abs(along @ residual) / (1 + (along**2).sum(axis=2))
        yield from rival(cause, np.concatenate([along, across * share[..., None] * POWER_FACTOR_ERROR_RAD], axis=1))
    yield from rival(causes.CAPACITOR, whitened(doubts.capacitor))
    yield from rival(causes.TAP, whitened(doubts.tap) * TAP_MOVE)

    inlets = change.model.inlets
    by_inlet = whitened(doubts.inlet).reshape(len(inlets), 2, -1)
    for name in {inlets[source].element for source in change.open_sources}:
        phases = [source for source in change.open_sources if inlets[source].element == name]
        yield from rival(causes.UPSTREAM_SAG, by_inlet[phases].reshape(1, 2 * len(phases), -1))
