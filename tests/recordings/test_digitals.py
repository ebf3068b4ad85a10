import numpy as np
import pytest

from faultlocus.analysis.offline import Analysis
from faultlocus.errors import InputError
from faultlocus.grid.settings.streams import DigitalSwitch
from faultlocus.network_state import NetworkState
from faultlocus.protocols.c37118 import Configuration, DigitalWord, Phasor, Station, encode_configuration, encode_data
from faultlocus.recordings.digitals import meaning_of
from faultlocus.recordings.reader import SiteReader
from faultlocus.simulators.conditions import Conditions
from faultlocus.simulators.scenarios import Fault, Simulator
from tests.cli.test_analyze import analyze as command
from tests.recordings.samples import (
    HEALTHY,
    NAMES,
    START_S,
    analyze_alone,
    comtrade_record,
    drifting,
    opened,
    polar_rows,
    save_comtrade,
    site_of,
    waveforms,
    with_fault,
)

TIMES_S = np.arange(4800) / 1200
RATES = [(1200, 4800)]


def between(start_s, end_s=np.inf):
    return (start_s <= TIMES_S) & (end_s > TIMES_S)


@pytest.mark.parametrize(
    ("meaning", "names"),
    [
        ("trip", "TRIP,87L Id>Trip A,87L Tr Local,Ph IOC 1 OP,TPA,GEN TRIP,保护一_A相跳闸,МТЗ сраб.,87T OPERADO"),
        ("closed", "52A,52AA1,52A3P,BREAKER 1 CLOSED,QA1 R Closed,开关_合位,РПВ,Circuit breaker closed"),
        ("open", "52B,CB Open,A相分位,РПО,DJ AT1 ABERTO"),
        (None, "51P,OC START,Open CT Alarm,Trip circuit fail,TRIP_LED,AR BLOCK,CB CLOSE,VT Fuse Fail1 OP,OSC TRIG,SF6"),
    ],
)
def test_what_a_channels_name_means(meaning, names):
    assert {name: meaning_of(name, True) for name in names.split(",")} == dict.fromkeys(names.split(","), meaning)


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
def test_a_trip_and_a_reclose_stand_on_their_fault(tmp_path, kind):
    digitals = {f"spare {n}": between(9) for n in range(17)}
    digitals |= {"51P": between(0.21, 0.3), "TRIP": between(0.25, 0.35), "52A": ~between(0.3, 3.5)}
    record = comtrade_record(waveforms(with_fault(TIMES_S, 0.2), TIMES_S), RATES, kind, digitals=digitals)
    (event,), warnings = analyze_alone(path := save_comtrade(tmp_path / "trip", record))
    told = [(c.channel, c.meaning, round(c.time.timestamp() - START_S, 3)) for c in event.digitals if c.meaning]
    assert told == [("TRIP", "trip", 0.25), ("52A", "open", 0.3), ("52A", "closed", 3.5)]
    assert (event.digitals[0].channel, event.digitals[0].value, warnings) == ("51P", True, [])
    assert "Opened: 52A at +" in command(path).stdout


def test_a_trip_with_no_fault_is_warned_of(tmp_path):
    record = comtrade_record(waveforms(HEALTHY, TIMES_S), RATES, "BINARY", digitals={"TRIP": between(0.25)})
    events, (warning,) = analyze_alone(save_comtrade(tmp_path / "trip", record))
    assert not events
    assert "'TRIP' shows a trip at 2024-03-25T14:07:58.25" in warning


def log_of(path, **switch):
    reader = SiteReader(site_of(switches=[{"element": "Line.tie"} | switch]), [opened(path)])
    return reader.read_digitals(), reader.warnings


@pytest.mark.parametrize(("channel", "closed_when"), [("in101", True), (2, True), ("IN101", False)])
def test_a_declared_switch_follows_its_channel(tmp_path, channel, closed_when):
    digitals = {"IN100": between(9), "IN101": between(1, 2) == closed_when}
    path = save_comtrade(
        tmp_path / "a", comtrade_record(waveforms(HEALTHY, TIMES_S), RATES, "BINARY", digitals=digitals)
    )
    log, _ = log_of(path, channel=channel, closed_when=closed_when)
    # At 0.98 s the main contacts may have closed, and the auxiliary ones not yet.
    positions = [log.switches_at(START_S + time_s).get("Line.tie") for time_s in (-1, 0.5, 0.98, 1.99, 2.5)]
    assert positions == [None, False, True, True, False]
    assert [(change.element, change.meaning) for change in log.changes] == [
        ("Line.tie", "closed"),
        ("Line.tie", "open"),
    ]


def test_a_switch_that_is_not_recorded_or_not_plain_is_named(tmp_path):
    digitals = {"52A": between(9), "52a": between(9)}
    path = save_comtrade(
        tmp_path / "a", comtrade_record(waveforms(HEALTHY, TIMES_S), RATES, "BINARY", digitals=digitals)
    )
    assert "no recording holds the digital channel '89A', so Line.tie stands" in log_of(path, channel="89A")[1][0]
    with pytest.raises(InputError, match="several digital channels are '52A'"):
        log_of(path, channel="52A")


def test_a_capture_reports_switches_too(tmp_path):
    word = DigitalWord(names=("", "", "TIE", *[""] * 13))
    station = Station("A", 1, tuple(Phasor(name, name[0] == "I") for name in NAMES), digitals=(DigitalWord(), word))
    configuration, words = Configuration(1, (station,), 60), np.zeros((150, 2), int)
    words[60:, 1] = 4
    frames = encode_data(configuration, START_S * 60 + np.arange(150), drifting(), digitals=words)
    (tmp_path / "a.c37").write_bytes(encode_configuration(configuration) + b"".join(frames))
    log, _ = log_of(tmp_path / "a.c37", channel="TIE")
    assert [log.switches_at(START_S + time_s) for time_s in (0.5, 1.5)] == [{"Line.tie": False}, {"Line.tie": True}]


def test_a_fault_is_located_with_the_switches_as_recorded(tmp_path):
    demo = Simulator.of()
    opened_line = "Line.n3"
    run = demo.run(
        Fault("Line.m5", 0.4, "AG", 1.0), conditions=Conditions(state=NetworkState(switches={opened_line: False}))
    )
    channels = demo.site.channels
    record = comtrade_record(
        polar_rows(run.block.phasors / demo.site.corrections),
        [(run.block.timing.rate_hz, len(run.block))],
        "FLOAT32",
        names=[f"{channel.station}:{channel.source}" for channel in channels for _ in range(2)],
        units=["V", "deg"] * len(channels),
        phases=[""] * 2 * len(channels),
        digitals={"IN101": np.zeros(len(run.block))},
    )
    site = demo.site.model_copy(update={"switches": [DigitalSwitch(element=opened_line, channel="IN101")]})
    (finding,) = Analysis(site, [opened(save_comtrade(tmp_path / "a", record))]).findings(False)
    assert finding.event.network_state.switches == {opened_line: False}
    assert finding.event.location.element == "Line.m5"
