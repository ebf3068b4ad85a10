import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from typer.testing import CliRunner

from faultlocus.algorithms.location.registry import METHODS
from faultlocus.cli.analyze_output import print_table
from faultlocus.cli.main import app
from faultlocus.errors import InputError
from faultlocus.events import Event
from faultlocus.simulators.frames import recording
from faultlocus.simulators.scenarios import DEMO_SITE, Fault, Simulator
from tests.recordings.samples import START, comtrade_record, phasor_csv, save, save_comtrade, waveforms, with_fault


def analyze(*arguments):
    return CliRunner().invoke(app, ["analyze", *map(str, arguments)], catch_exceptions=False)


def events(*arguments):
    return [json.loads(line) for line in analyze(*arguments, "--json").stdout.splitlines()]


def relay_record(path, before_s=0.2):
    times_s = np.arange(1920) / 3840
    samples = waveforms(with_fault(times_s, before_s), times_s)
    return save_comtrade(path, comtrade_record(samples, [(3840, 1920)], "BINARY"))


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    """Two faults on the demo feeder, hours apart."""
    simulator = Simulator.of()
    runs = [
        simulator.run(Fault("Line.m5", 0.4, "AG", 1.0), start_s=1_800_000_000),
        simulator.run(Fault("Line.n3", 0.7, "BC", 2.0), start_s=1_800_020_000),
    ]
    path = tmp_path_factory.mktemp("capture") / "faults.c37"
    path.write_bytes(b"".join(recording(simulator.site, run.block, run.frequency_hz) for run in runs))
    return path


def test_each_event_is_printed_once_in_its_final_state_with_every_methods_answer(capture):
    printed = events(DEMO_SITE, capture)
    assert [(e["state"], e["fault_type"], e["location"]["element"]) for e in printed] == [
        ("final", "AG", "Line.m5"),
        ("final", "BC", "Line.n3"),
    ]
    assert printed[0]["location"]["fraction"] == pytest.approx(0.4, abs=0.05)
    assert {answer["method"] for answer in printed[0]["methods"]} == set(METHODS)
    quick = events(DEMO_SITE, capture, "--no-compare")
    assert [event["location"] for event in quick] == [event["location"] for event in printed]
    assert len(quick[0]["methods"]) <= 1


def test_the_table_the_report_and_the_exports(capture, tmp_path):
    report, folder = tmp_path / "report.html", tmp_path / "out" / "new"
    table = analyze(DEMO_SITE, capture, "--no-compare", "--report", report, "--export", folder).stdout
    for text in (table, report.read_text()):
        assert "Phase A to earth" in text
        assert "Phase B to phase C" in text
    assert len((folder / "events.csv").read_text().splitlines()) == 3
    for pattern in ("*.cff", "millbrook*.csv"):
        again = events(DEMO_SITE, *folder.glob(pattern), "--no-compare")
        assert [event["location"]["element"] for event in again] == ["Line.m5", "Line.n3"]


@pytest.mark.parametrize("estimator", ["fourier", "recursive", "cosine"])
def test_a_relays_record_needs_no_site_file(tmp_path, estimator):
    result = analyze(relay_record(tmp_path / "trip"), "--json", "--estimator", estimator)
    (event,) = map(json.loads, result.stdout.splitlines())
    assert (event["site"], event["kind"], event["fault_type"], event["location"]) == ("trip", "fault", "AG", None)
    assert event["duration_ms"] == pytest.approx(100, abs=10)
    assert "park-haar-waveform" in event["detectors"]
    assert "current A, B, C: IA, IB, IC" in result.stderr
    assert "warning" not in result.stderr


def test_a_fault_too_near_the_start_is_not_passed_over_in_silence(tmp_path):
    result = analyze(relay_record(tmp_path / "trip", before_s=0.045))
    assert "Phase A to earth" in result.stdout or "too few steady cycles" in result.stderr


def test_an_option_settles_an_ambiguous_file_and_names_stay_text(tmp_path):
    text = phasor_csv(with_fault(np.arange(60) / 60), start=START.replace(day=4), stamp=lambda m: f"{m:%d/%m/%Y %T.%f}")
    path = save(tmp_path / "pmu.csv", text.replace(",V", ",\x1b[2J V"))
    with pytest.raises(InputError, match="4 March 2024 or 3 April 2024"):
        analyze(path)
    result = analyze(path, "--date-order", "mdy", "--time-zone", "+02:00")
    assert "2024-04-03 12:07:58" in result.stdout
    assert "\x1b" not in result.output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([DEMO_SITE], "name a recording"),
        (["RECORD", DEMO_SITE], "before the recordings"),
        ([DEMO_SITE, "absent.csv"], "absent.csv: No such file"),
        ([DEMO_SITE, "."], "not a folder"),
        ([DEMO_SITE, "RECORD"], "no station 'SUBSTATION'"),
        (["RECORD", "--method", "cut-set"], "Did you mean 'cutset'"),
        (["RECORD", "--estimator", "x"], "--estimator: .*'fourier'"),
        (["RECORD", "--time-zone", "Mars/Olympus"], "--time-zone: .*no time zone"),
        (["RECORD", "--encoding", "hex"], "--encoding: .*no text encoding"),
        (["RECORD", "--nominal-hz", "nan"], "--nominal-hz"),
        (["RECORD", "--nominal-hz", "50"], "waveforms are of 60 Hz"),
        (["RECORD", "--report", "RECORD"], "would be overwritten"),
        (["RECORD", "--report", "DATA"], "would be overwritten"),
        (["RECORD", "--export", "RECORD"], "cannot be written"),
    ],
)
def test_bad_input_is_named(tmp_path, arguments, message):
    record = relay_record(tmp_path / "trip")
    files = {"RECORD": record, "DATA": record.with_suffix(".dat")}
    with pytest.raises(InputError, match=message):
        analyze(*(files.get(argument, argument) for argument in arguments))


def test_the_progress_bar_goes_to_the_terminal_and_only_json_to_the_pipe(capture):
    terminal, device = pty.openpty()
    impatient = "import faultlocus.cli.analyze_output as o, faultlocus.cli.main as m; o.PATIENCE_S = 0; m.main()"
    command = [sys.executable, "-c", impatient, "analyze", DEMO_SITE, capture, "--json", "--no-compare"]
    environment = {"TERM": "xterm", "PATH": os.environ["PATH"]}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=device, env=environment) as process:
        os.close(device)
        shown = b""
        with (
            os.fdopen(terminal, "rb", buffering=0) as screen,
            suppress(OSError),
        ):  # Linux's way to say that it has ended
            while part := screen.read(4096):
                shown += part
        assert [json.loads(line)["kind"] for line in process.stdout] == ["fault", "fault"]
    assert b"Analysing" in shown
    assert process.returncode == 0


def test_the_table_shows_open_phases_the_fuse_the_arc_and_the_warnings(capsys):
    fault = {"id": "x", "site": "x", "state": "final", "time": START, "kind": "fault"}
    blown = Event(**fault, fault_type="AG", fuse="Fuse.f7", arc_voltage_v=812.4, warnings=["Check the VT."])
    print_table([Event(**fault, open_phases=["B"]), blown])
    table = capsys.readouterr().out
    for words in ("phase b", "fuse f7 probably operated", "arc voltage: 812 v", "note: check the vt."):
        assert words in table.lower()
