from itertools import islice

import pytest

from benchmarks.placement import compare
from faultlocus.algorithms.commissioning.feeder import blind_spots, longest_branches
from faultlocus.algorithms.commissioning.placement import propose
from faultlocus.cli.placing import installed_grid
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.settings.model import ModelSettings
from faultlocus.simulators.millbrook import DEMO_SITE

# A fork of two like branches, and a long spur that is alone at its distance from the source.
LINES = {"fork": ("head", 1), "left": ("fork", 2), "right": ("fork", 2.1), "far": ("right", 6)}


@pytest.fixture
def model(tmp_path):
    lines = [
        f"New Line.{bus} bus1={near} bus2={bus} r1=0.2 x1=0.4 r0=0.5 x0=1.2 length={km} units=km"
        for bus, (near, km) in LINES.items()
    ]
    commands = ["New Circuit.c bus1=head basekv=11 r1=0.1 x1=1 r0=0.1 x0=1", *lines, "Set VoltageBases=[11]", "CalcV"]
    (tmp_path / "fork.dss").write_text("\n".join(commands))
    return tmp_path / "fork.dss"


def test_one_pmu_behind_a_fork_tells_its_branches_apart(model):
    grid = installed_grid(model, [])
    exact = ModelSettings(line_error_percent=1)  # as the figure by hand below assumes
    grid = MeteredNetwork(grid.site.model_copy(update={"model": exact}), grid.network)
    (spot,) = blind_spots(grid, ["head"])
    assert (spot.bus, spot.ends, spot.length_m) == ("head", 2, pytest.approx(11_100))
    before, after = propose(grid, 1)
    assert blind_spots(grid, ["head", after.bus]) == []
    # 4 of the 11.1 km have a twin, which is the wrong one half of the time and on average 2 km away.
    assert before.outlook.error_m - after.outlook.error_m == pytest.approx(4 / 11.1 / 2 * 2000, rel=0.3)
    assert after.outlook.error_m < before.outlook.error_m / 3


def test_installed_pmus_count_and_candidates_bind(model):
    grid = installed_grid(model, ["far"])
    assert [each.bus for each in propose(grid, 3, ["far", "left"])] == [None, "left"]
    assert propose(grid, 0)[0].outlook.patrol_m < propose(installed_grid(model, []), 0)[0].outlook.patrol_m


def test_the_longest_branch_rule(model):
    assert list(islice(longest_branches(installed_grid(model, []), LINES), 5)) == ["far", "left"]


def test_the_forecast_holds_for_the_real_locator_and_beats_chance():
    forecast, marks = compare(DEMO_SITE.with_name("feeder.dss"), count=3, cases=30, seed=1)
    patrol_m = {name: rows[:, 4].mean() for name, rows in marks.items()}
    assert forecast.patrol_m / 2 < patrol_m["proposed"] < 2 * forecast.patrol_m
    assert patrol_m["proposed"] < patrol_m["random"]
