import cmath
import struct
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from faultlocus.phasors import Quality
from faultlocus.protocols.c37118 import (
    Analog,
    Configuration,
    DigitalWord,
    Format,
    FrameError,
    Phasor,
    Station,
    decoder_for,
    encode_data,
)
from faultlocus.protocols.c37118.configuration_parser import ConfigurationParser
from faultlocus.protocols.c37118.reading import FrameReader
from tests.protocols.c37118.samples import SECOND, handmade, handmade_cfg2, pmu, ramp

NAN = float("nan")
MIDNIGHT = 1_483_228_800  # 2017 began after a leap second


def decode(configuration_frame, layout, *numbers, **head):
    frame = handmade(0, struct.pack(layout, *numbers), **head)
    return decoder_for(ConfigurationParser().feed(configuration_frame)).decode([frame])


def decode_floats(stat=0, magnitude=100, frequency=50, version=2, **head):
    return decode(handmade_cfg2(version=version), ">H4f", stat, magnitude, 0, frequency, 0, version=version, **head)


@pytest.mark.parametrize(
    ("form", "layout", "sent", "phasor"),
    [
        (0, "hh", (-3000, 4000), -6000 + 8000j),
        (1, "Hh", (50_000, -15_708), cmath.rect(100_000, -1.5708)),  # the magnitude is unsigned
        (1, "Hh", (0x8000, 0), 65_536),  # and so 0x8000 is a value
        (2, "ff", (-3000, 4000), -3000 + 4000j),  # PHUNIT is not for floats
        (3, "ff", (7200, 2), cmath.rect(7200, 2)),
    ],
)
def test_each_form_of_phasor(form, layout, sent, phasor):
    reports = decode(handmade_cfg2(form, unit=200_000), f">H{layout}hh", 0, *sent, 0, 0)
    assert reports.phasors[0, 0] == pytest.approx(phasor, rel=3e-7)
    assert reports.quality[0, 0] == Quality.GOOD


@pytest.mark.parametrize(("form", "layout", "sent"), [(2, "hh", (-250, 150)), (10, "ff", (49.75, 1.5))])
def test_integer_frequency_is_a_deviation_and_float_frequency_is_hertz(form, layout, sent):
    reports = decode(handmade_cfg2(form), f">Hff{layout}", 0, 1, 0, *sent)
    assert (reports.frequency_hz[0, 0], reports.rocof_hz_s[0, 0]) == (49.75, 1.5)


@pytest.mark.parametrize(
    ("form", "layout", "sent"),
    [
        (0, "hh", (-0x8000, -0x8000)),
        (0, "hh", (5, -0x8000)),
        (1, "Hh", (5, -0x8000)),
        (2, "ff", (NAN, 0)),
        (3, "ff", (100, NAN)),
        (3, "ff", (100, np.inf)),
        (3, "ff", (3e38, 0)),
    ],
)
def test_absent_and_impossible_phasors_are_missing(form, layout, sent):
    reports = decode(handmade_cfg2(form, unit=100_000), f">H{layout}hh", 0, *sent, -0x8000, -0x8000)
    assert reports.quality[0, 0] == Quality.MISSING
    assert np.isnan([reports.phasors[0, 0], reports.frequency_hz[0, 0], reports.rocof_hz_s[0, 0]]).all()


def test_integers_with_no_scale_are_missing_and_not_zero_volts():
    assert decode(handmade_cfg2(0, unit=0), ">H4h", 0, 5, 5, 0, 0).quality[0, 0] == Quality.MISSING


@pytest.mark.parametrize(
    ("magnitude", "frequency", "quality"),
    [(0, 50, 0), (0, NAN, 0), (0.3, 65.536, 0), (0.3, 0, 0), (0, 65.536, Quality.MISSING), (0, 0, Quality.MISSING)],
)
def test_a_dead_feeder_is_data_but_filler_is_not(magnitude, frequency, quality):
    assert decode_floats(magnitude=magnitude, frequency=frequency).quality[0, 0] == quality


@pytest.mark.parametrize(
    ("stat", "quality"),
    [
        *[(stat, Quality.GOOD) for stat in (0x0800, 0x080F, 0x0400, 0x0200, 0x00C0, 0x0090)],
        *[(stat, Quality.MISSING) for stat in (0x4000, 0x8000, 0xC000)],
        *[(stat, Quality.UNSYNCHRONISED) for stat in (0x2000, 0x1000, 0x0100, 0x01C0, 0x0010)],
    ],
)
def test_stat(stat, quality):
    reports = decode_floats(stat)
    assert (reports.stat[0, 0], reports.quality[0, 0]) == (stat, quality)
    assert np.isnan(reports.phasors[0, 0]) == (quality == Quality.MISSING)


def test_the_time_error_in_stat_counts_in_version_1_frames_too():
    assert decode_floats(0x01C0, version=1).quality[0, 0] == Quality.UNSYNCHRONISED


@pytest.mark.parametrize(
    ("flags", "second", "quality"),
    [
        (0x05, SECOND, 0),
        (0x06, SECOND, Quality.UNSYNCHRONISED),
        (0x0F, SECOND, Quality.UNSYNCHRONISED),
        (0x10, MIDNIGHT - 30, 0),
        (0x10, MIDNIGHT - 1, Quality.UNSYNCHRONISED),
        (0x20, MIDNIGHT, Quality.UNSYNCHRONISED),
        (0x20, MIDNIGHT + 1, 0),
        (0x00, MIDNIGHT, 0),
    ],
)
def test_lost_gps_and_leap_seconds_spoil_the_angle_but_not_the_time(flags, second, quality):
    reports = decode_floats(second=second, fracsec=flags << 24 | 500_000)
    assert (reports.quality[0, 0], reports.time_quality[0], reports.times_s[0]) == (quality, flags, second + 0.5)


@pytest.mark.parametrize(
    ("rate", "time_base", "second", "fraction", "report"),
    [
        (50, 0xFFFFFF, 10, 10_737_418, 532),  # just short of 0.64 s, and with the 24th bit set
        (50, 1_000_000, 10, 999_999, 550),
        (120, 1_000_000, 0xFFFFFFFF, 8333, 0xFFFFFFFF * 120 + 1),
        (-5, 1_000_000, 14, 999_990, 3),
        (-5, 1_000_000, 15, 10, 3),
    ],
)
def test_stamps_round_to_the_nearest_report(rate, time_base, second, fraction, report):
    configuration = handmade_cfg2(rate=rate, time_base=time_base)
    assert decode(configuration, ">H4f", 0, 1, 0, 50, 0, second=second, fracsec=fraction).reports[0] == report


@pytest.mark.parametrize(("form", "layout", "angle"), [(Format.POLAR, "Hh", 10_000), (Format(3), "ff", 1)])
def test_cfg3_scales_and_turns_back(form, layout, angle):
    station = Station("", 1, (Phasor("", False, 0.5, 0.25),), 50, (Analog("", scale=2, offset=-40),), format=form)
    frame = handmade(0, struct.pack(f">H{layout}3h", 0, 200, angle, 0, 0, 30))
    reports = decoder_for(Configuration(7, (station,), 50)).decode([frame])
    assert (reports.phasors[0, 0], reports.analogs[0, 0]) == (pytest.approx(cmath.rect(100, 0.75)), 20)


def test_pmus_with_one_layout_are_decoded_in_one_batch():
    one, other = pmu(1, name="north"), pmu(2, name="south", change_count=9)
    assert decoder_for(one) is decoder_for(other) is not decoder_for(pmu(form=Format(14)))
    reports = decoder_for(one).decode(ramp(other, 1, first=5) + ramp(one, 1))
    assert reports.idcodes.tolist() == [2, 1]
    assert np.abs(reports.phasors[:, 0]) == pytest.approx([105, 100])


def test_a_decoder_that_is_held_stays_the_one_however_many_layouts_there_are():
    held = [decoder_for(pmu(rate=rate)) for rate in range(1, 100)]
    assert all(decoder_for(pmu(rate=rate)) is decoder for rate, decoder in enumerate(held, 1))


def test_frames_of_another_size_are_refused():
    with pytest.raises(FrameError):
        decoder_for(pmu()).decode(ramp(pmu(form=Format(0)), 2))


def every_format():
    """A concentrator with a station of each FORMAT, and one with no channel at all."""
    phasors = (Phasor("V", scale=0.5), Phasor("I", True, 0.25, 0.125))
    stations = [Station(f"S{n}", n, phasors, 50, (Analog("A"),), (DigitalWord(),), Format(n)) for n in range(16)]
    return Configuration(7, (*stations, Station("bare", 99, ())), 50)


def test_what_is_encoded_is_decoded_in_every_format_side_by_side():
    rng, configuration = np.random.default_rng(1), every_format()
    phasors = rng.uniform(1000, 7000, (9, 32)) * np.exp(2j * np.pi * rng.random((9, 32)))
    phasors[4] = NAN
    sent = {
        "stat": rng.integers(0, 16, (9, 17)),
        "frequency_hz": rng.integers(49_000, 51_000, (9, 17)) / 1000,
        "rocof_hz_s": rng.integers(-99, 99, (9, 17)) / 100,
        "analogs": rng.integers(-999, 999, (9, 16)),
        "digitals": rng.integers(0, 65536, (9, 16)),
        "time_quality": rng.integers(0, 5, 9),
    }
    reports = decoder_for(configuration).decode(encode_data(configuration, range(45, 54), phasors, **sent))
    assert reports.reports.tolist() == list(range(45, 54))
    np.testing.assert_allclose(reports.phasors, phasors, atol=0.5)
    for name, values in sent.items():
        np.testing.assert_allclose(getattr(reports, name), values, rtol=1e-6)


def test_integers_saturate_rather_than_wrap():
    configuration = pmu(form=Format(0))
    reports = decoder_for(configuration).decode(encode_data(configuration, [0], [[40_000, -40_000, 0]]))
    assert reports.phasors.tolist() == [[32_767, -32_767, 0]]


def test_a_slow_stream_is_stamped_in_whole_periods():
    configuration = replace(pmu(), data_rate=-5)
    assert decoder_for(configuration).decode(encode_data(configuration, [3, 4], 1)).times_s.tolist() == [15, 20]


def test_values_do_not_depend_on_how_frames_are_batched():
    phasors = np.exp(2j * np.pi * np.random.default_rng(2).random((200, 3)))
    frames, decoder = encode_data(pmu(), range(200), phasors), decoder_for(pmu())
    assert np.array_equal(decoder.decode(frames).phasors, [decoder.decode([frame]).phasors[0] for frame in frames])


@pytest.mark.filterwarnings("error")
@settings(max_examples=40)
@given(st.randoms(use_true_random=True), st.sampled_from([b"", b"\x80\0", b"\x7f\x80\0\0", b"\x7f\x80\0\1", b"\0"]))
def test_blocks_and_single_frames_agree_on_any_bits(random, special):
    configuration = every_format()
    pieces = (random.choice([special, random.randbytes(2)]) for _ in range(4000))
    body = bytearray(b"".join(pieces)[: configuration.frame_bytes - 16])
    for offset in configuration.station_offsets:
        body[offset - 14] &= 0x3F  # no error in STAT, which would blank the block's phasors
    frame = handmade(0, body, fracsec=random.getrandbits(32))
    reports, reading = decoder_for(configuration).decode([frame]), FrameReader(configuration).read(frame)
    usable = reports.quality[0] & Quality.MISSING == 0
    singly = np.array([phasor for station in reading.stations for phasor in station.phasors])
    assert np.isfinite(reports.phasors[0]).tolist() == usable.tolist()
    np.testing.assert_allclose(reports.phasors[0, usable], singly[usable], rtol=1e-6)
    np.testing.assert_allclose(reports.frequency_hz[0], [station.frequency_hz for station in reading.stations])
    np.testing.assert_allclose(reports.analogs[0], [a for station in reading.stations for a in station.analogs])
    assert reading.time_us / 1e6 == pytest.approx(reports.times_s[0], abs=1e-6)
