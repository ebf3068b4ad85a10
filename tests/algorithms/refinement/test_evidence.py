import pytest

from faultlocus.algorithms.refinement.evidence import narrow_search
from faultlocus.algorithms.refinement.records import FieldReport
from faultlocus.errors import InputError
from faultlocus.network_state import NetworkState
from tests.algorithms.refinement.events import fault, grid, holds

TWINS = fault(("a5", 0.4, 0.6, 0.6), ("a1", 0.4, 0.6, 0.39))  # two fused spurs that the PMUs cannot tell apart


def report(kind, name, observed=True, wrong=0.05, **fields):
    return FieldReport(kind=kind, name=name, observed=observed, wrong_probability=wrong, **fields)


def narrowed(event, *reports, network=None):
    return narrow_search(network or grid().network, event, reports)


def lines(result):
    return [span.element.removeprefix("Line.") for span in result.search]


def test_one_indicator_gives_bayes_odds_and_moves_the_location():
    result = narrowed(TWINS, report("indicator", "line.A1"))
    assert lines(result) == ["a1", "a5"]  # one report in twenty is wrong, so the other spur stays in
    assert result.search[0].probability / result.search[1].probability == pytest.approx(
        0.39 * 0.95 / (0.6 * 0.05), 1e-4
    )
    assert (result.location.element, result.location.fraction) == ("Line.a1", 0.5)
    assert result.reports[0].wrong_probability == pytest.approx(0.075, abs=0.003)
    assert not result.contradicted and not result.warnings


@pytest.mark.parametrize(
    "reports",
    [
        [report("indicator", "Line.a1"), report("indicator", "Line.s1", observed=False)],
        [report("device", "Fuse.a1", wrong=0.001)],
        [report("device", "Line.a1"), report("outage", "Load.a3"), report("outage", "m3", observed=False)],
    ],
)
def test_enough_evidence_drops_the_twin(reports):
    result = narrowed(TWINS, *reports)
    assert lines(result) == ["a1"] and result.search[0].probability > 0.98
    assert result.patrol_m == pytest.approx(96) and result.patrol_before_m == pytest.approx(199.8)


def test_many_calls_from_one_outage_are_not_independent():
    """They would all be out as well if the feeder's breaker had cleared a fault on the other spur."""
    result = narrowed(TWINS, *(report("outage", f"Load.a{number}") for number in range(1, 5)))
    assert lines(result) == ["a1", "a5"] and result.search[1].probability > 0.03


def test_an_indicator_cuts_its_own_line_whichever_way_that_is_fed():
    event = fault(("q2", 0.2, 0.8, 0.99), at=("q2", 0.4))
    flagged = report("indicator", "Line.q2", fraction=0.5, wrong=0.001)
    result = narrowed(event, flagged)
    assert (result.search[0].from_fraction, result.search[0].to_fraction, result.location.fraction) == (0.5, 0.8, 0.65)
    by_tie = grid().network.with_state(NetworkState(switches={"Line.tie": True, "Recloser.m8": False}))
    result = narrowed(event, flagged, network=by_tie)
    assert (result.search[0].from_fraction, result.search[0].to_fraction, result.location) == (0.2, 0.5, event.location)


def test_a_report_that_tells_nothing_new_changes_nothing():
    for reports in ([], [report("indicator", "Line.m2")]):
        result = narrowed(TWINS, *reports)
        assert (result.search, result.location, result.contradicted) == (TWINS.search, TWINS.location, False)


def test_sure_evidence_against_the_search_is_said_and_followed():
    result = narrowed(TWINS, report("device", "Fuse.a7", wrong=0.001), report("indicator", "Line.m8", wrong=0.01))
    assert result.contradicted and "contradict the PMUs" in result.warnings[0]
    assert result.outside_probability > 0.9 and result.location.element in ("Line.a7", "Line.a8")
    assert holds(result.search, "a8", 0.9) and not holds(result.search, "b5", 0.5)  # that spur has no phase A


def test_a_lone_doubtful_report_against_the_search_is_itself_doubted():
    result = narrowed(TWINS, report("indicator", "Line.a7"))
    assert result.contradicted and result.location == TWINS.location
    assert holds(result.search, "a5", 0.5) and holds(result.search, "a1", 0.5)
    assert result.reports[0].wrong_probability > 0.9 and "indicator on Line.a7 disagrees" in result.warnings[1]


def test_silence_says_nothing_of_a_small_current_until_another_indicator_flags():
    small, silent = TWINS.model_copy(update={"current_a": 40.0}), report("indicator", "s1", observed=False)
    result = narrowed(small, silent)
    assert result.search == TWINS.search and "below its pickup" in result.warnings[0]
    assert lines(narrowed(small, silent, report("indicator", "a1"))) == ["a1"]


def test_customers_who_are_out_lie_beyond_a_broken_conductor():
    broken = fault(("a3", 0, 1, 0.5), ("a4", 0, 1, 0.49), fault_type=None, current_a=None, open_phases=["A"])
    assert lines(narrowed(broken, report("outage", "a4", wrong=0.001))) == ["a4"]


def test_a_later_report_replaces_an_earlier_one():
    result = narrowed(TWINS, report("device", "Fuse.a1"), last := report("device", "line.a1", observed=False))
    assert [each.report for each in result.reports] == [last] and lines(result)[0] == "a5"


def test_an_indicator_in_a_loop_is_named_and_not_used():
    looped = grid().network.with_state(NetworkState(switches={"Line.tie": True}))
    result = narrowed(TWINS, report("indicator", "Line.n2"), network=looped)
    assert result.search == TWINS.search and "is not used" in result.warnings[0]


@pytest.mark.parametrize(
    ("kind", "name", "message"),
    [
        ("indicator", "Line.a11", "Did you mean"),
        ("indicator", "Load.a1", "hangs on a line"),
        ("device", "Line.m5", "has no fuse"),
        ("outage", "Load.mil", "Did you mean 'Load.mill'"),
    ],
)
def test_unknown_names_are_refused(kind, name, message):
    with pytest.raises(InputError, match=message):
        narrowed(TWINS, report(kind, name))
