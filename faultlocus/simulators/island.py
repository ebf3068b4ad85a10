"""Take a circuit off its main source."""

import cmath
import math

import numpy as np

from faultlocus.errors import InputError
from faultlocus.simulators.circuit import Circuit

GRID_FORMING_REACTANCE_PU = 0.15
GRID_FORMING_X_OVER_R = 5
GRID_FORMING_LOADING = 0.7
VOLTAGE_CONTROL_ITERATIONS = 3


def island(circuit: Circuit) -> None:
    former = _form_grid(circuit) if len(circuit.source_buses) == 1 else None
    circuit.switch(circuit.network.element(circuit.network.sources[0].element), closed=False)
    if former:
        _hold_voltage(circuit, former)


def _hold_voltage(circuit: Circuit, source: str) -> None:
    """Raise a source's EMF until its terminals have their rated voltage."""
    sources = circuit.dss.Vsources
    for _ in range(VOLTAGE_CONTROL_ITERATIONS):
        circuit.solve()
        voltages_v = circuit.voltages(circuit.source_buses[source])
        sources.Name = source.partition(".")[2]
        terminal_kv = math.sqrt(3) * np.mean([abs(voltages_v[phase]) for phase in (1, 2, 3)]) / 1000
        circuit.command(f"Edit {source} pu={sources.pu * sources.BasekV / terminal_kv}")


def _form_grid(circuit: Circuit) -> str:
    """Replace the largest three-phase generator with a voltage source, and shed the load that is too much."""
    candidates = [name for name in circuit.generator_buses if circuit.element(name).NumPhases == 3]
    if not candidates:
        raise InputError("the model has no second source or three-phase generator to supply an island")
    ratings_kva = {name: float(circuit.element(name).Properties("kVA").Val) for name in candidates}
    generator = max(ratings_kva, key=ratings_kva.__getitem__)
    circuit.solve()
    loads_kva = circuit.load_powers_kva()
    others_kw = -sum(sum(circuit.element(name).Powers[::2]) for name in circuit.generator_buses if name != generator)
    served = min((others_kw + GRID_FORMING_LOADING * ratings_kva[generator]) / abs(sum(loads_kva.values())), 1)
    circuit.set_load_powers({name: kva * served for name, kva in loads_kva.items()})
    bus = circuit.generator_buses.pop(generator)
    voltage_v = circuit.voltages(bus)[1]
    kv = abs(voltage_v) * math.sqrt(3) / 1000
    x_ohm = GRID_FORMING_REACTANCE_PU * kv**2 * 1000 / ratings_kva[generator]
    r_ohm = x_ohm / GRID_FORMING_X_OVER_R
    source = f"vsource.{circuit.new_name()}"
    circuit.element(generator).Enabled = False
    # Banks that are sized for the whole demand would raise a small island's voltage far too high.
    for capacitor in circuit.network.of_kind("capacitor"):
        circuit.switch(capacitor, closed=False)
    circuit.command(
        f"New {source} bus1={bus} basekv={kv} angle={math.degrees(cmath.phase(voltage_v))} "
        f"r1={r_ohm} x1={x_ohm} r0={r_ohm} x0={x_ohm}"
    )
    circuit.source_buses[source] = bus
    circuit.stand_ins[generator, bus] = source
    return source
