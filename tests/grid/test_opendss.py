"""The habits of real OpenDSS models."""

import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from faultlocus.algorithms.network.admittance import Circuit
from faultlocus.algorithms.network.solution import Flow, Setting
from faultlocus.errors import InputError
from faultlocus.grid.model_report import flow_difference, model_findings, searched_lines
from faultlocus.grid.site_file import load_network
from faultlocus.network_state import NetworkState
from tests.grid.feeders import BASES, FEEDER, LINES, LOADS, SUPPLY, grid_of, opendss

POLE = """New Wiredata.w rac=0.3 runits=km gmrac=0.45 gmrunits=cm diam=1.2 radunits=cm
New LineGeometry.pole nconds=3 nphases=3 cond=1 wire=w x=-1 h=8 units=m cond=2 wire=w x=0 h=8.4 cond=3 wire=w x=1 h=8
New Line.pole bus1=q bus2=s geometry=pole length=2 units=km
"""


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return grid_of(tmp_path_factory.mktemp("plain"), FEEDER).network


def searched_m(grid):
    return sum(line.length_m for line in searched_lines(grid))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (SUPPLY + LINES + LOADS, "ratings of its sources and transformers"),
        (FEEDER.replace("Calc", "! Calc"), "`Set VoltageBases`"),
        (FEEDER.replace("Bases=[33 11]", "Bases=[33]"), None),
        (SUPPLY + BASES + LINES + LOADS, None),
        (FEEDER + "New Load.r bus1=r kv=11 kw=350 pf=0.96", "load.r is defined again"),
        (FEEDER + "Buscoords gone.csv\nRedirect LoadShapes.dss", "without 'gone.csv', 'LoadShapes.dss'"),
        (FEEDER + "New Loadshape.y npts=9 useactual=yes mult=(file=y.csv)\nLoad.q.yearly=y", "without 'y.csv'"),
        (FEEDER.replace("kw=800", "daily=gone kw=800"), "line 7: .*gone"),
        (FEEDER + "Set NewerOption=1\nNew Monitor.m Line.gone", "There are 1 more"),
        (FEEDER + "New Recloser.r monitoredobj=Line.two\nNew Fuse.f monitoredobj=Line.spur\nSolve", None),
        (FEEDER + "New Recloser.r newercurve=a monitoredobj=Line.two", "newercurve"),
        (FEEDER + "New Relay.r monitoredobj=Line.two phaseinst=500\nNew Fault.f bus1=q.1\nSolve", "Fault.f"),
        (FEEDER.replace("bus2=q", "bus2=q switch=yes"), None),
        (
            FEEDER.replace(
                "linecode=mink length=2.5 units=km", "length=2.5 units=km\n~ r1=0.45 x1=0.38 r0=0.6 x0=1.6 c1=9 c0=4"
            ),
            None,
        ),
    ],
)
def test_a_habit_changes_nothing_but_the_warnings(tmp_path, plain, text, warning):
    grid = grid_of(tmp_path, text)
    network = grid.network
    assert network.node_base_v == pytest.approx(plain.node_base_v)
    assert network.admittance().toarray() == pytest.approx(plain.admittance().toarray())
    assert network.devices.power_va == pytest.approx(plain.devices.power_va)
    assert (searched_m(grid), model_findings(grid)) == (pytest.approx(5500), [])
    assert len(network.warnings) == bool(warning)
    assert not warning or re.search(warning, network.warnings[0])


@pytest.mark.parametrize("line", ["New Line.x bus1=q bus2=s linecode=gone", "New XYCurve.c csvfile=gone.csv"])
def test_what_location_needs_is_not_passed_over(tmp_path, line):
    with pytest.raises(InputError, match=r"line 11: .*gone"):
        grid_of(tmp_path, FEEDER + line)


def test_the_output_of_save_circuit_loads(tmp_path, plain):
    opendss(FEEDER).Text.Command = f'Save Circuit dir="{tmp_path}/saved"'
    network = load_network(tmp_path / "saved" / "Master.dss")
    assert network.node_base_v == pytest.approx(plain.node_base_v)
    assert network.element("Line.two").admittance_s == pytest.approx(plain.element("Line.two").admittance_s)


@pytest.mark.parametrize("stated", ["", "Set DefaultBaseFrequency=60\n"])
def test_a_model_is_built_at_the_sites_frequency(tmp_path, stated):
    network = grid_of(tmp_path, stated + FEEDER + POLE, nominal_hz=50).network
    circuit = opendss("Set DefaultBaseFrequency=50\n" + FEEDER + POLE).ActiveCircuit
    for name in ("Line.pole", "Line.two"):
        circuit.SetActiveElement(name)
        assert network.element(name).admittance_s.ravel() == pytest.approx(circuit.ActiveCktElement.Yprim.view(complex))
    assert network.nominal_hz == 50 and "built at the site's 50 Hz" in network.warnings[0]


def test_ratings_customers_and_machines_are_read(tmp_path):
    units = "New Generator.hydro bus1=q kv=11 kw=900 kva=2000 xdpp=0.15\n"
    units += "New PVSystem.pv bus1=r kv=11 pmpp=400 irradiance=0.5"
    network = grid_of(tmp_path, FEEDER + units).network
    assert (network.element("Line.two").rating_a, network.element("Line.two").line_code) == (210, "mink")
    assert (network.loads[0].name, network.loads[0].power_kw, network.loads[0].customers) == ("Load.q", 800, 120)
    assert [(unit.kind, round(unit.power_kw)) for unit in network.generators] == [
        ("synchronous", 900),
        ("inverter", 200),
    ]
    assert network.generators[0].subtransient_ohm.imag == pytest.approx(0.15 * 11**2 / 2)
    assert (1 / network.devices.subtransient_s[6]).imag == pytest.approx(0.15 * 11**2 / 2)


@pytest.mark.parametrize(
    "element",
    [
        "New Isource.i bus1=q amps=60 angle=-30",
        "New IndMach012.motor bus1=q kv=11 kw=1200 kva=1500",
        "New IndMach012.wind bus1=q kv=11 kw=-1200 kva=1500",
        "New Generator.held bus1=q kv=11 kw=1500 kva=3000 model=3 vpu=1.01 maxkvar=2000 minkvar=-2000",
        "New Storage.b bus1=q kv=11 kwrated=1500 kva=1500 kwhrated=4000 state=discharging",
        "New Generator.idle bus1=q kv=11 kw=0",
        "Open Line.spur 1 3",
        "New Line.tie bus1=q bus2=r linecode=mink length=3 units=km\nOpen Line.tie 2",
        "Edit Transformer.main conns=[delta delta]\nBatchEdit Load..* conn=delta\nNew Generator.y bus1=q kv=11 kw=900",
    ],
)
def test_our_power_flow_agrees_with_that_of_opendss(tmp_path, element):
    grid = grid_of(tmp_path, FEEDER + element)
    assert grid.network.reference_v is not None and model_findings(grid) == []


def test_a_power_flow_that_differs_is_reported(plain):
    doubled = replace(plain, devices=replace(plain.devices, power_va=2 * plain.devices.power_va))
    assert "at bus q" in flow_difference(doubled)


def test_all_that_is_left_out_is_named_with_its_reason(tmp_path):
    more = """New Line.off bus1=q bus2=s linecode=mink length=1 units=km enabled=no
        New Line.beyond bus1=s bus2=t linecode=mink length=1 units=km
        New Transformer.lv buses=[r u] kvs=[11 0.4] kvas=[200 200]
        New Line.service bus1=u bus2=v linecode=mink length=30 units=m
        New Load.gone bus1=q kv=11 kw=5 enabled=no
        New GICLine.storm bus1=q bus2=w
        New Line.thread bus1=r bus2=g r1=900 x1=900 r0=900 x0=900 c1=0 c0=0 length=1 units=m
        New Generator.g bus1=g kv=11 kw=1000 pf=1
    """
    assert model_findings(grid_of(tmp_path, FEEDER + more))[:6] == [
        "Not searched (disabled, or open at both ends): Line.off.",
        "Not searched (not connected to a source): Line.beyond.",
        "Not searched (below the voltage `model.min_kv`): Line.service.",
        "Not used (disabled in the model): Load.gone.",
        "Not used (this class is not supported): GICLine.storm.",
        "Not used (its power exceeds what the network can carry from its terminals): Generator.g.",
    ]


def test_generators_that_are_too_much_only_together_are_left_out_until_the_flow_converges(tmp_path):
    units = "".join(f"New Generator.g{kw} bus1=g kv=11 kw={kw} pf=1 model=7\n" for kw in (300, 400, 500))
    grid = grid_of(tmp_path, FEEDER + "New Line.long bus1=r bus2=g r1=200 x1=50 r0=200 x0=50 units=m\n" + units)
    assert [omission.element for omission in grid.network.unused] == ["Generator.g500", "Generator.g400"]
    circuit = Circuit(grid)
    assert np.abs(Flow(circuit, Setting.on_file(circuit)).converge().mismatch_a).max() < 1e-2


def test_a_line_that_is_open_at_one_end_is_live_from_the_other(tmp_path):
    grid = grid_of(tmp_path, FEEDER + "New Line.tie bus1=q bus2=r linecode=mink length=3 units=km\nOpen Line.tie 2")
    (tie,) = grid.network.open_ended_lines
    assert grid.topology.locate(tie, 0.9).from_source_m == 1200 + 2500 + 2700
    assert not np.isin(tie.nodes[1], grid.network.element("Line.spur").nodes).any()
    assert grid.network.switching_devices["line.tie"].bus == "r"
    assert grid.with_state(NetworkState(switches={"Line.tie": True})).network.open_ended_lines == ()


def test_a_line_stays_live_behind_its_open_recloser_if_it_is_fed_from_beyond(tmp_path):
    more = "New Line.tie bus1=q bus2=r switch=yes\nNew Recloser.far monitoredobj=Line.two monitoredterm=2"
    grid = grid_of(tmp_path, FEEDER + more)
    assert grid.topology.upstream_devices(grid.network.element("Line.two"), 0.1) == []
    assert searched_m(grid.with_state(NetworkState(switches={"Recloser.far": False}))) == 5500


@pytest.mark.parametrize(
    ("device", "closed"),
    [
        ("Fuse.d monitoredobj=Line.spur action=open", False),
        ("Fuse.d monitoredobj=Line.spur action=close", True),
        ("Recloser.d monitoredobj=Line.spur normal=open", False),
        ("Relay.d monitoredobj=Line.spur\nOpen Line.spur 1", False),
        ("SwtControl.d switchedobj=Line.spur switchedterm=1 action=open", False),
    ],
)
def test_a_device_has_the_state_that_the_model_gives_it(tmp_path, device, closed):
    network = grid_of(tmp_path, f"{FEEDER}New {device}").network
    assert [each.closed for each in network.switching_devices.values()] == [closed]
    assert network.element("Line.spur").closed == closed


def test_a_second_source_feeds_its_own_lines(tmp_path):
    more = "New Vsource.other bus1=x basekv=11\nNew Line.x bus1=x bus2=y linecode=mink length=2 units=km"
    grid = grid_of(tmp_path, FEEDER + more)
    assert model_findings(grid) == []
    assert grid.topology.locate(grid.network.element("Line.x"), 0.5).from_source_m == 1000


def test_what_a_native_library_prints_goes_to_standard_error():
    program = (
        "import ctypes; from faultlocus.cli.stdout import reserve_stdout; reserve_stdout(); "
        "ctypes.CDLL(None).puts(b'native'); print('{}')"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("{}\n", "native\n")
