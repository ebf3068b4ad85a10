import random
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from faultlocus.protocols.c37118 import Splitter, encode_configuration, splitter
from tests.protocols.c37118.samples import handmade, pmu, ramp

FRAMES = [encode_configuration(pmu()), *ramp(pmu(), 5), handmade(1, b"odd"), *ramp(pmu(), 5, first=5)]


def split(data, size):
    cutter = Splitter()
    return [frame for at in range(0, len(data), size) for frame in cutter.feed(data[at : at + size])], cutter


@pytest.mark.parametrize("size", [1, 2, 3, 17, 50, 51, 10_000])
def test_frames_come_out_however_the_bytes_are_cut(size):
    frames, cutter = split(b"".join(FRAMES), size)
    assert (frames, cutter.corrupt) == (FRAMES, 0)


@pytest.mark.parametrize("size", [1, 50, 10_000])
@pytest.mark.parametrize("victim", [0, 1, 3])
def test_any_spoilt_byte_costs_its_own_frame_and_holds_back_no_other(victim, size):
    for position in range(len(FRAMES[victim])):
        for flip in (0x01, 0x80):
            spoilt = bytearray(FRAMES[victim])
            spoilt[position] ^= flip
            frames, cutter = split(b"".join([*FRAMES[:victim], spoilt, *FRAMES[victim + 1 :]]), size)
            assert (frames, cutter.corrupt) == (FRAMES[:victim] + FRAMES[victim + 1 :], 1)


def test_a_wrong_size_delays_the_next_frame_not_at_all():
    cutter, (first, second, third) = Splitter(), ramp(pmu(), 3)
    cutter.feed(first)
    assert cutter.feed(second[:2] + b"\xff\xff" + second[4:]) == []
    assert cutter.feed(third) == [third]


def test_each_of_several_corrupt_frames_in_a_row_is_counted():
    sent = ramp(pmu(), 600)
    spoilt = [frame[:-1] + bytes([frame[-1] ^ 1]) if 300 <= n < 303 else frame for n, frame in enumerate(sent)]
    frames, cutter = split(b"".join(spoilt), 100_000)
    assert (frames, cutter.corrupt) == (sent[:300] + sent[303:], 3)


def test_a_frame_cut_short_at_the_end_is_corrupt():
    frames, cutter = split(b"".join(FRAMES)[:-5], 1000)
    assert (frames, cutter.flush(), cutter.corrupt) == (FRAMES[:-1], [], 1)


def test_a_stream_that_is_full_of_false_leads_gives_its_good_frames_at_once():
    sent = ramp(pmu(), 12_000)
    cutter = Splitter()
    for number, frame in enumerate(sent):
        if number % 100:
            assert cutter.feed(frame[:20] + b"\xaa\x01\xf0" + frame[23:]) == []
        else:
            assert cutter.feed(frame) == [frame]


@given(st.lists(st.binary(max_size=80), min_size=len(FRAMES), max_size=len(FRAMES)), st.integers(1, 300))
def test_rubbish_between_frames_loses_none(rubbish, size):
    frames, cutter = split(b"".join(junk + frame for junk, frame in zip(rubbish, FRAMES, strict=True)), size)
    assert frames + cutter.flush() == FRAMES


@pytest.mark.parametrize("size", [7, 1460, 1 << 20])
@pytest.mark.parametrize("pattern", [b"\xaa\x01\xff\xff", random.Random(1).randbytes(4096)], ids=["headers", "noise"])
def test_the_work_on_rubbish_is_linear(monkeypatch, pattern, size):
    checked, crc = [], splitter.crc_hqx
    monkeypatch.setattr(splitter, "crc_hqx", lambda data, seed: checked.append(len(data)) or crc(data, seed))
    rubbish, sent = (pattern * 40_000)[:150_000], ramp(pmu(), 1500)
    frames, cutter = split(rubbish + b"".join(sent), size)
    assert frames + cutter.flush() == sent
    assert sum(checked) < 50 * (len(rubbish) + 50 * len(sent))


def test_endless_rubbish_takes_no_memory():
    cutter, noise = Splitter(), random.Random(2).randbytes(100_000)
    tracemalloc.start()
    for _ in range(30):
        cutter.feed(noise)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 600_000
