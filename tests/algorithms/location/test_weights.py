"""The shortcuts in weighing the static parameters, against the dense equations of docs/theory.md."""

from dataclasses import replace

import numpy as np
import pytest

from faultlocus.algorithms.detection import Trigger, measure_step
from faultlocus.algorithms.estimation.learnt import Learnt
from faultlocus.algorithms.location.likelihood.faulted_network import NEGLIGIBLE_VARIANCE, FaultedNetwork
from faultlocus.algorithms.location.likelihood.hypotheses import FitOptions
from faultlocus.algorithms.location.likelihood.locator import LikelihoodLocator
from faultlocus.grid.site_file import load_grid, load_site
from faultlocus.simulators.feeders import RURAL_SITE
from faultlocus.simulators.scenarios import FIELD, Fault, Simulator


@pytest.fixture(scope="module", params=[0, 5], ids=["as stated", "calibrated"])
def tested(request):
    """Of an earth fault at the end of the longest spur."""
    grid = load_grid(load_site(RURAL_SITE))
    locator, rng = LikelihoodLocator(grid), np.random.default_rng(0)
    model, count = locator.model, locator.model.static.count
    directions = np.zeros((count, request.param))
    directions[model.static.series] = np.linalg.qr(rng.normal(size=directions[model.static.series].shape))[0]
    model.learnt = Learnt(np.zeros(count), directions, np.full(request.param, 0.8))
    line = np.bincount(model.spurs.shares(np.arange(len(model.lines)), np.ones(len(model.lines)))[0]).argmax()
    fault = Fault(model.lines.elements[line].name, 0.5, "ABC"[model.lines.has_phase[line].argmax()] + "G", 5)
    trigger = Trigger(grid.site)
    windows = trigger.feed(Simulator(grid).run(fault, conditions=FIELD, seed=1).block) + trigger.flush()
    return locator.examine(measure_step(grid.site, windows[-1]), FitOptions()).test


def dense_covariance(point, static, induced):
    scaled = point.model.learnt.shrunk(static)
    known = point.whitened_jacobian.T @ scaled
    return scaled.T @ scaled - known.T @ known + induced.T @ induced


def test_the_parameters_left_out_add_little_to_the_noise(tested):
    weights = tested.fit.weights
    series = tested.point.model.static.series
    if not len(tested.point.model.learnt.shrinkage):  # which would tie each line to all others
        assert len(weights.by_lines) < series.stop - series.start
    dense = dense_covariance(tested.point, np.hstack(weights.lasting), np.hstack(weights.induced))[:-2, :-2]
    whitened = weights.whitening.T @ (dense + np.diag(weights.noise[:-1] ** 2)) @ weights.whitening
    assert np.linalg.eigvalsh(whitened) == pytest.approx(1, abs=NEGLIGIBLE_VARIANCE)


def test_each_candidate_has_the_power_error_of_its_own_spur(tested):
    weights, point, model = tested.fit.weights, tested.point, tested.point.model
    network = FaultedNetwork(tested.screening.change, tested.fit.modes, frees_sources=False)
    profile = replace(tested.fit.profile, fraction=np.full(len(tested.fit.profile.lines), 0.3))

    def lost_va(line, fraction):
        """[parameter], by walking up the spur."""
        total, share = np.zeros(model.static.count, complex), abs(fraction - model.spurs.fed_end[line])
        while line >= 0 and model.spurs.is_on_spur[line]:
            parameters, va = model.static.line_losses_va(np.array([line]), weights.current_a, network.is_moved.any())
            total[parameters[0]] += share * va[0]
            line, share = model.spurs.parent[line], 1
        return total

    _, _, sigmas_va = network.power_errors(weights, profile)
    assert np.ptp(sigmas_va[:, 1]) > 0.1 * sigmas_va[:, 1].min()
    for line, sigma_va in zip(profile.lines, sigmas_va, strict=True):
        moved_va = (lost_va(weights.line, weights.fraction) - lost_va(line, 0.3)) * point.sigma
        static = np.hstack([weights.lasting.readings, weights.lasting.power_va + moved_va[:, None].view(float)])
        covariance = dense_covariance(point, static, np.hstack(weights.induced))
        told = covariance[-2:, :-2] @ weights.whitening
        variance = covariance.diagonal()[-2:] - (told**2).sum(axis=1) + weights.noise[-1] ** 2
        assert sigma_va == pytest.approx(np.sqrt(variance), rel=0.02)
