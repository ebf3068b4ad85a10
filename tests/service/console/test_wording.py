from typing import get_args

import pytest

from faultlocus.events import Event, Exclusion, FaultType, Location, Span
from faultlocus.service.console.wording import describe, explain, fault_type_words, length_words, probability_words

L55 = Location(element="Line.l55", from_bus="54", to_bus="57", fraction=0.41, distance_m=43.7, from_source_m=1300)


def span(element, probability, length_m):
    return Span(element=element, from_fraction=0, to_fraction=1, probability=probability, length_m=length_m)


def event(**changes):
    fields = {"kind": "fault", "fault_type": "AG", "current_a": 1234.5, "location": L55}
    fields["search"] = [span("Line.l55", 0.97, 60)]
    return Event(id="x", site="riverside", state="final", time=0, **fields | changes)


def test_a_located_fault_is_one_sentence():
    expected = "Phase A to earth, 1.2 kA, line L55, 44 m from bus 54, 1.3 km from the substation; patrol 60 m"
    assert describe(event()) == expected


def test_a_line_that_is_probably_wrong_is_called_a_guess():
    words = explain(event(search=[span("Line.l55", 0.4, 60), span("Line.l7", 0.3, 500), span("Line.l8", 0.29, 700)]))
    assert words.place == "Best guess: line L55, 44 m from bus 54"
    assert words.certainty == "40 % on this line"
    assert words.sentence.endswith("patrol 1.26 km on 3 lines")


def test_a_method_with_no_search_claims_no_certainty():
    words = explain(event(search=[]))
    assert (words.certainty, words.patrol) == (None, None)


def test_a_model_without_lengths_gives_a_share_of_the_line():
    location = L55.model_copy(update={"distance_m": None, "from_source_m": None})
    sentence = describe(event(location=location, search=[span("Line.l55", 0.99, None)], current_a=850))
    assert sentence == "Phase A to earth, 850 A, line L55, 41 % of the way from bus 54 to bus 57"


@pytest.mark.parametrize(
    ("changes", "sentence"),
    [
        ({"fault_type": None, "current_a": None}, "Fault of unknown type; not located"),
        ({"kind": "switching", "cause": "tap change"}, "Switching: tap change"),
        ({"kind": "switching", "cause": "load switching"}, "Load switching"),
        ({"kind": "external", "cause": "upstream sag"}, "Outside the network: upstream sag"),
        ({"kind": "data"}, "Measurement problem"),
    ],
)
def test_events_with_no_location(changes, sentence):
    assert describe(event(location=None, search=[], **changes)) == sentence


def test_every_fault_type_has_its_own_words():
    words = {fault_type: fault_type_words(fault_type) for fault_type in get_args(FaultType)}
    assert len(set(words.values())) == len(words)
    assert [words[each] for each in ("BC", "CAG", "ABC")] == [
        "Phase B to phase C",
        "Phases C and A to earth",
        "All three phases",
    ]


def test_channels_left_out_for_one_reason_are_one_doubt():
    channels = ["PMU2/VA", "PMU2/VB", "PMU3/VA", "PMU3/VB", "PMU3/VC"]
    excluded = [Exclusion(channel=channel, reason="clock unlocked") for channel in channels]
    doubts = explain(event(excluded=excluded, warnings=["The model fits badly"])).doubts
    assert doubts == ["The model fits badly", "Left out (clock unlocked): PMU2/VA, PMU2/VB, 3 channels of PMU3"]


@pytest.mark.parametrize(("metres", "words"), [(0, "0 m"), (999.4, "999 m"), (999.6, "1 km"), (31_876, "31.88 km")])
def test_lengths(metres, words):
    assert length_words(metres) == words


def test_a_method_that_names_only_the_line_claims_no_point_on_it():
    location = L55.model_copy(update={"distance_m": None, "fraction": 0.5})
    assert explain(event(location=location)).place == "Line L55, between buses 54 and 57"


def test_detectors_that_stayed_quiet_are_listed_too():
    fired = {each.name: each.fired for each in explain(event(detectors=["change", "clock"])).detectors}
    assert fired == {"change": True, "overcurrent": False, "park-haar": False, "clock": True}
    assert explain(event()).detectors == []


def test_no_probability_reads_as_certain():
    assert [probability_words(each) for each in (1, 0.996, 0.5, 0)] == ["over 99 %", "over 99 %", "50 %", "under 1 %"]
