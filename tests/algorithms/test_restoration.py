"""Plans on the demo feeder, carried out in OpenDSS."""

import numpy as np
import pytest

from faultlocus.algorithms.restoration.plan import plan_restoration
from faultlocus.errors import InputError
from faultlocus.events import Span
from faultlocus.grid.opendss import read_opendss
from faultlocus.grid.opendss_engine import open_model
from faultlocus.network_state import NetworkState
from faultlocus.simulators.millbrook import DEMO_SITE

FEEDER = DEMO_SITE.with_name("feeder.dss")
# Sectionalisers at the far ends of two lines.
SECTIONALISED = """
New SwtControl.m6 SwitchedObj=Line.m6 SwitchedTerm=2
New SwtControl.m9 SwitchedObj=Line.m9 SwitchedTerm=2
Load.m13.NumCust=40
"""


def model(tmp_path, *changes):
    path = tmp_path / "changed.dss"
    path.write_text("\n".join([f'Redirect "{FEEDER}"', *changes]))
    return path


def search(*lines):
    return [Span(element=f"Line.{line}", from_fraction=0.2, to_fraction=0.8, probability=0.3) for line in lines]


def names(devices):
    return [device.name for device in devices]


def carried_out(path, network, opened, closed=(), off=()):
    """OpenDSS's circuit, solved after the switching."""
    engine = open_model(path)
    engine.Text.Command = "Solve"
    commands = [f"BatchEdit {kind}..* enabled=no" for kind in ("SwtControl", "Fuse", "Recloser", "CapControl")]
    commands += [f"Open {each.element} {network.element(each.element).buses.index(each.bus) + 1}" for each in opened]
    commands += [f"Close {network.element(name).name} {end}" for name in closed for end in (1, 2)]
    for command in [*commands, *(f"Disable {name}" for name in off), "Set MaxControlIter=100", "Solve"]:
        engine.Text.Command = command
    return engine.ActiveCircuit


def load_voltages_pu(circuit):
    voltages = {}
    for load in circuit.Loads:
        volts = np.asarray(circuit.ActiveCktElement.Voltages).view(complex)
        across_v = volts - np.roll(volts, 1) if load.IsDelta else (volts[:-1] - volts[-1]) * load.Phases**0.5
        voltages[load.Name] = np.abs(across_v).min() / (load.kV * 1000)
    return voltages


def dead(circuit):
    """Customers and kW."""
    voltages = load_voltages_pu(circuit)
    loads = [(load.NumCust, load.kW) for load in circuit.Loads if voltages[load.Name] < 0.1]
    return sum(count for count, _ in loads), sum(kw for _, kw in loads)


def test_a_fused_spur_needs_only_its_fuse():
    plan = plan_restoration(read_opendss(FEEDER), search("a3"))
    assert names(plan.tripped) == names(plan.isolate) == ["Fuse.a1"]
    assert plan.interrupted.load_kw == plan.remaining.load_kw == 60 + 100 + 55 + 45
    assert not plan.generators and not plan.sections and not plan.reclose


@pytest.mark.parametrize("lines", [["m8"], ["m7"], ["m9"], ["m3"], ["m11"], ["n3", "c2"], ["a5", "b6"], ["d2"]])
def test_opendss_finds_the_search_dead_and_the_same_customers_out(tmp_path, lines):
    path = model(tmp_path, SECTIONALISED)
    network = read_opendss(path)
    plan = plan_restoration(network, search(*lines))
    generators = [unit.element for unit in plan.generators]
    assert dead(
        carried_out(path, network, plan.tripped or [network.switching_devices["line.breaker"]], off=generators)
    ) == (
        plan.interrupted.customers,
        plan.interrupted.load_kw,
    )
    ties = [section.close for section in plan.sections if section.close]
    circuit = carried_out(path, network, plan.isolate, ties, generators)
    assert dead(circuit) == (plan.remaining.customers, plan.remaining.load_kw)
    for line in lines:
        circuit.SetActiveElement(f"Line.{line}")
        assert np.abs(circuit.ActiveCktElement.Currents).max() < 1e-3


def test_a_device_at_the_far_end_of_the_faulted_line_saves_what_lies_beyond(tmp_path):
    path = model(tmp_path, SECTIONALISED)
    network = read_opendss(path)
    plan = plan_restoration(network, search("m9"))
    assert [(point.name, point.bus, point.side, point.can_feed) for point in plan.isolate] == [
        ("Recloser.m8", "m7r", "source", True),
        ("SwtControl.m9", "m9", "load", True),
        ("Fuse.c5", "m8", "load", False),
    ]
    assert {(unit.element, unit.in_isolated_zone) for unit in plan.generators} == {
        ("Generator.dairy", False),
        ("Generator.battery", False),
    }
    assert [(section.behind, section.close) for section in plan.sections] == [
        (["SwtControl.m9"], "Line.tie"),
        (["Fuse.c5"], None),
    ]
    assert plan.steps[0].startswith("Open Recloser.m8 at bus m7r and SwtControl.m9 at bus m9")
    assert plan.steps[-1] == "Until the repair, 4 customers (460 kW) will stay out."


@pytest.mark.parametrize(
    ("line", "change", "problem"),
    [
        ("m9", "", None),
        ("m7", "", None),
        ("m6", "New SwtControl.head SwitchedObj=Line.m6", None),  # the regulator is fed backwards
        ("m9", "Line.n2.NormAmps=50", "Line.n2 would carry"),
        ("m9", "Line.n2.Length=22000", "The voltage would fall"),
    ],
)
def test_a_ties_voltage_and_loading_are_those_of_opendss(tmp_path, line, change, problem):
    path = model(tmp_path, SECTIONALISED, change)
    network = read_opendss(path)
    plan = plan_restoration(network, search(line))
    [check], off = plan.sections[0].ties, [unit.element for unit in plan.generators]
    circuit = carried_out(
        path, network, plan.isolate, ["Line.tie"], [*off, *(f"RegControl.reg_{phase}" for phase in "abc")]
    )
    assert check.min_voltage_pu == pytest.approx(
        min(v for v in load_voltages_pu(circuit).values() if v > 0.1), abs=2e-4
    )
    loadings = {
        f"Line.{each.Name}": circuit.ActiveCktElement.CurrentsMagAng[: 2 * each.Phases : 2].max() / each.NormAmps
        for each in circuit.Lines
    }
    assert check.max_loading_pu == pytest.approx(max(loadings.values()), abs=2e-3)
    assert check.feasible == (problem is None) == (plan.sections[0].close is not None)
    assert problem is None or check.problems[0].startswith(problem)


def test_a_regulator_takes_up_transferred_load_as_in_opendss(tmp_path):
    path = model(tmp_path, "New SwtControl.n2 SwitchedObj=Line.n2 SwitchedTerm=1", "Load.n3.kW=2500")
    network = read_opendss(path)
    plan = plan_restoration(network, search("n1"))
    circuit = carried_out(path, network, plan.isolate, ["Line.tie"], ["Generator.solar"])
    lowest_pu = min(voltage for voltage in load_voltages_pu(circuit).values() if voltage > 0.1)
    assert plan.sections[0].ties[0].min_voltage_pu == pytest.approx(lowest_pu, abs=0.00625)  # one tap


def test_a_single_phase_tie_cannot_restore_a_three_phase_section(tmp_path):
    tie = "New Line.thin phases=1 bus1=c4.3 bus2=m13.3 switch=yes\nOpen Line.thin 1"
    plan = plan_restoration(read_opendss(model(tmp_path, SECTIONALISED, tie)), search("m9"))
    assert [(check.tie.name, check.feasible) for check in plan.sections[0].ties] == [
        ("Line.tie", True),
        ("Line.thin", False),
    ]


def test_the_plan_follows_the_switches_as_they_stood():
    fed_by_tie = NetworkState(switches={"Line.tie": True, "Recloser.m8": False})
    plan = plan_restoration(read_opendss(FEEDER).with_state(fed_by_tie), search("m11"))
    assert (names(plan.tripped), plan.reclose) == (["Recloser.n1"], ["Recloser.n1"])
    assert [(point.name, point.already_open) for point in plan.isolate if point.side == "source"] == [
        ("Line.tie", False),
        ("Recloser.m8", True),
    ]
    assert [unit.element for unit in plan.generators if unit.in_isolated_zone] == ["Generator.battery"]


def test_without_a_protective_device_the_feeders_breaker_is_closed_again(tmp_path):
    plan = plan_restoration(read_opendss(model(tmp_path, SECTIONALISED)), search("m7"))
    assert not plan.tripped
    assert "Close the feeder's breaker to restore supply up to the isolated zone." in plan.steps
    assert not any("feeder's breaker" in step for step in plan_restoration(read_opendss(FEEDER), search("m3")).steps)


def test_the_device_that_operated_rules_out_the_rest_of_the_search():
    network = read_opendss(FEEDER)
    unsure = plan_restoration(network, search("a1", "m2"))
    assert unsure.isolate[0].name == "Line.breaker" and "crosses a protective device" in unsure.warnings[0]
    assert names(plan_restoration(network, search("a1", "m2"), "fuse.A1").isolate) == ["Fuse.a1"]
    assert "None of the search lies behind Fuse.b1" in plan_restoration(network, search("a1"), "Fuse.b1").warnings[0]
    with pytest.raises(InputError, match="no search"):
        plan_restoration(network, [])
