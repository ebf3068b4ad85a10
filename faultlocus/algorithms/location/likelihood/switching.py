"""The harmless rivals of a fault: a load, capacitor, tap or generator that switched, or a source that sagged."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from faultlocus.algorithms.classification import causes
from faultlocus.algorithms.estimation.wls import explained
from faultlocus.algorithms.location.likelihood.screening import Survey
from faultlocus.phasors import Floats

POWER_FACTOR_ERROR_RAD = 0.06  # of what switches, against the model's power factor there
BEYOND_ANY_DEVICE = 2.5  # times the largest one's rated current
BEYOND_ITS_RATING = 1.3
RESISTIVE_RAD = math.radians(12)
MOST_TAP_MOVE = 0.016  # of the ratio: between two and three steps
NAMED_CHI2 = 20  # a device is named only if it explains this much more than no device does


@dataclass(frozen=True)
class Rival:
    chi2: float
    cause: str | None = None  # None: nothing changed inside the watched network


def best_rival(survey: Survey, *, resistive_loads_only: bool = False) -> Rival:
    rivals = [*_sources(survey), *_devices(survey, resistive_loads_only)]
    rival = min(rivals, key=lambda each: each.chi2, default=None)
    return rival if rival and rival.chi2 < survey.null_chi2 - NAMED_CHI2 else Rival(survey.null_chi2)


def _sources(survey: Survey) -> Iterator[Rival]:
    """Those that a CT cuts off are free already."""
    change, inlets = survey.change, survey.change.model.inlets
    for name in {inlets[source].element for source in change.open_sources}:
        phases = [source for source in change.open_sources if inlets[source].element == name]
        by_inlet = _whitened(survey, change.model.standing.inlet).reshape(len(inlets), 2, -1)
        yield from _best(survey, causes.UPSTREAM_SAG, by_inlet[phases].reshape(1, 2 * len(phases), -1))


def _devices(survey: Survey, resistive_loads_only: bool) -> Iterator[Rival]:
    model = survey.change.model
    if survey.fits and np.abs(survey.phase_currents_a).max() > BEYOND_ANY_DEVICE * model.largest_device_a > 0:
        return
    doubts = model.standing
    may_switch = (np.abs(doubts.load_angles_rad) < RESISTIVE_RAD) | (not resistive_loads_only)
    for cause, size, angle, most in (
        (causes.LOAD, doubts.load, doubts.load_angle, BEYOND_ANY_DEVICE * may_switch),
        (causes.GENERATOR, doubts.generation, doubts.generation_angle, BEYOND_ITS_RATING),
        (causes.CAPACITOR, doubts.capacitor, None, BEYOND_ITS_RATING),
        (causes.TAP, doubts.tap, None, MOST_TAP_MOVE),
    ):
        effects = _whitened(survey, size)
        amount = np.abs(effects @ survey.residual) / (1 + (effects**2).sum(axis=2))
        if angle:
            across = _whitened(survey, angle) * amount[..., None] * POWER_FACTOR_ERROR_RAD
            effects = np.concatenate([effects, across], axis=1)
        yield from _best(survey, cause, effects[amount[:, 0] < most])


def _whitened(survey: Survey, family: slice) -> Floats:
    """[doubt, 1, row]: what a unit step in each doubt would do to the readings."""
    return (survey.change.point.effects[family, : survey.change.rows] @ survey.white)[:, None]


def _best(survey: Survey, cause: str, effects: Floats) -> Iterator[Rival]:
    if len(effects):
        yield Rival(float(survey.residual @ survey.residual - explained(survey.residual, effects).max()), cause)
