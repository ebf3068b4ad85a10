import re
import shutil
from pathlib import Path

import pytest

from faultlocus.algorithms.protection.task import Task
from faultlocus.grid.relay_study import Relay, Scenario, Study, load_study
from faultlocus.grid.site_file import load_network
from faultlocus.simulators.millbrook import DEMO_SITE

PAGE = (Path(__file__).parents[3] / "docs" / "coordination.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("example", re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL), ids=["currents", "network"])
def test_the_example_studies_have_a_pair_to_coordinate(example, tmp_path):
    shutil.copytree(DEMO_SITE.parent, tmp_path, dirs_exist_ok=True)
    (tmp_path / "study.yaml").write_text(example)
    study = load_study(tmp_path / "study.yaml")
    task = Task.of(study, study.network and load_network(study.network))
    assert len(task.pairs(next(iter(study.scenarios)))) == 1


def test_every_key_is_described():
    keys = {*Study.model_fields, *Relay.model_fields, *Scenario.model_fields} - {"version", "relays", "scenarios"}
    assert {key for key in keys if f"`{key}`" not in PAGE} == set()
