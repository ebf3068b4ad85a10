from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from faultlocus.errors import InputError
from faultlocus.grid.site import Site
from faultlocus.phasors import Block, Quality, Timing
from faultlocus.protocols.c37118 import Configuration, Phasor, Station, encode_configuration, encode_data
from faultlocus.recordings import capture, merge
from faultlocus.recordings.merge import Merger, Piece
from faultlocus.recordings.reader import SiteReader
from tests.recordings.samples import (
    FAULTED,
    HEALTHY,
    NAMES,
    START,
    START_S,
    comtrade_record,
    drifting,
    opened,
    phasor_csv,
    read_blocks,
    read_whole,
    save,
    save_comtrade,
    site_of,
    waveforms,
    with_fault,
)


def frames(station, phasors, first_report=START_S * 60, idcode=1, names=NAMES, **fields):
    channels = tuple(Phasor(name, is_current=name.startswith("I")) for name in names)
    configuration = Configuration(idcode, (Station(station, idcode, channels),), 60)
    reports = first_report + np.arange(len(phasors))
    return encode_configuration(configuration) + b"".join(encode_data(configuration, reports, phasors, **fields))


def capture_file(path, *parts):
    path.write_bytes(b"".join(parts))
    return path


def test_a_long_gap_is_no_rows_and_a_short_one_is_missing_rows(tmp_path):
    starts = [START_S * 60, START_S * 60 + 40, (START_S + 36_000) * 60]
    path = capture_file(tmp_path / "misnamed.csv", *(frames("A", drifting(30), start) for start in starts))
    first, second = read_blocks(site_of("A"), [path])
    assert [(block.first_report, len(block)) for block in (first, second)] == [(starts[0], 70), (starts[2], 30)]
    assert first.quality[:, 0].tolist() == [0] * 30 + [Quality.MISSING] * 10 + [0] * 30


def test_corrections_and_the_pmus_flags_reach_the_block(tmp_path):
    path = capture_file(tmp_path / "a.c37", frames("A", drifting(3), stat=np.array([[0], [0x2000], [0x8000]])))
    measurement = {"voltage": "b", "channels": {"A": "va", "B": 2}, "scale": 2, "reversed": ["B"]}
    block = read_whole(Site(version=1, name="x", measurements=[measurement]), path)
    np.testing.assert_allclose(block.phasors[:2], drifting(2)[:, :2] * [2, -2], rtol=1e-6)
    assert block.quality[:, 0].tolist() == [0, Quality.UNSYNCHRONISED, Quality.MISSING]


def test_a_new_configuration_may_move_the_channels(tmp_path):
    moved = frames("A", drifting()[50:, ::-1], START_S * 60 + 50, names=NAMES[::-1])
    block = read_whole(site_of("A"), capture_file(tmp_path / "a.c37", frames("A", drifting(50)), moved))
    np.testing.assert_allclose(block.phasors, drifting(), rtol=1e-6)


def test_a_station_that_appears_late_in_a_capture_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr(capture, "PEEKED_BYTES", 0)
    path = capture_file(tmp_path / "a.c37", frames("A", drifting()), frames("B", 2 * drifting(), idcode=2))
    np.testing.assert_allclose(read_whole(site_of("A", "B"), path).phasors[:, 6:], 2 * drifting(), rtol=1e-6)


def test_three_formats_at_three_rates_merge(tmp_path):
    times_s = np.arange(2000) / 1920
    paths = [
        capture_file(tmp_path / "fast.c37", frames("fast", drifting(60))),
        save(tmp_path / "slow.csv", phasor_csv(drifting(30, 30), 30)),
        save_comtrade(tmp_path / "x", comtrade_record(waveforms(HEALTHY, times_s), [(1920, 2000)], station="relay")),
    ]
    block = read_whole(site_of("fast", "slow", "relay"), *paths)[:60]
    assert block.timing == Timing(60, 60)
    np.testing.assert_allclose(block.phasors[::2, 6:12], block.phasors[::2, :6], rtol=1e-4)
    assert (block.quality[1::2, 6:12] == Quality.MISSING).all()
    np.testing.assert_allclose(block.phasors[1:, 12:] / HEALTHY, 1, rtol=1e-4)


def test_files_that_follow_each_other_need_no_station_but_those_of_one_time_do(tmp_path):
    later = save(tmp_path / "b.csv", phasor_csv(drifting()[60:], start=START + timedelta(seconds=1)))
    earlier = save(tmp_path / "a.csv", phasor_csv(drifting(61)))
    np.testing.assert_allclose(read_whole(site_of(), later, earlier).phasors, drifting(), rtol=1e-4)
    with pytest.raises(InputError, match=r"measurements\[0\].station: needed"):
        read_whole(site_of(), earlier, save(tmp_path / "c.csv", phasor_csv(drifting())))


def test_a_wrong_name_is_met_with_the_nearest(tmp_path):
    path = save(tmp_path / "North.csv", phasor_csv(drifting()).replace("IB ", "IB2 "))
    with pytest.raises(InputError, match=r"North.csv.*measurements\[0\].station.*Did you mean 'North'"):
        read_whole(site_of("Nort"), path)
    with pytest.raises(InputError, match=r"North.csv.*measurements\[1\].channels.B.*Did you mean 'IB2'"):
        read_whole(site_of("north"), path)


def test_a_file_that_the_site_does_not_use_is_named(tmp_path):
    recordings = [opened(save(tmp_path / f"{name}.csv", phasor_csv(drifting()))) for name in ("A", "B")]
    (warning,) = SiteReader(site_of("A"), recordings).warnings
    assert "B.csv: left out" in warning


@pytest.mark.parametrize("clock_error_s", [-7.0132, 0.0041, 3600.25])
def test_recorders_whose_clocks_disagree_are_aligned_on_the_fault(tmp_path, clock_error_s):
    paths = []
    for station, rate_hz, lead_s, error_s in (("near", 1920, 0, 0), ("far", 4000, 0.31, clock_error_s)):
        times_s = lead_s + np.arange(rate_hz) / rate_hz
        samples = waveforms(with_fault(times_s, duration_s=0.1 + lead_s / 10), times_s)
        start = START + timedelta(seconds=lead_s + error_s)
        record = comtrade_record(samples, [(rate_hz, rate_hz)], "FLOAT32", station=station, start=start)
        paths.append(save_comtrade(tmp_path / station, record))
    block = read_whole(site_of("near", "far", synchronised=False), *paths)
    near, far = (np.argmax(np.abs(block.phasors[:, column]) > abs(FAULTED[3]) / 2) for column in (3, 9))
    assert block.times_s[near] - START_S == pytest.approx(0.5, abs=0.005)
    assert abs(near - far) <= 1
    np.testing.assert_allclose(block.phasors[near + 8, 6:], FAULTED, rtol=1e-3)


def test_a_recorder_that_saw_nothing_keeps_its_clock_with_a_warning(tmp_path):
    times_s = np.arange(150) / 60
    files = {"near": with_fault(times_s), "far": drifting()}
    recordings = [opened(save(tmp_path / f"{name}.csv", phasor_csv(phasors))) for name, phasors in files.items()]
    reader = SiteReader(site_of(*files, synchronised=False), recordings)
    assert [len(block) for block in reader.blocks()] == [150]
    assert "station far shows no disturbance" in reader.warnings[0]


def piece(column, reports):
    reports = np.array(reports, dtype=np.int64)
    return Piece("file", np.array([column]), reports, reports[:, None] + 0j, np.zeros((len(reports), 1), np.uint8))


@given(st.lists(st.sets(st.integers(0, 300), min_size=1), min_size=1, max_size=3), st.integers(1, 20))
@settings(max_examples=40)
def test_merging_in_little_memory_keeps_every_report_once_and_in_place(sources, size):
    streams = [
        (min(reports), iter([piece(column, sorted(reports)[at : at + size]) for at in range(0, len(reports), size)]))
        for column, reports in enumerate(sources)
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(merge, "HELD_PHASORS", 8)
        patch.setattr(merge, "BLOCK_PHASORS", 12)
        blocks = list(Merger(Timing(60, 60), len(sources), 5).merge(streams))
    numbers = np.concatenate([np.arange(block.first_report, block.next_report) for block in blocks])
    phasors = Block.join(blocks).phasors
    assert ((steps := np.diff(numbers)) > 0).all()
    assert not ((steps > 1) & (steps <= 5)).any()
    for column, reports in enumerate(sources):
        is_present = ~np.isnan(phasors[:, column])
        assert numbers[is_present].tolist() == phasors[is_present, column].real.tolist() == sorted(reports)


def test_blocks_come_before_the_end_and_rows_far_out_of_order_are_not_lost_silently(monkeypatch):
    monkeypatch.setattr(merge, "HELD_PHASORS", 5000)
    pieces = iter([*(piece(0, range(at, at + 2000)) for at in range(10_000, 30_000, 2000)), piece(0, range(2000))])
    blocks = Merger(Timing(60, 60), 1, 5).merge([(10_000, pieces)])
    assert next(blocks).first_report == 10_000
    with pytest.raises(InputError, match="times go back"):
        list(blocks)


def test_namesakes_stay_apart_within_a_frame_and_across_captures(tmp_path):
    channels = tuple(Phasor(name, is_current=name.startswith("I")) for name in NAMES)
    twins, truth = Configuration(1, (Station("A", 1, channels),) * 2, 60), drifting()
    data = encode_data(twins, START_S * 60 + np.arange(150), np.hstack([truth, 2 * truth]))
    paths = [
        capture_file(tmp_path / "one.c37", encode_configuration(twins), *data),
        capture_file(tmp_path / "two.c37", frames("A", 3 * truth, idcode=2)),
    ]
    block = read_whole(site_of("A", "A (1 #2)", "A (2)"), *paths)
    np.testing.assert_allclose(block.phasors, np.hstack([truth, 2 * truth, 3 * truth]), rtol=1e-5)


def test_a_station_that_the_site_does_not_use_sets_neither_rate_nor_frequency(tmp_path):
    other = Configuration(2, (Station("B", 2, (Phasor("VA"),), 50),), 200)
    data = encode_data(other, START_S * 200 + np.arange(9), np.ones((9, 1), complex))
    path = capture_file(tmp_path / "both.c37", encode_configuration(other), *data, frames("A", drifting()))
    timing = read_whole(site_of("A"), path).timing
    assert (timing.rate_hz, timing.nominal_hz) == (60, 60)
