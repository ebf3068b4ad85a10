"""The lasting errors that fit all windows together, with those that disagree weighted down."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from faultlocus.algorithms.calibration.equations import Equations
from faultlocus.algorithms.estimation.wls import variance_inflation
from faultlocus.phasors import Floats

NEGLIGIBLE_EFFECT = 0.03  # of a window's own errors, for one standard deviation of a lasting error
MIN_REMOVED_VARIANCE = 0.03  # a direction that is narrowed less keeps its prior variance
WRONG_FINDING_CHI2 = 12  # 3.5 standard deviations
MAX_ITERATIONS, CONVERGED_WEIGHT = 40, 0.02


class Basis:
    """The directions among the parameters that the windows see. On a large feeder these are few."""

    def __init__(self, vectors: Floats) -> None:
        self.vectors = vectors  # [parameter, direction], orthonormal

    def projected(self, equations: Equations) -> Equations:
        """In this basis, which first grows by what it lacks. Later directions count as 0 in the result."""
        known = self.vectors.T @ equations.jacobian
        rest = equations.jacobian - self.vectors @ known
        squares, mixtures = np.linalg.eigh(rest.T @ rest)
        is_new = squares > NEGLIGIBLE_EFFECT**2
        if is_new.any():
            new = rest @ (mixtures[:, is_new] / np.sqrt(squares[is_new]))
            new = np.linalg.qr(new - self.vectors @ (self.vectors.T @ new))[0]
            self.vectors, known = np.hstack([self.vectors, new]), np.vstack([known, new.T @ rest])
        return replace(equations, jacobian=known)


@dataclass(frozen=True)
class Term:
    """One window's part in the joint fit."""

    unconfirmed: Equations
    confirmed: Equations | None = None  # with the place at which a crew found the fault
    weight: float = 0

    @property
    def equations(self) -> Equations:
        return self.confirmed or self.unconfirmed


class JointFit:
    """Weighted least squares, with a prior of unit variance in each of `size` directions."""

    def __init__(self, size: int, terms: Sequence[Term]) -> None:
        self.terms, self._information, pull = terms, np.eye(size), np.zeros(size)
        for term in (term for term in terms if term.weight):
            jacobian, seen = term.equations.jacobian * np.sqrt(term.weight), len(term.equations.jacobian)
            self._information[:seen, :seen] += jacobian @ jacobian.T
            pull[:seen] += jacobian @ term.equations.values * np.sqrt(term.weight)
        self._lower = cholesky(self._information, lower=True)
        self.mean: Floats = cho_solve((self._lower, True), pull)

    def without(self, left_out: Sequence[int]) -> "JointFit":
        return JointFit(len(self.mean), [term for number, term in enumerate(self.terms) if number not in left_out])

    @cached_property
    def reduction(self) -> Floats:
        """K [direction of the basis, direction], where the posterior covariance is 1 - K Kᵀ."""
        information, axes = np.linalg.eigh(self._information)
        removed = 1 - 1 / information
        return np.asarray(axes[:, removed > MIN_REMOVED_VARIANCE] * np.sqrt(removed[removed > MIN_REMOVED_VARIANCE]))

    def variances_along(self, directions: Floats) -> Floats:
        """Of the posterior, for each of `directions` [any, direction of the basis]."""
        return np.asarray((solve_triangular(self._lower, directions.T, lower=True) ** 2).sum(axis=0))

    def chi2_by_the_others(self, term: Term) -> tuple[float, float]:
        """Of a term's unconfirmed equations and of those in use, as all other terms predict them."""
        spread, residual = self._predicted(term.equations)
        leverage = spread.T @ spread
        undo = term.weight * np.linalg.inv(np.eye(len(residual)) - term.weight * leverage)

        def chi2(its_spread: Floats, its_residual: Floats) -> float:
            shared = its_spread.T @ spread
            covariance = np.eye(len(shared)) + its_spread.T @ its_spread + shared @ undo @ shared.T
            missed = its_residual + shared @ (undo @ residual)
            return float(missed @ np.linalg.solve(covariance, missed))

        in_use = chi2(spread, residual)
        return chi2(*self._predicted(term.unconfirmed)) if term.confirmed else in_use, in_use

    def _predicted(self, equations: Equations) -> tuple[Floats, Floats]:
        jacobian = np.pad(equations.jacobian, ((0, len(self.mean) - len(equations.jacobian)), (0, 0)))
        spread = solve_triangular(self._lower, jacobian, lower=True, check_finite=False)
        return spread, equations.values - self.mean @ jacobian


def robust_fit(size: int, terms: Sequence[Term]) -> JointFit:
    """Each term is weighted by how well the others predict it. A finding that they contradict is dropped."""
    fit = JointFit(size, terms)
    for iteration in range(MAX_ITERATIONS):
        chi2 = np.array([fit.chi2_by_the_others(term) for term in fit.terms])
        inflation = np.array(
            [
                [variance_inflation(each, term.equations.degrees_of_freedom) for each in both]
                for both, term in zip(chi2, fit.terms, strict=True)
            ]
        )
        terms = [replace(term, weight=1 / each) for term, each in zip(fit.terms, inflation[:, 1], strict=True)]
        moved = max(abs(new.weight - old.weight) for new, old in zip(terms, fit.terms, strict=True))
        # Only the worst at a time, since a wrong finding makes the right ones near it look wrong too.
        surplus = (chi2[:, 1] - chi2[:, 0]) / inflation[:, 0]
        if iteration and surplus[worst := int(surplus.argmax())] > WRONG_FINDING_CHI2:
            terms[worst] = Term(terms[worst].unconfirmed, None, 1 / inflation[worst, 0])
        elif iteration and moved < CONVERGED_WEIGHT:
            break
        fit = JointFit(size, terms)
    return fit
