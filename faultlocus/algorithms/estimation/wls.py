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
SCALES, SCALE_PRIOR = np.array([0.1, 0.3, 1, 2]), np.array([0.2, 0.25, 0.4, 0.15])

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


def marginal(residuals: Floats, jacobians: Floats) -> tuple[Floats, Floats]:
    """For hypotheses with whitened `residuals` [hypothesis, row] and parameters of their own, as in `explained`.

    Returns χ², and -2 ln of the marginal likelihood.
    """
    normal = jacobians @ jacobians.mT
    normal += np.eye(jacobians.shape[1]) * (1 + ROUNDING * normal)
    amounts = np.linalg.solve(normal, jacobians @ residuals[..., None]).mT
    chi2 = ((residuals - (amounts @ jacobians)[:, 0]) ** 2).sum(axis=1) + (amounts**2).sum(axis=(1, 2))
    return chi2, chi2 + np.linalg.slogdet(normal)[1]


def expected_scale(jacobian: Floats, scale: float, post_fit: Floats, fitted: Floats) -> float:
    """The RMS posterior factor on the standard deviations of a family of parameters whose size is itself unsure.

    `jacobian` [parameter, row] is the family's, whitened, at the factor `scale`. `fitted` [direction, row] is what the
    fit has taken out of the residual. Where the data say nothing of the family, the answer is about 1.
    """
    basis = np.linalg.qr(fitted.T)[0]
    jacobian = jacobian - jacobian @ basis @ basis.T
    shares, directions = np.linalg.eigh(jacobian.T @ jacobian)
    variance = np.maximum(1 + np.outer((SCALES / scale) ** 2 - 1, shares), ROUNDING)
    log_evidence = -(np.log(variance) + (post_fit @ directions) ** 2 / variance).sum(axis=1) / 2
    weights = SCALE_PRIOR * np.exp(log_evidence - log_evidence.max())
    return math.sqrt(weights @ SCALES**2 / weights.sum())


def chi2_limit(degrees_of_freedom: int) -> float:
    """Beyond this, a misfit is not put down to chance."""
    return degrees_of_freedom + 5 * math.sqrt(2 * degrees_of_freedom) + 10


def variance_inflation(chi2: float, degrees_of_freedom: int) -> float:
    """What to multiply the variances by, given a misfit.

    An error that the model lacks lies in a few directions, and may lie as much along the line as in each of those.
    """
    return 1 + max(chi2 - degrees_of_freedom - 2 * math.sqrt(2 * degrees_of_freedom), 0) / MISFIT_DIRECTIONS
