"""The accuracy benchmark's own arithmetic."""

import math
from dataclasses import replace

import pytest

from benchmarks.accuracy import STUDIES, Trial
from benchmarks.coverage_plot import Point, points
from benchmarks.scoring import Case, marks
from faultlocus.events import Span
from faultlocus.simulators.feeders import SITES


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    trial = Trial(STUDIES[0], SITES["rural"], 1, tmp_path_factory.mktemp("trial"))
    ((_, (done,)),) = trial.rows([3], calibrates=False)
    return done


def with_search(case, *spans):
    event = case.faults[0].model_copy(update={"search": list(spans)})
    return Case(case.run, [event], case.grid)


def test_a_miss_is_not_covered_and_a_second_answer_is_false(case):
    assert list(marks(replace(case, events=[]))) == [(False, False, False, math.inf, math.inf, False)]
    assert [replace(case, events=case.faults[:1] * count).false_faults for count in (0, 1, 2)] == [0, 0, 1]


def test_claims_add_up_along_the_search_and_are_set_against_the_truth(case):
    right, wrong = (
        Span(element=element, from_fraction=0, to_fraction=1, probability=0)
        for element in (case.run.truth.location.element, "Line.breaker")
    )

    def search(first, second):
        return with_search(
            case, first.model_copy(update={"probability": 0.6}), second.model_copy(update={"probability": 0.39})
        )

    cases = 7 * [search(right, wrong)] + 2 * [search(wrong, right)] + [search(wrong, wrong)]
    assert points(cases) == [pytest.approx((0.6, 0.7, 10)), pytest.approx((0.99, 0.9, 10))]
    assert Point(0.99, 0.9, 10).interval == pytest.approx((0.596, 0.982), abs=0.001)  # Wilson's, from tables
