"""The test for a wrong CT ratio: the joint fit of many steady samples, with one set of CTs free of its class.

One sample tells little, as the voltage drop that a current causes hides among the VTs' errors. Those errors last,
while the current changes from hour to hour.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from faultlocus.algorithms.calibration.equations import LastingParameters
from faultlocus.algorithms.calibration.joint import Basis, Term, robust_fit
from faultlocus.algorithms.commissioning.check import check_step, model_of
from faultlocus.algorithms.commissioning.corrections import Correction
from faultlocus.algorithms.commissioning.findings import Finding, findings_of
from faultlocus.algorithms.commissioning.wiring_errors import AMOUNT_COST, entry_name, wrong_ratio
from faultlocus.algorithms.estimation.model import Model
from faultlocus.algorithms.estimation.operating_point import estimate_point
from faultlocus.algorithms.estimation.prefault import was_dead
from faultlocus.algorithms.estimation.priors import NOMINAL
from faultlocus.algorithms.unsuitable import NO_SOLUTION
from faultlocus.algorithms.window import Step
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Site
from faultlocus.phasors import Bools, Floats

MAX_SAMPLES = 24
MAX_ITERATIONS, CONVERGED_SIGMAS = 5, 0.5
MAX_FACTOR_AN_ITERATION = 10
FIRST_LOOK_CHI2 = 9  # the first estimate is made far from the truth, and so understates the evidence


@dataclass(frozen=True)
class RatioEstimate:
    """For each set of CTs, with the others as they are: the factor that its readings need."""

    factor: Floats
    sd: Floats


def check_samples(site: Site, grid: MeteredNetwork | None, steps: Sequence[Step]) -> list[Finding]:
    """The check of the fullest sample and, if that leaves only the CTs' ratios in doubt, the test of those on all."""
    findings = check_step(site, grid, max(steps, key=lambda step: step.usable.sum()))
    about_cts = [each for each in findings if each.kind == "model" or _is_about_a_ct_ratio(each)]
    if len(about_cts) < len(findings) or len(about_cts) > 1 or (model := model_of(grid)) is None:
        return findings
    return ratio_findings(model, steps) or findings


def _is_about_a_ct_ratio(finding: Finding) -> bool:
    entries = list(finding.changes.values())
    return finding.kind == "ratio" and all(
        each and each.current and not isinstance(each.scale, dict) for each in entries
    )


def ratio_findings(model: Model, steps: Sequence[Step]) -> list[Finding]:
    """The likeliest wrong ratio, if there is one."""
    site = model.grid.site
    if not (steps := [step for step in steps if not was_dead(model, step)]):
        return []
    steps = [steps[number] for number in np.unique(np.linspace(0, len(steps) - 1, MAX_SAMPLES).round().astype(int))]
    entries = np.array([channel.measurement for channel in site.channels])
    numbers = np.unique(entries[site.is_current])
    sets = entries == numbers[:, None]
    with suppress(*NO_SOLUTION):
        first = _estimate(model, steps, sets)
        chi2 = ((first.factor - 1) / first.sd) ** 2
        if chi2.max(initial=0) < FIRST_LOOK_CHI2:
            return []
        worst = int(chi2.argmax())
        factor, sd = _converged(model, steps, sets[worst], float(first.factor[worst]))
        if ((factor - 1) / sd) ** 2 > AMOUNT_COST and factor > 0:
            words, rounded = wrong_ratio(factor, sd / factor)
            correction = Correction.of("ratio", words, AMOUNT_COST, np.flatnonzero(sets[worst]), rounded)
            return findings_of(site, [(entry_name(site, int(numbers[worst])), correction)])
    return []


def _converged(model: Model, steps: Sequence[Step], channels: Bools, factor: float) -> tuple[float, float]:
    """The factor and its standard deviation, with the operating points estimated from the corrected currents."""
    applied, sd = 1.0, math.inf
    for _ in range(MAX_ITERATIONS):
        applied = float(np.clip(factor, applied / MAX_FACTOR_AN_ITERATION, applied * MAX_FACTOR_AN_ITERATION))
        scales = np.where(channels, applied, 1)
        scaled = [replace(each, before=each.before * scales, before_noise=each.before_noise * scales) for each in steps]
        estimate = _estimate(model, scaled, channels[None])
        factor, sd = applied * float(estimate.factor[0]), applied * float(estimate.sd[0])
        if abs(factor - applied) < CONVERGED_SIGMAS * sd:
            break
    return factor, sd


def _estimate(model: Model, steps: Sequence[Step], sets: Bools) -> RatioEstimate:
    """`sets` is [set, channel]."""
    lasting = LastingParameters(model, steps[0])
    by_parameter = np.zeros((len(sets), model.static.count))
    by_parameter[:, model.static.gain_ratio] = sets
    directions = by_parameter[:, lasting.numbers] / (lasting.stated_sigma * lasting.share)
    # The basis would drop them, as an error within the class has next to no effect.
    basis = Basis(directions.T / np.linalg.norm(directions, axis=1))
    terms = [Term(basis.projected(lasting.of_steady_state(estimate_point(model, step, NOMINAL)))) for step in steps]
    fit, directions = robust_fit(basis.vectors.shape[1], terms), directions @ basis.vectors
    # Were the error along a direction free, its estimate would have this information.
    information = (directions**2).sum(axis=1) - fit.variances_along(directions) + 1e-12
    return RatioEstimate(1 - directions @ fit.mean / information, information**-0.5)
