"""Weighing residuals by their covariance.

Complex readings are taken as pairs of real numbers, since a doubt such as a line's length moves
them in one direction only.
"""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from faultlocus.phasors import Complexes, Floats

ROUNDING = 1e-13  # of each variance; keeps a covariance positive when free and exact parts meet in it
MISFIT_DIRECTIONS = 3


def pairs(values: Complexes) -> Floats:
    """[..., 2n] from [..., n]."""
    return np.ascontiguousarray(values, complex).view(np.float64)


def whitener(covariance: Floats, noise: Floats) -> Floats:
    """W such that `residual @ W` has unit covariance. `noise` holds further, independent standard deviations."""
    diagonal = np.diagonal(covariance)
    for rounding in ROUNDING * 1e3 ** np.arange(5):
        upper, failed = dpotrf(covariance + np.diag(noise**2 + rounding * np.abs(diagonal)), overwrite_a=True)
        if not failed:
            return np.asarray(dtrtri(upper, overwrite_c=True)[0])
    raise np.linalg.LinAlgError("the covariance is not positive")


def explained(residual: Floats, effects: Floats) -> Floats:
    """For each hypothesis, the χ² that it removes from a whitened residual.

    `effects` [hypothesis, doubt, row] are the whitened effects of one standard deviation of its doubts.
    """
    pull = effects @ residual[..., None]
    normal = effects @ effects.mT
    normal += np.eye(effects.shape[1]) * (1 + ROUNDING * normal)
    return np.asarray((pull * np.linalg.solve(normal, pull)).sum(axis=(1, 2)))


def highest_chi2(freedom: int) -> float:
    """Beyond this, a misfit is not put down to chance."""
    return freedom + 5 * math.sqrt(2 * freedom) + 10


def widening(chi2: float, freedom: int) -> float:
    """What to multiply the variances by, given a misfit.

    An error that the model lacks lies in a few directions, and may lie as much along the line as in each of those.
    """
    return 1 + max(chi2 - freedom - 2 * math.sqrt(2 * freedom), 0) / MISFIT_DIRECTIONS
