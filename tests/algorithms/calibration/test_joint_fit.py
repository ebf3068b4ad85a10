"""The joint fit against textbook least squares, and the choice of windows."""

import numpy as np
import pytest

from faultlocus.algorithms.calibration.equations import Equations
from faultlocus.algorithms.calibration.history import MAX_SAMPLES, Observation, selected
from faultlocus.algorithms.calibration.joint import JointFit, Term, robust_fit

SIZE, ROWS = 6, 10


def windows(count, truth, rng):
    jacobians = rng.normal(size=(count, SIZE, ROWS))
    return [Equations(each, truth @ each + rng.normal(size=ROWS), ROWS) for each in jacobians]


def textbook(equations):
    jacobian, values = np.hstack([each.jacobian for each in equations]), np.hstack([each.values for each in equations])
    covariance = np.linalg.inv(np.eye(SIZE) + jacobian @ jacobian.T)
    return covariance @ jacobian @ values, covariance


def test_the_posterior_and_the_left_out_misfit_are_those_of_a_fit_made_anew():
    rng = np.random.default_rng(1)
    first, *others = equations = windows(5, rng.normal(size=SIZE), rng)
    fit = JointFit(SIZE, [Term(each, weight=1) for each in equations])
    mean, covariance = textbook(equations)
    assert fit.mean == pytest.approx(mean)
    assert np.eye(SIZE) - fit.reduction @ fit.reduction.T == pytest.approx(covariance)
    mean, covariance = textbook(others)
    missed, spread = first.values - mean @ first.jacobian, np.eye(ROWS) + first.jacobian.T @ covariance @ first.jacobian
    assert fit.chi2_by_the_others(fit.terms[0])[1] == pytest.approx(missed @ np.linalg.solve(spread, missed))


def test_a_badly_measured_window_hardly_moves_the_result():
    rng = np.random.default_rng(2)
    truth = rng.normal(size=SIZE)
    sound, (bad,) = windows(10, truth, rng), windows(1, truth + 20, rng)
    fit = robust_fit(SIZE, [Term(each) for each in (bad, *sound)])
    assert fit.terms[0].weight < 0.001
    assert fit.mean == pytest.approx(textbook(sound)[0], abs=0.05)
    assert np.abs(textbook([bad, *sound])[0] - truth).max() > 1


def test_a_reclose_sequence_counts_once_and_samples_are_thinned():
    place = ("Line.a", 0.5)
    shots = [Observation(100, None, is_fault=True), Observation(102, None, is_fault=True, found=place)]
    fault, *samples = selected([*shots, *(Observation(600 * number, None) for number in range(2000))])
    assert (fault.time_s, fault.found) == (100, place)
    assert (len(samples), samples[0].time_s, samples[-1].time_s) == (MAX_SAMPLES, 1200, 600 * 1998)
