"""Sites for the simulator's tests, and a way to pick a channel."""

import yaml

from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Site
from faultlocus.grid.site_file import load_grid
from faultlocus.simulators.scenarios import DEMO_SITE, Simulator

PHASES = {"A": "A", "B": "B", "C": "C"}
# Simple enough for symmetrical components by hand: one line, no load, no capacitance.
SOURCE_Z1, SOURCE_Z0 = 0.1 + 1j, 0.3 + 2j
LINE_Z1, LINE_Z0 = 10 * (0.2 + 0.4j), 10 * (0.5 + 1.2j)
ONE_LINE = """
Set DefaultBaseFrequency={hertz}
New Circuit.hand bus1=near basekv=11 r1=0.1 x1=1 r0=0.3 x0=2
New Line.only bus1=near bus2=far r1=0.2 x1=0.4 r0=0.5 x0=1.2 c1=0 c0=0 length=10 units=km
{more}
Set VoltageBases=[11]
CalcVoltageBases
"""


def one_line(folder, more="", hertz=50, far_voltages=False):
    """Channels 0-2 are the voltages at the source, 3-5 the currents there, and 6-8 the currents at the far end.

    With `far_voltages`, 9-11 are the voltages there.
    """
    (folder / "line.dss").write_text(ONE_LINE.format(more=more, hertz=hertz))
    measurements = [
        {"station": "V", "voltage": "near", "channels": PHASES},
        {"station": "NEAR", "current": "Line.only", "at": "near", "channels": PHASES},
        {"station": "FAR", "current": "Line.only", "at": "far", "channels": PHASES},
    ]
    if far_voltages:
        measurements.append({"station": "FAR_V", "voltage": "far", "channels": PHASES})
    return Simulator(load_grid(Site(version=1, name="hand", network=folder / "line.dss", measurements=measurements)))


def comb(folder, taps, spans):
    """A model of any size: a trunk from bus t0, with a single-phase lateral of `spans` lines at each of its `taps`."""
    commands = [
        "Set DefaultBaseFrequency=60",
        "New Circuit.comb bus1=t0 basekv=12.47 mvasc3=200 mvasc1=200",
        "New Linecode.trunk nphases=3 r1=0.13 x1=0.38 r0=0.4 x0=1.2 c1=11 c0=5 units=km",
        "New Linecode.lateral nphases=1 rmatrix=[0.8] xmatrix=[0.85] cmatrix=[7] units=km",
    ]
    for tap in range(1, taps + 1):
        commands.append(f"New Line.t{tap} t{tap - 1} t{tap} linecode=trunk length=0.08")
        buses = [f"t{tap}.{tap % 3 + 1}", *(f"t{tap}_{span}.{tap % 3 + 1}" for span in range(spans))]
        for span in range(spans):
            commands.append(f"New Line.t{tap}_{span} {buses[span]} {buses[span + 1]} linecode=lateral length=0.04")
        commands += [f"New Load.{bus[:-2]} bus1={bus} phases=1 kv=7.2 kw=4 pf=0.95" for bus in buses[::-4]]
    (folder / "comb.dss").write_text("\n".join([*commands, "Set VoltageBases=[12.47]", "CalcVoltageBases"]))
    return folder / "comb.dss"


def variant(simulator, rate_hz=None, **changes):
    site = Site(**{**simulator.site.model_dump(exclude_unset=True), **changes})
    return Simulator(MeteredNetwork(site, simulator.grid.network), rate_hz)


def column(simulator, label):
    return [channel.label for channel in simulator.site.channels].index(label)


def site_on(port, folder, **more):
    """A file for the demo's site, with all of its stations in one stream."""
    site = yaml.safe_load(DEMO_SITE.read_text())
    site["network"] = str(DEMO_SITE.with_name(site["network"]))
    site["streams"] = [{"name": "pdc", "url": f"tcp://127.0.0.1:{port}", "idcode": 7}]
    (folder / "site.yaml").write_text(yaml.safe_dump(site | more))
    return folder / "site.yaml"
