from dataclasses import replace

import numpy as np
import pytest

from faultlocus.errors import InputError
from faultlocus.phasors import Quality
from faultlocus.simulators.scenarios import (
    DISTURBANCES,
    EXACT,
    FIELD,
    CapacitorSwitching,
    Clipping,
    ClockJump,
    Fault,
    GeneratorChange,
    LoadChange,
    MissingData,
    Sag,
    SupplyLoss,
    Switching,
    TapChange,
)
from tests.simulators.sites import column, one_line


def power_kva(simulator, run, station):
    first = column(simulator, f"{station}/VA")
    return (run.steady[:, first : first + 3] * run.steady[:, first + 3 : first + 6].conj()).sum(axis=1) / 1000


@pytest.mark.parametrize(
    ("happening", "station", "change_kva"),
    [
        (LoadChange("Load.mill", 0.5), "MILL", -240 - 145j),
        (CapacitorSwitching("Capacitor.m10"), "RECLOSER", 620j),
        (GeneratorChange("Generator.battery"), "BATTERY", 400),
        (Switching("Line.s1"), "MILL", -484 - 280j),
    ],
)
def test_switching_moves_the_power_by_what_was_switched_and_back(demo, happening, station, change_kva):
    before, during, after = power_kva(demo, demo.run(replace(happening, duration_s=1), conditions=EXACT), station)
    assert during - before == pytest.approx(change_kva, rel=0.06)
    assert after == pytest.approx(before, rel=1e-5)


def test_a_tap_is_five_eighths_of_a_per_cent_on_its_own_phase(demo):
    before, after = abs(demo.run(TapChange("Transformer.reg_b", -1), conditions=EXACT).steady)
    first = column(demo, "RECLOSER/VA")
    np.testing.assert_allclose((after / before)[first : first + 3], [1, 1 - 0.00625, 1], atol=3e-4)


def test_a_sag_lowers_and_turns_the_chosen_phases(tmp_path):
    before, during, _ = one_line(tmp_path).run(Sag(0.6, "CA", jump_deg=-10), conditions=EXACT).steady[:, :3]
    np.testing.assert_allclose(during / before, np.array([0.6, 1, 0.6]) * np.exp(np.radians([-10, 0, -10]) * 1j), 1e-5)


def test_supply_returns_with_an_inrush_that_lags_and_dies_away(demo):
    run = demo.run(SupplyLoss(duration_s=0.5, inrush=3), conditions=EXACT, seconds=3)
    voltage_v, current_a = run.block.phasors[:, [0, 3]].T
    assert not run.block.phasors[75:130].any()
    assert abs(current_a[135]) > 3 * abs(current_a[0])
    assert np.angle(voltage_v[135] / current_a[135], deg=True) > 60
    assert current_a[-1] == pytest.approx(current_a[0], rel=1e-4)


def test_missing_data_is_one_station_for_a_while(demo):
    block = demo.run(MissingData("mill", duration_s=0.1)).block
    rows, columns = np.nonzero(block.quality == Quality.MISSING)
    assert (set(rows), set(columns)) == (set(range(72, 84)), set(range(18, 24)))
    assert (np.isnan(block.phasors) == block.quality.astype(bool)).all()


@pytest.mark.parametrize("flagged", [False, True])
def test_a_clock_jump_turns_one_station(demo, flagged):
    block = demo.run(ClockJump("MILL", 1 / 360 / 60, flagged=flagged), conditions=EXACT).block
    is_mill = np.array([channel.station == "MILL" for channel in demo.site.channels])
    np.testing.assert_allclose(np.angle(block.phasors[-1] / block.phasors[0], deg=True), is_mill, atol=1e-6)
    assert (block.quality[-1] == Quality.UNSYNCHRONISED * (is_mill & flagged)).all()


def test_a_hard_clipped_current_is_a_square_wave(tmp_path):
    run = one_line(tmp_path).run(Fault("Line.only", 0.1, "AG", 0), Clipping("NEAR", 100), conditions=EXACT)
    assert abs(run.block.phasors[65, 3]) == pytest.approx(4 / np.pi * 100 / np.sqrt(2), rel=0.01)


@pytest.mark.parametrize("name", DISTURBANCES)
def test_each_random_disturbance_shows_in_the_data_and_is_no_fault(demo, name):
    conditions = replace(FIELD, noise=0)
    run = demo.run(DISTURBANCES[name](demo.grid, np.random.default_rng(2)), conditions=conditions, seconds=1)
    quiet = demo.run(conditions=conditions, seconds=1)
    assert run.truth.kind != "fault"
    np.testing.assert_allclose(run.block.phasors[:60], quiet.block.phasors[:60], rtol=1e-5)
    assert not np.allclose(run.block.phasors, quiet.block.phasors, rtol=1e-3)


@pytest.mark.parametrize(
    ("happening", "message"),
    [
        (LoadChange("Line.m2"), "is not a load"),
        (TapChange("Transformer.mill"), "no regulated transformer"),
        (MissingData("MIL"), "Did you mean 'MILL'"),
    ],
)
def test_a_wrong_name_is_refused(demo, happening, message):
    with pytest.raises(InputError, match=message):
        demo.run(happening)
