from dataclasses import replace

import pytest

from benchmarks.papers import relays
from faultlocus.algorithms.protection.currents import relay_grid
from faultlocus.algorithms.protection.groups import setting_groups
from faultlocus.algorithms.protection.task import Task
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.relay_study import load_study
from faultlocus.grid.site_file import load_network
from faultlocus.network_state import NetworkState
from faultlocus.simulators.millbrook import DEMO_STUDY
from faultlocus.simulators.scenarios import EXACT, Fault, Simulator


def backups(task, scenario):
    return {(duty.main, duty.backup) for duty in task.duties[scenario] if duty.backup}


def test_currents_and_pairs_are_those_of_the_papers_tables():
    task = relays.task_of(load_study(relays.STUDY))
    assert relays.largest_current_error(task) < 0.005
    numbers = ["24", "26", "31", "36", "48", "51", "54", "67", "73", "85", "93", "98"]
    assert backups(task, "1") == {(f"R{main}", f"R{backup}") for main, backup in numbers}
    assert "R2" not in {duty.main for duty in task.duties["9"]}, "no source lies behind it"


def test_backups_follow_the_way_that_the_feeder_is_fed():
    task = relays.task_of(load_study(DEMO_STUDY))
    from_substation = {("north", "substation"), ("south", "substation"), ("east", "substation")}
    assert backups(task, "night") == from_substation | {("quarry", "east"), ("dairy", "east")}
    assert ("dairy", "north") in backups(task, "east-backfed")


@pytest.mark.parametrize(
    ("path", "scenario", "tolerance"),
    [(relays.STUDY, "1", 0.002), (relays.STUDY, "10", 0.002), (DEMO_STUDY, "north-road-backfed", 0.04)],
)
def test_currents_agree_with_opendss_along_the_lines(path, scenario, tolerance):
    study = load_study(path).model_copy(update={"fault_fractions": [0.3]})
    grid, places = relay_grid(study, load_network(study.network))
    simulator = Simulator(MeteredNetwork(grid.site.model_copy(update={"network": study.network}), grid.network))
    changes = study.scenarios[scenario]
    state = NetworkState(switches=dict.fromkeys(changes.open, False) | dict.fromkeys(changes.close, True))
    task = Task.of(study, grid.network)
    assert task.pairs(scenario)
    for duty in task.pairs(scenario):
        line, bus = places[duty.main].line, places[duty.main].bus
        fault = Fault(line.name, 0.3 if bus == line.buses[0] else 0.7, "ABCG", 0)
        during_a = abs(simulator.run(fault, conditions=replace(EXACT, state=state)).steady[1])
        true_a = [during_a[places[relay].channels].max() for relay in (duty.main, duty.backup)]
        assert [duty.main_a, duty.backup_a] == pytest.approx(true_a, rel=tolerance)


def test_a_pickup_below_the_load_is_reported():
    task = relays.task_of(relays.with_published_pickups(load_study(relays.STUDY)))
    (island,) = setting_groups(replace(task, duties={"10": task.duties["10"]}), 1)
    assert [problem.main for problem in island.problems if problem.kind == "trips-on-load"] == ["R8"]
