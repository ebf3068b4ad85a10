import struct
from contextlib import suppress
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from faultlocus.protocols.c37118 import (
    Analog,
    Configuration,
    DigitalWord,
    EncodingError,
    Format,
    FrameError,
    FrameType,
    Phasor,
    Splitter,
    Station,
    encode_configuration,
)
from faultlocus.protocols.c37118.configuration_parser import ConfigurationParser
from faultlocus.protocols.c37118.naming import distinct_names
from tests.protocols.c37118.samples import handmade, handmade_cfg2, pmu


def parse(data):
    parser = ConfigurationParser()
    return [parser.feed(frame) for frame in Splitter().feed(data)][-1]


def cfg3_body():
    body = struct.pack(">IH", 1_000_000, 1) + b"\x14Subestaci\xc3\xb3n Norte!!" + struct.pack(">H16x4H", 8, 1, 1, 1, 0)
    body += b"\x02IA\x04Temp" + struct.pack(">HBBff", 0, 0x0C, 0, 0.5, 0.25) + struct.pack(">ff", 2, -40)
    return body + struct.pack(">3fcii", 4.6, -74.1, 2600, b"P", 40_000, 20_000) + struct.pack(">HHh", 1, 3, -2)


def test_cfg3_field_by_field():
    phasor, analog = Phasor("IA", True, 0.5, 0.25), Analog("Temp", scale=2, offset=-40)
    station = Station("Subestación Norte!!", 8, (phasor,), 50, (analog,), (), Format.POLAR, 3, 0.04)
    assert parse(handmade(5, b"\0\0" + cfg3_body())) == Configuration(7, (station,), -2)


def test_cfg3_fragments_are_joined_wherever_they_are_cut():
    body = cfg3_body()
    parts = b"\0\1" + body[:9], b"\0\2" + body[9:50], b"\xff\xff" + body[50:]
    assert parse(b"".join(handmade(5, part) for part in parts)) == parse(handmade(5, b"\0\0" + body))


def test_a_missing_fragment_is_refused_and_the_next_attempt_succeeds():
    parser, body = ConfigurationParser(), cfg3_body()
    parser.feed(handmade(5, b"\0\1" + body[:9]))
    with pytest.raises(FrameError, match="fragment 2"):
        parser.feed(handmade(5, b"\0\3" + body[50:]))
    parser.feed(handmade(5, b"\0\1" + body[:9]))
    assert parser.feed(handmade(5, b"\xff\xff" + body[9:])).data_rate == -2


def test_endless_fragments_meet_the_limit():
    with pytest.raises(FrameError, match="limit"):
        parse(b"".join(handmade(5, index.to_bytes(2) + bytes(60_000)) for index in range(1, 20)))


def test_a_concentrator_too_large_for_cfg2_goes_as_fragments():
    large = replace(pmu(), stations=tuple(pmu(number).stations[0] for number in range(1000)))
    with pytest.raises(EncodingError):
        encode_configuration(large)
    data = encode_configuration(large, kind=FrameType.CFG3)
    assert len(Splitter().feed(data)) > 1
    assert parse(data) == large


@pytest.mark.parametrize(
    ("raw", "name"),
    [
        (b"VA\0\0junk", "VA"),
        (b"\0\0VA  ", "VA"),
        (b"L\xednea 1", "Línea 1"),
        ("Línea".encode(), "Línea"),
        (b"", ""),
        (b"station\0-one", "station-one"),
        (b"VA\0\x01\xfe", "VA"),
    ],
)
def test_names_are_read_leniently(raw, name):
    assert parse(handmade_cfg2(name=raw)).stations[0].phasors[0].name == name


def test_user_defined_analog_units_are_kept():
    (analog,) = parse(handmade_cfg2(analog_units=[0xC8FFFFFE])).stations[0].analogs
    assert (analog.unit_code, analog.user_factor, analog.scale) == (200, -2, 1)


@pytest.mark.parametrize(("fields", "cause"), [({"rate": 0}, "DATA_RATE"), ({"time_base": 0x01000000}, "TIME_BASE")])
def test_a_configuration_that_cannot_tell_time_is_refused(fields, cause):
    with pytest.raises(FrameError, match=cause):
        parse(handmade_cfg2(**fields))


def test_cfg2_is_not_written_where_it_would_give_wrong_values():
    station = replace(pmu().stations[0], phasors=(Phasor("VA", angle_offset_rad=0.5),))
    with pytest.raises(EncodingError, match="only CFG-3"):
        encode_configuration(replace(pmu(), stations=(station,)))


NAMES = st.text("abcXYZ019-é", max_size=8)
WORDS = st.integers(0, 0xFFFF)
STATIONS = st.builds(
    Station,
    NAMES,
    WORDS,
    st.lists(st.builds(Phasor, NAMES, st.booleans(), st.just(1.0)), max_size=3).map(tuple),
    st.sampled_from([50, 60]),
    st.lists(st.builds(Analog, NAMES), max_size=2).map(tuple),
    st.lists(st.builds(DigitalWord, NAMES.map(lambda name: (name,) * 16), WORDS, WORDS), max_size=2).map(tuple),
    st.integers(0, 15).map(Format),
    WORDS,
)
CONFIGURATIONS = st.builds(
    Configuration, WORDS, st.lists(STATIONS, min_size=1, max_size=3).map(tuple), st.sampled_from([-5, 1, 120])
)


@given(CONFIGURATIONS, st.sampled_from([FrameType.CFG1, FrameType.CFG2, FrameType.CFG3]))
def test_what_is_written_is_read_back(configuration, kind):
    assert parse(encode_configuration(configuration, kind=kind)) == configuration


@given(st.sampled_from([FrameType.CFG2, FrameType.CFG3]), st.integers(0, 100), st.binary(max_size=4), st.integers(0, 4))
def test_a_spoilt_body_is_refused_or_consistent(kind, position, patch, removed):
    body = encode_configuration(pmu(), kind=kind)[14:-2]
    with suppress(FrameError):
        configuration = parse(handmade(kind, body[:position] + patch + body[position + removed :]))
        assert configuration is None or (configuration.rate_hz > 0 and configuration.frame_bytes < 65536)


def test_namesakes_are_told_apart_by_idcode_and_then_by_their_order():
    stations = [("PMU", 1), ("OTHER", 1), ("pmu", 2), ("PMU", 1)]
    assert distinct_names(stations) == ["PMU", "OTHER", "pmu (2)", "PMU (1 #2)"]
