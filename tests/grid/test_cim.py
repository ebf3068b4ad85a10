"""CIM XML against its OpenDSS twin. OpenDSS's exporter, which CIMHub uses too, writes the files."""

import re

import numpy as np
import pytest

from faultlocus.errors import InputError
from faultlocus.grid.cim import document
from faultlocus.grid.model_report import flow_difference
from faultlocus.grid.opendss_engine import open_model, solve
from faultlocus.grid.site_file import load_network
from tests.grid.feeders import opendss, saved, voltages_v
from tests.reference import reference

TWIN = """New Circuit.oak bus1=hv basekv=69 pu=1.02 angle=10 r1=0.8 x1=4 r0=1.5 x0=7
New Reactor.feed bus1=hv bus2=hv2 r=0.1 x=1
New Transformer.main windings=3 buses=[hv2 bar.1.2.3.4 ter] conns=[delta wye wye] kvs=[69 12.47 4.16] xhl=8 xht=6 xlt=4
~ kvas=[9000 9000 3000] %rs=[0.3 0.3 0.5] %imag=0.5 %noloadloss=0.1 wdg=2 rneut=0.3 xneut=0.8
New WireData.wire rac=0.12 runits=km gmrac=0.9 gmrunits=cm diam=2.3 radunits=cm normamps=600
New WireData.earth rac=0.4 runits=km gmrac=0.25 gmrunits=cm diam=1.4 radunits=cm
New CNData.cn runits=km radunits=mm gmrunits=mm rac=0.25 gmrac=5 diam=14 ins=5.5 diains=27 diacable=33
~ k=12 diastrand=1.6 gmrstrand=0.62 rstrand=9
New TSData.ts runits=km radunits=mm gmrunits=mm rac=0.6 gmrac=3.4 diam=9 ins=5.5 diains=21 diacable=27
~ diashield=22.5 tapelayer=0.13 tapelap=25
New LineSpacing.arm nconds=4 nphases=3 units=m x=[-1.2 -0.3 0.9 0] h=[9 9 9 7.5]
New LineSpacing.flat nconds=3 nphases=3 units=m x=[-0.15 0 0.15] h=[-1 -1 -1]
New LineSpacing.duct nconds=2 nphases=1 units=m x=[0 0.08] h=[-1 -1]
New LineCode.seq nphases=3 r1=0.3 x1=0.4 r0=0.6 x0=1.2 c1=200 c0=100 units=km normamps=280
New LineCode.pair nphases=2 rmatrix=[0.8|0.13 0.85] xmatrix=[0.8|0.3 0.9] cmatrix=[8|-1 8] units=km
New LineCode.triplex nphases=2 rmatrix=[1.3|0.4 1.3] xmatrix=[0.5|0.4 0.5] cmatrix=[0|0 0] units=km
New Line.cb bus1=bar bus2=a switch=yes r1=0.001 r0=0.001 x1=0 x0=0 c1=0 c0=0
New Recloser.cb monitoredobj=Line.cb phasetrip=900 groundtrip=900
New Line.arm bus1=a.2.1.3 bus2=b.2.1.3 spacing=arm wires=[wire wire wire earth] length=2 units=km
New Line.cable bus1=b bus2=c spacing=flat cncables=[cn cn cn] length=900 units=m
New Line.tape phases=1 bus1=b.1 bus2=d.1 spacing=duct tscables=[ts] wires=[earth] length=400 units=m
New Line.pair bus1=b.3.2 bus2=e.3.2 linecode=pair length=1.5 units=km
New Line.seq bus1=c bus2=f linecode=seq length=2 units=km
New Line.own bus1=f bus2=g r1=0.3 x1=0.4 r0=0.6 x0=1.2 c1=200 c0=100 length=1 units=km
New Line.tie bus1=g bus2=a switch=yes
Open Line.tie 2
New Transformer.ab phases=1 bank=vee buses=[g.1.2 h.1.2] conns=[delta delta] kvs=[12.47 12.47] kvas=[2000 2000] xhl=1
New Transformer.cb phases=1 bank=vee buses=[g.3.2 h.3.2] conns=[delta delta] kvs=[12.47 12.47] kvas=[2000 2000] xhl=1
New RegControl.ab transformer=ab winding=2 vreg=125 band=2 ptratio=104 ctprim=100 r=1 x=2
New Line.common phases=1 bus1=g.2 bus2=h.2 switch=yes r1=0.001 r0=0.001 x1=0 x0=0 c1=0 c0=0
New Transformer.pole phases=1 windings=3 buses=[d.1 x.1.0 x.0.2] kvs=[7.2 0.12 0.12] kvas=[50 50 50]
~ %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4 %imag=0.5 %noloadloss=0.2
New Line.drop bus1=x.1.2 bus2=y.1.2 linecode=triplex length=20 units=m
New XfmrCode.pad phases=3 conns=[delta wye] kvs=[12.47 0.48] kvas=[500 500] xhl=4
New Transformer.pad xfmrcode=pad buses=[c lv]
New Load.home phases=2 bus1=y.1.2 kv=0.208 kw=12 numcust=3
New Load.oven phases=1 bus1=y.1.2 conn=delta kv=0.24 kw=6
New Load.mill bus1=h conn=delta kv=12.47 kw=600 model=4
New Load.farm phases=1 bus1=e.2.3 conn=delta kv=12.47 kw=150 model=2
New Load.shop bus1=lv kv=0.48 kw=300 model=5
New Capacitor.delta bus1=f conn=delta kv=12.47 kvar=300
New Capacitor.single phases=1 bus1=e.3 kv=7.2 kvar=100
New Generator.hydro bus1=f kv=12.47 kw=500 kva=800 pf=0.95
New PVSystem.roof phases=1 bus1=e.2 kv=7.2 pmpp=80 kva=90 irradiance=0.7
New Storage.cell bus1=lv kv=0.48 kwrated=100 kva=100 kwhrated=300 kwhstored=100 state=charging
Set VoltageBases=[69 12.47 4.16 0.48 0.208]
CalcVoltageBases
SetBusXY bus=b x=12.5 y=48.25
"""
FAULTS = ["phases=1 bus1=f.1", "phases=1 bus1=e.2 bus2=e.3", "phases=3 bus1=c", "phases=1 bus1=y.2", "phases=3 bus1=lv"]


@pytest.fixture(scope="module")
def xml(tmp_path_factory):
    path = tmp_path_factory.mktemp("cim") / "oak.xml"
    opendss(TWIN).Text.Command = f'Export CIM100 file="{path}"'
    return path.read_text()


@pytest.fixture(scope="module")
def network(tmp_path_factory, xml):
    return load_network(saved(tmp_path_factory.mktemp("cim"), xml, "oak.xml"))


def fault_currents_a(engine, faults):
    engine.Text.Command = "Set ControlMode=off MaxIterations=200"
    for number, fault in enumerate(faults):
        engine.Text.Command = f"New Fault.f{number} {fault} r=0.05"
        assert solve(engine)
        engine.ActiveCircuit.SetActiveElement(f"Fault.f{number}")
        yield engine.ActiveCircuit.ActiveCktElement.CurrentsMagAng[0]
        engine.ActiveCircuit.ActiveCktElement.Enabled = False


def assert_same_voltages(network, twin_v, tolerance):
    phases = {tuple(name.split(".")): volts for name, volts in twin_v.items() if name[-1] in "123"}
    ours_v = [network.reference_v[network.bus_nodes[bus][int(conductor)]] for bus, conductor in phases]
    assert ours_v == pytest.approx(list(phases.values()), rel=tolerance)
    assert flow_difference(network) is None


def test_voltages_and_fault_currents_match_the_twin(tmp_path, xml, network):
    assert_same_voltages(network, voltages_v(twin := opendss(TWIN)), 5e-4)
    twin_a = list(fault_currents_a(twin, FAULTS))
    assert list(fault_currents_a(open_model(saved(tmp_path, xml, "oak.xml")), FAULTS)) == pytest.approx(
        twin_a, rel=2e-3
    )


def test_cimhubs_feeder_matches_its_twin():
    path, twin = reference("feeders/cim13/ieee13x.xml"), open_model(reference("feeders/cim13/Master.dss"))
    assert solve(twin)
    assert_same_voltages(load_network(path), voltages_v(twin), 5e-4)
    faults = [f"phases=1 bus1={node}" for node in twin.ActiveCircuit.AllNodeNames]
    assert list(fault_currents_a(open_model(path), faults)) == pytest.approx(
        list(fault_currents_a(twin, faults)), rel=2e-3
    )


def test_names_switchgear_ratings_and_coordinates(network):
    devices = {device.name: (device.kind, device.closed) for device in network.switching_devices.values()}
    assert devices == {
        "Recloser.cb": ("recloser", True),
        "Line.tie": ("switch", False),
        "Line.common": ("switch", True),
    }
    line = network.element("Line.seq")
    assert (line.buses, line.length_m, line.rating_a, line.line_code) == (("c", "f"), 2000, 280, "seq")
    assert network.element("Line.own").length_m is None  # the exporter drops it
    assert {unit.name: unit.kind for unit in network.generators} == {
        "Generator.hydro": "synchronous",
        "PVSystem.roof": "inverter",
        "Storage.cell": "inverter",
    }
    assert (network.loads[0].customers, network.coordinates, network.unused) == (3, {"b": (12.5, 48.25)}, ())
    assert [regulator.transformer for regulator in network.regulators] == ["Transformer.ab"]


def as_older_exporters_wrote(xml):
    xml = xml.replace('rdf:about="urn:uuid:', 'rdf:ID="_').replace('"urn:uuid:', '"#_')
    xml = re.sub(r'orderedPhases( [^#]*#)OrderedPhaseCodeKind\.N?(\w+?)N?"', r'phases\1PhaseCode.\2"', xml)
    tanks = re.findall(r'<cim:TransformerTank rdf:ID="(\S+)".*?TransformerTankInfo (rdf:\S+)/>', xml, re.DOTALL)
    assets = "".join(
        f'<cim:Asset rdf:ID="asset{tank}"><cim:Asset.AssetInfo {info}/>'
        f'<cim:Asset.PowerSystemResources rdf:resource="#{tank}"/></cim:Asset>'
        for tank, info in tanks
    )
    return re.sub(r"<cim:TransformerTank.TransformerTankInfo .*", "", xml).replace("</rdf:RDF>", f"{assets}</rdf:RDF>")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_older_dialect_in_any_encoding_reads_alike(tmp_path, xml, network, encoding):
    (path := tmp_path / "oak.rdf").write_bytes(as_older_exporters_wrote(xml).replace("\n", "\r\n").encode(encoding))
    assert load_network(path).fingerprint == network.fingerprint


@pytest.mark.parametrize("clock", [1, 5, 7, 11])
def test_a_clock_number_sets_the_phase_shift(tmp_path, xml, network, clock):
    changed = xml.replace("EndInfo.phaseAngleClock>1<", f"EndInfo.phaseAngleClock>{clock}<")
    shifted = load_network(saved(tmp_path, changed, "oak.xml"))
    primary_v, secondary_v = (shifted.reference_v[shifted.bus_nodes[bus][1]] for bus in ("c", "lv"))
    assert np.angle(primary_v / secondary_v, deg=True) % 360 == pytest.approx(30 * clock, abs=3)


def test_a_name_stays_a_name(tmp_path, xml):
    renamed = xml.replace("name>seq<", 'name>Oak Rd. 7" enabled=no<').replace("name>f<", "name>Süd 1.2<")
    network = load_network(saved(tmp_path, renamed, "oak.xml"))
    line = network.element("Line.oak rd. 7_ enabled=no")
    assert (line.closed, line.buses[1]) == (True, "süd 1_2")
    assert any("2 names are used twice or hold a dot" in warning for warning in network.warnings)


def test_equipment_that_is_not_supported_is_named(tmp_path, xml):
    network = load_network(saved(tmp_path, re.sub(r"SynchronousMachine\b", "StaticVarCompensator", xml), "oak.xml"))
    assert [omission.element for omission in network.unused] == ["StaticVarCompensator.hydro"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<rdf:RDF", '<!DOCTYPE x [<!ENTITY e "e">]><rdf:RDF', "entities"),
        ("</rdf:RDF>", "", "not well-formed XML: .*line"),
        ("</rdf:RDF>", "<a>" * 20, "nested deeper"),
        ("cim:EnergySource", "cim:Other", "needs an `EnergySource`"),
        ("length>900<", "length>9OO<", "ACLineSegment 'cable': `length` is '9OO'"),
        ("length>900<", "length>0<", "ACLineSegment 'cable': `length` must be above 0"),
        ("conductorCount>2<", "conductorCount>3<", "PerLengthPhaseImpedance 'pair'"),
        ("Terminal.ConnectivityNode", "Terminal.Other", "has no `ConnectivityNode`"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, xml, old, new, message):
    with pytest.raises(InputError, match=f"oak.xml: .*{message}"):
        load_network(saved(tmp_path, xml.replace(old, new), "oak.xml"))


def test_an_oversized_file_is_refused_unread(tmp_path, xml):
    with (path := saved(tmp_path, xml, "oak.xml")).open("r+b") as file:
        file.truncate(document.MAX_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        load_network(path)
