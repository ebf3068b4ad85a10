"""A power network in the phase domain, whichever file it came from.

A node is one conductor of one bus. Voltage vectors have an entry per node; `with_earth` appends
the zero that the index `EARTH` then picks.
"""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import coo_array, csc_array, diags_array

from faultlocus.errors import InputError, suggestion
from faultlocus.grid.devices import Devices
from faultlocus.grid.equipment import GeneratingUnit, Load, Omission, SwitchingDevice
from faultlocus.network_state import NetworkState
from faultlocus.phasors import Complexes, Floats, Indices

EARTH = -1
# Gives a dead or unearthed section a solution, and is far below any line's capacitance.
LEAKAGE_S = 1e-11


def with_earth(by_node: Complexes) -> Complexes:
    return np.concatenate([by_node, np.zeros((1, *by_node.shape[1:]), complex)])


@dataclass(frozen=True, eq=False)
class Element:
    """A line, transformer, capacitor, reactor, source, load or generator."""

    name: str  # class and name, as in `Line.l55`
    buses: tuple[str, ...]  # lower case, one per terminal
    nodes: Indices  # [terminal, conductor]
    # Primitive admittance over `nodes.ravel()`, when closed. Zero for loads and generators: see `Devices`.
    admittance_s: Complexes
    closed: bool = True
    length_m: float | None = None  # of a line; 0 for a switch, None where the model has no lengths
    is_switch: bool = False  # a switch, or a line with a fuse, recloser or relay
    rating_a: float | None = None  # of a line, in normal service
    line_code: str | None = None  # the name of a line's code, geometry or spacing
    open_end: int | None = None  # of an open line that stays joined to its other bus: the terminal that is open

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0].lower()


@dataclass(frozen=True, eq=False)
class Source:
    """A voltage behind the admittance of its element."""

    element: str
    emf_v: Complexes  # [conductor] of the first terminal


@dataclass(frozen=True)
class Regulator:
    """A tap changer on one winding of a transformer, and the voltage that it holds."""

    transformer: str
    winding: int  # terminal, from 0
    model_ratio: float  # the ratio that is in the transformer's `admittance_s`
    step_ratio: float
    lowest_ratio: float
    highest_ratio: float
    target_v: float  # at the winding, after the line drop compensation
    band_v: float  # whole width
    compensation_ohm: complex
    known_ratio: float | None = None  # as reported by SCADA


@dataclass(frozen=True, eq=False)
class Network:
    nominal_hz: float
    node_buses: tuple[str, ...]  # [node]
    node_conductors: Indices  # [node]; 1, 2 and 3 are phases A, B and C
    node_base_v: Floats  # [node], phase to earth
    elements: Mapping[str, Element]  # by lower-case name
    sources: tuple[Source, ...]  # the main one first
    devices: Devices
    regulators: tuple[Regulator, ...] = ()
    coordinates: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    fingerprint: str = ""
    warnings: tuple[str, ...] = ()
    state: NetworkState = field(default_factory=NetworkState)
    has_impedances: bool = True  # False if most lines were given none, and hold a default
    switching_devices: Mapping[str, SwitchingDevice] = field(default_factory=dict)  # by lower-case name
    loads: tuple[Load, ...] = ()
    generators: tuple[GeneratingUnit, ...] = ()
    unused: tuple[Omission, ...] = ()  # elements of the model that carry current, and that we leave out
    reference_v: Complexes | None = None  # [node]: OpenDSS's own power flow, in the state on file
    open_end_nodes: Mapping[tuple[str, int], Indices] = field(default_factory=dict)  # see `open_ended_lines`
    neutral_nodes: Mapping[str, Indices] = field(default_factory=dict)  # by line; see `conductors.with_neutral_nodes`

    @property
    def node_count(self) -> int:
        return len(self.node_buses)

    @cached_property
    def bus_nodes(self) -> dict[str, dict[int, int]]:
        """For each bus, its nodes by conductor number."""
        buses: dict[str, dict[int, int]] = {}
        for node, (bus, conductor) in enumerate(zip(self.node_buses, self.node_conductors.tolist(), strict=True)):
            buses.setdefault(bus, {}).setdefault(conductor, node)  # a later one is a copy
        return buses

    @cached_property
    def lines(self) -> tuple[Element, ...]:
        return self.of_kind("line")

    @cached_property
    def open_ended_lines(self) -> tuple[Element, ...]:
        """Each line that is open at one end only, as a closed line that ends there on nodes of its own."""
        return tuple(
            replace(line, closed=True, nodes=self.open_end_nodes[line.name, line.open_end])
            for line in self.lines
            if not line.closed and (line.name, line.open_end) in self.open_end_nodes and line.open_end is not None
        )

    def of_kind(self, kind: str) -> tuple[Element, ...]:
        return tuple(element for element in self.elements.values() if element.kind == kind)

    def element(self, name: str) -> Element:
        """The element of this name, or the one that the switching device of this name opens."""
        device = self.switching_devices.get(name.lower())
        if element := self.elements.get((device.element if device else name).lower()):
            return element
        known = (each.name for named in (self.elements, self.switching_devices) for each in named.values())
        raise InputError(f"the model has no element {name!r}.{suggestion(name, known)}")

    def devices_on(self, element: Element) -> tuple[SwitchingDevice, ...]:
        return self._devices_by_element.get(element.name, ())

    @cached_property
    def _devices_by_element(self) -> dict[str, tuple[SwitchingDevice, ...]]:
        devices: dict[str, tuple[SwitchingDevice, ...]] = {}
        for device in self.switching_devices.values():
            devices[device.element] = (*devices.get(device.element, ()), device)
        return devices

    def admittance(self, elements: Iterable[Element] | None = None) -> csc_array:
        """The nodal admittance matrix of the closed ones among `elements`; of all, by default."""
        by_size: dict[int, list[Element]] = {}
        for element in self.elements.values() if elements is None else elements:
            if element.closed:
                by_size.setdefault(element.nodes.size, []).append(element)
        diagonal = np.arange(self.node_count)
        rows, columns, values = [diagonal], [diagonal], [np.full(self.node_count, LEAKAGE_S, complex)]
        for size, group in by_size.items():
            nodes = np.array([element.nodes.ravel() for element in group])
            rows.append(np.repeat(nodes, size, axis=1).ravel())
            columns.append(np.tile(nodes, size).ravel())
            values.append(np.array([element.admittance_s for element in group]).ravel())
        row, column, value = np.concatenate(rows), np.concatenate(columns), np.concatenate(values)
        kept = (row != EARTH) & (column != EARTH) & (value != 0)
        return coo_array((value[kept], (row[kept], column[kept])), (self.node_count,) * 2).tocsc()

    def load_admittance(self) -> csc_array:
        """The nodal admittance matrix of the loads at their rated voltage."""
        devices, incidence = self.devices, self.devices.incidence(self.node_count)
        rated_s = np.where(devices.is_generator, 0, devices.power_va.conj() / devices.base_v**2)
        return csc_array(incidence @ diags_array(rated_s) @ incidence.T)

    def with_open_poles(self, poles: Mapping[str, Sequence[tuple[int, int]]]) -> Self:
        """Give a node of its own to each conductor of a line where it is cut off from its bus.

        That is at the lines' open ends, and at `poles`: terminals and conductors by lower-case line.
        """
        elements, open_end_nodes, copied = dict(self.elements), dict(self.open_end_nodes), list[int]()

        def cut_off(line: Element, points: Iterable[tuple[int, int]]) -> Indices:
            nodes = line.nodes.copy()
            for point in (point for point in points if line.nodes[point] != EARTH):
                nodes[point] = self.node_count + len(copied)
                copied.append(line.nodes[point])
            return nodes

        for line in self.lines:
            if line.open_end is not None and line.length_m and (line.name, line.open_end) not in open_end_nodes:
                whole_end = [(line.open_end, conductor) for conductor in range(line.nodes.shape[1])]
                open_end_nodes[line.name, line.open_end] = cut_off(line, whole_end)
        for key, points in poles.items():
            elements[key] = replace(elements[key], nodes=cut_off(elements[key], points))
        if not copied:
            return self
        return replace(self.with_copies_of(copied), elements=elements, open_end_nodes=open_end_nodes)

    def with_copies_of(self, copied: Sequence[int]) -> Self:
        """With a further node, joined to nothing, of the same bus and conductor as each of these."""
        nodes = [*range(self.node_count), *copied]
        return replace(
            self,
            node_buses=tuple(self.node_buses[node] for node in nodes),
            node_conductors=self.node_conductors[nodes],
            node_base_v=self.node_base_v[nodes],
            reference_v=None if self.reference_v is None else np.append(self.reference_v, np.zeros(len(copied))),
        )

    def with_state(self, state: NetworkState) -> Self:
        """The network as SCADA says that it stands. Call it on the network as loaded."""
        elements, devices = dict(self.elements), dict(self.switching_devices)
        for name, closed in state.switches.items():
            element = self.element(name)
            keys = [device.name.lower() for device in self.devices_on(element)]
            # An element's own name stands for all the devices on it.
            for key in keys if name.lower() in elements else [name.lower()]:
                devices[key] = replace(devices[key], closed=closed)
            opened = {devices[key].terminal for key in keys if not devices[key].closed}
            open_end = min(opened) if len(opened) == 1 and element.kind == "line" else None
            elements[element.name.lower()] = replace(element, closed=closed and not opened, open_end=open_end)
        for name, closed in state.capacitors.items():
            if self.element(name).kind != "capacitor":
                raise InputError(f"{name} is not a capacitor")
            elements[self.element(name).name.lower()] = replace(self.element(name), closed=closed)
        regulators = {regulator.transformer.lower(): regulator for regulator in self.regulators}
        for name, steps in state.taps.items():
            if (regulator := regulators.get(name.lower())) is None:
                raise InputError(f"the model has no regulated transformer {name!r}.{suggestion(name, regulators)}")
            ratio = 1 + steps * regulator.step_ratio
            if not regulator.lowest_ratio - 1e-9 <= ratio <= regulator.highest_ratio + 1e-9:
                raise InputError(f"{name}: tap {steps} is outside its range")
            admittance_s = retapped(elements[name.lower()], regulator, ratio)
            elements[name.lower()] = replace(elements[name.lower()], admittance_s=admittance_s)
            regulators[name.lower()] = replace(regulator, model_ratio=ratio, known_ratio=ratio)
        return replace(
            self,
            elements=elements,
            switching_devices=devices,
            regulators=tuple(regulators.values()),
            state=state,
            reference_v=self.reference_v if state == self.state else None,
        ).with_open_poles({})


def fingerprint(elements: Mapping[str, Element], devices: Devices) -> str:
    digest = hashlib.sha256(devices.power_va.astype(np.complex64).tobytes())
    for name, element in elements.items():
        digest.update(f"{name}{element.buses}{element.closed}{element.length_m}".encode())
        digest.update(element.admittance_s.astype(np.complex64).tobytes())
    return digest.hexdigest()[:12]


def retapped(transformer: Element, regulator: Regulator, ratio: float) -> Complexes:
    """The transformer's primitive admittance with its tapped winding at `ratio`."""
    scale = np.ones(transformer.nodes.shape)
    scale[regulator.winding] = regulator.model_ratio / ratio
    return transformer.admittance_s * np.outer(scale, scale)
