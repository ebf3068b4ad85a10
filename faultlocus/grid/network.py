"""A power network in the phase domain, whichever file it came from.

A node is one conductor of one bus. Voltage vectors have an entry per node; `with_earth` appends
the zero that the index `EARTH` then picks.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import coo_array, csc_array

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
    known_ratio: float | None = None  # as told by SCADA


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

    @property
    def node_count(self) -> int:
        return len(self.node_buses)

    @cached_property
    def bus_nodes(self) -> dict[str, dict[int, int]]:
        """For each bus, its nodes by conductor number."""
        buses: dict[str, dict[int, int]] = {}
        for node, (bus, conductor) in enumerate(zip(self.node_buses, self.node_conductors.tolist(), strict=True)):
            buses.setdefault(bus, {})[conductor] = node
        return buses

    @cached_property
    def lines(self) -> tuple[Element, ...]:
        return self.of_kind("line")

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

    def with_state(self, state: NetworkState) -> Self:
        """The network as SCADA says that it stands. Call it on the network as loaded."""
        elements, devices = dict(self.elements), dict(self.switching_devices)
        for name, closed in state.switches.items():
            element = self.element(name)
            keys = [device.name.lower() for device in self.devices_on(element)]
            # An element's own name stands for all the devices on it.
            for key in keys if name.lower() in elements else [name.lower()]:
                devices[key] = replace(devices[key], closed=closed)
            conducts = closed and all(devices[key].closed for key in keys)
            elements[element.name.lower()] = replace(element, closed=conducts)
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
        )


def retapped(transformer: Element, regulator: Regulator, ratio: float) -> Complexes:
    """The transformer's primitive admittance with its tapped winding at `ratio`."""
    scale = np.ones(transformer.nodes.shape)
    scale[regulator.winding] = regulator.model_ratio / ratio
    return transformer.admittance_s * np.outer(scale, scale)
