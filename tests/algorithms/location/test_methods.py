"""What holds for all the methods from the papers."""

import subprocess
import sys
import tracemalloc
from dataclasses import replace

import pytest

from benchmarks.papers.cases import FOLDER, exact_evidence, first_window, location_by, metered
from benchmarks.papers.one_ended import ONE_ENDED, one_ended_location
from faultlocus.algorithms.location.base import UnsuitableError
from faultlocus.algorithms.location.registry import OTHER_LOCATORS
from faultlocus.analysis.analyst import Analyst
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.simulators.scenarios import EXACT, Fault, Simulator
from tests.simulators.sites import comb, variant

FOR_A_FEEDER = ("state-estimation", "cutset", "sensitivity", "sparse")


@pytest.fixture(scope="module")
def simulator():
    return Simulator(metered(FOLDER / "ieee13_modified.dss"))


def test_each_answers_in_the_event(simulator):
    analyst = Analyst(simulator.site, simulator.grid)
    window = first_window(simulator.site, simulator.run(Fault("Line.632-671", 0.4, "BG")))
    answers = analyst.compare(window, analyst.assess(window)[0]).methods
    assert {answer.method for answer in answers if answer.agrees} == {"likelihood", *FOR_A_FEEDER}
    assert all(answer.details or answer.reason for answer in answers)


@pytest.mark.parametrize("method", FOR_A_FEEDER)
def test_no_change_or_no_data_gives_no_answer(simulator, method):
    locator = OTHER_LOCATORS[method](simulator.grid)
    evidence = exact_evidence(simulator.run(Fault("Line.632-671"), seconds=0))
    step = evidence.step
    unchanged = replace(step, during=step.before)
    absent = replace(step, before=0 * step.before, during=0 * step.during, usable=~step.usable)
    assert [location_by(locator, replace(evidence, step=each)) for each in (unchanged, absent)] == [None, None]


def test_only_sparse_serves_a_site_without_a_common_clock(simulator):
    grid = MeteredNetwork(simulator.site.model_copy(update={"synchronised": False}), simulator.grid.network)
    for method in OTHER_LOCATORS.keys() - {"sparse"}:
        with pytest.raises(UnsuitableError, match="common clock"):
            OTHER_LOCATORS[method](grid)
    evidence = exact_evidence(simulator.run(Fault("Line.632-671"), seconds=0))
    assert location_by(OTHER_LOCATORS["sparse"](grid), evidence).element == "Line.632-671"


@pytest.mark.parametrize("method", FOR_A_FEEDER)
def test_line_to_line_and_residual_channels_beside_the_phases_do_no_harm(simulator, method):
    more = [
        {"station": "X", "voltage": "671", "channels": {"AB": "VAB", "BC": "VBC", "residual": "V0"}},
        {"station": "X", "current": "Line.632-671", "at": "632", "channels": {"residual": "IN"}},
    ]
    mixed = variant(simulator, measurements=[*more, *simulator.site.measurements])
    evidence = exact_evidence(mixed.run(Fault("Line.632-671", 0.4, "BG"), conditions=EXACT, seconds=0))
    found = OTHER_LOCATORS[method](mixed.grid).locate(evidence).location
    assert (found.element, found.fraction) == ("Line.632-671", pytest.approx(0.4, abs=0.02))


def test_no_dense_matrix_on_a_feeder_of_thousands_of_buses(tmp_path):
    grid = metered(comb(tmp_path, taps=100, spans=40), ["t0", "t50", "t100"], [("t0", "Line.t1")])
    assert grid.topology.is_radial
    tracemalloc.start()
    try:
        for method in ("cutset", "sensitivity", "pca"):
            with pytest.raises(UnsuitableError):
                OTHER_LOCATORS[method](grid)
        for method in ("state-estimation", "sparse"):
            OTHER_LOCATORS[method](grid)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < 8 * len(grid.topology.buses) ** 2 / 4


def test_cvxpy_waits_until_it_is_needed():
    code = "import sys, faultlocus.algorithms.location.registry; sys.exit('cvxpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("method", ONE_ENDED)
@pytest.mark.parametrize("fault_type", ["AG", "BC", "ABC"])
def test_the_baseline_is_fair_it_is_right_for_a_solid_fault(simulator, method, fault_type):
    run = simulator.run(Fault("Line.632-671", 0.4, fault_type, 0.0), conditions=EXACT, seconds=0)
    line = simulator.grid.network.element("Line.632-671")
    found = one_ended_location(method, simulator.grid, exact_evidence(run), line)
    assert (found.element, found.fraction) == (line.name, pytest.approx(0.4, abs=0.03))
