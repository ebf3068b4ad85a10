from dataclasses import replace

import pytest

from faultlocus.protocols.c37118 import Format, FrameType, encode_configuration, stream
from faultlocus.protocols.c37118.stream import Stream
from tests.protocols.c37118.samples import Collected, handmade, pmu, ramp

POLAR, RECTANGULAR = pmu(), pmu(form=Format(14), change_count=1)  # frames of the same size
CHANGE = 0x0400


def follow(*frames):
    collected = Collected()
    followed = Stream(7, collected)
    followed.feed(list(frames))
    return followed, collected


def test_a_configuration_among_data_frames_takes_effect_where_it_stands():
    old, new = encode_configuration(POLAR), encode_configuration(RECTANGULAR)
    _, collected = follow(old, *ramp(POLAR, 3), old, *ramp(POLAR, 3, 3), new, *ramp(RECTANGULAR, 3, 6))
    assert collected.configurations == [POLAR, RECTANGULAR]
    assert collected.numbers == list(range(9))


@pytest.mark.parametrize(("before", "after"), [(0, CHANGE), (CHANGE, 0)])
def test_frames_after_an_edge_of_the_change_bit_wait_for_the_configuration(before, after):
    frames = ramp(POLAR, 3, stat=before) + ramp(RECTANGULAR, 3, 3, stat=after)
    followed, collected = follow(encode_configuration(POLAR), *frames)
    assert collected.numbers == [0, 1, 2]
    followed.feed([encode_configuration(RECTANGULAR), *ramp(RECTANGULAR, 2, 6, stat=after)])
    assert collected.numbers == list(range(8))


def test_the_change_bit_of_any_station_counts():
    two = replace(POLAR, stations=POLAR.stations * 2)
    followed, _ = follow(encode_configuration(two), *ramp(two, 2), *ramp(two, 1, 2, stat=[0, CHANGE]))
    assert len(followed.held) == 1


def test_other_changes_of_stat_hold_nothing_back():
    _, collected = follow(encode_configuration(POLAR), *ramp(POLAR, 4, stat=[[0], [0x2000], [0x0800], [0]]))
    assert collected.numbers == [0, 1, 2, 3]


def test_frames_that_never_fit_are_counted_with_the_cause():
    followed, collected = follow(encode_configuration(POLAR), *ramp(pmu(form=Format(0)), 3))
    followed.release()
    assert (followed.frames, followed.undecodable, collected.frames) == (3, 3, [])
    assert "34 bytes" in followed.problem


def test_what_is_held_is_bounded(monkeypatch):
    monkeypatch.setattr(stream, "MAX_HELD_BYTES", 500)
    followed, _ = follow(*ramp(POLAR, 100))
    assert len(followed.held) <= 11
    assert followed.undecodable + len(followed.held) == 100


def test_cfg1_serves_only_for_want_of_cfg2():
    abilities = encode_configuration(RECTANGULAR, kind=FrameType.CFG1)
    _, collected = follow(abilities, encode_configuration(POLAR), abilities)
    assert collected.configurations == [RECTANGULAR, POLAR]


def test_cfg1_replaces_a_supplied_configuration_only_if_the_data_do_not_fit_that():
    followed, collected = follow()
    followed.configure(POLAR)
    followed.feed([*ramp(POLAR, 2), encode_configuration(RECTANGULAR, kind=FrameType.CFG1), *ramp(POLAR, 2, 2)])
    integers = pmu(form=Format(0))
    followed.feed([*ramp(integers, 2, 4), encode_configuration(integers, kind=FrameType.CFG1)])
    assert collected.configurations == [POLAR, integers]
    assert len(collected.frames) == 6


def test_cfg2_replaces_cfg3_only_with_another_revision():
    named = pmu(name="a name of more than sixteen bytes")
    frames = encode_configuration(named, kind=FrameType.CFG3), encode_configuration(named)
    assert follow(*frames, encode_configuration(RECTANGULAR))[1].configurations == [named, RECTANGULAR]


@pytest.mark.parametrize("order", [(1, 0, 2), (2, 1, 0)])
def test_a_cfg2_that_moves_channels_replaces_cfg3_even_if_its_count_stands_still(order):
    (station,) = POLAR.stations
    moved = replace(POLAR, stations=(replace(station, phasors=tuple(station.phasors[n] for n in order)),))
    _, collected = follow(encode_configuration(POLAR, kind=FrameType.CFG3), encode_configuration(moved))
    assert collected.configurations == [POLAR, moved]


def test_another_streams_frames_are_left_out_and_named():
    followed, collected = follow(encode_configuration(pmu(9)), *ramp(pmu(9), 2))
    assert (collected.configurations, followed.frames) == ([], 0)
    assert followed.problem == "the frames carry IDCODE 9, not 7"


def test_version_3_is_refused_by_name():
    assert "version 3" in follow(handmade(8, bytes(20), version=3))[0].problem


def test_the_header_is_kept():
    assert follow(handmade(1, b"SEL-421\0\0"))[0].header == "SEL-421"
