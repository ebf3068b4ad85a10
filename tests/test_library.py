"""The public Python API, as its page shows it."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import faultlocus
from faultlocus.simulators.frames import recording
from faultlocus.simulators.scenarios import DEMO_SITE, Fault, Simulator

PAGE = Path(__file__).parents[1] / "docs" / "python-api.md"


def test_the_example_prints_the_fault(tmp_path, monkeypatch, capsys):
    simulator = Simulator.of()
    run = simulator.run(Fault("Line.m2", 0.5, "BC"))
    (tmp_path / "fault.c37").write_bytes(recording(simulator.site, run.block, run.frequency_hz))
    (tmp_path / "site.yaml").write_text(
        DEMO_SITE.read_text().replace("feeder.dss", str(DEMO_SITE.parent / "feeder.dss"))
    )
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)[1])
    fault_type, element, distance_m = capsys.readouterr().out.split()
    assert (fault_type, element, float(distance_m)) == ("BC", "Line.m2", pytest.approx(260, abs=2))


def test_a_missing_recording_is_an_input_error():
    with pytest.raises(faultlocus.InputError, match=r"absent\.c37"):
        faultlocus.analyze(DEMO_SITE, "absent.c37")


def test_the_page_lists_exactly_the_public_names():
    assert sorted(re.findall(r"^\| `faultlocus\.(\w+)", PAGE.read_text(), re.MULTILINE)) == faultlocus.__all__
    assert all(getattr(faultlocus, name) for name in faultlocus.__all__)


def test_the_command_line_starts_without_the_numerical_libraries():
    code = "import sys, faultlocus.cli.main; print({'numpy', 'pydantic', 'fastapi'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
