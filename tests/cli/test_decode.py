import json
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from typer.testing import CliRunner

from faultlocus.cli.main import app
from faultlocus.protocols.c37118 import Phasor, encode_configuration, encode_data
from tests.protocols.c37118.samples import pmu, ramp
from tests.protocols.c37118.test_capture import REAL
from tests.reference import reference


def decode(*arguments):
    return CliRunner().invoke(app, ["decode", *map(str, arguments)], catch_exceptions=False)


def records(path):
    return [json.loads(line, parse_constant=pytest.fail) for line in decode(path, "--json").stdout.splitlines()]


def saved(tmp_path, configuration, frames):
    (tmp_path / "frames").write_bytes(encode_configuration(configuration) + b"".join(frames))
    return tmp_path / "frames"


@pytest.mark.parametrize("name", REAL)
def test_json_agrees_with_wireshark(name):
    lines = records(reference(f"captures/{name}.pcap"))
    for stream in json.loads(reference(f"captures/{name}.expected.json").read_text())["streams"]:
        ours = [line for line in lines if line["idcode"] == stream["idcode"]]
        raw = name if name == "IEEE_example" else f"{name}.id{stream['idcode']}"
        assert records(reference(f"captures/{raw}.stream.bin")) == ours
        assert len(ours) == stream["data_frames"]
        for sample in stream["samples"].values():
            line = ours[sample["index"]]
            time = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=sample["time_us"])
            assert datetime.fromisoformat(line["time"]) == time
            for station, known in zip(line["stations"], sample["stations"], strict=True):
                assert [analog["value"] for analog in station["analogs"]] == known["analogs"]
                for field in ("station", "stat", "digitals", "frequency_hz", "rocof_hz_s"):
                    assert station[field] == pytest.approx(known[field], abs=1e-3)
                for phasor, seen in zip(station["phasors"], known["phasors"], strict=True):
                    assert phasor["name"] == seen["name"]
                    assert phasor["magnitude"] == pytest.approx(seen["magnitude"], rel=1e-6, abs=1e-3)
                    assert phasor["angle_deg"] == pytest.approx(seen["angle_deg"], abs=1e-3)


def test_what_is_absent_is_null(tmp_path):
    frames = encode_data(pmu(), [50], [[np.nan, 0, 5j]], frequency_hz=np.nan)
    ((station,),) = [line["stations"] for line in records(saved(tmp_path, pmu(), frames))]
    assert station["frequency_hz"] is None
    polar = [(phasor["magnitude"], phasor["angle_deg"]) for phasor in station["phasors"]]
    assert polar == [(None, None), (0, 0), (5, pytest.approx(90))]


def test_the_summary_counts_duplicates_gaps_and_corrupt_frames(tmp_path):
    frames = ramp(pmu(), 10, stat=[[0x2000]] * 2 + [[0]] * 8)
    sent = [frames[n] for n in (0, 2, 1, 2, 5, 6)] + [frames[7][:-1], frames[9]]
    result = decode(saved(tmp_path, pmu(), sent))
    assert "Data frames: 7, duplicates: 1, gaps: 2, missing reports: 4" in result.stdout
    assert "PMU 3 IA 100.0 A 30.0° 0 2" in " ".join(result.stdout.split())
    assert "skipped 1 corrupt frame" in result.stderr


def test_a_devices_names_stay_text(tmp_path):
    station = replace(pmu().stations[0], name="a\x1b[2Jb", phasors=(Phasor("[/bold]:cat:"),))
    output = decode(saved(tmp_path, replace(pmu(), stations=(station,)), [])).stdout
    assert "\x1b[2J" not in output
    assert "[/bold]:cat:" in output


def test_another_kind_of_file_is_bad_input():
    result = subprocess.run(
        [sys.executable, "-m", "faultlocus", "decode", __file__, "--json"], capture_output=True, text=True
    )
    assert (result.returncode, result.stdout) == (2, "")
    assert "test_decode.py: found no C37.118 data" in result.stderr
