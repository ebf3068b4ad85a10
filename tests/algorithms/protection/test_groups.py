import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.papers import relays
from faultlocus.algorithms.protection.clustering import cluster, elbow
from faultlocus.algorithms.protection.curves import FACTOR_AND_EXPONENT, Characteristic
from faultlocus.algorithms.protection.dials import best_dials
from faultlocus.algorithms.protection.groups import setting_groups
from faultlocus.algorithms.protection.task import Task
from faultlocus.grid.relay_study import DialRange, Duty, load_study
from tests.reference import reference

STANDARD = Characteristic("iec-standard-inverse", 100)


def pair(main, main_a, backup, backup_a):
    return Duty(main=main, main_a=main_a, backup=backup, backup_a=backup_a)


def task_of(**duties):
    return Task(dict.fromkeys("ABC", STANDARD), duties, 0.3, DialRange())


def graded_by_hand(task, scenarios):
    """Raise each backup until it waits long enough, and go round until nothing moves. None if a dial runs out."""
    steps = dict.fromkeys(task.relays, 0)
    pairs = [duty for scenario in scenarios for duty in task.pairs(scenario)]
    while max(steps.values()) <= task.dial.steps:
        before = dict(steps)
        for duty in pairs:
            main_s, backup_s = task.seconds_per_dial(duty)
            needed = (main_s * task.dial.at(steps[duty.main]) + task.cti_s + 1e-7) / backup_s
            steps[duty.backup] = max(steps[duty.backup], math.ceil((needed - task.dial.min) / task.dial.step))
        if steps == before:
            return {relay: task.dial.at(its) for relay, its in steps.items()}
    return None


@st.composite
def tasks(draw, most_scenarios):
    names = [f"R{number}" for number in range(draw(st.integers(2, 5)))]
    characteristic = st.builds(Characteristic, st.sampled_from(sorted(FACTOR_AND_EXPONENT)), st.integers(50, 400))
    currents_a = st.integers(30, 6000)
    duty = st.permutations(names).flatmap(
        lambda two: st.builds(pair, st.just(two[0]), currents_a, st.just(two[1]), currents_a)
    )
    duties = draw(st.lists(st.lists(duty, min_size=1, max_size=5), min_size=1, max_size=most_scenarios))
    dial = draw(st.sampled_from([DialRange(), DialRange(min=0.025, max=1.2, step=0.025)]))
    return Task(
        {name: draw(characteristic) for name in names}, {f"s{n}": its for n, its in enumerate(duties)}, 0.3, dial
    )


@pytest.mark.parametrize(
    ("curve", "seconds"), [("iec-standard-inverse", 2.97), ("iec-very-inverse", 1.5), ("iec-extremely-inverse", 0.808)]
)
def test_times_at_ten_times_pickup(curve, seconds):
    assert Characteristic(curve, 100).seconds_per_dial(1000) == pytest.approx(seconds, rel=1e-3)
    assert Characteristic(curve, 100, max_multiple=10).seconds_per_dial(9000) == pytest.approx(seconds, rel=1e-3)
    assert Characteristic(curve, 100).seconds_per_dial(100) == math.inf


def test_the_papers_base_scenario_reaches_the_exact_optimum():
    task = Task.of(load_study(reference("papers/relay-study.yaml")), None)
    (group,) = setting_groups(task, 4)
    assert group.main_times_s["base"] == pytest.approx(4.14, abs=0.005)
    assert group.dials == graded_by_hand(task, ["base"])
    assert min(task.margin_s(duty, group.dials) for duty in task.pairs("base")) >= 0.3
    assert len(task.pairs("base")) == 12


@pytest.mark.parametrize("published_pickups", [False, True])
def test_the_papers_ten_scenarios_need_at_most_five_groups(published_pickups):
    study = load_study(relays.STUDY)
    task = relays.task_of(relays.with_published_pickups(study) if published_pickups else study)
    groups = setting_groups(task, 5)
    assert len(groups) <= 5
    assert sorted(int(name) for group in groups for name in group.scenarios) == list(range(1, 11))
    assert min(group.least_margin_s for group in groups) >= 0.3
    assert "miscoordinated" not in [problem.kind for group in groups for problem in group.problems]


@settings(max_examples=60)
@given(tasks(most_scenarios=2))
def test_the_solver_agrees_with_grading_by_hand(task):
    dials, by_hand = best_dials(task, list(task.duties)), graded_by_hand(task, task.duties)
    all_hold = all(task.margin_s(duty, dials) >= 0.3 for name in task.duties for duty in task.pairs(name))
    assert dials == by_hand if by_hand else not all_hold


@settings(max_examples=25)
@given(tasks(most_scenarios=4), st.integers(1, 4))
def test_every_scenario_gets_one_group_and_every_short_margin_is_named(task, max_groups):
    groups = setting_groups(task, max_groups)
    assert len(groups) <= max_groups
    assert groups[0].scenarios[0] == "s0"
    assert sorted(name for group in groups for name in group.scenarios) == list(task.duties)
    for group in groups:
        assert set(group.dials.values()) <= {task.dial.at(steps) for steps in range(task.dial.steps + 1)}
        named = {(p.scenario, p.main, p.backup) for p in group.problems if p.kind == "miscoordinated"}
        for name in group.scenarios:
            short = {(name, d.main, d.backup) for d in task.pairs(name) if task.margin_s(d, group.dials) < 0.3}
            assert short <= named
            if max_groups >= len(task.duties) and all(graded_by_hand(task, [each]) for each in task.duties):
                assert not short


def test_opposite_flows_get_a_group_each_or_else_a_reason():
    task = task_of(
        east=[pair("A", 1000, "B", 1000)], west=[pair("B", 1000, "A", 1000)], again=[pair("A", 990, "B", 990)]
    )
    assert [(g.scenarios, g.problems) for g in setting_groups(task, 4)] == [(("east", "again"), []), (("west",), [])]
    (problem,) = setting_groups(task, 1)[0].problems
    assert (problem.scenario, problem.main, problem.backup) == ("west", "B", "A")
    assert "Allow more groups" in problem.reason


@pytest.mark.parametrize(
    ("duty", "kinds", "words"),
    [
        (pair("A", 102, "B", 5000), ["miscoordinated"], "B would need a dial of 10.4"),
        (pair("A", 90, "B", 500), ["no-trip", "miscoordinated"], "only the backup operates"),
        (pair("A", 900, "B", 50), ["no-backup"], "B sees 50 A, too little for its pickup of 100 A"),
    ],
)
def test_a_hopeless_pair_is_named_and_spoils_no_other(duty, kinds, words):
    (group,) = setting_groups(task_of(base=[duty, pair("B", 1000, "C", 1000)]), 1)
    assert [problem.kind for problem in group.problems] == kinds
    assert words in group.problems[-1].reason
    assert group.dials == {"A": 0.05, "B": 0.05, "C": 0.151}


def test_the_elbow_finds_three_clouds():
    points = np.repeat([[0, 0], [10, 0], [5, 9]], 5, axis=0) + np.random.default_rng(0).normal(0, 0.3, (15, 2))
    assert elbow(points) == 3
    assert [len(set(cloud)) for cloud in cluster(points, 3).reshape(3, 5)] == [1, 1, 1]
    assert elbow(np.zeros((4, 2))) == 1
