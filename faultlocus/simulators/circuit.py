"""The true network: a model in the OpenDSS engine, with the means to change and read it.

Every voltage and current comes from OpenDSS. The `Network` is asked only for names and for what is joined to what.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import count, pairwise
from typing import Any

import numpy as np
from dss import DSSException

from faultlocus.errors import InputError
from faultlocus.grid.network import Element, Network
from faultlocus.grid.opendss_engine import Engine, solve
from faultlocus.grid.topology import Topology
from faultlocus.network_state import NetworkState
from faultlocus.phasors import Complexes, Floats
from faultlocus.simulators.sensors import Sensor

GENERATOR_KINDS = ("generator", "pvsystem", "storage")
SOLVER_OPTIONS = "Mode=Snapshot MaxIterations=300 MaxControlIter=100"
# Per unit. Rounding can keep a network with very short lines from the first.
TOLERANCES = (1e-9, 1e-6)
# Keeps a cut on the line's side of a CT at its end, without a section so short that it spoils the solution.
SHORTEST_SECTION = 1e-5
FIRST_SPARE_NODE = 100


class Circuit:
    def __init__(self, engine: Engine, network: Network) -> None:
        self.engine, self.network = engine, network
        self.dss = engine.ActiveCircuit
        self.source_buses = {
            source.element.lower(): network.element(source.element).buses[0] for source in network.sources
        }
        self.generator_buses = {
            e.name.lower(): e.buses[0] for e in network.elements.values() if e.kind in GENERATOR_KINDS
        }
        self.dead_buses: frozenset[str] = frozenset()
        self.stand_ins: dict[tuple[str, str], str] = {}  # by element and bus: what now carries that current
        self.sections_at: dict[str, tuple[str, str]] = {}  # by the bus at a cut: the sections before and after it
        self._new_bases_v: dict[str, float] = {}
        self._switched: dict[str, bool] = {}
        self._stopped: set[str] = set()
        self._numbers = count(FIRST_SPARE_NODE)
        self.command(f"Set {SOLVER_OPTIONS}")

    def command(self, text: str) -> None:
        self.engine.Text.Command = text

    def element(self, name: str) -> Any:
        self.dss.SetActiveElement(name)
        return self.dss.ActiveCktElement

    def new_name(self) -> str:
        return f"simulated_{next(self._numbers)}"

    def new_node(self) -> int:
        """A conductor number that no bus has yet."""
        return next(self._numbers)

    def let_controls_act(self) -> None:
        """Move taps and capacitors as their controls would, then hold them: they are slower than any scenario."""
        self.command("Set ControlMode=static")
        solve(self.engine)
        self.command("Set ControlMode=off")

    def solve(self) -> None:
        """Find the steady state. Generators with no grid to follow stop, as their protection makes them."""
        self._set_new_bases()
        self._stop_generators({name for name, bus in self.generator_buses.items() if bus in self.dead_buses})
        if self.converges():
            return
        # An inverter behind a close fault has only its own voltage to lock on to, and so no steady state.
        for name in sorted(self.generator_buses.keys() - self._stopped, key=self._lowest_voltage_pu):
            self._stop_generators(self._stopped | {name})
            if self.converges():
                return
        raise InputError("OpenDSS finds no steady state for this scenario")

    def converges(self) -> bool:
        if not self._live_source_buses():
            return True
        for tolerance in TOLERANCES:
            self.dss.Solution.Tolerance = tolerance
            if solve(self.engine):
                return True
            # The last state, perhaps with dead buses, can be a hopeless first guess. The linear solution is not.
            with suppress(DSSException):
                self.dss.Solution.SolveDirect()
        return False

    def read(self, sensors: Sequence[Sensor]) -> Complexes:
        return np.array([self._read(sensor) for sensor in sensors])

    def voltages(self, bus: str) -> dict[int, complex]:
        """By conductor number."""
        self.dss.SetActiveBus(bus)
        active = self.dss.ActiveBus
        return dict(zip(active.Nodes.tolist(), np.asarray(active.Voltages).view(complex).tolist(), strict=True))

    def currents(self, name: str) -> Complexes:
        """[terminal, conductor], into the element."""
        element = self.element(name)
        return np.asarray(element.Currents).view(complex).reshape(element.NumTerminals, -1)

    def is_closed(self, element: Element) -> bool:
        if element.kind == "capacitor" and element.closed:
            return any(self._capacitor(element).States)
        return self._switched.get(element.name.lower(), element.closed)

    def switch(self, element: Element, closed: bool) -> None:
        name = self.stand_ins.get((element.name.lower(), element.buses[0]), element.name)
        active = self.element(name)
        if closed:
            active.Enabled = True
            for terminal in range(1, active.NumTerminals + 1):
                active.Close(terminal, 0)
        elif active.Enabled:
            active.Open(1, 0)
        if element.kind == "capacitor":
            capacitor = self._capacitor(element)
            capacitor.States = [int(closed)] * capacitor.NumSteps
        self._switched[element.name.lower()] = closed
        self._find_dead_buses()

    def tap_ratio(self, transformer: str, winding: int) -> float:
        return float(self._winding(transformer, winding).Tap)

    def set_tap_ratio(self, transformer: str, winding: int, ratio: float) -> None:
        self._winding(transformer, winding).Tap = ratio

    def load_powers_kva(self) -> dict[str, complex]:
        return {load.Name: complex(load.kW, load.kvar) for load in self.dss.Loads}

    def set_load_powers(self, powers_kva: Mapping[str, complex]) -> None:
        loads = self.dss.Loads
        for name, power_kva in powers_kva.items():
            loads.Name = name
            loads.kW, loads.kvar = power_kva.real, power_kva.imag

    @contextmanager
    def extra_load(self, extra_kva: Mapping[str, complex]) -> Iterator[None]:
        usual_kva = self.load_powers_kva()
        self.set_load_powers({name: usual_kva[name] + extra for name, extra in extra_kva.items()})
        yield
        self.set_load_powers({name: usual_kva[name] for name in extra_kva})

    def output(self, generator: str) -> float:
        """A generator's set point, in the unit that `set_output` takes."""
        return float(self.element(generator).Properties(_output_property(generator)).Val)

    def set_output(self, generator: str, output: float) -> None:
        self.command(f"Edit {generator} {_output_property(generator)}={output!r}")

    def lengthen_lines(self, factor: Callable[[], float]) -> None:
        for line in self.dss.Lines:
            name = f"Line.{line.Name}"
            if line.Geometry or line.Spacing:  # OpenDSS would keep the impedance that it has worked out
                self.command(f"Edit {name} {self._as_matrices(*self.line_constants(name))} length={factor()!r}")
            else:
                self.command(f"Edit {name} length={line.Length * factor()!r}")

    def cut(self, line: Element, fractions: Iterable[float]) -> dict[float, str]:
        """Replace a line with sections of itself. Returns the new bus at each fraction."""
        active = self.element(line.name)
        near, far = active.BusNames
        nodes = [self.network.node_conductors[node] if node >= 0 else self.new_node() for node in line.nodes[0]]
        whole_line = self._as_matrices(*self.line_constants(line.name))
        active.Enabled = False
        buses = {fraction: self.add_bus(like=line.buses[0]) for fraction in sorted(set(fractions))}
        cuts = [(fraction, ".".join(map(str, [bus, *nodes]))) for fraction, bus in buses.items()]
        sections = []
        for (start, bus1), (end, bus2) in pairwise([(0.0, near), *cuts, (1.0, far)]):
            sections.append(f"Line.{self.new_name()}")
            share = max(float(end - start), SHORTEST_SECTION)
            self.command(f"New {sections[-1]} {whole_line} bus1={bus1} bus2={bus2} length={share!r}")
        self.sections_at.update(zip(buses.values(), pairwise(sections), strict=True))
        self.stand_ins[line.name.lower(), line.buses[0]] = sections[0]
        self.stand_ins[line.name.lower(), line.buses[1]] = sections[-1]
        return buses

    def add_bus(self, like: str) -> str:
        """The name for a new bus, which has the base voltage of the bus `like` once an element leads to it."""
        bus = self.new_name()
        self._new_bases_v[bus] = self.network.node_base_v[min(self.network.bus_nodes[like].values())]
        return bus

    def line_constants(self, line: str) -> tuple[Complexes, Complexes]:
        """The series impedance and the shunt admittance [conductor, conductor] of a whole line."""
        element = self.element(line)
        size = element.NumConductors
        primitive_s = np.asarray(element.Yprim).view(complex).reshape(2 * size, 2 * size)
        series_ohm = np.asarray(np.linalg.inv(-primitive_s[:size, size:]), complex)
        return series_ohm, 2 * (primitive_s[:size, :size] + primitive_s[:size, size:])

    def set_line_constants(self, line: str, series_ohm: Complexes, shunt_s: Complexes) -> None:
        self.command(f"Edit {line} {self._as_matrices(series_ohm, shunt_s)} length=1")

    def _set_new_bases(self) -> None:
        """OpenDSS judges convergence against a bus's base voltage, and without one never accepts a dead bus."""
        if self._new_bases_v:
            self.command("MakeBusList")
        while self._new_bases_v:
            bus, base_v = self._new_bases_v.popitem()
            self.command(f"SetkVBase bus={bus} kVLN={base_v / 1000}")

    def _as_matrices(self, series_ohm: Complexes, shunt_s: Complexes) -> str:
        """The properties of a line that has these constants at length 1."""
        hertz = self.network.nominal_hz
        return (
            f"phases={len(series_ohm)} basefreq={hertz} "
            f"rmatrix={_matrix(series_ohm.real)} xmatrix={_matrix(series_ohm.imag)} "
            f"cmatrix={_matrix(shunt_s.imag / (2 * np.pi * hertz) * 1e9)} units=none"
        )

    def _read(self, sensor: Sensor) -> complex:
        if sensor.bus in self.dead_buses:
            return 0
        if sensor.element is None:
            return self.voltages(sensor.bus)[sensor.conductor]
        name = self.stand_ins.get((sensor.element.lower(), sensor.bus), sensor.element)
        element = self.element(name)
        if not element.Enabled:
            return 0
        at_bus = np.array([terminal.partition(".")[0].lower() == sensor.bus for terminal in element.BusNames])
        on_phase = np.reshape(element.NodeOrder, (len(at_bus), -1)) == sensor.conductor
        return complex(self.currents(name)[at_bus[:, None] & on_phase].sum())

    def _live_source_buses(self) -> list[str]:
        return [bus for name, bus in self.source_buses.items() if self._switched.get(name, True)]

    def _find_dead_buses(self) -> None:
        topology = Topology(self.network.with_state(NetworkState(switches=self._switched)))
        is_live = np.zeros(len(topology.buses), bool)
        for bus in self._live_source_buses():
            is_live |= np.isfinite(topology.distances_m(bus))
        self.dead_buses = frozenset(bus for bus, live in zip(topology.buses, is_live, strict=True) if not live)

    def _stop_generators(self, names: set[str]) -> None:
        for name in sorted(names ^ self._stopped):
            self.element(name).Enabled = name not in names
        self._stopped = names

    def _lowest_voltage_pu(self, generator: str) -> float:
        self.dss.SetActiveBus(self.generator_buses[generator])
        return float(min(self.dss.ActiveBus.puVmagAngle[:6:2]))

    def _capacitor(self, element: Element) -> Any:
        self.dss.Capacitors.Name = element.name.partition(".")[2]
        return self.dss.Capacitors

    def _winding(self, transformer: str, winding: int) -> Any:
        self.dss.Transformers.Name = transformer.partition(".")[2]
        self.dss.Transformers.Wdg = winding + 1
        return self.dss.Transformers


def _output_property(generator: str) -> str:
    return "irradiance" if generator.lower().startswith("pvsystem.") else "kW"


def _matrix(values: Floats) -> str:
    """OpenDSS's notation for a symmetric matrix: the rows of its lower triangle."""
    return "[" + " | ".join(" ".join(map(repr, row[: n + 1])) for n, row in enumerate(values.tolist())) + "]"
