import re
from dataclasses import fields
from pathlib import Path

from faultlocus.simulators.scenarios import FAULTS, LOOK_ALIKES, Conditions

PAGE = (Path(__file__).parents[2] / "docs" / "simulator.md").read_text(encoding="utf-8")


def test_the_example_runs():
    (example,) = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    exec(example)


def test_every_condition_and_kind_of_fault_is_named():
    names = [*(field.name for field in fields(Conditions)), *FAULTS, *LOOK_ALIKES]
    assert [name for name in names if f"`{name}`" not in PAGE] == []
