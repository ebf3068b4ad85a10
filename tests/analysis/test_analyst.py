"""Scenarios on the demo feeder, with OpenDSS as the truth and a model that is stale in the usual ways."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.hardships import DEMO_ROWS, LOOP, ROWS, TRANSFER, cases
from benchmarks.scoring import marks
from faultlocus.algorithms.causes import Cause
from faultlocus.algorithms.location import registry
from faultlocus.analysis.analyst import Analyst
from faultlocus.errors import InputError
from faultlocus.network_state import NetworkState
from faultlocus.phasors import Quality
from faultlocus.simulators.scenarios import (
    FIELD,
    CapacitorSwitching,
    Clipping,
    ClockJump,
    Fault,
    GeneratorChange,
    LoadChange,
    MissingData,
    Sag,
    Simulator,
    SupplyLoss,
    Switching,
    TapChange,
)
from tests.algorithms.judging import assert_located, events_of, faults_of, search_m, windows_of
from tests.simulators.sites import column, variant

TYPES = ["AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC", "ABCG"]
SPUR_FAULT = Fault("Line.b6", 0.4, "BG", 2.0)
CUT_AT_NO_SWITCH = NetworkState(switches={"Line.tie": True, "Line.q1": False})
TRUNK_FAULT = Fault("Line.m10", 0.6, "AG", 1.0)


@pytest.fixture(scope="module")
def demo():
    return Simulator.of()


@pytest.mark.parametrize("fault_type", TYPES)
def test_an_exact_model_gives_type_current_resistance_and_place(demo, fault_type):
    run = demo.run(Fault("Line.q2", 0.3, fault_type, 3.0, duration_s=0.2))
    (event,) = events_of(demo, run)
    assert event.fault_type == fault_type or {event.fault_type, fault_type} == {"ABC", "ABCG"}
    assert event.current_a == pytest.approx(run.truth.current_a, rel=0.002)
    assert event.resistance_ohm == pytest.approx(3.0, rel=0.005)
    assert event.location.element == "Line.q2"
    assert_located(event, run.truth, demo.grid, within_m=10)
    assert search_m(event) < 450  # the site file does not say that the model is exact
    assert (event.warnings, event.excluded) == ([], [])


@pytest.mark.parametrize(
    ("row", "median_m"),
    [
        ("field", 30),
        ("M-class PMUs", 30),
        ("no common clock", 30),
        ("0.5 Hz off nominal", 30),
        ("slow offset, X/R 20", 30),
        ("fluctuating load", 30),
        ("unmodelled generation", 60),
        ("islanded", 60),
        ("arcing", 60),
        ("100 to 300 ohm", 200),
        ("silent clock jump", 40),
        ("head PMU absent", 60),
        ("loop closed, told", 30),
    ],
)
def test_a_hardship_costs_neither_the_fault_nor_the_truth_of_the_search(demo, row, median_m):
    done = list(cases(demo, (ROWS | DEMO_ROWS)[row], count=5, seed=2))
    found, typed, covered, error_m, _, _ = np.array([mark for case in done for mark in marks(case)]).T
    assert [len(case.faults) for case in done] == [1] * 5
    assert found.all() and typed.all() and covered.all()
    assert np.median(error_m) < median_m


def test_one_pmu_lists_every_branch_at_the_right_distance(demo):
    head = variant(demo, measurements=[each.model_dump() for each in demo.site.measurements[:2]])
    run = head.run(Fault("Line.s3", 0.5, "BC", 0.5), conditions=FIELD, seed=1)
    (event,) = faults_of(head, run)
    assert {span.element.split(".")[1][0] for span in event.search} >= {"s", "m", "n"}
    assert sum(span.probability for span in event.search) == pytest.approx(0.99, abs=0.005)
    assert [span.probability for span in event.search] == sorted((s.probability for s in event.search), reverse=True)
    assert_located(event, run.truth, head.grid, within_m=np.inf)


def test_a_pmu_at_every_bus_tells_twin_spurs_apart(demo):
    buses = {bus for line in demo.grid.watched_lines for bus in line.buses}
    phases = {bus: ["ABC"[n - 1] for n in demo.grid.network.bus_nodes[bus]] for bus in sorted(buses)}
    voltages = [{"station": bus, "voltage": bus, "channels": {p: f"V{p}" for p in at}} for bus, at in phases.items()]
    dense = variant(demo, streams=[], measurements=[demo.site.measurements[1].model_dump(), *voltages])
    run = dense.run(Fault("Line.a4", 0.5, "AG", 5.0), conditions=FIELD, seed=1)
    (event,) = faults_of(dense, run)
    assert [span.element for span in event.search] == ["Line.a4"]
    assert_located(event, run.truth, dense.grid, within_m=30)


def test_a_fault_at_a_bus_names_the_bus(demo):
    (event,) = faults_of(demo, demo.run(Fault("m9", fault_type="CA"), conditions=FIELD, seed=1))
    assert event.location.bus == "m9"


def test_taps_capacitors_and_demand_are_estimated(demo):
    state = NetworkState(capacitors={"Capacitor.m10": False})
    run = demo.run(TRUNK_FAULT, conditions=replace(FIELD, demand=0.5, load_spread=0.1, state=state), seed=1)
    details = faults_of(demo, run)[0].methods[0].details
    assert details["demand"] == pytest.approx(0.5, abs=0.05)
    assert details["capacitors"] == run.state.capacitors
    assert all(abs(details["taps"][name] - steps) <= 1 for name, steps in run.state.taps.items())


def test_a_regulator_on_manual_control_does_no_harm(demo):
    blocked = NetworkState(taps={"Transformer.reg_a": -8})
    run = demo.run(TRUNK_FAULT, conditions=replace(FIELD, state=blocked), seed=1)
    (event,) = faults_of(demo, run)
    assert abs(event.methods[0].details["taps"]["Transformer.reg_a"] + 8) <= 1
    assert (event.warnings, event.excluded) == ([], [])
    assert_located(event, run.truth, demo.grid, within_m=40)


def test_a_told_state_is_used_and_recorded(demo):
    run = demo.run(Fault("Line.q2", 0.5, "ABG"), conditions=replace(FIELD, state=TRANSFER), seed=1)
    told = demo.grid.with_state(TRANSFER)
    (event,) = faults_of(demo, run, told)
    assert (event.network_state, event.model, event.warnings) == (TRANSFER, demo.grid.network.fingerprint, [])
    assert_located(event, run.truth, told, within_m=40)


@pytest.mark.parametrize(
    ("state", "words"),
    [(LOOP, "Line.tie closed"), (TRANSFER, "Line.tie closed and Line.n1 open"), (CUT_AT_NO_SWITCH, "Line.tie closed")],
)
def test_an_untold_switching_is_named_and_the_search_still_holds_the_fault(demo, state, words):
    run = demo.run(Fault("Line.q2", 0.5, "AG", 0.5), conditions=replace(FIELD, state=state), seed=1)
    (event,) = faults_of(demo, run)
    assert words in event.warnings[0]
    assert_located(event, run.truth, demo.grid.with_state(state), within_m=np.inf)


def test_steady_data_that_disagree_with_the_model_are_reported(demo):
    analyst = Analyst(demo.site, demo.grid)
    assert analyst.prepare(demo.run(conditions=FIELD, seed=1).block[:30]) == []
    cut_off = replace(FIELD, state=NetworkState(switches={"Line.s1": False}))
    assert analyst.prepare(demo.run(conditions=cut_off, seed=1).block[:30]) != []


def test_an_evolving_fault_is_one_event_with_stages(demo):
    run = demo.run(replace(TRUNK_FAULT, duration_s=0.25, becomes=((0.1, "ABG"),)), conditions=FIELD, seed=1)
    (event,) = faults_of(demo, run)
    assert [stage.fault_type for stage in event.stages] == ["AG", "ABG"]
    assert abs(event.stages[1].time - run.truth.stages[1].time).total_seconds() < 0.02
    assert event.fault_type == "ABG"
    assert_located(event, run.truth, demo.grid, within_m=40)


@pytest.mark.parametrize("second", [SPUR_FAULT, Fault("Line.n3", 0.5, "AG", 2.0)])
def test_a_second_fault_while_the_first_lasts_is_an_event_of_its_own(demo, second):
    run = demo.run(replace(TRUNK_FAULT, duration_s=0.3), replace(second, at_s=0.72, duration_s=0.18), conditions=FIELD)
    events = faults_of(demo, run)
    assert [event.fault_type for event in events] == ["AG", second.fault_type]
    assert events[0].id != events[1].id
    for event, truth in zip(events, run.truths, strict=True):
        assert_located(event, truth, demo.grid, within_m=80)


def test_the_shots_of_a_reclose_sequence_are_one_incident_and_share_their_evidence(demo):
    fault = replace(TRUNK_FAULT, breaker="Line.m8", dead_times_s=(0.5, 1.0), permanent=True)
    run = demo.run(fault, conditions=FIELD, seed=1, seconds=3.5)
    first, *later = events = faults_of(demo, run)
    assert [event.incident for event in events] == [None, first.id, first.id]
    assert {event.cause for event in later} == {Cause.RECLOSE}
    for event, truth in zip(events, run.truths, strict=True):
        assert_located(event, truth, demo.grid, within_m=40)


def test_a_faint_shot_is_narrowed_by_the_bolted_one_before_it(demo):
    fault = replace(SPUR_FAULT, breaker="Line.m8", dead_times_s=(0.5,), permanent=True)
    bolted, faint = (
        windows_of(demo, demo.run(replace(fault, resistance_ohm=ohm), conditions=FIELD, seed=1, seconds=2))
        for ohm in (0.2, 20)
    )
    analyst, reclose = Analyst(demo.site, demo.grid), next(window for window in faint if window.earlier)
    (alone,), (combined,) = analyst.assess(reclose), analyst.assess(replace(reclose, earlier=(bolted[0],)))
    assert search_m(combined) < 0.9 * search_m(alone)


def test_closing_a_dead_feeder_on_to_a_fault_is_located(demo):
    dead = replace(FIELD, state=NetworkState(switches={"Line.breaker": False}))
    run = demo.run(Switching("Line.breaker", duration_s=None), TRUNK_FAULT, conditions=dead, seed=1)
    (event,) = faults_of(demo, run)
    assert "dead before" in event.warnings[0]
    assert_located(event, run.truths[-1], demo.grid, within_m=200)


@pytest.mark.parametrize(
    ("flaw", "station", "reason"),
    [
        (MissingData("MILL", at_s=0.5, duration_s=None), "MILL", Cause.MISSING_DATA),
        (ClockJump("DAIRY", 1e-3, flagged=True, at_s=0.4), "DAIRY", Cause.CLOCK_UNSYNCHRONISED),
        (ClockJump("DAIRY", 3e-4, flagged=False), "DAIRY", Cause.CLOCK_JUMP),
        (Clipping("SUBSTATION", peak_a=1000, at_s=0), "SUBSTATION", "inconsistent"),
    ],
)
def test_a_bad_pmu_is_left_out_and_named(demo, flaw, station, reason):
    run = demo.run(TRUNK_FAULT, flaw, conditions=FIELD, seed=1)
    (event,) = faults_of(demo, run)
    assert {exclusion.channel.split("/")[0] for exclusion in event.excluded} == {station}
    assert all(exclusion.reason.startswith(reason) for exclusion in event.excluded)
    assert_located(event, next(truth for truth in run.truths if truth.kind == "fault"), demo.grid, within_m=60)


@pytest.mark.parametrize(("label", "factor"), [("MILL/VA", 1.1), ("RECLOSER/IA", -1), ("BATTERY/VB", 0)])
def test_a_miswired_channel_is_left_out_and_named(demo, label, factor):
    run = demo.run(TRUNK_FAULT, conditions=FIELD, seed=1)
    run.block.phasors[:, column(demo, label)] *= factor
    (event,) = faults_of(demo, run)
    assert [exclusion.channel for exclusion in event.excluded] == [label]
    assert_located(event, run.truth, demo.grid, within_m=60)


@pytest.mark.parametrize(
    ("happening", "kind", "cause"),
    [
        (LoadChange("Load.mill", 2), "switching", Cause.LOAD),
        (CapacitorSwitching("Capacitor.s3"), "switching", Cause.CAPACITOR),
        (TapChange("Transformer.reg_b", 1), "switching", Cause.TAP),
        (GeneratorChange("Generator.solar", 0), "switching", Cause.GENERATOR),
        (GeneratorChange("Generator.dairy", 0), "switching", Cause.GENERATOR),
        (Sag(0.6, "AB"), "external", Cause.UPSTREAM_SAG),
        (SupplyLoss(duration_s=None), "external", Cause.LOSS_OF_SUPPLY),
        (ClockJump("MILL", 5e-4, flagged=False), "data", Cause.CLOCK_JUMP),
    ],
)
def test_what_is_no_fault_is_told_for_what_it_is(demo, happening, kind, cause):
    run = demo.run(happening, conditions=FIELD, seed=1)
    assert [(event.kind, event.cause, event.location) for event in events_of(demo, run)] == [(kind, cause, None)]
    assert not any(map(Analyst(demo.site, demo.grid).assess, windows_of(demo, run, "provisional")))


def test_an_unmeasured_inverter_that_trips_is_no_fault(demo):
    voltages = [each.model_dump() for n, each in enumerate(demo.site.measurements) if each.voltage or n == 1]
    sparse = variant(demo, measurements=voltages)
    run = sparse.run(GeneratorChange("Generator.solar", 0), conditions=replace(FIELD, generation=1), seed=1)
    assert [(event.kind, event.cause) for event in events_of(sparse, run)] == [("switching", Cause.GENERATOR)]


def test_the_provisional_answer_has_the_final_id_and_does_not_change_the_final_answer(demo):
    run = demo.run(SPUR_FAULT, conditions=FIELD, seed=1)
    analyst = Analyst(demo.site, demo.grid)
    analyst.prepare(run.block[:30])
    (early,), (first,) = (analyst.assess(window) for window in windows_of(demo, run, "provisional"))
    (final,) = analyst.assess(windows_of(demo, run)[0])
    for event in (early, first):
        assert (event.id, event.state, event.fault_type) == (final.id, "provisional", "BG")
    assert_located(early, run.truth, demo.grid, within_m=search_m(early))
    assert_located(first, run.truth, demo.grid, within_m=100)
    assert final == faults_of(demo, run)[0]


def test_with_no_model_a_fault_is_classified_and_the_methods_say_why_they_cannot_locate(demo):
    analyst, (window,) = Analyst(demo.site, None), windows_of(demo, demo.run(TRUNK_FAULT))
    event = analyst.compare(window, *analyst.assess(window))
    assert (event.kind, event.fault_type, event.location) == ("fault", "AG", None)
    assert [(each.method, each.reason) for each in event.methods] == [
        (method, "the site names no network model") for method in registry.METHODS
    ]


def test_another_method_stands_in_where_there_are_no_angles(demo):
    run = demo.run(replace(TRUNK_FAULT, fault_type="ABC"))
    run.block.phasors[:] = np.abs(run.block.phasors)
    (event,) = faults_of(demo, run)
    assert "angles" in event.methods[0].reason
    assert event.method == "sparse"
    assert run.truth.error_m(event, demo.grid.topology) < 600


def test_a_method_that_fails_costs_only_its_own_answer(demo, monkeypatch):
    def broken(grid):
        raise ZeroDivisionError

    for method in registry.OTHER_LOCATORS:
        monkeypatch.setitem(registry.OTHER_LOCATORS, method, broken)
    analyst, (window,) = Analyst(demo.site, demo.grid), windows_of(demo, demo.run(TRUNK_FAULT))
    event = analyst.compare(window, *analyst.assess(window))
    assert event.location.element == "Line.m10"
    assert {each.reason for each in event.methods[1:]} == {"it failed with ZeroDivisionError"}


def test_an_unknown_method_is_refused_with_the_nearest_name(demo):
    with pytest.raises(InputError, match="Did you mean 'cutset'"):
        Analyst(demo.site, demo.grid, "cutsets")


@pytest.fixture(scope="module")
def far_ends(demo):
    """Only the voltages at the ends of the branches."""
    return variant(demo, measurements=[each.model_dump() for each in demo.site.measurements[4:] if each.voltage])


def test_with_no_current_from_the_source_a_bolted_fault_is_not_taken_for_an_interruption(far_ends):
    run = far_ends.run(Fault("Line.m5", 0.5, "BG", 0.01), conditions=FIELD, seed=1)
    (event,) = faults_of(far_ends, run)
    assert_located(event, run.truth, far_ends.grid, within_m=100)


def test_with_no_current_from_the_source_a_sag_says_that_it_may_be_a_fault(far_ends):
    (event,) = events_of(far_ends, far_ends.run(Sag(0.6), conditions=FIELD, seed=1))
    assert event.kind == "external"
    assert "A fault upstream of the PMUs would look the same" in event.warnings[0]


def test_regulators_that_have_all_run_to_their_limit_are_not_blamed_on_a_channel(demo):
    runaway = NetworkState(taps={f"Transformer.reg_{phase}": -16 for phase in "abc"})
    run = demo.run(TRUNK_FAULT, conditions=replace(FIELD, state=runaway), seed=1)
    (event,) = faults_of(demo, run)
    assert (event.warnings, event.excluded) == ([], [])
    assert_located(event, run.truth, demo.grid, within_m=40)


def test_a_balanced_fault_larger_than_an_unmeasured_inverter_is_not_taken_for_its_trip(demo):
    head = variant(demo, measurements=[each.model_dump() for each in demo.site.measurements[:2]])
    run = head.run(Fault("Line.n5", 0.9, "ABC", 55), conditions=FIELD, seed=1)
    assert [event.fault_type for event in faults_of(head, run)] == ["ABC"]


@pytest.mark.parametrize("begins", range(70, 76))
def test_the_end_of_a_fault_is_no_fault_if_the_data_began_during_it(demo, begins):
    run = demo.run(Fault("Line.n3", 0.7, "BC", 2.0, duration_s=0.1))
    faults = faults_of(demo, replace(run, block=run.block[begins:]))
    # Data that begin on the onset's ramp may still give that fault itself.
    assert all(abs((event.time - run.truth.time).total_seconds()) < 0.02 for event in faults)


def test_a_drop_out_right_after_the_first_answer_loses_neither_that_fault_nor_the_next(demo):
    fault = Fault("Line.s2", 0.2, "ABC", 0.5, duration_s=0.1)
    run = demo.run(fault, replace(fault, at_s=1.5), seconds=2.5)
    run.block.phasors[75:101], run.block.quality[75:101] = np.nan, Quality.MISSING
    assert [event.location.element for event in faults_of(demo, run)] == ["Line.s2"] * 2
