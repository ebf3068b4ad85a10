"""Faults stepped through time on networks that differ lastingly from their models, in ways the locator is not told."""

from dataclasses import replace

import numpy as np
import pytest

from faultlocus.algorithms.causes import Cause
from faultlocus.analysis.analyst import Analyst
from faultlocus.simulators.feeders import DELTA_SITE, RESONANT_SITE, RURAL_SITE, URBAN_SITE
from faultlocus.simulators.scenarios import (
    BrokenConductor,
    FailedVt,
    Fault,
    IncipientFault,
    NeighbourFault,
    Simulator,
    utility,
)
from tests.algorithms.judging import assert_located, events_of, faults_of, search_m, windows_of
from tests.simulators.sites import variant


@pytest.fixture(scope="module")
def urban():
    return Simulator.of(URBAN_SITE)


@pytest.fixture(scope="module")
def rural():
    return Simulator.of(RURAL_SITE)


@pytest.mark.parametrize(
    ("number", "line", "fault_type"), [(1, "Line.m5", "AG"), (2, "Line.b1", "BG"), (3, "Line.m10", "CA")]
)
def test_an_arcing_fault_is_located_with_default_settings_and_no_warning(urban, number, line, fault_type):
    run = urban.run(Fault(line, 0.4, fault_type, 0.5, arc_v=500), conditions=utility(number, wrong_phases=0), seed=1)
    (event,) = faults_of(urban, run)
    assert (event.rule, event.warnings) == ("fault-fits", [])
    assert_located(event, run.truth, urban.grid, within_m=120)
    assert 0.2 < event.methods[0].details["shared_error_share"] <= 1


def test_a_lateral_on_another_phase_is_found_and_named(urban):
    run = urban.run(Fault("Line.a3", 0.5, "AG", 0.5), conditions=utility(1, wrong_phases=1), seed=1)
    (event,) = faults_of(urban, run)
    assert run.truth.fault_type != "AG"
    assert_located(event, run.truth, urban.grid, within_m=150)
    assert f"begins with Line.a1 seems to be on phase {run.truth.fault_type[0]}" in event.warnings[0]


@pytest.mark.parametrize(("line", "fuse", "fault_type"), [("Line.b3", "b1", "BG"), ("Line.b6", "b5", "BG")])
def test_the_fuse_that_blew_is_named(urban, line, fuse, fault_type):
    fault = Fault(line, 0.5, fault_type, 0.3, fuse=f"Line.{fuse}", duration_s=0.012)
    run = urban.run(fault, conditions=utility(2, wrong_phases=0), seed=1)
    (event,) = faults_of(urban, run)
    assert event.fuse == f"Fuse.{fuse}"
    assert_located(event, run.truth, urban.grid, within_m=np.inf)


def test_a_fault_that_clears_itself_names_no_fuse(urban):
    run = urban.run(IncipientFault("Line.a2", 0.5, "AG", 0.2, arc_v=400), conditions=utility(2, wrong_phases=0), seed=1)
    (event,) = faults_of(urban, run)
    assert event.fuse is None
    assert_located(event, run.truth, urban.grid, within_m=np.inf)


@pytest.mark.parametrize(("line", "phase"), [("Line.t4", "C"), ("Line.t7", "B"), ("Line.t10", "A")])
def test_a_broken_conductor_is_a_fault_with_its_phase_within_300_ms(rural, line, phase):
    run = rural.run(BrokenConductor(line, 0.5, phase), conditions=utility(3), seed=1)
    (event,) = faults_of(rural, run)
    assert (event.cause, event.open_phases, event.fault_type) == (Cause.BROKEN_CONDUCTOR, [phase], None)
    assert line in [span.element for span in event.search]
    early = [w for w in windows_of(rural, run, "provisional") if w.block.times_s[-1] < w.inception_s + 0.3]
    assert [phase] in [each.open_phases for window in early for each in Analyst(rural.site, rural.grid).assess(window)]


@pytest.mark.parametrize(
    "happening",
    [
        FailedVt("SOUTH", "A", retained=0),
        FailedVt("END", "B", retained=0.6),
        NeighbourFault("m0", fault_type="AG", distance_m=1000),
    ],
    ids=["VT", "VT back-fed", "neighbouring feeder"],
)
def test_what_only_looks_like_a_broken_conductor_is_no_fault(urban, happening):
    events = events_of(urban, urban.run(happening, conditions=utility(1), seed=1))
    assert events
    assert {event.kind for event in events} <= {"data", "external"}


@pytest.mark.parametrize(
    ("site", "line"), [(RESONANT_SITE, "Line.n2"), (RESONANT_SITE, "Line.e3"), (DELTA_SITE, "Line.n2")]
)
@pytest.mark.parametrize(("fault_type", "ohm"), [("AG", 5), ("CG", 600)])
def test_an_earth_fault_with_no_solid_earthing_gets_its_phase_and_its_section(site, line, fault_type, ohm):
    simulator = Simulator.of(site)
    run = simulator.run(Fault(line, 0.5, fault_type, ohm, duration_s=0.4), conditions=utility(1), seed=1)
    (event,) = faults_of(simulator, run)
    assert_located(event, run.truth, simulator.grid, within_m=np.inf)


def test_a_surveyed_model_that_says_so_gets_a_shorter_search(urban):
    surveyed = variant(urban, model={"line_error_percent": 1})
    conditions = replace(utility(1, wrong_phases=0), transients=False)
    run = urban.run(Fault("Line.a3", 0.5, "AG", 0.2), conditions=conditions, seed=1)
    assert search_m(faults_of(surveyed, run)[0]) < search_m(faults_of(urban, run)[0]) / 1.5


def test_one_pmu_finds_a_broken_conductor_by_the_current_that_stops(rural):
    head = variant(rural, measurements=[each.model_dump() for each in rural.site.measurements[:2]])
    (event,) = faults_of(head, head.run(BrokenConductor("Line.t2", 0.5, "B"), conditions=utility(1), seed=1))
    assert event.open_phases == ["B"]
    assert "Line.t2" in [span.element for span in event.search]
