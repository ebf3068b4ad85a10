from dataclasses import replace

import numpy as np
import pytest

from benchmarks.papers import relays
from faultlocus.algorithms.protection.advisor import GroupAdvisor
from faultlocus.errors import InputError
from faultlocus.grid.relay_study import load_study
from faultlocus.network_state import NetworkState
from faultlocus.phasors import Block
from faultlocus.service.relay_study import study_of
from faultlocus.simulators.millbrook import DEMO_STUDY
from faultlocus.simulators.scenarios import FIELD, ClockJump, Fault, MissingData, Simulator

EAST_BACKFED = {"Line.m8": False, "Line.tie": True}


@pytest.fixture(scope="module")
def simulator():
    return Simulator.of()


@pytest.fixture(scope="module")
def advisor(simulator):
    return GroupAdvisor(load_study(DEMO_STUDY), simulator.grid)


def block(simulator, switches, *happenings, seed=0):
    conditions = replace(FIELD, state=NetworkState(switches=switches))
    return simulator.run(*happenings, conditions=conditions, seed=seed, seconds=0.25).block


def test_the_papers_scenarios_are_recognised_in_field_conditions():
    study = load_study(relays.STUDY)
    assert relays.recognition(relays.watched_microgrid(study), study, seeds=4) == {"right": 20}


def test_one_pmu_withholds_advice_rather_than_guess():
    study = load_study(relays.STUDY)
    verdicts = relays.recognition(relays.watched_microgrid(study, sources_metered=False), study, seeds=4)
    assert verdicts["withheld"] > 0 == verdicts["wrong"]


@pytest.mark.parametrize("seed", range(3))
def test_a_feeder_that_is_fed_another_way_gets_another_group(simulator, advisor, seed):
    assert advisor.recommend(block(simulator, {}, seed=seed)).setting_group == 1
    advice = advisor.recommend(block(simulator, EAST_BACKFED, seed=seed))
    assert (advice.setting_group, advice.scenario) == (2, "east-backfed")


def test_a_state_that_the_study_lacks_gets_no_advice(simulator, advisor):
    advice = advisor.recommend(block(simulator, {"Line.m8": False}))
    assert advice.setting_group is None
    assert "none of the study's scenarios" in advice.reason


def test_the_advice_stands_through_a_fault_and_bad_channels_but_not_without_data(simulator, advisor):
    flaws = MissingData("MILL", at_s=0), ClockJump("SOLAR", 2e-3, at_s=0, flagged=True)
    quiet = block(simulator, EAST_BACKFED, *flaws)
    assert advisor.recommend(quiet).setting_group == 2
    assert advisor.recommend(block(simulator, EAST_BACKFED, Fault("Line.m3", at_s=0.2))).setting_group == 2
    assert advisor.recommend(Block.of(quiet.timing, 0, quiet.phasors * np.nan)).setting_group is None


def test_a_study_of_another_network_is_refused(simulator):
    with pytest.raises(InputError, match="must name the model of site millbrook"):
        study_of(simulator.site.model_copy(update={"relay_study": relays.STUDY}), simulator.grid)
