"""Cases of the accuracy benchmark that stand for a whole kind of mistake."""

import pytest

from benchmarks.accuracy import STUDIES, Trial
from benchmarks.first_answers import provisional_cases
from benchmarks.scoring import marks
from faultlocus.analysis.assessment import ONE_VOLTAGE_WARNING
from faultlocus.simulators.feeders import SITES


def trial_of(name, folder, seed=6047):
    (study,) = (each for each in STUDIES if each.name == name)
    return Trial(study, SITES[study.feeder], seed, folder)


def assert_right(case):
    assert case.false_faults == 0
    assert [(mark.found, mark.covered) for mark in marks(case)] == [(True, True)]


@pytest.mark.parametrize(
    ("name", "numbers"),
    [
        pytest.param("urban, M class, 60 a second", [5, 11, 12], id="an M-class filter's ringing is no second fault"),
        pytest.param("delta, restriking", range(6), id="a restriking arc lies inside its search"),
    ],
)
def test_one_fault_is_reported_and_covered(name, numbers, tmp_path):
    ((_, cases),) = trial_of(name, tmp_path).rows(list(numbers), calibrates=False)
    for case in cases:
        assert_right(case)


def test_a_failed_vt_beside_wandering_load_is_no_certain_broken_conductor(tmp_path):
    ((_, (case,)),) = trial_of("rural, harmless look-alikes", tmp_path, seed=2903).rows([7], calibrates=False)
    assert [event.warnings for event in case.faults] == [[ONE_VOLTAGE_WARNING]]


@pytest.mark.parametrize("name", ["urban, short circuits", "urban, fuse-cleared"])
def test_an_early_answer_covers_the_fault(name, tmp_path):
    trial = trial_of(name, tmp_path)
    runs = (trial.run(number, trial.owner(number)) for number in range(6))
    early = [case for run in runs for window, case in provisional_cases(trial.simulator, run) if window.is_early]
    assert len(early) >= 2
    for case in early:
        assert_right(case)
