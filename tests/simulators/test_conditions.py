from dataclasses import replace

import numpy as np
import pytest

from faultlocus.network_state import NetworkState
from faultlocus.simulators.scenarios import EXACT, FIELD, Fault, Switching
from tests.simulators.sites import column, one_line

OVERHEAD_LINE = """
New WireData.w gmrac=0.008 gmrunits=m rac=0.2 runits=km diam=0.02 radunits=m
New LineGeometry.g nconds=3 nphases=3 cond=1 wire=w x=-1 h=9 units=m cond=2 wire=w x=0 h=9 cond=3 wire=w x=1 h=9
Edit Line.only geometry=g length=10 units=km
"""


def import_kw(run):
    return (run.steady[0, :3] * run.steady[0, 3:6].conj()).sum().real / 1000


def test_a_seed_decides_everything(demo):
    conditions = replace(FIELD, load_fluctuation=0.01, hidden_generation=0.1)
    first, other, again = (demo.run(Fault("Line.q2"), conditions=conditions, seed=seed) for seed in (1, 2, 1))
    assert (first.block.phasors == again.block.phasors).all()
    assert not np.allclose(abs(first.steady), abs(other.steady), rtol=0.01)


def test_demand_and_generation_add_up(demo):
    devices = demo.grid.network.devices
    load_kw = devices.power_va[~devices.is_generator].real.sum() / 1000
    for changes, expected_kw in [
        ({"demand": 0.5, "generation": 0.2}, 0.5 * load_kw - 0.2 * 1650),
        ({"hidden_generation": 0.2}, 0.8 * load_kw - 1650),
    ]:
        assert import_kw(demo.run(conditions=replace(EXACT, **changes))) == pytest.approx(expected_kw, rel=0.04)


def test_controls_follow_the_demand_only_if_asked(demo):
    light = replace(EXACT, demand=0.2)
    assert demo.run(conditions=light).state == demo.run(conditions=EXACT).state
    assert demo.run(conditions=replace(light, controls_act=True)).state.taps != demo.run(conditions=light).state.taps


def test_the_true_state_is_what_was_asked_for(demo):
    asked = NetworkState(
        switches={"Line.q1": False, "Line.tie": True},
        taps={"Transformer.reg_a": -5, "Transformer.reg_b": 0, "Transformer.reg_c": 9},
        capacitors={"Capacitor.m10": False, "Capacitor.s3": True},
    )
    run = demo.run(Fault("Line.q2", 0.5, "BG"), conditions=replace(FIELD, state=asked))
    assert run.state == asked
    change_a = abs(run.steady[1] - run.steady[0])
    assert change_a[column(demo, "RECLOSER/IB")] < 100 < 800 < change_a[column(demo, "SUBSTATION/IB")]


def test_a_line_that_the_model_disables_can_be_closed(tmp_path):
    simulator = one_line(tmp_path, "New Load.l bus1=far kv=11 kw=100\nCalcVoltageBases\nDisable Line.only")
    open_a, closed_a = abs(simulator.run(Switching("Line.only"), conditions=EXACT).steady[:, 3])
    assert (open_a, closed_a) == pytest.approx((0, 100 / 0.88 / 11 / np.sqrt(3)), rel=0.02)


@pytest.mark.parametrize("more", ["", OVERHEAD_LINE], ids=["impedances", "geometry"])
def test_line_impedances_err_by_their_standard_deviation(tmp_path, more):
    simulator, fault = one_line(tmp_path, more), Fault("far", fault_type="ABC", resistance_ohm=0)

    def impedance_ohm(conditions, seed=0):
        during = simulator.run(fault, conditions=conditions, seed=seed).steady[1]
        return abs(during[0] / during[3])

    ratios = [impedance_ohm(replace(EXACT, line_error=0.05), seed) / impedance_ohm(EXACT) for seed in range(30)]
    assert np.std(ratios) == pytest.approx(0.05, rel=0.3)
    assert np.mean(ratios) == pytest.approx(1, abs=0.03)


def test_instruments_err_within_their_class(demo):
    run = demo.run(conditions=replace(EXACT, instrument_errors=True))
    errors = abs(run.block.phasors[0] / run.steady[0]) - 1
    assert 0.004 < abs(errors).max() <= 0.005


def test_an_island_is_supplied_by_its_generators(demo):
    run = demo.run(Fault("Line.m3"), conditions=replace(EXACT, islanded=True))
    assert abs(import_kw(run)) < 1
    assert abs(run.steady[0, :3]) == pytest.approx(7200, rel=0.05)
    assert 50 < run.truth.current_a < 500


def test_load_fluctuates_by_about_its_share(demo):
    block = demo.run(conditions=replace(EXACT, load_fluctuation=0.02), seconds=30).block
    mill_a = abs(block.phasors[:, column(demo, "MILL/IA")])
    assert mill_a.std() / mill_a.mean() == pytest.approx(0.02, rel=0.25)
