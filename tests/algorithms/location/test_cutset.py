from dataclasses import replace

import pytest

from benchmarks.papers import hernandez_diaz as paper
from benchmarks.papers.cases import FOLDER, detected_evidence, exact_evidence, metered, only_at
from faultlocus.algorithms.location.base import UnsuitableError
from faultlocus.algorithms.location.published.cutset import CutsetLocator
from faultlocus.network_state import NetworkState
from faultlocus.simulators.feeders import RURAL_SITE
from faultlocus.simulators.scenarios import EXACT, FAULT_TYPES, Fault, Simulator

MICROGRID = FOLDER / "microgrid.dss"


@pytest.fixture(scope="module")
def microgrid():
    return Simulator(metered(MICROGRID))


def locate(simulator, fault, conditions=EXACT):
    run = simulator.run(fault, conditions=conditions, seconds=0)
    return CutsetLocator(simulator.grid).locate(exact_evidence(run)), run.truth


@pytest.mark.parametrize("conditions", [EXACT, paper.GENERATOR_OFF], ids=["all sources", "a generator off"])
def test_it_is_as_exact_as_the_paper(conditions):
    assert paper.cutset_error_percent(paper.MID_LINE, conditions) <= 0.044
    assert paper.cutset_error_percent(paper.ALONG_L4, conditions) <= 0.2


@pytest.mark.parametrize(("truth", "pef"), paper.MEASURED_PEF.items())
def test_the_noisy_columns_of_the_papers_hardware_give_their_lines(truth, pef):
    assert paper.line_from_pef(pef) == pytest.approx(truth, abs=0.004)


def test_the_answer_carries_h_and_pef(microgrid):
    answer, truth = locate(microgrid, Fault("Line.l6", 0.3, "AG", 2.0))
    shares = {f"Line.l{n}": 0 for n in range(1, 9)} | {"Line.l2": 1, "Line.l5": 1, "Line.l6": 0.3}
    assert answer.details["pef"] == pytest.approx(shares, abs=1e-3)
    currents_a = {line: share * truth.current_a for line, share in (shares | {"total": 1}).items()}
    assert answer.details["h_a"] == pytest.approx(currents_a, abs=0.05)
    assert answer.current_a == pytest.approx(truth.current_a, rel=1e-3)


@pytest.mark.parametrize("fault_type", FAULT_TYPES)
def test_three_phases_from_the_pmus_reports(fault_type):
    grid = metered(FOLDER / "ieee13_modified.dss")
    run = Simulator(grid).run(Fault("Line.671-680", 0.7, fault_type, 0.5))
    found = CutsetLocator(grid).locate(detected_evidence(grid.site, run)).location
    assert (found.element, found.fraction) == ("Line.671-680", pytest.approx(0.7, abs=0.01))


@pytest.mark.parametrize(
    "fault",
    [Fault("Line.t1", 0.2, "BC"), Fault("Line.t8", 0.6, "AG"), Fault("Line.c2", 0.5, "CG", 10.0)],
    ids=["the metered line", "behind a regulator", "a single-phase lateral"],
)
def test_a_feeder_with_regulators_a_switch_and_transformers(fault):
    grid = metered(RURAL_SITE.with_suffix(".dss"))
    run = Simulator(grid).run(fault, conditions=EXACT, seconds=0)
    found = CutsetLocator(grid.with_state(run.state)).locate(exact_evidence(run)).location
    assert (found.element, found.fraction) == (fault.place, pytest.approx(fault.fraction, abs=0.005))


def test_a_line_drawn_towards_the_source_keeps_its_own_direction(tmp_path):
    (model := tmp_path / "turned.dss").write_bytes(MICROGRID.read_bytes().replace(b"l3 3.1 4.1", b"l3 4.1 3.1"))
    found = locate(Simulator(metered(model)), Fault("Line.l3", 0.2))[0].location
    assert (found.from_bus, found.fraction) == ("4", pytest.approx(0.2, abs=1e-3))


def test_a_mesh_is_refused_until_a_switch_opens_it():
    simulator, state = Simulator(metered(FOLDER / "five_bus.dss")), NetworkState(switches={"Line.l4": False})
    with pytest.raises(UnsuitableError, match="radial"):
        CutsetLocator(simulator.grid)
    run = simulator.run(Fault("Line.l2", 0.4), conditions=replace(EXACT, state=state), seconds=0)
    found = CutsetLocator(simulator.grid.with_state(state)).locate(exact_evidence(run)).location
    assert (found.element, found.fraction) == ("Line.l2", pytest.approx(0.4, abs=1e-3))


def test_it_names_what_it_lacks(microgrid):
    with pytest.raises(UnsuitableError, match=r"lacks bus 9$"):
        CutsetLocator(metered(MICROGRID, "12345678"))
    with pytest.raises(UnsuitableError, match=r"lacks Vsource.dg1, Vsource.dg2, Vsource.dg3$"):
        CutsetLocator(metered(MICROGRID, currents=[("1", "Vsource.source")]))
    evidence = only_at("12345679", microgrid.site, exact_evidence(microgrid.run(Fault("Line.l1"), seconds=0)))
    with pytest.raises(UnsuitableError, match="lacks PMU8/VA"):
        CutsetLocator(microgrid.grid).locate(evidence)


def test_two_faults_at_once_are_not_taken_for_one(microgrid):
    run = microgrid.run(Fault("Line.l1", 0.9), Fault("Line.l7", 0.5), conditions=EXACT, seconds=0)
    with pytest.raises(UnsuitableError, match="single fault"):
        CutsetLocator(microgrid.grid).locate(exact_evidence(run))
