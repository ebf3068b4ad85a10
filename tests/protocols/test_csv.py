import re
from datetime import timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from faultlocus.errors import InputError
from faultlocus.grid.site import Site
from faultlocus.phasors import Quality
from faultlocus.protocols.columns import text_rows
from faultlocus.protocols.csv import spool
from faultlocus.recordings.reader import SiteReader
from tests.recordings.samples import (
    HEALTHY,
    NAMES,
    START,
    START_S,
    drifting,
    moments,
    opened,
    phasor_csv,
    polar_rows,
    read_whole,
    save,
    site_of,
    waveforms,
)

TRUTH = drifting()
CLEAN = phasor_csv(TRUTH)
HEADER, *ROWS = CLEAN.splitlines()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "pmu.csv"


def assert_reads_right(path, site=None, truth=TRUTH, start_s=START_S):
    block = read_whole(site or site_of(), path)
    assert (block.timing.rate_hz, block.timing.nominal_hz, block.first_report) == (60, 60, start_s * 60)
    np.testing.assert_allclose(block.phasors, truth, rtol=1e-4)


def european(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";"))


def table(headings, values):
    rows = (",".join([m.isoformat(), *map(str, row)]) for m, row in zip(moments(len(values)), values, strict=True))
    return "\n".join([",".join(["Time", *headings]), *rows])


SAVED_AS = {
    "semicolons and decimal commas": european,
    "grouped thousands": lambda text: european(text).replace(";7200", ";7.200"),
    "quoted grouped thousands": lambda text: text.replace(",7200.00000", ',"7,200.00000"'),
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", "|"),
    "blanks": lambda text: text.replace(" ", "_").replace(",", "   "),
    "quoted cells": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "padded cells": lambda text: text.replace(",", " , "),
    "trailing commas": lambda text: text.replace("\n", ",,\n"),
    "old Mac line ends": lambda text: text.replace("\n", "\r"),
    "empty rows": lambda text: text.replace("\n", "\r\r\n,,,\n"),
    "a separator line": lambda text: "sep=;\n" + european(text),
    "titles": lambda text: f"Export of 25 March, bay 3\nRate,60\nFrom,{START}\n\n{text}",
    "a commented header": lambda text: f"# saved by a script\n# {text}",
    "a footer": lambda text: text + "\nTotal rows: 150\n",
    "a row index": lambda text: "\n".join(f"{n - 1 if n else ''},{line}" for n, line in enumerate(text.splitlines())),
    "newest first": lambda text: "\n".join([HEADER, *ROWS[::-1]]),
    "rows twice": lambda text: "\n".join([HEADER, *sorted(ROWS * 2)]),
    "two files joined": lambda text: "\n".join([HEADER, *ROWS[70:], HEADER, *ROWS[:70]]),
    "a padded date as the title": lambda text: f"{START}{',' * 12}\n{text}",
    "dashes for units": lambda text: "\n".join([HEADER, ",".join("-" * 13), *ROWS]),
    "an accountant's negatives": lambda text: re.sub(r",-([\d.]+)", r",(\1)", text),
    "capitals": str.upper,
    "a station's column": lambda text: "\n".join([f"PMU,{HEADER}", *(f"North,{row}" for row in ROWS)]),
    "merged headings over units": lambda text: "\n".join(
        ["Time," + ",".join(f"{name}," for name in NAMES), "," + "Mag,Ang," * 6, "s," + "V,deg," * 6, *ROWS]
    ),
}


@pytest.mark.parametrize("change", SAVED_AS)
def test_a_file_reads_alike_however_it_was_saved(path, change):
    assert_reads_right(save(path, SAVED_AS[change](CLEAN)))


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    separate=st.sampled_from([str, european, SAVED_AS["tabs"], SAVED_AS["quoted cells"]]),
    title=st.sampled_from(["", "Subestación Cañón\n", "Report 7\n\nUser: me\n"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    lost=st.sets(st.integers(1, 148), max_size=40),
)
@settings(max_examples=30)
def test_any_mix_of_habits_and_missing_rows(tmp_path_factory, encoding, separate, title, line_end, lost):
    kept = "\n".join([HEADER.replace("Angle", "Angle [°]"), *(row for n, row in enumerate(ROWS) if n not in lost)])
    path = save(tmp_path_factory.mktemp("mix") / "a.csv", (title + separate(kept)).replace("\n", line_end), encoding)
    assert_reads_right(path, truth=np.where(np.isin(np.arange(150), list(lost))[:, None], np.nan, TRUTH))


def milliseconds(form):
    return lambda moment: f"{moment + timedelta(microseconds=500):{form}}"[:-3]


STAMPS = {
    "ISO with Z": lambda m: f"{m:%Y-%m-%dT%H:%M:%S.%fZ}",
    "an offset": lambda m: m.astimezone(timezone(timedelta(hours=-5, minutes=-30))).isoformat(),
    "SEL": milliseconds("%Y/%m/%d %H:%M:%S.%f"),
    "American": lambda m: f"{m:%m/%d/%Y %I:%M:%S.%f %p}",
    "day first": milliseconds("%d/%m/%y %H:%M:%S.%f"),
    "dots": milliseconds("%d.%m.%Y %H:%M:%S:%f"),
    "a month's name": milliseconds("%d-%b-%Y %H:%M:%S.%f"),
    "a long date": lambda m: f'"{m:%a, %B %d, %Y %H:%M:%S.%f} UTC"',
    "epoch seconds": lambda m: f"{m.timestamp():.4f}",
    "epoch milliseconds": lambda m: f"{m.timestamp() * 1e3:.0f}",
    "epoch microseconds": lambda m: f"{m.timestamp() * 1e6:.0f}",
    "epoch nanoseconds": lambda m: f"{m.timestamp() * 1e9:.0f}",
    ".NET ticks": lambda m: str(round(m.timestamp() * 1e7) + 621_355_968_000_000_000),
    "spreadsheet days": lambda m: f"{m.timestamp() / 86_400 + 25_569:.10f}",
}


@pytest.mark.parametrize("form", STAMPS)
def test_times_in_one_column(path, form):
    assert_reads_right(save(path, phasor_csv(TRUTH, stamp=STAMPS[form])))


@pytest.mark.parametrize(("name", "month"), [("giu", 6), ("GEN", 1), ("mrt", 3), ("paź", 10), ("июн.", 6), ("Ağu", 8)])
def test_months_in_other_languages(path, name, month):
    start = START.replace(month=month)
    save(path, phasor_csv(TRUTH, start=start, stamp=lambda m: f"{m:%d}-{name}-{m:%Y %T.%f}"))
    assert_reads_right(path, start_s=start.timestamp())


@pytest.mark.parametrize(
    ("headings", "stamp"),
    [
        ("Date,Time", lambda m: f"{m:%d/%m/%Y,%H:%M:%S.%f}"),
        ("SOC,FRACSEC", lambda m: f"{m.timestamp() // 1:.0f},{m.microsecond}"),
        ("SOC,FRACSEC", lambda m: f"{m.timestamp() // 1:.0f},{round(m.microsecond * 16.777215)}"),
        ("Timestamp,ms", lambda m: f"{m:%Y-%m-%d %H:%M:%S},{m.microsecond // 1000}"),
        ("YEAR,MONTH,DAY,HOUR,MIN,SEC,MSEC", lambda m: f"{m:%Y,%m,%d,%H,%M,%S},{m.microsecond // 1000}"),
        ("Local time,UTC", lambda m: f"{m + timedelta(hours=2):%F %T.%f},{m:%F %T.%f}"),
    ],
)
def test_times_in_several_columns(path, headings, stamp):
    assert_reads_right(save(path, phasor_csv(TRUTH, stamp=stamp).replace("Time", headings)))


def test_a_time_of_day_runs_on_past_midnight(path):
    save(path, phasor_csv(TRUTH, start=START.replace(hour=23, minute=59), stamp=lambda m: f"{m:%H:%M:%S.%f}"))
    assert_reads_right(path, start_s=86_398)


def test_a_time_zone_applies_to_times_that_state_none(path):
    save(path, phasor_csv(TRUTH, stamp=lambda m: f"{m:%F %T.%f}"))
    assert_reads_right(path, site_of(recordings={"time_zone": "+01:00"}), start_s=START_S - 3600)


@pytest.mark.parametrize(
    "headings",
    [
        ("{}-Mag [Vrms]", "{}-Ang [Deg]"),
        ("{}MAG", "{}ANG"),
        ("{}:Magnitude", "{}:Angle"),
        ("{}.MAG", "{}.ANG"),
        ("{}_mag_V", "{}_ang_deg"),
        ("{} (V)", "{} (deg)"),
        ("{}", "{} phase"),
        ("mag({})", "arg({})"),
        ("|{}|", "∠{}"),
        ("{}_M", "{}_A"),
        ("{}M", "{}A"),
        ("{} Betrag", "{} Winkel"),
    ],
)
def test_magnitudes_and_angles_pair_up(path, headings):
    assert_reads_right(save(path, phasor_csv(TRUTH, headings=headings)))


@pytest.mark.parametrize("marks", [("_re", "_im"), (" Real", " Imaginary"), ("_r", "_i")])
def test_rectangular_phasors(path, marks):
    assert_reads_right(save(path, table([name + mark for name in NAMES for mark in marks], TRUTH.view(float))))


def test_magnitudes_alone_get_an_angle_of_0_and_a_warning(path):
    assert_reads_right(save(path, table([f"{name} RMS" for name in NAMES], np.abs(TRUTH))), truth=np.abs(TRUTH))
    assert "read as RMS magnitudes" in opened(path).warnings[0]


def test_radians_kilovolts_and_angles_before_magnitudes(path):
    headings = [*(f"{name} angle" for name in NAMES), *(f"{name} magnitude [kV]" for name in NAMES)]
    assert_reads_right(save(path, table(headings, np.hstack([np.angle(TRUTH), np.abs(TRUTH) / 1000]))))


def test_openpdc_point_tags_are_known_by_their_magnitudes(path):
    save(path, table([f"SHELBY-P{part}{n}" for n in range(1, 7) for part in "MA"], polar_rows(TRUTH)))
    site = Site(version=1, name="x", measurements=[{"voltage": "b", "channels": {"A": "SHELBY-PM2", "B": 6}}])
    assert_reads_right(path, site, TRUTH[:, [1, 5]])


def test_many_stations_in_one_file_each_with_its_status(path):
    headings = [f"{pmu}:{part}" for pmu in ("PMU1", "PMU10") for part in [*HEADER.split(",")[1:], "Status"]]
    values = np.hstack([polar_rows(TRUTH), np.zeros((150, 1))] * 2).astype(object)
    values[:, [12, 25]] = "0x0000"
    values[5, 12], values[6, 25] = "0x8000", 0x2000
    block = read_whole(site_of("PMU1", "PMU10"), save(path, table(headings, values)))
    assert block.quality[5].tolist() == [Quality.MISSING] * 6 + [0] * 6
    assert block.quality[6].tolist() == [0] * 6 + [Quality.UNSYNCHRONISED] * 6
    assert np.isnan(block.phasors).sum() == 6


@pytest.mark.parametrize("by_tag", [False, True])
def test_a_historians_long_form_in_any_order_and_many_batches(path, monkeypatch, by_tag):
    monkeypatch.setattr(text_rows, "BATCH_BYTES", 10_000)
    monkeypatch.setattr(spool, "CHUNK_VALUES", 600)
    rows = [
        f"{tag},{moment.isoformat()},{value},{'deg' if 'Angle' in tag else 'V'},Good"
        for moment, values in zip(moments(150), polar_rows(TRUTH), strict=True)
        for tag, value in zip(HEADER.split(",")[1:], values, strict=True)
    ]
    rows[13] = rows[13].replace("Good", "Bad")
    truth = TRUTH.copy()
    truth[1, 0] = np.nan
    save(path, "\n".join(["Tag,Timestamp,Value,Units,Quality", *(sorted(rows) if by_tag else rows)]))
    assert_reads_right(path, truth=truth)


def test_long_form_with_a_row_for_each_phasor(path):
    rows = [
        f"{moment.timestamp():.6f},{pmu},{name},{abs(phasor)},{np.angle(phasor)}"
        for moment, phasors in zip(moments(150), TRUTH, strict=True)
        for pmu in ("North", "South")
        for name, phasor in zip(NAMES, phasors * (2 if pmu == "South" else 1), strict=True)
    ]
    save(path, "\n".join(["time,station,channel,magnitude,angle", *rows]))
    assert_reads_right(path, site_of("North", "South"), np.hstack([TRUTH, 2 * TRUTH]))


@pytest.mark.parametrize(
    ("header", "unit_s"), [("t,VA,VB,VC,IA,IB,IC\n", 1), ("Time (ms),1,2,3,4,5,6\n", 1e-3), ("", 1)]
)
def test_waveforms_with_times_from_the_trigger(path, header, unit_s):
    times_s = np.arange(-200, 300) / 2000
    rows = np.column_stack([times_s / unit_s, waveforms(HEALTHY, times_s, 50)])
    save(path, header + "\n".join(",".join(map(str, row)) for row in rows))
    site = Site(version=1, name="x", measurements=[{"voltage": "b", "channels": {"A": 1, "C": 3}}])
    block = read_whole(site, path)
    assert block.timing.nominal_hz == 50
    assert block.times_s[0] == pytest.approx(-0.095)  # a quarter cycle after the first sample
    np.testing.assert_allclose(block.phasors / HEALTHY[[0, 2]], 1, rtol=1e-6)


ONE_ANGLE = table(["V mag", "V ang"], [[7200, 0.5]] * 9)
AMBIGUOUS = {
    "--date-order": (phasor_csv(TRUTH, start=START.replace(day=4), stamp=lambda m: f"{m:%d/%m/%Y %T.%f}"), "dmy"),
    "--angle-unit": (ONE_ANGLE, "rad"),
    "--time-unit": (phasor_csv(TRUTH, stamp=lambda m: f"{(m - START).total_seconds() * 1000:.2f}"), "ms"),
    "--decimal": (ONE_ANGLE.replace(",", ";").replace(";7200;0.5", ";7,200;30"), "point"),
}


@pytest.mark.parametrize("option", AMBIGUOUS)
def test_what_is_ambiguous_is_refused_with_the_option_that_settles_it(path, option):
    text, value = AMBIGUOUS[option]
    with pytest.raises(InputError, match=f"pmu.csv.*{option} {value}"):
        opened(save(path, text))
    recording = opened(path, **{option[2:].replace("-", "_"): value})
    assert recording.rate_hz == 60
    assert abs(next(recording.chunks([0])).values[0, 0]) == pytest.approx(7200)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        (HEADER, "rows of a time and values"),
        ("Dear colleague,\nhere is the record.", "neither"),
        (phasor_csv(TRUTH, stamp=lambda m: f"{m:%F %T}"), "rounded the times"),
        (phasor_csv(TRUTH, stamp=lambda m: f"{m.timestamp() * 1e9:.5E}"), "rounded the times"),
        (phasor_csv(TRUTH, stamp=lambda m: f"{m:%Y-02-31 %T.%f}"), "line 2.*no valid time"),
        (re.sub(r"\.(?=\d{5}\b)", ",", CLEAN), "line 2.*25 cells, but 13 headings"),
        (table(NAMES, waveforms(HEALTHY, np.arange(150) / 1000)), "too few for waveforms"),
        (phasor_csv(TRUTH, rate_hz=10), "--nominal-hz"),
    ],
    ids=range(9),
)
def test_bad_files_are_refused_with_the_cause(path, text, cause):
    with pytest.raises(InputError, match=f"pmu.csv.*{cause}"):
        read_whole(site_of(), save(path, text))


@pytest.mark.parametrize("place", [0, 1])
def test_a_damaged_first_row_is_no_heading(path, place):
    cells = ROWS[0].split(",")
    cells[place] = "#REF!"
    recording = opened(save(path, "\n".join([HEADER, ",".join(cells), *ROWS[1:]])))
    assert tuple(signal.name for signal in recording.signals) == NAMES


def test_damage_is_left_out_and_named(path):
    rows = list(ROWS)
    rows[3] = rows[3].replace("7200.00000", "over", 1)
    rows[4] = rows[4].replace("7200.00000", "NaN", 1)
    rows[5] = rows[5].replace("7200.00000", "9.9e37", 1)
    rows[6] = rows[6].replace("7200.00000,", "", 1)
    rows[7] = rows[7].split(",")[0] + ",0" * 12
    rows[-1] = rows[-1][:50]
    reader = SiteReader(site_of(), [opened(save(path, "\n".join([HEADER, *rows])))])
    (block,) = reader.blocks()
    assert np.isnan(block.phasors).sum(axis=1).tolist() == [0, 0, 0, 1, 1, 1, 6, 6] + [0] * 141
    assert "line 8" in reader.warnings[0]
    assert "line 5, column 'VA Magnitude': 'over'" in reader.warnings[1]


@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8", "\r\n"), ("utf-8", "\r"), ("utf-16", "\n")])
def test_lines_are_counted_across_regular_and_damaged_batches(path, monkeypatch, encoding, line_end):
    monkeypatch.setattr(text_rows, "BATCH_BYTES", 1001)
    rows = list(ROWS)
    rows[100] = rows[100].replace("7200.00000", "over", 1)
    truth = TRUTH.copy()
    truth[100, 0] = np.nan
    save(path, line_end.join(["A title", HEADER, *rows[:50], "", *rows[50:]]), encoding)
    assert_reads_right(path, truth=truth)
    reader = SiteReader(site_of(), [opened(path)])
    list(reader.blocks())
    assert "line 104, column 'VA Magnitude'" in reader.warnings[0]


@pytest.mark.parametrize("form", ["%F %T.%f", "%m/%d/%Y %I:%M:%S.%f %p", "%FT%T.%f+00:00", "%d.%m.%Y %T.%f UTC"])
@pytest.mark.parametrize("hour", [9, 11, 23])
def test_written_times_run_on_past_the_hour(path, form, hour):
    start = START.replace(hour=hour, minute=59, second=59)
    save(path, phasor_csv(TRUTH, start=start, stamp=lambda m: f"{m:{form}}"))
    assert_reads_right(path, start_s=start.timestamp())
