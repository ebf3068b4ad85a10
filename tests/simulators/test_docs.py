import re
from dataclasses import fields
from pathlib import Path

from faultlocus.simulators.scenarios import Conditions

PAGE = (Path(__file__).parents[2] / "docs" / "simulator.md").read_text(encoding="utf-8")


def test_the_example_runs():
    (example,) = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    exec(example)


def test_every_condition_is_described():
    assert [field.name for field in fields(Conditions) if f"`{field.name}`" not in PAGE] == []
