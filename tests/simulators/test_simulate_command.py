import asyncio
import json
import signal
import socket
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import comtrade
import numpy as np
import pytest
from typer.testing import CliRunner

from faultlocus.cli.main import app
from faultlocus.errors import InputError
from faultlocus.grid.site_file import load_site
from faultlocus.phasors import Block
from faultlocus.protocols.c37118 import Client, decoder_for, parse_url
from faultlocus.simulators.scenarios import DEMO_SITE, DISTURBANCES, FAULTS, LOOK_ALIKES, Truth
from tests.recordings.samples import read_blocks
from tests.service.harness import free_port
from tests.simulators.sites import site_on


def simulate(*arguments, site=DEMO_SITE):
    return CliRunner().invoke(app, ["simulate", str(site), *map(str, arguments)], catch_exceptions=False)


def test_a_chosen_fault_is_written_with_its_truth(tmp_path):
    options = "--fault ac --at line.M5 --fraction 0.25 --resistance 2 --duration 0.08 --reclose 0.3 --reclose 0.5"
    result = simulate("-o", tmp_path / "case.c37", "--json", *options.split())
    assert result.stdout == (tmp_path / "case.truth.jsonl").read_text()
    first, second = map(json.loads, result.stdout.splitlines())
    assert (first["fault_type"], first["resistance_ohm"], first["duration_ms"]) == ("CA", 2, 80)
    assert (first["location"]["element"], first["location"]["fraction"]) == ("Line.m5", 0.25)
    assert second["cause"] == "reclose on to the fault"


def test_random_cases_are_an_hour_apart_and_follow_the_seed(tmp_path):
    for name, seed in [("one", 1), ("again", 1), ("other", 2)]:
        simulate("-o", tmp_path / name, "--count", 3, "--field", "--seed", seed)
    assert (tmp_path / "one").read_bytes() == (tmp_path / "again").read_bytes() != (tmp_path / "other").read_bytes()
    hours = {int(block.times_s[0]) // 3600 for block in read_blocks(load_site(DEMO_SITE), [tmp_path / "one"])}
    assert len(hours) == 3


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--nature fuse --at Line.b3", {"fault_type": "BG", "cleared_by": "Line.b1"}),
        ("--nature incipient --arc 250", {"cause": "incipient fault", "arc_v": 250}),
        ("--nature downed --fault CG", {"cause": "broken conductor", "open_phases": ["C"], "fault_type": None}),
        ("--disturbance neighbour-fault", {"kind": "external", "location": None}),
    ],
)
def test_other_faults_are_made_under_a_utilitys_conditions(tmp_path, options, expected):
    result = simulate("-o", tmp_path / "case.c37", "--json", "--utility", 2, *options.split())
    assert json.loads(result.stdout.splitlines()[0]).items() >= expected.items()


def test_a_waveform_record_is_read_by_another_library_and_gives_the_same_phasors(tmp_path):
    for name in ("case.cff", "case.c37"):
        simulate("-o", tmp_path / name, "--utility", 1, "--at", "Line.m5", "--fault", "AG", "--duration", 0.2)
    record = comtrade.load(str(tmp_path / "case.cff"))
    block = Block.join(list(read_blocks(load_site(DEMO_SITE), [tmp_path / "case.c37"])))
    assert record.analog_channel_ids[3] == "SUBSTATION:IA"
    cycle = np.array(record.analog)[:, 44 * 64 : 45 * 64]  # centred on report 89, in the fault
    np.testing.assert_allclose(np.fft.rfft(cycle)[:6, 1] * np.sqrt(2) / 64, block.phasors[89, :6], rtol=0.003)


def test_a_truth_file_of_the_first_release_is_read_and_its_command_gives_the_same_truth(tmp_path):
    released = (Path(__file__).parent / "data" / "version-1.truth.jsonl").read_text().splitlines()
    now = simulate("-o", tmp_path / "case.c37", "--json", "--field", "--seed", 5, "--count", 2).stdout.splitlines()
    for old, new in zip(map(Truth.model_validate_json, released), map(Truth.model_validate_json, now), strict=True):
        assert (new.time, new.duration_ms, new.fault_type) == (old.time, pytest.approx(old.duration_ms), old.fault_type)
        assert (new.location.element, new.location.fraction) == (old.location.element, old.location.fraction)
        assert new.current_a == pytest.approx(old.current_a, rel=1e-6)


def test_the_help_names_every_fault_and_disturbance():
    help_text = "".join(simulate("--help").stdout.split())
    assert all(name in help_text for name in [*DISTURBANCES, *LOOK_ALIKES, *FAULTS])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--live", "either --output"),
        ("--fault AN", "no fault type 'AN'"),
        ("--at Line.b2 --fault AG", "only BG"),
        ("--disturbance storm", "no disturbance 'storm'"),
        ("--disturbance sag --resistance 1", "none of the options"),
        ("--nature lightning", "no fault of the nature 'lightning'"),
        ("--nature fuse --at Line.m5", "not a line on a lateral"),
        ("--nature broken --fault AB", "name its phase"),
        ("--nature broken --trip", "nothing trips"),
        ("--arc 300 --duration 100", "at most 30 s"),
        ("--field --utility 1", "either --field or --utility"),
        ("--duration 1e9", "at most"),
        ("--duration nan", "must be a number"),
    ],
)
def test_a_wrong_order_leaves_an_older_file_alone(tmp_path, options, message):
    (tmp_path / "case.c37").write_text("older")
    with pytest.raises(InputError, match=message):
        simulate("-o", tmp_path / "case.c37", *options.split())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["older"]


def test_a_missing_folder_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="cannot be written"):
        simulate("-o", tmp_path / "absent" / "case.c37")


def test_a_port_in_use_is_bad_input(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="stream pdc: cannot listen"):
        simulate("--live", site=site_on(taken.getsockname()[1], tmp_path))


class FaultWatcher:
    def __init__(self):
        self.fault_s = asyncio.get_running_loop().create_future()
        self._was_quiet = False

    def configured(self, configuration):
        self._decoder = decoder_for(configuration)

    def received(self, frames):
        reports = self._decoder.decode(frames)
        for time_s, current_a in zip(reports.times_s, abs(reports.phasors[:, 3]), strict=True):
            if current_a > 1500 and self._was_quiet and not self.fault_s.done():
                self.fault_s.set_result(time_s)
            self._was_quiet = current_a <= 1500


@pytest.mark.parametrize("arc_v", [0, 300], ids=["joined", "stepped"])
async def test_live_faults_arrive_when_the_truth_says_and_sigterm_stops_it(tmp_path, arc_v):
    port = free_port()
    options = f"--live --every 1 --json --fault AG --at Line.m5 --resistance 0.1 --arc {arc_v}"
    command = [sys.executable, "-m", "faultlocus", "simulate", site_on(port, tmp_path), *options.split()]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        watcher = FaultWatcher()
        client = asyncio.create_task(Client(parse_url(f"tcp://127.0.0.1:{port}"), 7, watcher).run())
        try:
            seen_s = await asyncio.wait_for(watcher.fault_s, 90)
        finally:
            client.cancel()
            process.send_signal(signal.SIGTERM)
        truths = [json.loads(line) for line in process.communicate(timeout=30)[0].splitlines()]
    assert process.returncode == 0
    assert min(abs(datetime.fromisoformat(truth["time"]).timestamp() - seen_s) for truth in truths) < 0.015
