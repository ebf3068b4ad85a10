"""The habits of relays' and fault recorders' COMTRADE files. Each record holds 2.1 kA from A to earth at 0.2 s."""

from datetime import UTC, datetime

import numpy as np
import pytest

from faultlocus.errors import InputError
from faultlocus.protocols.comtrade import reader as comtrade_reader
from faultlocus.recordings.plain_site import plain_site
from faultlocus.recordings.reader import SiteReader
from tests.recordings.samples import (
    FAULTED,
    HEALTHY,
    NAMES,
    START,
    START_S,
    analyze_alone,
    comtrade_record,
    opened,
    read_whole,
    save_comtrade,
    site_of,
    waveforms,
    with_fault,
)

TIMES_S = np.arange(600) / 1200
RATES = [(1200, 600)]
PHASORS = with_fault(TIMES_S, 0.2)
SAMPLES = waveforms(PHASORS, TIMES_S)
VOLTS, AMPERES = SAMPLES[:, :3], SAMPLES[:, 3:]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "record"


def assert_the_fault(path, at_s=START_S + 0.2):
    (event,), warnings = analyze_alone(path)
    assert (event.kind, event.fault_type) == ("fault", "AG")
    assert event.time.timestamp() == pytest.approx(at_s, abs=0.004)
    assert event.current_a == pytest.approx(abs(FAULTED[3] - HEALTHY[3]), rel=0.08)
    return event, warnings


def bay(path, **sets):
    """Each keyword is a unit and a pattern for three names, with the samples."""
    names = [pattern.format(phase) for _, pattern, _ in sets.values() for phase in "ABC"]
    units = [unit for unit, _, _ in sets.values() for _ in "ABC"]
    values = np.hstack([samples for _, _, samples in sets.values()])
    return save_comtrade(path, comtrade_record(values, RATES, "BINARY", names=names, units=units))


def sources(path):
    return [channel.source for channel in plain_site(opened(path))[0].channels if channel.phase == "A"]


@pytest.mark.parametrize(
    ("units", "encoding"),
    [
        (("кВ", "кА"), "cp1251"),
        (("кВ", "кА"), "cp866"),
        (("кB", "кA"), "utf-8"),
        (("千伏", "千安"), "gbk"),
        (("ｋＶ", "㎄"), "utf-8"),
    ],
)
def test_units_in_other_scripts(path, units, encoding):
    record = comtrade_record(SAMPLES / 1000, RATES, units=[units[0]] * 3 + [units[1]] * 3)
    assert not assert_the_fault(save_comtrade(path, record, encoding))[1]


def test_an_unknown_unit_is_warned_of_only_where_it_is_used(path):
    record = comtrade_record(
        np.hstack([SAMPLES, VOLTS[:, :1]]), RATES, names=[*NAMES, "Tap"], units=[*"VVV", "zA", "zA", "zA", "steps"]
    )
    event, (warning,) = assert_the_fault(save_comtrade(path, record))
    assert "in IA, IB, IC, the unit 'zA' is unknown" in warning
    assert "'zA' is unknown" in event.warnings[-1]


@pytest.mark.parametrize(
    ("divisors", "names"), [([120] * 3 + [600] * 3, "VA, VB, VC, IA, IB, IC"), ([1] * 3 + [600] * 3, "IA, IB, IC")]
)
def test_secondary_values_are_warned_of_until_the_site_file_scales_them(path, divisors, names):
    cfg = save_comtrade(path, comtrade_record(SAMPLES / divisors, RATES, year=""))
    (event,), (warning,) = analyze_alone(cfg)
    assert event.fault_type == "AG"
    assert f"in {names}, the values look secondary; `scale`" in warning
    site = site_of()
    scaled = [
        each.model_copy(update={"scale": scale}) for each, scale in zip(site.measurements, divisors[::3], strict=True)
    ]
    reader = SiteReader(site.model_copy(update={"measurements": scaled}), [opened(cfg)])
    np.testing.assert_allclose(next(reader.blocks()).phasors[0], HEALTHY, rtol=1e-3)
    assert not reader.warnings


@pytest.mark.parametrize(("volts_divisor", "is_warned"), [(1, False), (120, True)])
def test_a_stated_ratio_makes_small_currents_credible_but_not_60_volts(path, volts_divisor, is_warned):
    record = comtrade_record(SAMPLES / ([volts_divisor] * 3 + [100] * 3), RATES, ratio="50,5,P")
    assert bool(analyze_alone(save_comtrade(path, record))[1]) == is_warned


@pytest.mark.parametrize("slow_hz", [240, 600, 1200])
@pytest.mark.parametrize("holds_rms", [True, False])
def test_a_stretch_of_rms_values_is_no_loss_of_supply(path, slow_hz, holds_rms):
    count = slow_hz // 2
    times_s = np.cumsum(np.repeat([1 / 1200, 1 / slow_hz, 1 / 1200], [600, count, 300])) - 1 / 1200
    values = np.column_stack([waveforms(with_fault(times_s, 0.2), times_s), np.full(len(times_s), 220)])
    if holds_rms:
        values[600:-300, :6] = np.abs(HEALTHY)
    rates = [(1200, 600), (slow_hz, 600 + count), (1200, 900 + count)]
    cfg = save_comtrade(path, comtrade_record(values, rates, names=[*NAMES, "Battery"], units="VVVAAAV"))
    assert_the_fault(cfg)
    block = read_whole(site_of(), cfg)
    assert np.isnan(block.phasors[block.timing.reports(0.7)]).all() == holds_rms


@pytest.mark.parametrize("rates", [[(1200, 1200)], [(1200, 600), (1200, 1200)]])
@pytest.mark.parametrize("gap_s", [0.9, 30.0])
def test_a_gap_that_only_the_stamps_show(path, monkeypatch, rates, gap_s):
    monkeypatch.setattr(comtrade_reader, "CHUNK_VALUES", 300)
    stamps_us = np.rint(np.concatenate([TIMES_S, TIMES_S + 0.5 + gap_s]) * 1e6).astype(int)
    record = comtrade_record(np.vstack([SAMPLES] * 2), rates, "BINARY", stamps_us=stamps_us)
    events, (warning,) = analyze_alone(save_comtrade(path, record))
    assert [event.time.timestamp() - START_S for event in events] == pytest.approx([0.2, 0.7 + gap_s], abs=0.004)
    assert f"gap of {gap_s:g} s after sample 600" in warning


@pytest.mark.parametrize(
    "spoil",
    [
        lambda us: us // 10_000 * 10_000,
        lambda us: us * 1000,
        lambda us: us % 65_536,
        lambda us: np.where(np.arange(600) == 100, 2**32 - 1, us),
        lambda us: np.where(np.arange(600) == 100, 0, us),
    ],
    ids=["coarse", "in another unit", "wrapping", "one absent", "one zero"],
)
def test_wrong_stamps_are_no_gap(path, spoil):
    stamps_us = spoil(np.rint(TIMES_S * 1e6).astype(int))
    assert not assert_the_fault(save_comtrade(path, comtrade_record(SAMPLES, RATES, "BINARY", stamps_us=stamps_us)))[1]


WRITTEN = f"{START:%d/%m/%Y,%H:%M:%S.%f}"


@pytest.mark.parametrize(
    ("start", "trigger", "start_s", "warned"),
    [
        ("03/37/2024,10:37:00.000000", None, 10 * 3600 + 37 * 60, "'03/37/2024,10:37:00.000000'"),
        ("00/00/0000,00:00:00.000000", None, 0, "'00/00/0000"),
        ("00/00/00,14:07:58.000000", "25/03/2024,14:07:58.2", START_S, "the trigger's date is used"),
        ("25/03/2024,25:61:00.0", None, START_S - START_S % 86_400, "from midnight"),
        (",", None, 0, "start time is empty"),
        ("", None, 0, "start time is empty"),
        (WRITTEN, ",", START_S, None),
        ("25/03/2024,14:07:58250000.000", None, START_S + 0.25, None),
        ("25/03/2024, 14:7:58", None, START_S, None),
    ],
)
def test_a_broken_start_time_costs_no_event(path, start, trigger, start_s, warned):
    configuration, data = comtrade_record(SAMPLES, RATES)
    configuration = configuration.replace(f"{WRITTEN}\r\n{WRITTEN}", f"{start}\r\n{trigger or start}")
    event, warnings = assert_the_fault(save_comtrade(path, (configuration, data)), start_s + 0.2)
    assert [warned in text for text in warnings + event.warnings] == ([True] * 2 if warned else [])


def test_the_1997_draft_puts_the_day_first(path):
    start = datetime(2014, 12, 4, tzinfo=UTC)
    assert_the_fault(
        save_comtrade(path, comtrade_record(SAMPLES, RATES, year="1997", start=start)), start.timestamp() + 0.2
    )


@pytest.mark.parametrize("mark", ["--- file type  {} ---", "---File Type:{}---", "-- file type = {} --"])
def test_loosely_written_section_marks(path, mark):
    configuration, data = comtrade_record(SAMPLES, RATES, year="2013")
    path.write_text("\n".join([mark.format("CFG"), configuration, mark.format("DAT ASCII: 9"), data.decode()]))
    assert_the_fault(path)


@pytest.mark.parametrize("magnitude", ["SRC 1 V{}g Mag", "V{} RMS", "J2 V{}n", "V{}WM"])
def test_magnitudes_and_angles_beside_the_waveforms(path, magnitude):
    cfg = bay(
        path,
        magnitudes=("kV", magnitude, np.abs(PHASORS[:, :3]) / 1000),
        angles=("deg", "J2 V{}n Angle", np.angle(PHASORS[:, :3], deg=True)),
        volts=("V", "F5-V{}", VOLTS),
        amperes=("A", "F1-I{}", AMPERES),
        differential=("A", "I DIFF L{}", 2 * AMPERES),
    )
    assert sources(cfg) == ["F5-VA", "F1-IA"]
    assert_the_fault(cfg)


def test_a_waveform_that_shares_its_name_with_an_angle(path):
    cfg = bay(
        path,
        volts=("V", "Cardiff V{}", VOLTS),
        amperes=("A", "Magnolia I{}", AMPERES),
        magnitudes=("A", "Magnolia I{} Mag", np.abs(PHASORS[:, 3:])),
        angles=("deg", "Magnolia I{} Angle", np.angle(PHASORS[:, 3:], deg=True)),
    )
    assert sources(cfg) == ["Cardiff VA", "Magnolia IA"]


def test_four_samples_a_cycle_are_no_phasors(path):
    values = np.column_stack([SAMPLES, np.abs(PHASORS[:, 0]), np.angle(PHASORS[:, 0])])[::5]
    record = comtrade_record(values, [(240, 120)], names=[*NAMES, "V1M", "V1A"], units=[*"VVVAAAV", "deg"])
    assert_the_fault(save_comtrade(path, record))


# Current that passes through both breakers of a ring without entering the line.
THROUGH = 3 * np.roll(AMPERES, 1, axis=1)


@pytest.mark.parametrize(
    ("currents", "chosen"),
    [
        ({"I{} CB1": 0.6 * AMPERES, "I{} CB2": 0.4 * AMPERES, "I{}": AMPERES}, ["IA"]),
        ({"F1-I{}": 0.6 * AMPERES + THROUGH, "Sum I{}": AMPERES, "M1-I{}": 0.4 * AMPERES - THROUGH}, ["Sum IA"]),
        ({"I{}W": 0.6 * AMPERES + THROUGH, "I{}X": 0.4 * AMPERES - THROUGH}, ["IAW", "IAX"]),
        ({"I{}W": 0 * AMPERES, "I{}X": AMPERES}, ["IAX"]),
        ({"North I{}": 2 * waveforms(HEALTHY, TIMES_S)[:, 3:], "South I{}": AMPERES}, ["South IA"]),
    ],
    ids=["a bare name", "a sum", "two breakers", "a spare input", "two feeders"],
)
def test_the_line_current_among_several(path, currents, chosen):
    sets = {name: ("A", name, samples) for name, samples in currents.items()}
    cfg = bay(path, line=("V", "V{}Y", VOLTS), spare=("V", "V{}Z", 0 * VOLTS), **sets)
    assert sources(cfg) == ["VAY", *chosen]
    assert_the_fault(cfg)


@pytest.mark.parametrize("noise_v", [0, 5])
def test_voltage_inputs_that_are_not_connected(path, noise_v):
    noise = np.random.default_rng(0).normal(size=VOLTS.shape) * noise_v
    _, (warning,) = assert_the_fault(bay(path, volts=("V", "V{}", noise), amperes=("A", "I{}", AMPERES)))
    assert "left out VA, VB, VC, which hold no waveform" in warning


def test_a_fault_in_currents_that_are_left_out_is_warned_of(path):
    cfg = bay(path, own=("A", "I{}", waveforms(HEALTHY, TIMES_S)[:, 3:]), other=("A", "I{}2", AMPERES))
    assert "IA2, IB2, IC2 rise more" in analyze_alone(cfg)[1][0]


def test_a_record_of_many_bays_needs_a_site_file(path):
    sets = {f"bay{n}": ("A", f"Bay{n} I{{}}", AMPERES * n) for n in range(1, 7)}
    with pytest.raises(InputError, match="several measuring points"):
        sources(bay(path, bus=("V", "V{}", VOLTS), **sets))


@pytest.mark.parametrize(("names", "sign"), [(("U21", "U32"), -1), (("U21", "U32"), 1), (("Uab", "Ubc"), 1)])
def test_open_delta_and_residual_voltages_are_read_as_what_they_are(path, names, sign):
    between = np.array([[1, -1, 0], [0, 1, -1]])
    values = np.column_stack([sign * VOLTS @ between.T, VOLTS.sum(axis=1), AMPERES])
    cfg = save_comtrade(path, comtrade_record(values, RATES, names=[*names, "Vo", "I1", "I2", "I3"]))
    site, _ = plain_site(opened(cfg))
    assert [channel.phase for channel in site.channels] == ["AB", "BC", "residual", "A", "B", "C"]
    np.testing.assert_allclose(read_whole(site, cfg).phasors[0, :2], between @ HEALTHY[:3], rtol=1e-3)
    assert_the_fault(cfg)
