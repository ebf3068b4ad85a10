"""Imports point one way."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "faultlocus"
CORE = {
    "measurement": (),
    "classification": ("measurement",),
    "detection": ("classification", "measurement"),
    "network": (),
    "estimation": ("network",),
    "location": ("estimation", "network"),
    "restoration": ("network",),
    "refinement": ("network",),
    "protection": ("network",),
}
NEVER = {
    "protocols": ("grid", "algorithms", "recordings", "analysis", "simulators", "service", "cli"),
    "grid": ("algorithms", "recordings", "analysis", "simulators", "service", "cli"),
    "algorithms": ("recordings", "analysis", "simulators", "service", "cli"),
    "recordings": ("analysis", "simulators", "service", "cli"),
    "analysis": ("simulators", "service", "cli"),
    "service": ("cli",),
}


def imports_of(folder):
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                yield from ((path.name, f"{node.module}.{name.name}".split(".")) for name in node.names)
            elif isinstance(node, ast.Import):
                yield from ((path.name, name.name.split(".")) for name in node.names)


@pytest.mark.parametrize("package", NEVER)
def test_a_package_imports_none_that_builds_on_it(package):
    found = [(file, name) for file, name in imports_of(PACKAGE / package) if name[0] == "faultlocus"]
    assert found
    assert [(file, name) for file, name in found if name[1] in NEVER[package]] == []


@pytest.mark.parametrize("package", CORE)
def test_a_part_of_the_core_imports_only_the_parts_below_it(package):
    parts = {path.name for path in (PACKAGE / "algorithms").iterdir() if path.is_dir()}
    used = {
        name[2] for _, name in imports_of(PACKAGE / "algorithms" / package) if name[:2] == ["faultlocus", "algorithms"]
    }
    assert used & parts <= {package, *CORE[package]}


def test_commissioning_shares_the_estimator_and_not_the_locator():
    used = {name[2] for _, name in imports_of(PACKAGE / "algorithms" / "commissioning") if len(name) > 2}
    assert "estimation" in used
    assert "location" not in used
