from dataclasses import replace

import numpy as np
import pytest

from faultlocus.errors import InputError
from faultlocus.grid.site import Site
from faultlocus.grid.site_file import load_grid
from faultlocus.simulators.feeders import SITES
from faultlocus.simulators.scenarios import (
    EXACT,
    FAULT_TYPES,
    FIELD,
    Fault,
    Simulator,
    protecting_device,
    random_fault,
)
from tests.reference import reference
from tests.simulators.sites import LINE_Z0, LINE_Z1, SOURCE_Z0, SOURCE_Z1, column, one_line

TURN = np.exp(2j * np.pi / 3)
TO_PHASES = np.array([[1, 1, 1], [1, TURN**2, TURN], [1, TURN, TURN**2]])


def textbook_currents(fault_type, fraction, ohms):
    """Symmetrical components, with the fault symmetrical about phase A and then turned to its own phases."""
    z1, z0 = SOURCE_Z1 + fraction * LINE_Z1 + ohms, SOURCE_Z0 + fraction * LINE_Z0 + ohms
    emf, phases = 11_000 / np.sqrt(3), fault_type.removesuffix("G")
    special = "ABC".index(phases if len(phases) == 1 else min(set("ABC") - set(phases), default="A"))
    if len(phases) == 1:
        sequence = np.ones(3) * emf / (2 * z1 + z0)
    elif len(phases) == 3:
        sequence = np.array([0, emf / z1, 0])
    elif phases == fault_type:
        sequence = np.array([0, 1, -1]) * emf / (2 * z1)
    else:
        sequence = np.array([-z1, z1 + z0, -z0]) / (z1 + z0) * emf / (z1 + z1 * z0 / (z1 + z0))
    return np.roll(TO_PHASES @ sequence, special) * TURN**-special


@pytest.mark.parametrize("fault_type", FAULT_TYPES)
@pytest.mark.parametrize(("fraction", "ohms"), [(0, 0), (0.37, 2.5), (1, 200)])
def test_currents_match_symmetrical_components(tmp_path, fault_type, fraction, ohms):
    run = one_line(tmp_path).run(Fault("Line.only", fraction, fault_type, ohms), conditions=EXACT)
    expected = textbook_currents(fault_type, fraction, ohms)
    np.testing.assert_allclose(run.steady[1, 3:6], expected, atol=2e-4 * abs(expected).max())
    np.testing.assert_allclose(run.steady[1, 6:], 0, atol=1e-3)
    assert run.truth.current_a == pytest.approx(abs(expected).max(), rel=2e-4)
    assert run.truth.location.distance_m == pytest.approx(10_000 * fraction)


def test_a_fault_at_a_bus_is_outside_the_line(tmp_path):
    run = one_line(tmp_path).run(Fault("FAR", fault_type="BC", resistance_ohm=1), conditions=EXACT)
    np.testing.assert_allclose(run.steady[1, 6:], -textbook_currents("BC", 1, 1), atol=0.01)
    assert (run.truth.location.bus, run.truth.location.fraction) == ("far", 1)


def test_the_network_is_as_before_once_a_fault_has_gone(demo):
    quiet = demo.run(conditions=FIELD, seed=5)
    run = demo.run(Fault("Line.m2", 0.3, "ABC", 0.01), conditions=FIELD, seed=5)
    np.testing.assert_allclose(run.steady[[0, 2]], quiet.steady[[0, 0]], rtol=1e-5)


def test_a_fault_evolves(tmp_path):
    run = one_line(tmp_path).run(Fault("Line.only", 0.5, "AG", 1, becomes=((0.04, "ABG"),)), conditions=EXACT)
    np.testing.assert_allclose(run.steady[2, 3:6], textbook_currents("ABG", 0.5, 1), atol=0.01)
    assert [stage.fault_type for stage in run.truth.stages] == ["AG", "ABG"]


def test_a_second_fault_on_the_same_line_begins_while_the_first_lasts(tmp_path):
    first, second = Fault("Line.only", 0.8, "AG", duration_s=0.3), Fault("Line.only", 0.2, "BG", at_s=0.7)
    run = one_line(tmp_path).run(first, second, conditions=EXACT)
    flowing = (abs(run.steady[:, 3:5]) > 100).tolist()
    assert flowing == [[False, False], [True, False], [True, True], [True, False], [False, False]]
    assert [truth.location.fraction for truth in run.truths] == [0.8, 0.2]


@pytest.mark.parametrize(("permanent", "expected"), [(False, "LFDFDL"), (True, "LFDFDFD")])
def test_a_reclose_sequence(demo, permanent, expected):
    fault = Fault("Line.m8", 0.5, "BG", 0.5, dead_times_s=(0.4, 1.0), breaker="Line.m8", permanent=permanent)
    run = demo.run(fault, conditions=EXACT)
    currents_a = abs(run.steady[:, column(demo, "RECLOSER/IB")])
    assert "".join("D" if amperes < 1e-3 else "L" if amperes < 200 else "F" for amperes in currents_a) == expected
    assert [(t.time - run.truth.time).total_seconds() for t in run.truths] == [0, 0.5, 1.6][: expected.count("F")]
    assert not run.steady[2, column(demo, "BATTERY/VA")], "the inverters do not hold up an island"


def test_an_arc_makes_the_current_wander(demo):
    fault = Fault("Line.a2", 0.5, "AG", 200, duration_s=None, arcing=0.2)
    run = demo.run(fault, conditions=EXACT, seconds=6)
    currents_a = abs(run.block.phasors[80:, column(demo, "SUBSTATION/IA")])
    assert currents_a.std() == pytest.approx(0.2 * run.truth.current_a, rel=0.35)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"place": "Line.m55"}, "Did you mean 'Line.m5'"),
        ({"place": "m55"}, "no bus 'm55'"),
        ({"place": "Line.a1", "fault_type": "BC"}, "no BC fault, only AG"),
        ({"place": "Line.tie"}, "is open"),
        ({"place": "Line.m5", "fraction": 1.1}, "from 0 to 1"),
        ({"place": "Line.m5", "resistance_ohm": float("nan")}, "must be a number"),
        ({"place": "Line.m5", "duration_s": 0}, "above 0"),
        ({"place": "Line.m5", "dead_times_s": (1,)}, "needs a breaker"),
        ({"place": "Line.m5", "becomes": ((0.2, "ABG"),)}, "before it ends"),
    ],
)
def test_an_impossible_fault_is_refused(demo, fault, message):
    with pytest.raises(InputError, match=message):
        demo.run(Fault(**fault))


def assert_faults_and_recovers(simulator, cases):
    rng = np.random.default_rng(1)
    for seed in range(cases):
        fault = random_fault(simulator.grid, rng)
        fault = replace(fault, breaker=protecting_device(simulator.grid, fault), dead_times_s=(0.2,), inrush=2)
        run = simulator.run(fault, conditions=FIELD, seed=seed)
        assert run.truth.current_a > 2
        np.testing.assert_allclose(run.steady[-1], run.steady[0], rtol=1e-5)


@pytest.mark.parametrize("name", SITES)
def test_our_feeders_fault_and_recover(name):
    assert_faults_and_recovers(Simulator.of(SITES[name]), cases=6)


@pytest.mark.parametrize(
    ("model", "bus", "cases"),
    [("ieee13", "rg60", 4), ("ieee34", "800", 4), ("ieee123", "149", 4), ("ieee8500", "m1047515", 1)],
)
def test_public_feeders_fault_and_recover(model, bus, cases):
    measurements = [{"voltage": bus, "channels": {"A": 1, "B": 2, "C": 3}}]
    site = Site(version=1, name=model, network=reference(f"acceptance/sites/{model}.dss"), measurements=measurements)
    assert_faults_and_recovers(Simulator(load_grid(site)), cases)
