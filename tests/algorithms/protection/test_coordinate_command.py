import json
from xml.etree import ElementTree

import pytest
import yaml
from typer.testing import CliRunner

from benchmarks.papers import relays
from faultlocus.cli.main import app
from faultlocus.errors import InputError

STUDY = """
version: 1
relays:
  "<b>[red]é": {curve: IEC-Very-Inverse, pickup_a: 100}
  2: {pickup_a: 200}
scenarios:
  base:
    - {main: "<b>[red]é", main_a: 1000, backup: 2, backup_a: 2000}
    - {main: 2, main_a: 150}
"""


def coordinate(folder, text, *options):
    (folder / "study.yaml").write_text(text, encoding="utf-8")
    return CliRunner().invoke(app, ["coordinate", str(folder / "study.yaml"), *options], catch_exceptions=False)


def test_json_has_a_line_for_each_group_and_warnings_go_elsewhere(tmp_path):
    result = coordinate(tmp_path, STUDY, "--json")
    (group,) = map(json.loads, result.stdout.splitlines())
    # 0.05 × 1.5 s for the main relay, 0.3 s more for the backup, whose curve gives 2.971 s a dial.
    assert (group["scenarios"], group["dials"]) == (["base"], {"<b>[red]é": 0.05, "2": 0.127})
    assert "2 sees 150 A" in result.stderr


def test_names_stay_text_in_the_table_and_the_plot(tmp_path):
    result = coordinate(tmp_path, STUDY, "--plot", str(tmp_path / "curves.svg"))
    svg = ElementTree.parse(tmp_path / "curves.svg").getroot()
    assert "<b>[red]é" in result.stdout
    assert "<b>[red]é: dial 0.05, 100 A" in svg.itertext()
    assert [len(svg.findall(f".//{{*}}{tag}")) for tag in ("polyline", "circle")] == [2, 2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("backup: 2,", "backup: 22,", r"scenarios.base\[0\].backup: there is no relay '22'. Did you mean '2'"),
        ("backup: 2,", "", "both `backup` and `backup_a`"),
        ("pickup_a: 200", "pickup: 200", "line 5: .*Did you mean 'pickup_a'"),
        ("main_a: 150", "main_a: -1", "line 9: .*main_a"),
        ("main_a: 150", "main_a: .nan", "main_a"),
        ("version: 1", "version: 1\ndial: {step: 1.0e-9}", "too fine"),
        ("  base:", "  idle:\n  base:", "no `network`"),
    ],
)
def test_a_wrong_study_names_the_place(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"study.yaml.*{message}"):
        coordinate(tmp_path, STUDY.replace(old, new))


@pytest.mark.parametrize(
    ("section", "name", "entry", "message"),
    [
        ("relays", "R1", {"line": "Line.l11", "at": 1}, "relays.R1.line: .*Did you mean 'Line.l1'"),
        ("relays", "R1", {"line": "Line.l1", "at": 3}, "relays.R1.at: .*at 1 and 2"),
        ("relays", "R10", {"line": "Line.l1", "at": 1}, "already stands there"),
        ("scenarios", 1, {"output": {"Load.c1": 0}}, "scenarios.1: .*neither a source nor a generator"),
        ("scenarios", 1, {"open": ["vsource.source", "vsource.dg1", "vsource.dg2"]}, "every source is open"),
    ],
)
def test_a_study_that_does_not_fit_its_network_names_the_place(tmp_path, section, name, entry, message):
    study = yaml.safe_load(relays.STUDY.read_text(encoding="utf-8"))
    study["network"] = str(relays.STUDY.with_name(study["network"]))
    study[section][name] = entry
    with pytest.raises(InputError, match=f"study.yaml: .*{message}"):
        coordinate(tmp_path, yaml.safe_dump(study, sort_keys=False))
