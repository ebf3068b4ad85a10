from dataclasses import replace

import numpy as np
import pytest

from benchmarks.papers import hernandez_diaz as paper
from benchmarks.papers.cases import FOLDER, detected_evidence, exact_evidence, metered
from faultlocus.algorithms.location.base import UnsuitableError
from faultlocus.algorithms.location.published.state_estimation import StateEstimationLocator
from faultlocus.simulators.scenarios import EXACT, FIELD, ClockJump, Fault, Simulator

IEEE13 = FOLDER / "ieee13_modified.dss"


@pytest.fixture(scope="module")
def demo():
    simulator = Simulator.of()
    return simulator, StateEstimationLocator(simulator.grid)


def test_it_beats_the_paper_with_75_and_60_percent_of_the_buses():
    shares = paper.right_line_shares(placements=2)
    assert min(shares[75]) > 0.92
    assert min(shares[60]) > 0.88


@pytest.mark.parametrize("knows_type", [True, False])
@pytest.mark.parametrize(
    "fault",
    [Fault("Line.650-632", 0.3, "CG", 2.0), Fault("Line.632-671", 0.8, "AB", 0.5), Fault("Line.645-646", 0.6, "BG")],
    ids=["the metered line", "between PMUs", "beyond the last PMU"],
)
def test_place_current_and_resistance_match_opendss(fault, knows_type):
    grid = metered(IEEE13, ["650", "634", "680", "645"], [("650", "Line.650-632")])
    run = Simulator(grid).run(fault, conditions=EXACT, seconds=0)
    evidence = replace(exact_evidence(run), fault_type=fault.fault_type if knows_type else None)
    answer = StateEstimationLocator(grid).locate(evidence)
    assert answer.location.element == answer.details["lines"][0]["element"] == fault.place
    assert answer.location.fraction == pytest.approx(fault.fraction, abs=0.01)
    assert answer.current_a == pytest.approx(run.truth.current_a, rel=0.01)
    assert answer.resistance_ohm == pytest.approx(fault.resistance_ohm, rel=0.02)


def test_a_stale_model_and_a_pmu_without_its_clock(demo):
    simulator, locator = demo
    run = simulator.run(Fault("Line.m5", 0.4, "BG"), ClockJump("MILL", 1e-3, flagged=True, at_s=0), conditions=FIELD)
    evidence = detected_evidence(simulator.site, run)
    assert not evidence.step.synchronised.all()
    found = locator.locate(evidence).location
    assert (found.element, found.fraction) == ("Line.m5", pytest.approx(0.4, abs=0.2))


def test_readings_that_no_fault_explains_are_refused(demo):
    simulator, locator = demo
    evidence = exact_evidence(simulator.run(Fault("Line.m5"), seconds=0))
    scrambled = evidence.step.during * np.exp(1j * np.random.default_rng(0).uniform(0, 6, len(evidence.step.during)))
    with pytest.raises(UnsuitableError, match="no line"):
        locator.locate(replace(evidence, step=replace(evidence.step, during=scrambled)))


def test_one_voltage_is_too_little():
    with pytest.raises(UnsuitableError, match="a current or a second voltage"):
        StateEstimationLocator(metered(IEEE13, ["650"], ()))
