"""Build a balanced three-phase `Network` from a MATPOWER case.

A case holds the positive sequence alone, and no lengths. Lines get a typical zero sequence,
transformers are earthed stars, and the generators of a bus are one source behind a typical reactance.
"""

import cmath
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from faultlocus.errors import InputError
from faultlocus.grid.devices import DeviceBranch, Devices
from faultlocus.grid.equipment import Load, SwitchingDevice
from faultlocus.grid.matpower_file import ISOLATED, REFERENCE, Branch, Case, Generator, read_case
from faultlocus.grid.network import EARTH, Element, Network, Source, fingerprint
from faultlocus.grid.power_flow import solve_flow
from faultlocus.phasors import POSITIVE_SEQUENCE, Complexes

USUAL_HZ = 60.0  # a case states none, and its per-unit impedances hold at any
ZERO_SEQUENCE_RATIO = 3  # of an overhead line's series impedance
GENERATOR_PU = 0.01 + 0.25j  # on its own rating
SWITCH_PU = 1e-6j  # stands for a branch with no impedance
BALANCED = 3 * POSITIVE_SEQUENCE.conj()  # the phases of a positive sequence of 1
# Each takes phase quantities to their part in one sequence.
POSITIVE, ZERO = np.outer(BALANCED, POSITIVE_SEQUENCE), np.full((3, 3), 1 / 3)
NEGATIVE = POSITIVE.conj()
ASSUMED = (
    "A MATPOWER case has no zero sequence or machine data: "
    f"lines are given Z0 = {ZERO_SEQUENCE_RATIO} Z1, and generators {GENERATOR_PU.imag} pu."
)


def read_matpower(path: Path) -> Network:
    builder = _Builder(read_case(path))
    if not builder.plants:
        raise InputError(f"{path}: no generator is in service")
    return builder.network()


def _two_port_pu(branch: Branch, series_factor: float = 1, shift_sign: int = 1) -> Complexes:
    """MATPOWER's branch: an ideal transformer at the first bus, then a π section."""
    series = 1 / (series_factor * (complex(branch.resistance_pu, branch.reactance_pu) or SWITCH_PU))
    own = series + 0.5j * branch.charging_pu
    tap = cmath.rect(branch.ratio or 1, shift_sign * math.radians(branch.shift_deg))
    return np.array([[own / abs(tap) ** 2, -series / tap.conjugate()], [-series / tap, own]])


class _Builder:
    def __init__(self, case: Case) -> None:
        self.case, self.buses = case, case.buses
        self.rows = {bus.number: row for row, bus in enumerate(case.buses)}
        self.names = [f"{bus.number:.0f}" for bus in case.buses]
        self.base_v = np.array([bus.base_kv for bus in case.buses]) * 1000 / math.sqrt(3)
        self.phase_va = case.base_mva * 1e6 / 3
        self.load_pu = np.array([complex(bus.load_mw, bus.load_mvar) for bus in case.buses]) / case.base_mva
        self.shunt_pu = np.array([complex(bus.shunt_mw, bus.shunt_mvar) for bus in case.buses]) / case.base_mva
        plants = defaultdict(list)
        for generator in case.generators:
            if generator.status > 0 and self.buses[self.rows[generator.bus]].kind != ISOLATED:
                plants[self.rows[generator.bus]].append(generator)
        self.plants: dict[int, list[Generator]] = dict(
            sorted(plants.items(), key=lambda plant: self.buses[plant[0]].kind != REFERENCE)
        )

    def network(self) -> Network:
        admittance = self._admittance_pu()
        voltage_pu, warnings = self._flow(admittance)
        current_pu = admittance @ voltage_pu + (self.load_pu / voltage_pu).conj()
        sources = [self._source(row, voltage_pu[row], current_pu[row]) for row in self.plants]
        loaded = np.flatnonzero(self.load_pu).tolist()
        loads = [self._shunt(f"Load.{self.names[row]}", row, 0, terminals=1) for row in loaded]
        every = [*(element for element, _ in sources), *self._branches(), *self._shunts(), *loads]
        elements = {element.name.lower(): element for element in every}
        devices = Devices.of(
            [
                # An impedance that draws the case's power at the case's voltage.
                DeviceBranch(load.name, node, EARTH, self.load_pu[row] * self.phase_va, base_v)
                for load, row in zip(loads, loaded, strict=True)
                for base_v in [abs(voltage_pu[row]) * self.base_v[row]]
                for node in self._nodes(row)
            ]
        )
        return Network(
            nominal_hz=USUAL_HZ,
            node_buses=tuple(name for name in self.names for _ in range(3)),
            node_conductors=np.tile([1, 2, 3], len(self.names)),
            node_base_v=np.repeat(self.base_v, 3),
            elements=elements,
            sources=tuple(source for _, source in sources),
            devices=devices,
            fingerprint=fingerprint(elements, devices),
            warnings=(ASSUMED, *warnings),
            switching_devices={
                key: SwitchingDevice(line.name, "switch", line.name, 0, line.buses[0], line.closed)
                for key, line in elements.items()
                if line.is_switch
            },
            loads=tuple(
                Load(load.name, load.buses[0], self.buses[row].load_mw * 1000)
                for load, row in zip(loads, loaded, strict=True)
            ),
        )

    def _ends(self, branch: Branch) -> list[int]:
        return [self.rows[branch.from_bus], self.rows[branch.to_bus]]

    def _is_closed(self, branch: Branch) -> bool:
        return branch.status > 0 and all(self.buses[row].kind != ISOLATED for row in self._ends(branch))

    def _nodes(self, row: int) -> list[int]:
        return [3 * row, 3 * row + 1, 3 * row + 2]

    def _admittance_pu(self) -> csr_array:
        closed = list(filter(self._is_closed, self.case.branches))
        ends, diagonal = np.array(list(map(self._ends, closed)), int).reshape(-1, 2), np.arange(len(self.buses))
        rows, columns = np.append(np.repeat(ends, 2, axis=1), diagonal), np.append(np.tile(ends, 2), diagonal)
        values = np.append(np.array(list(map(_two_port_pu, closed))), self.shunt_pu)
        return coo_array((values, (rows, columns))).tocsr()

    def _flow(self, admittance: csr_array) -> tuple[Complexes, list[str]]:
        """The solved voltages. The first plant of each island is its reference."""
        start = np.array([cmath.rect(bus.voltage_pu or 1, math.radians(bus.angle_deg)) for bus in self.buses])
        injected, islands = -self.load_pu, connected_components(abs(admittance), directed=False)[1]
        references = {islands[row]: row for row in reversed(self.plants)}
        holds_angle = ~np.isin(islands, list(references))  # nothing flows in an island with no plant
        holds_angle[list(references.values())] = True
        holds_magnitude = holds_angle.copy()
        for row, generators in self.plants.items():
            injected[row] += sum(complex(unit.mw, unit.mvar) for unit in generators) / self.case.base_mva
            if self.buses[row].kind > 1:
                holds_magnitude[row] = True
                start[row] = cmath.rect(generators[0].voltage_pu or 1, cmath.phase(start[row]))
        solved = solve_flow(admittance, injected, start, holds_angle, holds_magnitude)
        return (start, ["The model's own power flow does not converge."]) if solved is None else (solved, [])

    def _branches(self) -> Iterator[Element]:
        seen: Counter[str] = Counter()
        for branch in self.case.branches:
            ends = self._ends(branch)
            base_v, buses = self.base_v[ends], tuple(self.names[row] for row in ends)
            is_line = not (branch.ratio or branch.shift_deg) and base_v[0] == base_v[1]
            is_switch = is_line and not (branch.resistance_pu or branch.reactance_pu)
            name = f"{'Line' if is_line else 'Transformer'}.{'-'.join(buses)}"
            seen[name] += 1
            by_sequence = (
                (_two_port_pu(branch), POSITIVE),
                (_two_port_pu(branch, shift_sign=-1), NEGATIVE),
                (_two_port_pu(branch, ZERO_SEQUENCE_RATIO if is_line else 1, shift_sign=0), ZERO),
            )
            base_s = self.phase_va / np.outer(base_v, base_v)
            yield Element(
                name if seen[name] == 1 else f"{name}_{seen[name]}",
                buses,
                np.array([self._nodes(row) for row in ends]),
                np.sum([np.kron(two_port * base_s, part) for two_port, part in by_sequence], axis=0),
                closed=self._is_closed(branch),
                length_m=0 if is_switch else None,
                is_switch=is_switch,
                rating_a=branch.rating_a * 1e6 / (3 * base_v[0]) if 0 < branch.rating_a < math.inf else None,
            )

    def _shunts(self) -> Iterator[Element]:
        for row in np.flatnonzero(self.shunt_pu).tolist():
            kind = "Capacitor" if self.shunt_pu[row].imag > 0 else "Reactor"
            yield self._shunt(f"{kind}.{self.names[row]}", row, self.shunt_pu[row])

    def _source(self, row: int, voltage_pu: complex, current_pu: complex) -> tuple[Element, Source]:
        # Many cases leave every machine's base at the system's, whatever its size.
        ratings_mva = [
            max(unit.base_mva, math.hypot(unit.mw, unit.mvar), unit.max_mw if math.isfinite(unit.max_mw) else 0)
            for unit in self.plants[row]
        ]
        impedance_pu = GENERATOR_PU * self.case.base_mva / (sum(ratings_mva) or self.case.base_mva)
        element = self._shunt(f"Vsource.gen{self.names[row]}", row, 1 / impedance_pu)
        return element, Source(element.name, (voltage_pu + impedance_pu * current_pu) * self.base_v[row] * BALANCED)

    def _shunt(self, name: str, row: int, admittance_pu: complex, terminals: int = 2) -> Element:
        """An element from a bus to earth."""
        admittance_s = np.kron([[1, -1], [-1, 1]], np.eye(3)) * admittance_pu * self.phase_va / self.base_v[row] ** 2
        nodes = np.array([self._nodes(row), [EARTH] * 3][:terminals])
        return Element(name, (self.names[row],) * terminals, nodes, admittance_s[: nodes.size, : nodes.size] + 0j)
