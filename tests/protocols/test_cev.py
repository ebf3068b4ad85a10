import re

import numpy as np
import pytest

from faultlocus.errors import InputError
from faultlocus.protocols import cev
from tests.recordings.samples import (
    HEALTHY,
    START_S,
    analyze_alone,
    cev_line,
    cev_report,
    opened,
    read_whole,
    save,
    site_of,
    waveforms,
    with_fault,
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "event.txt"


def healthy(per_cycle=16, hz=60):
    return waveforms(HEALTHY, np.arange(15 * per_cycle) / per_cycle / hz, hz)


def assert_healthy(path, site=None):
    block = read_whole(site or site_of(), path)
    assert 0 < block.times_s[0] - START_S < 0.02
    np.testing.assert_allclose(block.phasors / HEALTHY, 1, rtol=1e-3)


def test_the_checksum_of_these_tests_is_the_one_in_the_relay_manuals():
    assert cev_line("MONTH", "DAY", "YEAR", "HOUR", "MIN", "SEC", "MSEC").endswith('"0ACA"')


@pytest.mark.parametrize(("per_cycle", "hz"), [(4, 60), (4, 50), (16, 60), (32, 50)])
def test_samples_are_scaled_to_rms_and_timed_from_the_trigger(path, per_cycle, hz):
    save(path, cev_report(healthy(per_cycle, hz), per_cycle, trigger_row=3 * per_cycle, hz=hz))
    assert_healthy(path)
    assert (opened(path).nominal_hz, opened(path).warnings) == (hz, [])


VOLTS = {"labels": ("VA", "VB", "VC", "IA", "IB", "IC"), "divisors": [1] * 6}
RATIOS = {f"{kind}TR_{name}{phase}": 120 for kind, name in ("PV", "CI") for phase in "ABC"}
DIALECTS = {
    "units in brackets": {"labels": ("VA(V)", "VB(V)", "VC(V)", "IA(A)", "IB(A)", "IC(A)"), "divisors": [1] * 6},
    "kV without brackets": {"labels": ("VAkV", "VBkV", "VCkV", "IA", "IB", "IC")},
    "bare kilovolts": {"labels": VOLTS["labels"]},
    "bare volts": VOLTS | {"more": {"PRIM_VAL": "YES"}},
    "secondary values": VOLTS | {"divisors": [120] * 6, "more": {"PRIM_VAL": "NO"} | RATIOS},
    "no summary": {"summary": {}},
    "the trigger on the largest current": {"mark": "*"},
    "names over several lines": {"joint": " \r\n"},
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_relay_families(path, dialect):
    assert_healthy(save(path, cev_report(healthy(), trigger_row=48, **DIALECTS[dialect])))


SAVED_AS = {
    "carriage returns": lambda text: text.replace("\n", ""),
    "a terminal's capture": lambda text: f"=>>CEV 1 S16\r\n\r\n{text}\r\n=>>",
    "no settings": lambda text: text.partition('"SETTINGS"')[0],
    "a summary after the samples": lambda text: text.replace(
        '"SETTINGS"', f'{cev_line("REF_NUM", "EVENT")}\r\n{cev_line(1, 2, 3)}\r\n"SETTINGS"'
    ),
    "with typographic minus signs": lambda text: text.replace(",-", ",−"),
    "in lower case": str.lower,
    "by a spreadsheet": lambda text: re.sub(r'"(\w*)"', r"\1", text).replace("\r\n", ",,\r\n"),
}


@pytest.mark.parametrize("change", SAVED_AS)
def test_a_report_reads_alike_however_it_was_saved(path, change):
    assert_healthy(save(path, SAVED_AS[change](cev_report(healthy(), trigger_row=48))))


def test_the_station_is_the_relays_own(path):
    assert_healthy(save(path, cev_report(healthy(), more={"SID": "North"})), site_of("north"))


def test_a_damaged_line_keeps_its_place_in_time(path):
    lines = cev_report(healthy()).split("\r\n")
    lines[100], lines[200] = lines[100].replace(".", ".9", 1), lines[200][:-3]
    recording = opened(save(path, "\r\n".join(lines)))
    values = next(recording.chunks(range(6))).values
    assert np.flatnonzero(np.isnan(values[:, 0])).tolist() == [93, 193]
    np.testing.assert_allclose(values[-1], healthy()[-1], rtol=1e-3)
    assert "line 101" in recording.warnings[0]


def test_a_filtered_report_of_four_samples_a_cycle_gives_its_fault_and_trip(path):
    times_s = np.arange(-16, 16 * 15) / 960
    raw, taps = waveforms(with_fault(times_s, 4 / 60, 5 / 60), times_s), np.cos(np.arange(16) * np.pi / 8) / 8
    filtered = np.column_stack([np.convolve(column, taps)[16 : len(times_s) : 4] for column in raw.T])
    rows = np.arange(len(filtered))
    digitals = {"51P": rows >= 20, **{f"SV{n}": rows < 0 for n in range(8)}, "TRIP": rows >= 24, "52A": rows < 40}
    (event,), warnings = analyze_alone(save(path, cev_report(filtered, 4, 24, digitals)))
    assert (event.fault_type, warnings) == ("AG", [])
    assert event.current_a == pytest.approx(2000, rel=0.1)
    assert event.time.timestamp() - START_S == pytest.approx(4.5 / 60, abs=0.01)
    changes = [(c.channel, c.meaning, round((c.time.timestamp() - START_S) * 240)) for c in event.digitals]
    assert changes == [("51P", None, 20), ("TRIP", "trip", 24), ("52A", "open", 40)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\r\n".join(cev_report(healthy()).split("\r\n")[:7]), "no samples"),
        (cev_report(healthy()) + " " * 100_000, "limit"),
        ("FEEDER 1   Date: 04/15/24    Time: 18:18:08.455\n\nFID=SEL-351-6\n\n IA IB\n 1 2\n", "printed form"),
    ],
    ids=range(3),
)
def test_what_is_no_compressed_event_report_is_refused(path, monkeypatch, text, cause):
    monkeypatch.setattr(cev, "MAX_BYTES", 100_000)
    with pytest.raises(InputError, match=f"event.txt.*{cause}"):
        opened(save(path, text))
