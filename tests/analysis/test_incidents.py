"""Which later stages of a window are further faults, on assessments that are written out by hand."""

from types import SimpleNamespace as Record

import pytest

from faultlocus.analysis.incidents import Incidents


def fault_at(place, current_a, is_confirmed=True):
    posterior = Record(place=place, agrees_with=lambda other: other.place == place)
    decision, estimate = Record(is_confirmed=is_confirmed), Record(posterior=posterior)
    return Record(is_fault=True, decision=decision, estimate=estimate, current_a=current_a)


@pytest.mark.parametrize(
    ("first_suffices", "second_a", "stages"),
    [(True, 30, [[0, 1]]), (True, 400, [[0], [1]]), (False, 30, [[0], [1]])],
    ids=["a remainder", "a large second fault", "a small one that the first cannot explain"],
)
def test_a_small_remainder_beside_a_fault_that_explains_the_stage_is_no_second_fault(first_suffices, second_a, stages):
    incidents = Incidents(fault_at("here", 2000))
    incidents.add(1, alone=fault_at("here", 2000, first_suffices), beside=fault_at("there", second_a))
    assert [list(incident.assessments) for incident in incidents.faults] == stages
