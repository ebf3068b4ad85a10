from datetime import timedelta

import numpy as np
import pytest

from faultlocus.algorithms.refinement.recurring import recurring_faults
from tests.algorithms.refinement.events import START, fault, gaussian_fault, grid, holds

SPUR = ("c5", "c6", "c7")  # 471, 500 and 525 m, to a dead end


def places(events, day=365):
    return recurring_faults(grid().network, events, START + timedelta(days=day))


def test_faults_are_grouped_by_place_and_phase_and_a_reclose_counts_once():
    here = ("m5", 0.3, 0.5, 0.99)
    events = [
        fault(here, day=1),
        fault(here, day=1.0001, incident="day-1"),
        fault(("m5", 0.35, 0.55, 0.99), day=340),
        fault(here, day=50, fault_type="BG"),
        fault(("m5", 0.7, 0.9, 0.99), day=60),
        fault(("m9", 0.3, 0.5, 0.99), day=70),
        fault(here, day=80).model_copy(update={"search": []}),
    ]
    [place] = places(reversed(events))
    assert (place.id, place.phases, place.events, place.last_30_days) == ("day-1", "A", ["day-1", "day-340"], 1)
    assert place.location.element == "Line.m5" and place.location.fraction == pytest.approx(0.425, abs=0.01)


def test_searches_that_cover_much_of_the_feeder_are_no_sign_of_one_place():
    trunk = [(f"m{number}", 0, 1, 0.0825) for number in range(2, 14)]
    assert not places([fault(*trunk, day=day, fault_type="ABC") for day in range(4)])


@pytest.mark.parametrize(("shared", "expected"), [(1, 1), (0.5, 0.5), (None, 0.9), (0, 0.2)])
@pytest.mark.parametrize("count", [2, 40])
def test_the_search_shrinks_only_by_the_errors_that_are_not_shared(shared, expected, count):
    [place] = places([gaussian_fault(SPUR, 520, 40, day=day, shared=shared) for day in range(count)])
    assert place.patrol_m / place.single_patrol_m == pytest.approx((expected + (1 - expected) / count) ** 0.5, abs=0.07)


def test_a_branch_that_only_some_searches_allow_drops_out():
    spur, one, other = ("a5", 0.4, 0.6, 0.5), ("a1", 0.4, 0.6, 0.49), ("a7", 0.4, 0.6, 0.49)
    [place] = places([fault(twin, spur, day=day) for day, twin in enumerate([one, other, one, other])])
    assert place.location.element == "Line.a5" and place.search[0].probability > 0.95


@pytest.mark.parametrize(("line", "fraction", "true_m"), [("c6", 0.05, 496), ("c7", 0.98, 1485.5)])
def test_the_combined_search_holds_the_fault_when_errors_are_shared(line, fraction, true_m):
    generator, held = np.random.default_rng(0), []
    for _ in range(100):
        shared_sigmas, sigmas_m = generator.normal(0, 0.6**0.5), generator.uniform(20, 60, 6)
        means_m = true_m + sigmas_m * (shared_sigmas + generator.normal(0, 0.4**0.5, 6))
        events = [
            gaussian_fault(SPUR, *each, day=day, shared=0.6)
            for day, each in enumerate(zip(means_m, sigmas_m, strict=True))
        ]
        held.append(holds(places(events)[0].search, line, fraction))
    assert np.mean(held) >= 0.96


@pytest.mark.parametrize(
    ("days", "trend"),
    [
        ([200, 300, 340, 355, 362], "rising"),
        ([30, 110, 190, 270, 350], "steady"),
        ([5, 10, 30, 40, 90], "falling"),
        ([350, 360], None),
    ],
)
def test_the_trend_counts_from_the_sites_first_fault(days, trend):
    events = [fault(("m9", 0.3, 0.5, 0.99)), *(fault(("m5", 0.3, 0.5, 0.99), day=day) for day in days)]
    assert [place.trend for place in places(events)] == [trend]
