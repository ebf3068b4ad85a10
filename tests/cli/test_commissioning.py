import asyncio
import json
import os
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml
from typer.testing import CliRunner

from faultlocus.cli.main import app
from faultlocus.errors import InputError
from faultlocus.grid.site_file import load_grid, load_site
from faultlocus.simulators.frames import recording
from faultlocus.simulators.live import LiveSite
from faultlocus.simulators.scenarios import DEMO_SITE, FIELD, Simulator
from faultlocus.simulators.to_network import streaming
from tests.reference import reference
from tests.service.harness import HOST, Service, free_port, wait_for
from tests.simulators.sites import site_on, variant

PROJECT = Path(__file__).parents[2]
MODEL = DEMO_SITE.with_name("feeder.dss")


def run(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def record(folder, simulator):
    quiet = simulator.run(conditions=FIELD, seed=1, seconds=0.4)
    (folder / "quiet.c37").write_bytes(recording(simulator.site, quiet.block, quiet.frequency_hz))
    return folder / "quiet.c37"


@pytest.fixture(scope="module")
def demo():
    return Simulator.of()


@pytest.mark.skipif(os.name != "posix", reason="the walk-through is written for a POSIX shell")
def test_the_walk_through(tmp_path):
    (tmp_path / "faultlocus").symlink_to(PROJECT / "faultlocus")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    page = (PROJECT / "docs" / "commissioning.md").read_text()
    steps = re.findall(r"```sh\n(.*?)```(?:\n\n```text\n(.*?)```)?", page, re.DOTALL)
    assert len(steps) == 6
    for commands, shown in steps:
        done = subprocess.run(["sh", "-ec", commands], cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == ("reversed on" in shown), done.stderr
        assert all(line in done.stdout for line in shown.splitlines()), done.stdout
    drawing = ElementTree.parse(tmp_path / "pmus.svg")
    assert len(drawing.findall(".//{*}circle")) == 3
    assert any("branches behind" in title.text for title in drawing.findall(".//{*}title"))


def test_init_places_stations_by_their_names_and_marks_each_guess(tmp_path, demo):
    assert run("init", MODEL, record(tmp_path, demo), "-o", tmp_path / "site.yaml").exit_code == 0
    assert load_site(tmp_path / "site.yaml").measurements == [
        entry for entry in demo.site.measurements if entry.station != "RECLOSER"
    ]
    text = (tmp_path / "site.yaml").read_text()
    assert "# CHECK: nothing tells where RECLOSER is" in text
    assert re.search(r"# CHECK: bus d3 is a guess.*\n  - \{station: DAIRY", text)
    with pytest.raises(InputError, match="exists already"):
        run("init", MODEL, tmp_path / "quiet.c37", "-o", tmp_path / "site.yaml")
    with pytest.raises(InputError, match=r"no station 'RECLOSE'. Did you mean 'RECLOSER'"):
        run("init", MODEL, tmp_path / "quiet.c37", "--at", "RECLOSE=m7r")


def test_a_stations_name_stays_text(tmp_path, demo):
    name = 'a\n#"}: \x1b[2J'
    odd = variant(
        demo, measurements=[entry.model_copy(update={"station": name}) for entry in demo.site.measurements[:2]]
    )
    text = run("init", MODEL, record(tmp_path, odd)).stdout
    assert "\x1b" not in text
    assert len(yaml.safe_load(text)["measurements"]) == 2


def test_init_drafts_a_site_that_loads_from_a_real_record(tmp_path):
    folder = reference("recordings/line-220kv")
    run("init", folder / "line.dss", *folder.glob("*.cfg"), "-o", tmp_path / "site.yaml")
    assert load_grid(load_site(tmp_path / "site.yaml")).site.is_current.any()


def test_the_printed_change_mends_the_file(tmp_path, demo):
    data, site_file = record(tmp_path, demo), tmp_path / "site.yaml"
    lines = DEMO_SITE.read_text().replace("feeder.dss", str(MODEL)).splitlines()
    right = list(lines)
    lines[12] = lines[12].replace("B: VB, C: VC", "B: VC, C: VB")
    site_file.write_text("\n".join(lines))
    (finding,) = map(json.loads, run("check", site_file, data, "--json").stdout.splitlines())
    assert (finding["kind"], finding["changes"][0]["line"]) == ("phases", 13)
    told = run("check", site_file, data)
    number, line = re.search(r"line (\d+): .*replace it with\n(.*)", told.stdout).groups()
    lines[int(number) - 1] = line
    assert (told.exit_code, lines) == (1, right)


def test_check_lists_what_the_model_leaves_out_and_then_never_says_that_all_agrees(tmp_path, demo):
    extra = "New Line.stray bus1=x bus2=y length=1 units=km\nNew Load.sold bus1=m3 kv=12.47 kw=10 enabled=no"
    (tmp_path / "feeder.dss").write_text(f'Redirect "{MODEL}"\n{extra}\n')
    (tmp_path / "site.yaml").write_text(DEMO_SITE.read_text())
    words = ["check", tmp_path / "site.yaml", record(tmp_path, demo)]
    told = run(*words)
    assert "Not searched (not connected to a source): Line.stray." in told.stdout
    assert re.search(r"Not used \(.*\): Load.sold", told.stdout)
    assert (told.exit_code, "agree" in told.stdout) == (0, False)
    as_json = run(*words, "--json")
    assert (as_json.stdout, "Line.stray" in as_json.stderr) == ("", True)


def test_an_unknown_station_or_channel_is_named_with_its_line(tmp_path, demo):
    data, text = record(tmp_path, demo), DEMO_SITE.read_text().replace("feeder.dss", str(MODEL))
    for old, new, message in [
        ("MILL,", "MIL,", "line 19: .*Did you mean 'MILL'"),
        ("B: IB", "B: IBB", "line 14: .*'IB'"),
    ]:
        (tmp_path / "site.yaml").write_text(text.replace(old, new))
        with pytest.raises(InputError, match=f"site.yaml, {message}"):
            run("check", tmp_path / "site.yaml", data)


def test_place_prints_a_shrinking_patrol():
    steps = [json.loads(line) for line in run("place", DEMO_SITE, "-n", 2, "--json").stdout.splitlines()]
    assert [step["pmus"] for step in steps] == [6, 7, 8]
    assert steps[0]["patrol_m"] > steps[1]["patrol_m"] > steps[2]["patrol_m"]
    with pytest.raises(InputError, match=r"no bus 'm13x'. Did you mean 'm13'"):
        run("place", MODEL, "--installed", "m13x")


def test_a_stream_that_is_down_is_a_finding(tmp_path, monkeypatch):
    monkeypatch.setattr("faultlocus.cli.listening.PATIENCE_S", 0.5)
    told = run("check", site_on(free_port(), tmp_path), "--live")
    assert told.exit_code == 1
    assert "stream pdc" in told.stdout


async def test_init_check_and_the_service_on_a_live_stream(tmp_path):
    port = free_port()
    feeder = LiveSite(Simulator.of(site_on(port, tmp_path)), FIELD, seed=1)
    entries = yaml.safe_load(DEMO_SITE.read_text())["measurements"]
    entries[1]["reversed"] = ["A"]
    site_file = site_on(port, tmp_path, measurements=entries)

    async def command(*words):
        line = [sys.executable, "-m", "faultlocus", *map(str, words)]
        return (await asyncio.to_thread(subprocess.run, line, capture_output=True, text=True, timeout=120)).stdout

    def findings():
        warnings = [warning for site in service.status().get("sites", []) for warning in site["warnings"]]
        return [warning for warning in warnings if "In the site file" in warning]

    async with streaming([feeder], HOST):
        drafted = yaml.safe_load(await command("init", MODEL, f"tcp://{HOST}:{port}", "--idcode", 7))
        assert (drafted["streams"][0]["idcode"], drafted["measurements"][0]) == (7, entries[0])
        assert "the CT is reversed on phase A" in await command("check", site_file, "--live")
        with Service(tmp_path, [site_file]) as service:
            (warning,) = await asyncio.to_thread(wait_for, findings)
    assert warning == (
        "SUBSTATION, current into Line.m2: the CT is reversed on phase A. In the site file, make measurements[1] "
        "{station: SUBSTATION, current: Line.m2, at: m1, channels: {A: IA, B: IB, C: IC}}."
    )
