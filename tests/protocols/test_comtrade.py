import re

import comtrade
import numpy as np
import pytest

from faultlocus.errors import InputError
from faultlocus.protocols.comtrade import reader as comtrade_reader
from faultlocus.recordings.reader import SiteReader
from tests.recordings.samples import (
    HEALTHY,
    NAMES,
    START,
    START_S,
    comtrade_record,
    drifting,
    opened,
    polar_rows,
    read_whole,
    save_comtrade,
    site_of,
    waveforms,
)
from tests.reference import reference

TIMES_S = np.arange(400) / 1920
SAMPLES = waveforms(HEALTHY, TIMES_S)
RATES = [(1920, 400)]
KINDS = ["ASCII", "BINARY", "BINARY32", "FLOAT32"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "record"


def assert_healthy(path, site=None, start_s=START_S):
    block = read_whole(site or site_of(), path)
    assert 0 < block.times_s[0] - start_s < 0.015
    present = block.phasors[block.quality[:, 0] == 0]
    assert len(present) > 30
    np.testing.assert_allclose(present / HEALTHY, 1, rtol=3e-4)
    return block


@pytest.mark.parametrize(
    ("year", "kind"), [("", "ASCII"), ("", "BINARY"), ("1999", "BINARY"), *(("2013", k) for k in KINDS)]
)
def test_every_revision_and_file_type(path, year, kind):
    start = START.replace(day=4)  # reads as 3 April in the wrong revision's order
    record = comtrade_record(SAMPLES, RATES, kind, year, start=start)
    assert_healthy(save_comtrade(path, record), start_s=start.timestamp())


@pytest.mark.parametrize(
    ("kind", "encoding"), [("ASCII", "utf-8"), ("ASCII", "utf-16"), ("BINARY", "gbk"), ("FLOAT32", "utf-8")]
)
def test_a_single_file_whatever_its_name(path, kind, encoding):
    configuration, data = comtrade_record(SAMPLES, RATES, kind, "2013", station="北京变电站")
    text = f"--- file type: CFG ---\r\n{configuration}--- file type: HDR ---\r\n--- file type: DAT {kind} ---\r\n"
    path.write_bytes((text + data.decode()).encode(encoding) if kind == "ASCII" else text.encode(encoding) + data)
    assert_healthy(path, site_of("北京变电站"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_either_file_may_be_named_in_any_case_and_encoding(path, encoding):
    configuration, data = comtrade_record(SAMPLES, RATES, station="Cañón")
    path.with_name("RECORD.CFG").write_bytes(configuration.encode(encoding))
    path.with_suffix(".Dat").write_bytes(data.decode().encode(encoding))
    assert_healthy(path.with_suffix(".Dat"), site_of("cañón"))


def test_secondary_kilovolts_and_kiloamperes_become_primary(path):
    record = comtrade_record(SAMPLES / 120e3, RATES, units=["kV"] * 3 + ["KA"] * 3, ratio="600,5,s")
    assert_healthy(save_comtrade(path, record))


def test_a_configuration_that_a_spreadsheet_quoted(path):
    configuration, data = comtrade_record(SAMPLES, RATES, ratio="1000,1000,S")
    quoted = re.sub(r"[^,\r\n]+", r'"\g<0>"', configuration).replace("32767", "32,767")
    assert_healthy(save_comtrade(path, (quoted, data)))


def test_skew_is_taken_out(path):
    assert_healthy(save_comtrade(path, comtrade_record(waveforms(HEALTHY, TIMES_S + 200e-6), RATES, skew_us=200)))


def test_the_time_code_gives_utc(path):
    record = comtrade_record(SAMPLES, RATES, year="2013", tail=["1", "-5h30,-5h30", "0,0"])
    assert_healthy(save_comtrade(path, record), start_s=START_S + 5.5 * 3600)


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
def test_uneven_time_stamps_with_no_rate(path, kind):
    stamps = np.cumsum(np.random.default_rng(1).integers(30, 70, 600)) - 30
    record = comtrade_record(waveforms(HEALTHY, stamps * 10e-6), None, kind, stamps_us=stamps, tail=["10"])
    assert_healthy(save_comtrade(path, record))


def test_binary_stamps_that_wrap_run_on(path):
    stamps = np.arange(400) * 20_000_000
    record = comtrade_record(
        waveforms(HEALTHY, stamps * 25e-12), None, "BINARY", stamps_us=stamps % 2**32, tail=["25e-6"]
    )
    assert_healthy(save_comtrade(path, record))


@pytest.mark.parametrize("late_s", [0, 0.0004])
def test_several_rates_with_a_slow_stretch_that_holds_no_waveform(path, monkeypatch, late_s):
    monkeypatch.setattr(comtrade_reader, "CHUNK_VALUES", 200)
    steps_s = np.repeat([1 / 3840, 1 / 960, 1 / 10, 1 / 1920], [300, 100, 3, 300])
    steps_s[403] += late_s  # only the stamps know
    times_s = np.cumsum(steps_s) - steps_s[0]
    rates = [(3840, 300), (960, 400), (10, 403), (1920, 703)]
    stamps_us = np.rint(times_s * 1e6).astype(int) if late_s else None
    record = comtrade_record(waveforms(HEALTHY, times_s), rates, "BINARY", stamps_us=stamps_us)
    block = assert_healthy(save_comtrade(path, record))
    assert np.isnan(block.phasors[(block.times_s > START_S + 0.19) & (block.times_s < START_S + 0.47)]).all()


@pytest.mark.parametrize("kind", KINDS)
def test_an_absent_sample_spoils_only_the_reports_that_see_it(path, kind):
    samples = SAMPLES.copy()
    samples[200, 0] = np.nan
    block = assert_healthy(save_comtrade(path, comtrade_record(samples, RATES, kind)))
    assert 5 <= block.quality[:, 0].sum() <= 6
    assert not block.quality[:, 1:].any()


@pytest.mark.parametrize("form", ["annex H", "units", "rectangular"])
def test_phasors(path, form):
    truth = drifting()
    names = [name for name in NAMES for _ in range(2)]
    values, details = {
        "annex H": (polar_rows(truth), {"phases": ["Am", "Aa"] * 6, "units": ["V", ""] * 6, "names": names}),
        "units": (polar_rows(truth), {"units": ["V", "Degrees"] * 6, "names": names}),
        "rectangular": (truth.view(float), {"phases": ["Ar", "Ai"] * 6, "units": "V" * 12, "names": names}),
    }[form]
    block = read_whole(site_of(), save_comtrade(path, comtrade_record(values, [(60, 150)], "FLOAT32", **details)))
    assert (block.timing.rate_hz, block.first_report) == (60, START_S * 60)
    np.testing.assert_allclose(block.phasors, truth, rtol=1e-5)


def test_waveforms_overrule_a_wrong_line_frequency(path):
    reader = SiteReader(site_of(), [opened(save_comtrade(path, comtrade_record(SAMPLES, RATES, hz=50)))])
    assert reader.timing.nominal_hz == 60
    assert "says 50 Hz" in reader.warnings[0]


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
def test_a_record_that_is_cut_short_is_read_with_a_warning(path, kind):
    configuration, data = comtrade_record(SAMPLES, RATES, kind)
    reader = SiteReader(site_of(), [opened(save_comtrade(path, (configuration, data[: len(data) // 2 + 9])))])
    np.testing.assert_allclose(next(reader.blocks()).phasors / HEALTHY, 1, rtol=3e-4)
    assert "announces 400 samples" in reader.warnings[-1]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("8,6A,2D", "9,7A,2D", "line 9.*channel counts"),
        ("8,6A,2D", "7,6A,1D", "line 10.*line frequency"),
        ("8,6A,2D", "six", "line 2.*channel counts"),
        ("1920,400", "fast,400", "line 13.*sample rate is 'fast'"),
        ("BINARY", "BINARY32", "do not fit"),
        ("BINARY", "ASCII", "no whole sample"),
        ("BINARY", "ZIP", "line 16.*'ZIP'"),
    ],
)
def test_a_wrong_configuration_is_refused_with_its_line(path, old, new, cause):
    configuration, data = comtrade_record(SAMPLES, RATES, "BINARY")
    with pytest.raises(InputError, match=rf"record\.(cfg|dat).*{cause}"):
        opened(save_comtrade(path, (configuration.replace(old, new), data)))


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
@pytest.mark.parametrize(("lost", "kept"), [(".dat", ".cfg"), (".cfg", ".dat")])
def test_half_a_record_asks_for_the_other(path, lost, kept, kind):
    save_comtrade(path, comtrade_record(SAMPLES, RATES, kind)).with_suffix(lost).unlink()
    with pytest.raises(InputError, match=rf"\{lost}.* beside it"):
        opened(path.with_suffix(kept))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("name", "encoding"), [("relay-275kv/test1.cfg", "ascii"), ("line-220kv/xtz.cfg", "gbk")])
def test_real_records_agree_with_the_comtrade_package(name, encoding):
    path = reference(f"recordings/{name}")
    theirs, ours = comtrade.load(str(path), encoding=encoding), opened(path)
    assert [signal.name for signal in ours.signals] == theirs.analog_channel_ids
    ratios = [c.primary / c.secondary if c.pors == "S" else 1 for c in theirs.cfg.analog_channels]
    values = np.concatenate([chunk.values for chunk in ours.chunks(range(len(ratios)))])
    np.testing.assert_allclose(values, np.array(theirs.analog).T * ratios, rtol=1e-5, atol=1e-3)
    assert [signal.name for signal in ours.digitals] == theirs.status_channel_ids
    bits = np.concatenate([chunk.values for chunk in ours.digital_chunks(range(len(ours.digitals)))])
    np.testing.assert_array_equal(bits, np.array(theirs.status).T)
