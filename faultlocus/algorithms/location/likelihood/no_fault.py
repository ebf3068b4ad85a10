"""The no-fault hypotheses: a load, capacitor, tap or generator that switched, or a source that sagged."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from faultlocus.algorithms.causes import Cause
from faultlocus.algorithms.estimation.wls import explained
from faultlocus.algorithms.location.likelihood.screening import Screening
from faultlocus.algorithms.thresholds import THRESHOLDS
from faultlocus.phasors import Floats

POWER_FACTOR_ERROR_RAD = 0.06  # of what switches, against the model's power factor there
BEYOND_ANY_DEVICE = 2.5  # times the largest one's rated current
BEYOND_ITS_RATING = 1.3
RESISTIVE_RAD = math.radians(THRESHOLDS.resistive_deg)
MAX_TAP_MOVE = 0.016  # of the ratio: between two and three steps
NAMED_CHI2 = 20  # a device is named only if it explains this much more than no device does


@dataclass(frozen=True)
class NoFaultHypothesis:
    chi2: float
    cause: str | None = None  # None: nothing changed inside the watched network


def best_no_fault_hypothesis(screening: Screening, *, resistive_loads_only: bool = False) -> NoFaultHypothesis:
    hypotheses = [*_sources(screening), *_devices(screening, resistive_loads_only)]
    no_fault = min(hypotheses, key=lambda each: each.chi2, default=None)
    return (
        no_fault
        if no_fault and no_fault.chi2 < screening.null_chi2 - NAMED_CHI2
        else NoFaultHypothesis(screening.null_chi2)
    )


def _sources(screening: Screening) -> Iterator[NoFaultHypothesis]:
    """Those that a CT cuts off are free already."""
    change, injections = screening.change, screening.change.model.injections
    for name in {injections[source].element for source in change.open_sources}:
        phases = [source for source in change.open_sources if injections[source].element == name]
        by_injection = _whitened(screening, change.model.static.injection).reshape(len(injections), 2, -1)
        yield from _best(screening, Cause.UPSTREAM_SAG, by_injection[phases].reshape(1, 2 * len(phases), -1))


def _devices(screening: Screening, resistive_loads_only: bool) -> Iterator[NoFaultHypothesis]:
    model = screening.change.model
    if screening.fits and np.abs(screening.phase_currents_a).max() > BEYOND_ANY_DEVICE * model.largest_device_a > 0:
        return
    parameters = model.static
    may_switch = (np.abs(parameters.load_angles_rad) < RESISTIVE_RAD) | (not resistive_loads_only)
    for cause, size, angle, most in (
        (Cause.LOAD, parameters.load, parameters.load_angle, BEYOND_ANY_DEVICE * may_switch),
        (Cause.GENERATOR, parameters.generation, parameters.generation_angle, BEYOND_ITS_RATING),
        (Cause.CAPACITOR, parameters.capacitor, None, BEYOND_ITS_RATING),
        (Cause.TAP, parameters.tap, None, MAX_TAP_MOVE),
    ):
        jacobian = _whitened(screening, size)
        amount = np.abs(jacobian @ screening.residual) / (1 + (jacobian**2).sum(axis=2))
        if angle:
            across = _whitened(screening, angle) * amount[..., None] * POWER_FACTOR_ERROR_RAD
            jacobian = np.concatenate([jacobian, across], axis=1)
        yield from _best(screening, cause, jacobian[amount[:, 0] < most])


def _whitened(screening: Screening, family: slice) -> Floats:
    """[parameter, 1, row]: what a unit step in each parameter would do to the readings."""
    return (screening.change.point.jacobian[family, : screening.change.rows] @ screening.whitening)[:, None]


def _best(screening: Screening, cause: str, jacobian: Floats) -> Iterator[NoFaultHypothesis]:
    if len(jacobian):
        yield NoFaultHypothesis(
            float(screening.residual @ screening.residual - explained(screening.residual, jacobian).max()), cause
        )
