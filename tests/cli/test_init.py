"""`faultlocus init` on a PMU that measures several feeders, and with no model."""

from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import faultlocus
from faultlocus.cli.main import app
from faultlocus.errors import InputError
from faultlocus.grid.site_file import load_grid, load_site
from tests.grid.feeders import BASES, SUPPLY, saved

LOADS_KW = {"north": 900, "east": 200, "west": 450}
MODEL = (
    SUPPLY
    + "".join(
        f"New Line.q_{bay} bus1=bar bus2={name}1 switch=yes\n"
        f"New Line.{name} bus1={name}1 bus2={name}2 linecode=mink length=2 units=km\n"
        f"New Load.l{bay} bus1={name}2 kv=11 kw={kw} pf=1\n"
        for bay, (name, kw) in enumerate(LOADS_KW.items(), 1)
    )
    + BASES
)


def recorded(folder, currents):
    """At 70 % of the model's demand. The first current's feeder has a fault for most of the record."""
    is_faulted, columns = np.arange(150) >= 50, {}
    for number, phase in enumerate("ABC"):
        columns[f"BUS V{phase}"] = np.where(is_faulted, 2500, 6350), -120 * number
        for row, (name, kw) in enumerate(currents.items()):
            columns[f"{name} I{phase}"] = np.where(is_faulted & (row == 0), 3000, 0.7 * kw / 19), -120 * number - 20
    rng = np.random.default_rng(1)
    table = [np.arange(150) / 100]
    for size, angle_deg in columns.values():
        table += [size * rng.normal(1, 1e-4, 150), rng.normal(angle_deg, 0.005, 150)]
    header = ",".join(["time", *(f"{name} {part}" for name in columns for part in ("Magnitude", "Angle [deg]"))])
    np.savetxt(folder / "SUB.csv", np.transpose(table), "%.6f", ",", header=header, comments="")
    return folder / "SUB.csv"


def drafted(folder, *sources):
    CliRunner().invoke(app, ["init", *map(str, sources), "-o", str(folder / "site.yaml")], catch_exceptions=False)
    return load_site(folder / "site.yaml"), (folder / "site.yaml").read_text()


@pytest.mark.parametrize(
    ("currents", "expected"),
    [
        ({"Q3": 450, "Q1": 900, "Q2": 200}, [("Line.q_3", "bar"), ("Line.q_1", "bar"), ("Line.q_2", "bar")]),
        ({"West": 450, "North": 900}, [("Line.west", "west1"), ("Line.north", "north1")]),
        (
            {"CT7": 200, "CT8": 1550, "CT9": 900, "West": 450},
            [("Line.q_2", "bar"), ("Transformer.main", "bar"), ("Line.q_1", "bar"), ("Line.west", "west1")],
        ),
        ({"CT7": 450, "CT8": 200, "CT9": 900}, [("Line.q_3", "bar"), ("Line.q_2", "bar"), ("Line.q_1", "bar")]),
    ],
)
def test_each_feeder_gets_its_own_current_by_name_or_by_prefault_level(tmp_path, currents, expected):
    site, text = drafted(tmp_path, saved(tmp_path, MODEL), recorded(tmp_path, currents))
    assert site.measurements[0].voltage == "bar" and "it reads" not in text
    assert [(entry.current, entry.at) for entry in site.measurements[1:]] == expected
    assert text.count("a guess from the size of the current") == sum("CT" in name for name in currents)
    assert load_grid(site).network.nominal_hz == 50


def test_a_draft_with_no_model_finds_the_fault(tmp_path):
    record = recorded(tmp_path, {"Q3": 450, "Q1": 900})
    site, text = drafted(tmp_path, record)
    assert [(entry.current, entry.bus) for entry in site.measurements] == [
        (None, "sub"),
        ("SUB q3", "sub"),
        ("SUB q1", "sub"),
    ]
    assert site.network is None and "give an incomer `reversed: true`" in text
    assert [event.kind for event in faultlocus.analyze(tmp_path / "site.yaml", record)] == ["fault"]


def test_a_model_alone_is_refused(tmp_path):
    with pytest.raises(InputError, match="Name a recording or a stream"):
        drafted(tmp_path, saved(tmp_path, MODEL, "feeder.txt"))


def test_a_draft_by_the_first_release_opens(tmp_path):
    saved(tmp_path, MODEL)
    text = (Path(__file__).with_name("data") / "draft-version-1.yaml").read_text()
    assert len(load_grid(load_site(saved(tmp_path, text, "site.yaml"))).probes) == 6
