"""A small 11 kV feeder to which a test adds one trait, and plain OpenDSS as the reference."""

from functools import cache

import numpy as np
from dss import DSS

from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Site
from faultlocus.grid.site_file import load_network

SUPPLY = """New Circuit.ash bus1=hv basekv=33 pu=1.01 mvasc3=500 mvasc1=450
New Transformer.main buses=[hv bar] conns=[delta wye] kvs=[33 11] kvas=[12000 12000] xhl=9
New Linecode.mink nphases=3 r1=0.45 x1=0.38 r0=0.6 x0=1.6 c1=9 c0=4 units=km normamps=210
"""
LINES = """New Line.one bus1=bar bus2=p linecode=mink length=1.2 units=km
New Line.two bus1=p bus2=q linecode=mink length=2.5 units=km
New Line.spur bus1=p bus2=r linecode=mink length=1.8 units=km
"""
LOADS = "New Load.q bus1=q kv=11 kw=800 pf=0.96 numcust=120\nNew Load.r bus1=r kv=11 kw=350 pf=0.96\n"
BASES = "Set VoltageBases=[33 11]\nCalcVoltageBases\n"
FEEDER = SUPPLY + LINES + LOADS + BASES
PHASES = {"A": "A", "B": "B", "C": "C"}


def saved(folder, text, name="model.dss"):
    (folder / name).write_text(text)
    return folder / name


def grid_of(folder, text, **options):
    site = Site(version=1, name="ash", measurements=[{"voltage": "bar", "channels": PHASES}])
    return MeteredNetwork(site, load_network(saved(folder, text), **options))


@cache
def _engine():
    DSS.AllowChangeDir = False
    return DSS.NewContext()


def opendss(text):
    """An engine that has solved the script, with none of our loading in between."""
    engine = _engine()
    engine.ClearAll()
    for line in ["Set DefaultBaseFrequency=60", *text.splitlines(), "Set MaxIterations=200 Tolerance=1e-8", "Solve"]:
        engine.Text.Command = line.strip()
    assert engine.ActiveCircuit.Solution.Converged
    return engine


def voltages_v(engine):
    circuit = engine.ActiveCircuit
    return dict(zip(map(str.lower, circuit.YNodeOrder), np.asarray(circuit.YNodeVarray).view(complex), strict=True))
