"""The time-domain solver against OpenDSS's steady states and against circuits that can be worked by hand."""

from dataclasses import replace

import numpy as np
import pytest

from faultlocus.errors import InputError
from faultlocus.simulators.feeders import SITES
from faultlocus.simulators.scenarios import (
    EXACT,
    BrokenConductor,
    Fault,
    IncipientFault,
    LoadChange,
    RestrikingFault,
    Simulator,
    utility,
)
from faultlocus.simulators.transient.saturation import saturated
from tests.simulators.sites import LINE_Z0, LINE_Z1, SOURCE_Z0, SOURCE_Z1, column, one_line

STEPPED = replace(EXACT, transients=True)
PHASE_V = 11_000 / np.sqrt(3)
EARTH_LOOP_OHM = (2 * (SOURCE_Z1 + LINE_Z1) + SOURCE_Z0 + LINE_Z0) / 3  # to the far end
OMEGA, RATE_HZ = 100 * np.pi, 12_800


def wave(run, channel):
    """Seconds since inception, and a channel's samples."""
    samples = run.samples(RATE_HZ)[:, channel]
    return np.arange(len(samples)) / RATE_HZ - (run.truth.time.timestamp() - run.block.times_s[0]), samples


def offset_current_a(ages_s, closing_rad, impedance_ohm):
    """The textbook's current when a sine is switched on to a resistor and an inductor."""
    lag_rad, decay = np.angle(impedance_ohm), np.exp(-ages_s * OMEGA * impedance_ohm.real / impedance_ohm.imag)
    shape = np.sin(OMEGA * ages_s + closing_rad - lag_rad) - np.sin(closing_rad - lag_rad) * decay
    return np.sqrt(2) * PHASE_V / abs(impedance_ohm) * shape


@pytest.mark.parametrize(
    ("feeder", "line", "fault_type", "ohm"),
    [
        ("rural", "Line.c2", "CG", 2),
        ("rural", "Line.t14", "ABC", 0.1),
        ("rural", "Line.p2", "BCG", 10),
        ("resonant", "Line.e5", "AG", 30),
        ("resonant", "Line.t2", "CA", 1),
        ("delta", "Line.s2", "BG", 5),
    ],
)
def test_a_lasting_fault_settles_at_opendss_steady_state(feeder, line, fault_type, ohm):
    simulator, fault = Simulator.of(SITES[feeder]), Fault(line, 0.4, fault_type, ohm, duration_s=None)
    joined, stepped = (simulator.run(fault, conditions=each, seconds=1.7) for each in (EXACT, STEPPED))
    levels = np.abs(joined.steady).max(axis=0)
    assert (np.abs(stepped.block.phasors[-1] - joined.block.phasors[-1]) / levels).max() < 1e-3
    assert stepped.truth.current_a == pytest.approx(joined.truth.current_a, rel=2e-3)


@pytest.mark.parametrize("closing_deg", [5, 90, 150])
def test_the_offset_is_the_textbooks_and_the_current_stops_at_a_zero(tmp_path, closing_deg):
    fault = Fault("far", resistance_ohm=0, duration_s=0.033, point_on_wave_deg=closing_deg)
    run = one_line(tmp_path).run(fault, conditions=STEPPED)
    ages_s, current_a = wave(run, 3)
    expected_a = offset_current_a(ages_s.clip(0), np.radians(closing_deg), EARTH_LOOP_OHM)
    zero_s = ages_s[1:][(np.diff(np.sign(expected_a)) != 0) & (ages_s[1:] > 0.033)][0]
    expected_a[ages_s > zero_s] = 0
    assert np.abs(np.abs(current_a) - np.abs(expected_a)).max() < 0.02 * np.abs(expected_a).max()
    assert run.truth.duration_ms == pytest.approx(1000 * zero_s, abs=0.2)


def test_an_incipient_fault_is_one_pulse_which_its_arc_shortens(tmp_path):
    run = one_line(tmp_path).run(IncipientFault("far", resistance_ohm=0, arc_v=800), conditions=EXACT)
    ages_s, current_a = wave(run, 3)
    decay = np.exp(-ages_s.clip(0) * OMEGA * EARTH_LOOP_OHM.real / EARTH_LOOP_OHM.imag)
    expected_a = offset_current_a(ages_s.clip(0), np.radians(80), EARTH_LOOP_OHM) - 800 / EARTH_LOOP_OHM.real * (
        1 - decay
    )
    expected_a = expected_a.clip(0) * (ages_s < 0.01)
    assert np.abs(np.abs(current_a) - expected_a).max() < 0.04 * expected_a.max()
    assert run.truth.current_a == pytest.approx(expected_a.max() / np.sqrt(2), rel=0.005)


def test_an_arc_is_a_square_wave_of_its_voltage(tmp_path):
    fault = Fault("near", resistance_ohm=0, arc_v=600, duration_s=0.2)
    ages_s, voltage_v = wave(one_line(tmp_path).run(fault, conditions=EXACT), 0)
    assert np.median(np.abs(voltage_v[(ages_s > 0.1) & (ages_s < 0.2)])) == pytest.approx(600, rel=0.01)


def test_a_fuse_takes_the_laterals_load_away_and_leaves_the_other_phases():
    simulator = Simulator.of(SITES["rural"])
    run = simulator.run(Fault("Line.b2", 0.5, "BG", duration_s=0.01, fuse="Line.b1"), conditions=EXACT)
    opened = simulator.run(
        conditions=replace(EXACT, state=run.state.model_copy(update={"switches": {"Line.b1": False}}))
    )
    np.testing.assert_allclose(run.block.phasors[-1], opened.block.phasors[-1], rtol=1e-3)
    assert 10 < run.truth.duration_ms < 20


def test_a_breaker_recloses_on_to_a_permanent_fault_and_locks_out(tmp_path):
    fault = Fault("far", fault_type="BC", breaker="Line.only", dead_times_s=(0.3,), permanent=True)
    run = one_line(tmp_path).run(fault, conditions=STEPPED)
    by_hand_a = 11_000 / abs(2 * (SOURCE_Z1 + LINE_Z1 + 1))
    assert [truth.current_a for truth in run.truths] == pytest.approx([by_hand_a] * 2, rel=1e-3)
    np.testing.assert_allclose(np.abs(run.block.phasors[[66, 85, 106, -1], 4]), [by_hand_a, 0] * 2, rtol=1e-3, atol=0.1)


DELTA_LOAD = "New Load.far bus1=far conn=delta kv=11 kw=30 pf=1 model=2"


def test_a_delta_load_feeds_a_broken_conductor_back_at_half_its_voltage_reversed(tmp_path):
    simulator = one_line(tmp_path, DELTA_LOAD, far_voltages=True)
    run = simulator.run(BrokenConductor("Line.only", 0.5, "A"), conditions=EXACT)
    before, after = run.block.phasors[[0, -1]]
    assert after[9] / before[9] == pytest.approx(-0.5, abs=0.005)
    assert np.abs(after[3:6]) / abs(before[3]) == pytest.approx([0, 0.866, 0.866], abs=0.005)
    assert (run.truth.open_phases, run.truth.fault_type) == (["A"], None)


@pytest.mark.parametrize(("side", "by_hand_a"), [("source", PHASE_V / 502), ("load", PHASE_V / 2 / (500 + 12_100 / 2))])
def test_an_end_on_the_ground_draws_the_current_of_its_side(tmp_path, side, by_hand_a):
    broken = BrokenConductor("Line.only", 0.5, "B", downed=side, ground_ohm=500)
    parted, landed = one_line(tmp_path, DELTA_LOAD).run(broken, conditions=EXACT).truths
    assert (landed.time - parted.time).total_seconds() == pytest.approx(1.3, abs=0.011)
    assert landed.current_a == pytest.approx(by_hand_a, rel=0.005)


def test_behind_a_coil_the_voltage_recovers_at_the_rate_of_its_losses_and_the_arc_restrikes():
    simulator = Simulator.of(SITES["resonant"])
    run = simulator.run(RestrikingFault("Line.n2", resistance_ohm=10, duration_s=0.6), conditions=EXACT)
    neutral_v = np.abs(run.block.phasors[:, :3].mean(axis=1) - run.block.phasors[0, :3].mean())
    strikes = np.flatnonzero(np.diff((np.diff(neutral_v) > 1000).astype(int)) == 1)
    assert len(strikes) >= 3
    # The neutral rings down with 2RC: the coil's 5.5 kΩ, and the 13.7 µF of all three phases. Lines add some loss.
    ringing = neutral_v[strikes[-1] + 6 :][:11]
    assert 0.1 / np.log(ringing[0] / ringing[-1]) == pytest.approx(2 * 5500 * 13.7e-6, rel=0.1)


def test_motors_hold_up_a_dead_feeder_for_a_while():
    simulator = Simulator.of(SITES["rural"])
    fault = Fault("Line.t1", 0.5, "AG", 300, breaker="Line.breaker")
    without, with_motors = (
        np.abs(simulator.run(fault, conditions=utility(1, motor_share=share, inverters=0)).block.phasors[:, 1])
        for share in (0, 0.4)
    )
    assert with_motors[89] > 0.2 * with_motors[0] > 4 * without[89]
    assert with_motors[-1] < 0.01 * with_motors[0]


def test_a_generator_feeds_a_fault_from_behind_its_subtransient_reactance(tmp_path):
    machine = "New Generator.g bus1=far kv=11 kva=1000 kw=1 pf=1 xdpp=0.2"
    run = one_line(tmp_path, machine).run(Fault("Line.only", 1, "ABCG", 0, duration_s=0.3), conditions=STEPPED)
    rated_a, age_s = 1000 / np.sqrt(3) / 11, 0.1 - 0.01  # its flux follows a mean over the last cycle
    assert abs(run.block.phasors[70, 6]) == pytest.approx(rated_a / 0.2 * np.exp(-age_s / 0.2), rel=0.05)


def test_an_inverter_trips_in_a_deep_sag_and_rides_through_a_shallow_one(demo):
    battery = column(demo, "BATTERY/IA")
    deep, shallow = (
        demo.run(Fault("Line.m12", 0.5, "ABC", ohm, duration_s=0.2), conditions=STEPPED) for ohm in (0, 20)
    )
    assert abs(deep.block.phasors[-1, battery]) < 0.01
    assert shallow.block.phasors[-1, battery] == pytest.approx(shallow.block.phasors[0, battery], rel=1e-3)


@pytest.mark.parametrize(("line", "station"), [("Line.w5", "DEPOT"), ("Line.n6", "SOLAR")])
def test_an_inverter_beyond_a_break_trips_before_the_open_phase_runs_away(line, station):
    simulator = Simulator.of(SITES["urban"])
    run = simulator.run(BrokenConductor(line, 0.5, "A"), conditions=replace(EXACT, demand=0.2))
    voltage_v, current_a = (
        np.abs(run.block.phasors[:, column(simulator, f"{station}/{name}")]) for name in ("VA", "IB")
    )
    assert 1.1 < voltage_v.max() / voltage_v[0] < 2.2
    assert current_a[-1] < 0.05 * current_a[0]


def test_a_ct_follows_up_to_its_knee_and_then_loses_the_end_of_each_half_wave():
    angles_rad = 2 * np.pi * (np.arange(3 * 128) + 0.5) / 128
    primary_a = np.sqrt(2) * 1000 * np.cos(angles_rad)
    assert np.array_equal(saturated(primary_a, 1001, 0), primary_a)
    # At twice the knee the core is full when 1 - cos(angle) reaches 1, which is half way.
    last_cycle_a = saturated(primary_a, 500, 0)[-128:]
    assert np.mean(last_cycle_a == 0) == pytest.approx(0.5, abs=0.02)


def test_what_must_be_stepped_cannot_be_mixed_with_what_must_be_joined(demo):
    with pytest.raises(InputError, match="cannot share a scenario"):
        demo.run(Fault("Line.m5", arc_v=300), LoadChange("Load.m2"))
