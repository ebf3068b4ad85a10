"""A utility's lasting errors, and the harmless events that look like faults."""

from dataclasses import fields, replace

import numpy as np
import pytest

from faultlocus.simulators.feeders import SITES
from faultlocus.simulators.scenarios import (
    EXACT,
    FAULTS,
    LOOK_ALIKES,
    FailedVt,
    Fault,
    MotorStart,
    NeighbourFault,
    Simulator,
    Utility,
    utility,
)
from tests.simulators.sites import SOURCE_Z0, SOURCE_Z1, column, one_line


def only(number=0, **sizes):
    """An exact model, but for these lasting errors."""
    none = {field.name: 0 for field in fields(Utility)} | {"number": number}
    return replace(EXACT, utility=Utility(**none | sizes))


def test_with_every_size_at_zero_the_model_is_exact(demo):
    fault = Fault("Line.b2", 0.3, "BG")
    np.testing.assert_allclose(
        demo.run(fault, conditions=only()).steady, demo.run(fault, conditions=EXACT).steady, 1e-5
    )


def test_errors_last_from_hour_to_hour_and_differ_between_utilities(demo):
    first, later, other = (demo.run(conditions=utility(number), seed=seed) for number, seed in [(1, 1), (1, 2), (2, 1)])
    for name in ("load_factors", "motor_shares", "inverter_buses"):
        assert getattr(first.errors, name) == getattr(later.errors, name) != getattr(other.errors, name)
    assert np.array_equal(first.errors.line_ohm["line.m5"], later.errors.line_ohm["line.m5"])
    assert 0 < np.abs(first.gains - later.gains).max() < 0.003 < np.abs(first.gains - other.gains).max()
    assert np.abs(first.steady[0, 3] / later.steady[0, 3] - 1) > 0.02


def test_a_fault_draws_the_current_of_the_impedance_that_is_reported(tmp_path):
    conditions = only(3, code_resistance=0.2, code_reactance=0.1, length=0.1, earth_reactance=0.2)
    run = one_line(tmp_path).run(Fault("Line.only", 0.6, "AG", 0), conditions=conditions)
    line_ohm = run.errors.line_ohm["line.only"][0, 0]
    assert abs(line_ohm / (3 + 20j / 3) - 1) > 0.02
    loop_ohm = (2 * SOURCE_Z1 + SOURCE_Z0) / 3 + 0.6 * line_ohm
    assert run.truth.current_a == pytest.approx(11_000 / np.sqrt(3) / abs(loop_ohm), rel=1e-4)


def test_lines_of_one_code_err_together(demo):
    exact, wrong = (demo.run(conditions=each).errors.line_ohm for each in (only(), only(code_reactance=0.1)))
    trunk, also_trunk, branch = (wrong[name][0, 0] / exact[name][0, 0] for name in ("line.m2", "line.m9", "line.n1"))
    assert trunk == pytest.approx(also_trunk)
    assert trunk != pytest.approx(branch, rel=1e-3)


@pytest.mark.parametrize("transients", [False, True])
@pytest.mark.parametrize("line", ["Line.a1", "Line.a3"])
def test_a_fault_on_a_moved_lateral_flows_in_the_phase_that_the_truth_names(demo, line, transients):
    conditions = replace(only(wrong_phases=1), transients=transients)
    run = demo.run(Fault(line, 0.5, "AG"), conditions=conditions)
    assert len(run.errors.phases) == 8
    assert run.truth.fault_type == run.errors.phases["line.a1"] + "G" != "AG"
    assert "ABC"[np.abs(run.block.phasors[78, 3:6]).argmax()] == run.truth.fault_type[0]


def test_a_ct_with_a_low_knee_reads_a_fault_too_small(demo):
    sound, saturating = (
        demo.run(Fault("Line.m2", resistance_ohm=0), conditions=replace(only(ct_knee_a=knee_a), transients=True))
        for knee_a in (None, 2000)
    )
    assert abs(saturating.block.phasors[80, 3]) < 0.6 * abs(sound.block.phasors[80, 3])
    np.testing.assert_allclose(saturating.block.phasors[:, :3], sound.block.phasors[:, :3])


def test_a_motor_draws_six_times_its_current_and_then_glides_down(tmp_path):
    current_a = one_line(tmp_path).run(MotorStart("far", 100, run_up_s=1), conditions=EXACT).block.phasors[:, 3]
    rated_a = 100 / np.sqrt(3) / 11
    assert np.abs(current_a[[64, -1]]) / rated_a == pytest.approx([6, 1], rel=0.02)
    assert np.abs(np.diff(np.abs(current_a[64:]))).max() < 0.3 * rated_a


@pytest.mark.parametrize("transients", [False, True])
def test_a_neighbours_fault_sags_the_busbar_by_the_voltage_divider(tmp_path, transients):
    fault = NeighbourFault("near", fault_type="ABC", resistance_ohm=0, distance_m=3000)
    run, neighbour_ohm = one_line(tmp_path).run(fault, conditions=replace(EXACT, transients=transients)), 0.75 + 1.2j
    before, during = run.block.phasors[[0, 68]]
    assert during[0] / before[0] == pytest.approx(neighbour_ohm / (neighbour_ohm + SOURCE_Z1), rel=1e-3)
    assert abs(during[3]) < 0.01
    assert (run.truth.kind, run.truth.location) == ("external", None)


def test_a_failed_vt_changes_one_channel(demo):
    before, after = demo.run(FailedVt("MILL", "B", 0.4), conditions=EXACT).block.phasors[[0, -1]]
    expected = np.where(np.arange(len(before)) == column(demo, "MILL/VB"), 0.4, 1)
    np.testing.assert_allclose(after / before, expected, rtol=1e-6)


@pytest.mark.parametrize("name", [*FAULTS, *LOOK_ALIKES])
def test_everything_in_the_catalogue_runs_on_an_unearthed_feeder(name):
    simulator = Simulator.of(SITES["delta"])
    happening = (FAULTS | LOOK_ALIKES)[name](simulator.grid, np.random.default_rng(1))
    run = simulator.run(happening, conditions=utility(1))
    assert (run.truth.kind == "fault") == (name in FAULTS)
    assert np.abs(run.block.phasors[:, :3]).max() < 2.5 * 2770
    assert np.abs(run.block.phasors / run.block.phasors[0] - 1).max() > 0.02
