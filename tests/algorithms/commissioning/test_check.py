import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.checking import MISTAKES, ONE, as_read, head_current, trial, wiring
from faultlocus.algorithms.commissioning.check import check_data, is_exporting
from faultlocus.algorithms.commissioning.corrections import changed_site
from faultlocus.algorithms.commissioning.steady import steady_step
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.network_state import NetworkState
from faultlocus.simulators.feeders import RURAL_SITE
from faultlocus.simulators.scenarios import FIELD, Fault, MissingData, Simulator, utility
from tests.simulators.sites import variant


@pytest.fixture(scope="module")
def demo():
    """The site file states the errors of the field conditions."""
    return variant(Simulator.of(), model={"line_error_percent": 2, "load_error_percent": 25})


def quiet(simulator, *happenings, conditions=FIELD, seed=1):
    return simulator.run(*happenings, conditions=conditions, seed=seed, seconds=0.3).block


def kinds(simulator, block, has_model=True):
    return [each.kind for each in check_data(simulator.site, simulator.grid if has_model else None, block)]


@pytest.mark.parametrize(
    "conditions",
    [
        FIELD,
        replace(FIELD, generation=0),
        replace(FIELD, hidden_generation=0.3),
        replace(FIELD, load_fluctuation=0.01, frequency_offset_hz=0.4),
        replace(FIELD, demand=(0.2, 1.3), line_error=0.05),
    ],
)
def test_a_correct_site_gets_no_complaint(demo, conditions):
    assert [kinds(demo, quiet(demo, conditions=conditions, seed=seed)) for seed in range(4)] == [[]] * 4


# A generator's output is unknown, so that the ratio of its CT shows only if it is far off.
@pytest.mark.parametrize(
    "mistake", [name for name in MISTAKES if name not in ("none", "CT ratio, anywhere", "wrong bus")]
)
def test_a_planted_mistake_is_named_and_the_change_corrects_it(demo, mistake):
    findings, marks = trial(demo, MISTAKES[mistake], seed=list(MISTAKES).index(mistake))
    assert marks == (True, True, True), findings


def test_true_line_to_line_voltages_get_a_scale_an_angle_and_a_caution(demo):
    (finding,), _ = trial(demo, wiring("line-to-line", lambda site, rng: [4], [ONE - ONE[[1, 2, 0]]]), seed=1)
    assert (finding.changes[4].scale, finding.changes[4].angle_deg) == (pytest.approx(1 / math.sqrt(3), 1e-4), -30)
    assert "only while the phases are balanced" in finding.message


def test_a_pmu_on_the_wrong_bus_is_put_back(demo):
    entries = demo.site.measurements
    moved = {2: entries[2].model_copy(update={"voltage": "m4"})}
    moved[3] = entries[3].model_copy(update={"current": "Line.m5", "at": "m4"})
    site = changed_site(demo.site, moved)
    (finding,) = check_data(site, MeteredNetwork(site, demo.grid.network), quiet(demo))
    assert finding.kind == "bus"
    assert finding.changes[2].voltage == "m7r"


def test_two_stations_that_are_exchanged_are_put_back(demo):
    entries = demo.site.measurements
    stations = {0: "MILL", 1: "MILL", 6: "SUBSTATION", 7: "SUBSTATION"}
    site = changed_site(demo.site, {n: entries[n].model_copy(update={"station": name}) for n, name in stations.items()})
    (finding,) = check_data(site, MeteredNetwork(site, demo.grid.network), as_read(site, demo.site, quiet(demo)))
    assert changed_site(site, finding.changes).measurements == entries


def test_several_mistakes_are_found_at_once_on_top_of_earlier_corrections(demo):
    truth, entries = quiet(demo), demo.site.measurements
    site = changed_site(
        demo.site,
        {
            0: entries[0].model_copy(update={"scale": 0.001}),
            3: entries[3].model_copy(update={"reversed": ["B"]}),
            6: entries[6].model_copy(update={"channels": {"A": "VA", "B": "VC", "C": "VB"}}),
        },
    )
    findings = check_data(site, MeteredNetwork(site, demo.grid.network), as_read(site, demo.site, truth))
    assert sorted(finding.kind for finding in findings) == ["phases", "polarity", "ratio"]
    changes = {number: entry for finding in findings for number, entry in finding.changes.items()}
    assert changed_site(site, changes).measurements == entries


def test_a_mistake_that_every_pmu_shares_is_one_finding(demo):
    block = quiet(demo)
    assert kinds(demo, replace(block, phasors=block.phasors * np.where(demo.site.is_current, 1, math.sqrt(3)))) == [
        "line-to-line"
    ]


def test_an_unreported_switching_is_not_blamed_on_the_wiring(demo):
    state = NetworkState(switches={"Line.tie": True, "Line.n1": False})
    loaded, relieved = (replace(FIELD, state=state, demand=1, generation=share) for share in (0, 1))
    blocks = [quiet(demo, conditions=each, seed=seed) for each in (loaded, relieved) for seed in (1, 2)]
    assert not any(check_data(demo.site, demo.grid.with_state(state), block) for block in blocks)
    # Where generation relieves the lines, this one hardly shows in steady data.
    findings = [finding for block in blocks for finding in check_data(demo.site, demo.grid, block)]
    assert {(each.kind, len(each.changes)) for each in findings} == {("switches", 0)}


@pytest.mark.parametrize("name", ["Line.breaker", "Line.m8"])
def test_a_breaker_that_is_wrongly_reported_open_is_the_one_cause(demo, name):
    grid = demo.grid.with_state(NetworkState(switches={name: False}))
    (finding,) = check_data(demo.site, grid, quiet(demo))
    assert (finding.kind, finding.changes) == ("switches", {})
    assert f"{name} is reported open, and is probably closed" in finding.message


def test_an_open_recloser_is_not_taken_for_dead_channels(demo):
    state = NetworkState(switches={"Line.m8": False})
    block = quiet(demo, conditions=replace(FIELD, state=state, generation=0))
    (finding,) = check_data(demo.site, demo.grid, block)
    assert (finding.kind, finding.changes, "Line.m8" in finding.message) == ("switches", {}, True)
    assert check_data(demo.site, demo.grid.with_state(state), block) == []


def test_a_wrongly_reported_tap_is_not_taken_for_a_ratio(demo):
    run = demo.run(conditions=FIELD, seed=1, seconds=0.3)
    assert check_data(demo.site, demo.grid.with_state(run.state), run.block) == []
    wrong = NetworkState(taps={name: -14 if steps > 0 else 14 for name, steps in run.state.taps.items()})
    (finding,) = check_data(demo.site, demo.grid.with_state(wrong), run.block)
    assert (finding.kind, finding.changes, "reported tap" in finding.message) == ("switches", {}, True)


def test_a_ct_on_the_wrong_tap_is_found_from_several_hours():
    rural, wrong_tap = Simulator.of(RURAL_SITE), wiring("ratio", head_current, [ONE * 1.5])
    assert trial(rural, wrong_tap, 1, utility(1), hours=8)[1] == (True, True, True)
    assert trial(rural, MISTAKES["none"], 1, utility(1), hours=8)[0] == []


def test_one_pmu_alone_is_checked(demo):
    head = variant(demo, measurements=demo.site.measurements[:2])
    assert kinds(head, quiet(head)) == []
    for mistake in ("voltages swapped", "one CT reversed"):
        assert trial(head, MISTAKES[mistake], seed=2)[1] == (True, True, True), mistake


def test_one_pmu_cannot_tell_thirty_degrees_from_a_power_factor_and_says_so(demo):
    head = variant(demo, measurements=demo.site.measurements[:2])
    (finding,), _ = trial(head, wiring("line-to-line", lambda site, rng: [0], [ONE - ONE[[1, 2, 0]]]), seed=2)
    assert finding.kind == "line-to-line"
    assert "the magnitudes are line-to-line" in finding.message
    assert finding.message.count("these are line-to-line voltages") == 1


def test_power_that_leaves_at_the_head_is_noticed(demo):
    block = quiet(demo, conditions=replace(FIELD, generation=0))
    assert not is_exporting(demo.grid, steady_step(demo.site, [block]))
    block.phasors[:, 3:6] *= -1
    assert is_exporting(demo.grid, steady_step(demo.site, [block]))


def test_recorders_with_no_common_clock_may_have_any_angle(demo):
    adrift, block = variant(demo, synchronised=False), quiet(demo)
    assert kinds(adrift, replace(block, phasors=block.phasors * np.exp(1j * demo.site.station_numbers))) == []


def test_the_order_of_the_phases_is_checked_with_no_model(demo):
    block = quiet(demo)
    assert kinds(demo, block, has_model=False) == []
    block.phasors[:, [1, 2]] = block.phasors[:, [2, 1]]
    block.phasors[:, 3] *= -1
    assert kinds(demo, block, has_model=False) == ["phases", "polarity"]


def test_absent_data_and_a_fault_are_no_wiring_mistakes(demo):
    assert kinds(demo, quiet(demo, MissingData("MILL", at_s=0, duration_s=None))) == ["missing"]
    assert kinds(demo, quiet(demo, Fault("Line.m5", 0.5, "AG", 1, at_s=0.15))) == []
    assert check_data(demo.site, demo.grid, quiet(demo)[:3]) is None
