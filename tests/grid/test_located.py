"""Faults on models with unusual traits. Plain OpenDSS solves each as built, with the faulted line cut in two."""

import re

import numpy as np
import pytest

import faultlocus
from tests.grid.feeders import BASES, FEEDER, LINES, LOADS, SUPPLY, opendss, saved, voltages_v

POLES = """New Wiredata.w rac=0.3 runits=km gmrac=0.45 gmrunits=cm diam=1.2 radunits=cm
New LineGeometry.four nconds=4 nphases=4 cond=1 wire=w x=-1 h=8 units=m cond=2 wire=w x=0 h=8.4 cond=3 wire=w x=1 h=8
~ cond=4 wire=w x=0 h=7
New LineGeometry.six nconds=6 nphases=6 cond=1 wire=w x=-1 h=8 units=m cond=2 wire=w x=-1 h=9 cond=3 wire=w x=-1 h=10
~ cond=4 wire=w x=1 h=8 cond=5 wire=w x=1 h=9 cond=6 wire=w x=1 h=10
"""
FOUR_WIRE = (
    SUPPLY.replace("[hv bar]", "[hv bar.1.2.3.4]")
    + POLES
    + re.sub(r"(bus\d=\w+)", r"\1.1.2.3.4", LINES.replace("linecode=mink", "geometry=four") + LOADS)
    + "".join(
        f"New Reactor.{bus} phases=1 bus1={bus}.4 r={ohm} x=0\n" for bus, ohm in [("bar", 1), ("p", 30), ("q", 30)]
    )
    + BASES
)
MACHINE = "New Generator.hydro bus1=q kv=11 kw=1500 kva=4000 pf=1 xdpp=0.2 conn=delta\n"
EMF = """New Vsource.hydro bus1=q bus2=star.4.4.4 basekv=11 pu=1.01 angle=-25.5 r1=0.3 x1=6.05 r0=0.3 x0=6.05
New Reactor.star bus1=star.4 phases=1 r=1e6 x=0
"""


def line(name, ends, km, kind="linecode=mink"):
    return f"New Line.{name} bus1={ends[0]} bus2={ends[1]} {kind} length={km} units=km\n"


def cut(ends, km, nodes="", kind="linecode=mink"):
    """A line with the bus `x` at 0.4 of its length."""
    return line("near", [ends[0], f"x{nodes}"], 0.4 * km, kind) + line("far", [f"x{nodes}", ends[1]], 0.6 * km, kind)


def case(model, name, built, fault, fault_type, head=("bar", "Line.one")):
    return model, f"Line.{name}", built, fault, fault_type, head


TWO_CUT = "Line.two.enabled=no\n" + cut(["p", "q"], 2.5)
FOUR_CUT = "Line.two.enabled=no\n" + cut(["p.1.2.3.4", "q.1.2.3.4"], 2.5, ".1.2.3.4", "geometry=four")
SAME_BUSES, SIX = ["r.1.2.3.1.2.3", "s.1.2.3.1.2.3"], ".1.2.3.4.5.6"
OWN_NODES = ["r.1.2.3.1.2.3", f"s{SIX}"]
BEYOND = ["s.4.5.6", "t"]
SECOND = "New Vsource.other bus1=u basekv=11 mvasc3=120 mvasc1=120\n" + line("out", "uv", 0.5)
CASES = {
    "open at one end": case(
        FEEDER + line("tie", "qr", 3) + "Open Line.tie 2", "tie", FEEDER + cut(["q", "end"], 3), "x.2", "BG"
    ),
    "one pole open": case(FEEDER + line("stub", "qs", 1) + "Open Line.stub 1 3", "two", FEEDER + TWO_CUT, "x.1", "AG"),
    "to earth beside a neutral": case(FOUR_WIRE, "two", FOUR_WIRE + FOUR_CUT, "x.1", "AG"),
    "to the neutral": case(FOUR_WIRE, "two", FOUR_WIRE + FOUR_CUT, "x.3 bus2=x.4", "CG"),
    "double circuit": case(
        FEEDER + POLES + line("twin", SAME_BUSES, 2, "geometry=six"),
        "twin",
        FEEDER + POLES + cut(SAME_BUSES, 2, SIX, "geometry=six"),
        "x.5",
        "BG",
    ),
    "beyond a second circuit": case(
        FEEDER + POLES + line("twin", OWN_NODES, 2, "geometry=six") + line("on", BEYOND, 2),
        "on",
        FEEDER + POLES + line("twin", OWN_NODES, 2, "geometry=six") + cut(BEYOND, 2),
        "x.1 bus2=x.2",
        "AB",
    ),
    "synchronous generator": case(FEEDER + MACHINE, "two", FEEDER + EMF + TWO_CUT, "x.2 bus2=x.3", "BC"),
    "generator that cannot deliver": case(
        FEEDER
        + line("thread", "rg", 1, "r1=900 x1=900 r0=900 x0=900")
        + "New Generator.g bus1=g kv=11 kw=1500 pf=1 model=7",
        "two",
        FEEDER + TWO_CUT,
        "x.1",
        "AG",
    ),
    "idle feeder on a second source": case(
        FEEDER + SECOND + line("idle", "vw", 2), "idle", FEEDER + SECOND + cut("vw", 2), "x.1", "AG", ("u", "Line.out")
    ),
}


def readings(script, buses, element):
    engine = opendss(script)
    by_node = voltages_v(engine)
    engine.ActiveCircuit.SetActiveElement(element)
    currents_a = engine.ActiveCircuit.ActiveCktElement.Currents.view(complex)[:3]
    return np.append([by_node[f"{bus}.{phase}"] for bus in buses for phase in "123"], currents_a)


@pytest.mark.filterwarnings("ignore:Generator.g", "ignore:.*does not converge")
@pytest.mark.parametrize(("model", "element", "built", "fault", "fault_type", "head"), CASES.values(), ids=CASES)
def test_a_fault_is_found(tmp_path, model, element, built, fault, fault_type, head):
    buses = [head[0], "q", "r"]
    before = readings(built + BASES, buses, head[1])
    during = readings(f"{built}{BASES}New Fault.f phases=1 bus1={fault} r=1", buses, head[1])
    times_s, rng = np.arange(180) / 120, np.random.default_rng(1)
    phasors = before + np.interp(times_s, [0.6, 0.63, 0.8, 0.83], [0, 1, 1, 0])[:, None] * (during - before)
    phasors += 1e-4 * np.abs(before) * rng.normal(size=(*phasors.shape, 2)).view(complex)[..., 0]
    names = [f"{point}{phase}" for point in (*(f"V{bus}" for bus in buses), "I") for phase in "ABC"]
    header = ",".join(["time", *(f"{name} {part}" for name in names for part in ("Magnitude", "Angle [deg]"))])
    columns = np.stack([np.abs(phasors), np.angle(phasors, deg=True)], axis=2).reshape(len(times_s), -1)
    np.savetxt(tmp_path / "pmu.csv", np.column_stack([times_s, columns]), "%.7f", ",", header=header, comments="")
    points = [(f"voltage: {bus}", f"V{bus}") for bus in buses] + [(f"current: {head[1]}, at: {head[0]}", "I")]
    entries = "".join(f"- {{{what}, channels: {{A: {name}A, B: {name}B, C: {name}C}}}}\n" for what, name in points)
    saved(tmp_path, model)
    site = f"version: 1\nname: ash\nnetwork: model.dss\nnominal_hz: 60\nmeasurements:\n{entries}"

    (event,) = faultlocus.analyze(saved(tmp_path, site, "site.yaml"), tmp_path / "pmu.csv")
    assert (event.kind, event.fault_type, event.excluded) == ("fault", fault_type, [])
    assert (event.location.element, event.location.fraction) == (element, pytest.approx(0.4, abs=0.02))
    (span,) = [span for span in event.search if span.element == element]
    assert span.from_fraction < 0.4 < span.to_fraction
