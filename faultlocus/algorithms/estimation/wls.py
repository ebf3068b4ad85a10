"""Weighing residuals by their covariance.

Complex readings are taken as pairs of real numbers, since a parameter such as a line's length moves
them in one direction only.
"""

import math
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf, dtrtri, zpotrf, ztrtri

from faultlocus.phasors import Complexes, Floats

ROUNDING = 1e-13  # of each variance; keeps a covariance positive when free and exact parts meet in it
MISFIT_DIRECTIONS = 3

Number = TypeVar("Number", np.float64, np.complex128)


def pairs(values: Complexes) -> Floats:
    """[..., 2n] from [..., n]."""
    return np.ascontiguousarray(values, complex).view(np.float64)


def whitening_matrix(covariance: NDArray[Number], noise: Floats) -> NDArray[Number]:
    """W such that `residual @ W` has unit covariance. `noise` holds further, independent standard deviations."""
    factorise, invert = (zpotrf, ztrtri) if np.iscomplexobj(covariance) else (dpotrf, dtrtri)
    diagonal = np.diagonal(covariance)
    for rounding in ROUNDING * 1e3 ** np.arange(5):
        upper, failed = factorise(covariance + np.diag(noise**2 + rounding * np.abs(diagonal)), overwrite_a=True)
        if not failed:
            return np.asarray(invert(upper, overwrite_c=True)[0])
    raise np.linalg.LinAlgError("the covariance is not positive")


def explained(residual: Floats, jacobian: Floats) -> Floats:
    """For each hypothesis, the χ² that it removes from a whitened residual.

    `jacobian` [hypothesis, parameter, row] are the whitened effects of one standard deviation of its parameters.
    """
    pull = jacobian @ residual[..., None]
    normal = jacobian @ jacobian.mT
    normal += np.eye(jacobian.shape[1]) * (1 + ROUNDING * normal)
    return np.asarray((pull * np.linalg.solve(normal, pull)).sum(axis=(1, 2)))


def chi2_limit(degrees_of_freedom: int) -> float:
    """Beyond this, a misfit is not put down to chance."""
    return degrees_of_freedom + 5 * math.sqrt(2 * degrees_of_freedom) + 10


def variance_inflation(chi2: float, degrees_of_freedom: int) -> float:
    """What to multiply the variances by, given a misfit.

    An error that the model lacks lies in a few directions, and may lie as much along the line as in each of those.
    """
    return 1 + max(chi2 - degrees_of_freedom - 2 * math.sqrt(2 * degrees_of_freedom), 0) / MISFIT_DIRECTIONS
