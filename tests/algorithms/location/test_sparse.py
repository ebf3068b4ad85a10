from dataclasses import replace

import numpy as np
import pytest

from benchmarks.papers.cases import FOLDER, exact_evidence, metered
from benchmarks.papers.compressive_sensing import trunk_errors
from faultlocus.algorithms.location.base import UnsuitableError
from faultlocus.algorithms.location.published.sparse import SparseLocator, sparsest
from faultlocus.simulators.scenarios import EXACT, Fault, Simulator
from tests.reference import reference
from tests.simulators.sites import one_line

IEEE13 = FOLDER / "ieee13_modified.dss"


def test_a_sparse_vector_is_recovered_from_few_rows():
    columns = np.random.default_rng(0).normal(size=(12, 60))
    columns /= np.linalg.norm(columns, axis=0)
    truth = np.zeros(60)
    truth[[7, 41]] = 0.9, 0.3
    truth /= np.linalg.norm(columns @ truth)
    assert sparsest(columns, columns @ truth) == pytest.approx(truth, abs=0.005)


def test_on_the_ieee34_trunk_the_error_falls_with_more_meters():
    errors = trunk_errors(reference("feeders/ieee34/ieee34Mod1.dss"), (2, 3, 9), every=9)
    two, three, nine = (np.mean(each.of_bus) for each in errors.values())
    assert two > three > nine
    assert len(errors[3].of_point) >= 0.9 * len(errors[3].of_bus)
    assert np.mean(errors[3].of_point) < 0.5


def test_it_needs_no_angle_and_no_exact_ratio():
    grid = metered(IEEE13, ["650", "634", "646", "675", "680"], ())
    evidence = exact_evidence(Simulator(grid).run(Fault("Line.632-671", 0.6, "CAG"), conditions=EXACT, seconds=0))
    step, rng = evidence.step, np.random.default_rng(0)
    before, during = rng.uniform(0.97, 1.03, 15) * np.exp(1j * rng.uniform(0, 6, (2, 15))) * [step.before, step.during]
    step = replace(step, before=before, during=during, synchronised=~step.synchronised)
    answer = SparseLocator(grid).locate(replace(evidence, step=step))
    assert (answer.location.element, answer.location.fraction) == ("Line.632-671", pytest.approx(0.6, abs=0.02))
    assert answer.resistance_ohm == pytest.approx(1, abs=0.05)


def test_far_places_that_fit_alike_are_named_and_none_is_chosen(tmp_path):
    twins = "\n".join(f"New Line.{end} like=only bus1=far bus2={end}" for end in ("left", "right"))
    grid = metered(one_line(tmp_path, more=twins).site.network, ["near", "far"], ())
    run = Simulator(grid).run(Fault("Line.left", 0.8, "AG", 1.0), conditions=EXACT, seconds=0)
    with pytest.raises(UnsuitableError, match=r"cannot tell Line\.\w+ from Line\.\w+, [\d.]+ km away"):
        SparseLocator(grid).locate(exact_evidence(run))


def test_one_meter_is_too_few():
    with pytest.raises(UnsuitableError, match="at least 2"):
        SparseLocator(metered(IEEE13, ["650"]))
