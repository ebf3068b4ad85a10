"""The main locator against hand calculations, and on networks that are not solidly earthed."""

from dataclasses import replace

import numpy as np
import pytest

from faultlocus.algorithms.causes import Cause
from faultlocus.algorithms.location.likelihood.hypotheses import FitOptions
from faultlocus.algorithms.location.likelihood.locator import LikelihoodLocator
from faultlocus.algorithms.window import Step
from faultlocus.grid.site import Site
from faultlocus.grid.site_file import load_grid, load_network, load_site
from faultlocus.simulators.feeders import SITES, URBAN_SITE
from faultlocus.simulators.scenarios import EXACT, FIELD, Fault, Simulator
from tests.algorithms.judging import assert_located, events_of, faults_of, search_m
from tests.simulators.sites import LINE_Z0, LINE_Z1, PHASES, SOURCE_Z0, SOURCE_Z1, one_line, variant

TO_PHASES = np.exp(-2j * np.pi / 3 * np.outer(range(3), range(3)))  # from the zero, positive and negative sequence
NEUTRALS = {
    "unearthed": "",
    "resistor": "New Reactor.neutral phases=1 bus1=bar.4 r=120 x=0",
    "coil": "New Reactor.neutral phases=1 bus1=bar.4 r=10 x=280",
}
NETWORK = """
Set DefaultBaseFrequency=50
New Circuit.rural bus1=grid basekv=110 mvasc3=2000 mvasc1=2000
New Transformer.main buses=[grid bar.1.2.3.4] conns=[delta wye] kvs=[110 20] kvas=[20000 20000] xhl=10 ppm=0
{neutral}
New Linecode.open nphases=3 r1=0.3 x1=0.35 r0=0.45 x0=1.5 c1=10 c0=5 units=km
New Linecode.cable nphases=3 r1=0.2 x1=0.12 r0=0.8 x0=0.4 c1=300 c0=300 units=km
New Line.town bus1=bar bus2=town linecode=cable length=10 units=km
New Line.a bus1=bar bus2=fork linecode=open length=6 units=km
New Line.b bus1=fork bus2=east linecode=open length=5 units=km
New Line.c bus1=fork bus2=west linecode=open length=4 units=km
New Load.town bus1=town conn=delta kv=20 kw=3000 pf=0.9
New Load.east bus1=east conn=delta kv=20 kw=900 pf=0.9
New Load.west bus1=west conn=delta kv=20 kw=600 pf=0.9
Set VoltageBases=[110 20]
CalcVoltageBases
"""


def earth_fault_by_hand(fraction, ohm, source_z1=SOURCE_Z1, source_z0=SOURCE_Z0):
    """Voltages and currents at the source, before and during a fault from A to earth, by symmetrical components."""
    emf_v = 11_000 / np.sqrt(3)
    current_a = emf_v / (2 * (source_z1 + fraction * LINE_Z1) + source_z0 + fraction * LINE_Z0 + 3 * ohm)
    voltages_v = np.array([0, emf_v, 0]) - current_a * np.array([source_z0, source_z1, source_z1])
    before = np.concatenate([TO_PHASES @ [0, emf_v, 0], np.zeros(3)])
    during = np.concatenate([TO_PHASES @ voltages_v, [3 * current_a, 0, 0]])
    noise, good = np.full(6, 0.01), np.ones(6, bool)
    return Step(before, during, noise, noise, good, good, 50), abs(3 * current_a)


@pytest.fixture
def one_pmu(tmp_path):
    line = one_line(tmp_path)
    measurements = [each.model_dump() | {"station": "PMU"} for each in line.site.measurements[:2]]
    return LikelihoodLocator(variant(line, measurements=measurements).grid)


@pytest.mark.parametrize(("fraction", "ohm"), [(0.05, 0), (0.5, 2), (0.9, 40)])
@pytest.mark.parametrize("source_factor", [1, 4], ids=["source as modelled", "source four times weaker"])
def test_agrees_with_symmetrical_components_whatever_the_source(one_pmu, fraction, ohm, source_factor):
    step, current_a = earth_fault_by_hand(fraction, ohm, SOURCE_Z1 * source_factor, SOURCE_Z0 * source_factor)
    result = one_pmu.examine(step, FitOptions())
    answer = result.estimate.answer({})
    assert result.test.fault_type == "AG"
    assert answer.location.distance_m == pytest.approx(10_000 * fraction, abs=2)
    assert answer.current_a == pytest.approx(current_a, rel=1e-4)
    assert answer.resistance_ohm == pytest.approx(ohm, abs=0.01)


def test_the_search_is_as_wide_as_the_errors_of_the_line_make_it(one_pmu):
    step, _ = earth_fault_by_hand(0.5, 0)
    (span,) = one_pmu.examine(step, FitOptions()).estimate.posterior.search
    # 5 % for this line and 3 % for all; 10 % of the earth return, which is 40 % of the loop's reactance, and 3.5 % of
    # the rest. Student's t with 12 degrees of freedom holds 99 % within 3.055 standard deviations.
    sigma_m = 5000 * np.sqrt(0.05**2 + 0.03**2 + (0.1 * 0.4) ** 2 + (0.035 * 0.6) ** 2)
    assert span.length_m == pytest.approx(2 * 3.055 * sigma_m, rel=0.07)


def test_a_fault_beyond_the_end_of_the_model_is_not_located_with_confidence(one_pmu):
    result = one_pmu.examine(earth_fault_by_hand(3, 0)[0], FitOptions())
    assert result.is_misfit


@pytest.mark.parametrize("feeder", SITES)
def test_the_power_flow_agrees_with_opendss(feeder):
    path = load_site(SITES[feeder]).network
    buses = [bus for bus, nodes in load_network(path).bus_nodes.items() if 1 in nodes]
    measurements = [{"station": bus, "voltage": bus, "channels": {"A": "VA"}} for bus in buses]
    simulator = Simulator(load_grid(Site(version=1, name=feeder, network=path, measurements=measurements)))
    readings = LikelihoodLocator(simulator.grid).model.flow.readings[: len(measurements)]
    np.testing.assert_allclose(readings, simulator.run(conditions=EXACT).steady[0], rtol=1e-5)


def rural(folder, neutral):
    (folder / "rural.dss").write_text(NETWORK.format(neutral=NEUTRALS[neutral]))
    measurements = [
        {"station": "BAR", "voltage": "bar", "channels": PHASES},
        {"station": "BAR", "current": "Line.a", "at": "bar", "channels": {p: f"I{p}" for p in PHASES}},
        {"station": "EAST", "voltage": "east", "channels": PHASES},
    ]
    return Simulator(load_grid(Site(version=1, name="rural", network=folder / "rural.dss", measurements=measurements)))


@pytest.mark.parametrize("neutral", NEUTRALS)
@pytest.mark.parametrize(
    ("line", "fault_type", "ohm"), [("Line.b", "BG", 5), ("Line.c", "CG", 300), ("Line.a", "AG", 0.1)]
)
def test_an_earth_fault_is_found_with_its_phase_however_the_neutral_is_earthed(
    tmp_path, neutral, line, fault_type, ohm
):
    simulator = rural(tmp_path, neutral)
    run = simulator.run(Fault(line, 0.5, fault_type, ohm, duration_s=None), conditions=FIELD, seed=1)
    (event,) = faults_of(simulator, run)
    assert event.fault_type == fault_type
    assert_located(event, run.truth, simulator.grid, within_m=np.inf)


def test_the_search_is_wider_for_a_small_earth_current_than_for_a_short_circuit(tmp_path):
    simulator, fault = rural(tmp_path, "coil"), Fault("Line.b", 0.5, "BG", 5)
    earth, short = (
        events_of(simulator, simulator.run(each, conditions=FIELD, seed=1))[0]
        for each in (fault, replace(fault, fault_type="BC"))
    )
    assert search_m(earth) > 2 * search_m(short)


@pytest.mark.parametrize("units", ["", "units=km"])
def test_lines_that_were_given_no_impedance_are_not_located_on(tmp_path, units):
    bare = f"New Line.b bus1=far bus2=b length=2 {units}\nNew Line.c phases=1 bus1=far.1 bus2=c.1 length=3 {units}"
    simulator = one_line(tmp_path, more=bare, hertz=60)
    (event,) = faults_of(simulator, simulator.run(Fault("Line.only")))
    assert "2 lines were given no impedance" in simulator.grid.network.warnings[-1]
    assert (event.fault_type, event.location) == ("AG", None)
    assert "needs line impedances" in event.methods[0].reason


@pytest.fixture(scope="module")
def stiff_head(tmp_path_factory):
    """The urban feeder seen from its head alone, where the source is so stiff that the voltage never moves."""
    measurements = [
        {"station": "HEAD", "voltage": "m0", "channels": PHASES},
        {"station": "HEAD", "current": "Line.m1", "at": "m0", "channels": {p: f"I{p}" for p in PHASES}},
    ]
    model = tmp_path_factory.mktemp("stiff") / "urban.dss"
    stiff = URBAN_SITE.with_suffix(".dss").read_text().replace("xhl=11 %loadloss=0.5", "xhl=0.01 %loadloss=0.001")
    model.write_text(stiff.replace("mvasc3=4200 mvasc1=3600", "mvasc3=2e6 mvasc1=2e6"))
    site = Site(version=1, name="head", network=model, measurements=measurements)
    return Simulator(load_grid(site))


@pytest.mark.parametrize(("line", "fault_type"), [("Line.b14", "BG"), ("Line.c12", "CG"), ("Line.a13", "AG")])
def test_a_spur_stays_in_the_search_though_the_loads_on_other_phases_answer_the_fault(stiff_head, line, fault_type):
    run = stiff_head.run(Fault(line, 0.3, fault_type, 3), conditions=FIELD, seed=1)
    (event,) = faults_of(stiff_head, run)
    assert_located(event, run.truth, stiff_head.grid, within_m=np.inf)


def test_a_bolted_fault_at_a_stiff_source_is_not_taken_for_an_energising(stiff_head):
    run = stiff_head.run(Fault("Line.m1", 0.5, "ABC", 0.01), conditions=replace(FIELD, demand=0.1), seed=1)
    (event,) = faults_of(stiff_head, run)
    assert_located(event, run.truth, stiff_head.grid, within_m=10)


@pytest.mark.parametrize("fault_type", ["AG", "CG"])
def test_a_high_impedance_fault_is_not_taken_for_many_steps_of_a_tap(stiff_head, fault_type):
    run = stiff_head.run(Fault("Line.m10", 0.5, fault_type, 230, duration_s=None), conditions=FIELD, seed=1)
    assert [event.cause for event in events_of(stiff_head, run)] == [Cause.HIGH_IMPEDANCE]
