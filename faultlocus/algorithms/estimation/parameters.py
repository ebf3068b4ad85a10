"""The nuisance parameters: everything that is not known exactly, as real numbers that draw currents.

The currents are linear in a `drive`, which describes one state of the network. So a single sparse
product tells how every parameter moves every reading, before the fault or during it.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, csr_array

from faultlocus.algorithms.network.admittance import Circuit
from faultlocus.algorithms.network.boundary import BoundaryInjection, parts
from faultlocus.algorithms.network.lines import LineGroup, Lines
from faultlocus.algorithms.network.solution import Flow, Setting
from faultlocus.algorithms.network.stamps import Stamp, StampedMatrix, flattened
from faultlocus.grid.network import Element
from faultlocus.phasors import Complexes, Floats, Indices

BOTH_PARTS = np.array([1, 1j])


class Family:
    """Numbers a set of parameters, family by family, and collects their stamps: parameter by port."""

    def __init__(self) -> None:
        self.count = 0
        self.stamps: list[Stamp] = []

    def add(self, count: int, stamps: Iterable[Stamp]) -> slice:
        first, self.count = self.count, self.count + count
        self.stamps += [stamp._replace(row=np.add(first, stamp.row)) for stamp in stamps]
        return slice(first, self.count)


class StaticParameters:
    """The parameters that are the same before and during a fault, so that the data before it narrow them.

    Their drive is the node voltages, the devices' currents by the model, the tap currents, the channels and 1.
    """

    def __init__(
        self, circuit: Circuit, lines: Lines, injections: Sequence[BoundaryInjection], stations: Indices
    ) -> None:
        self._circuit, ports, devices = circuit, circuit.ports, circuit.network.devices
        self._first_device = ports.node_count + 1
        first_tap = self._first_device + len(devices)
        readings = first_tap + len(circuit.tap_port) + np.arange(ports.channel_count)
        channels, family = np.arange(ports.channel_count), Family()

        self.gain_ratio = family.add(len(channels), [Stamp(channels, ports.channels, readings, 1)])
        self.gain_angle = family.add(len(channels), [Stamp(channels, ports.channels, readings, 1j)])
        self.clock = family.add(stations.max() + 1, [Stamp(stations, ports.channels, readings, 1j)])

        groups = lines.groups
        self._lines, self._line_terms = lines, list[tuple[Indices, Complexes]]()
        self.line_codes = list(dict.fromkeys(line.line_code or line.name for line in lines.elements))
        each, every = lines.owners, np.zeros(len(lines), np.intp)
        by_code = _numbered([line.line_code or line.name for line in lines.elements])
        whole_ohm, earth_ohm = [g.series_ohm for g in groups], [g.earth_return_ohm for g in groups]
        own_ohm = [whole - earth for whole, earth in zip(whole_ohm, earth_ohm, strict=True)]
        resistance_ohm = [ohm.real for ohm in own_ohm]
        self.line = self._add_series(family, each, whole_ohm)
        self.line_resistance = self._add_series(family, each, resistance_ohm)
        self.code_resistance = self._add_series(family, by_code, resistance_ohm)
        self.code_reactance = self._add_series(family, by_code, [1j * ohm.imag for ohm in own_ohm])
        self.all_lines = self._add_series(family, every, whole_ohm)
        self.all_resistance = self._add_series(family, every, resistance_ohm)
        self.earth_resistance = self._add_series(family, every, [ohm.real for ohm in earth_ohm])
        self.earth_reactance = self._add_series(family, every, [1j * ohm.imag for ohm in earth_ohm])
        self.series = slice(self.line.start, family.count)
        self.line_charging = family.add(len(lines), [_shunt(g.positions, g, 1) for g in groups])
        self.charging = family.add(1, [_shunt(0, g, 1) for g in groups])
        self.charging_loss = family.add(1, [_shunt(0, g, -1j) for g in groups])
        transformers = _main_transformers(circuit, lines)
        self.transformers = [element.name for element in transformers]
        self.transformer = family.add(len(transformers), self._admittances(transformers))
        self.capacitor = family.add(len(circuit.capacitors), self._admittances(circuit.capacitors))
        taps = Stamp(circuit.tap_term // 3, circuit.tap_port, first_tap + np.arange(len(circuit.tap_port)), 1)
        self.tap = family.add(len(circuit.regulated), [taps])

        self._scale_stamps: list[Stamp] = []
        loads, generators = np.flatnonzero(~devices.is_generator), np.flatnonzero(devices.is_generator)
        load_numbers = _numbered([devices.element[branch] for branch in loads])
        generator_numbers = _numbered([devices.element[branch] for branch in generators])
        self.generators = list(dict.fromkeys(devices.element[branch] for branch in generators))
        load_va = devices.power_va[loads]
        self.load_ratings_va: Floats = np.bincount(load_numbers, np.abs(load_va)).astype(float)
        self.load_angles_rad = np.arctan2(
            np.bincount(load_numbers, load_va.imag), np.bincount(load_numbers, load_va.real)
        )
        of_three = loads[np.bincount(load_numbers)[load_numbers] == 3]
        self.demand = self._add_scale(family, np.zeros_like(loads), loads, 1)
        self.demand_angle = self._add_scale(family, np.zeros_like(loads), loads, 1j)
        self.load = self._add_scale(family, load_numbers, loads, 1)
        self.load_angle = self._add_scale(family, load_numbers, loads, 1j)
        self.load_unbalance = self._add_scale(family, np.arange(len(of_three)), of_three, 1)
        self.load_shares = slice(self.load.start, family.count)
        self.generation = self._add_scale(family, generator_numbers, generators, 1)
        self.generation_angle = self._add_scale(family, generator_numbers, generators, 1j)
        self.injection = family.add(2 * len(injections), _injection_stamps(injections, readings[-1] + 1))

        self.count = family.count
        self._line_parameters, line_ohm = (np.stack(part, axis=1) for part in zip(*self._line_terms, strict=True))
        self._line_ohm = line_ohm.reshape(*self._line_parameters.shape, 9)
        self.currents = StampedMatrix(family.stamps, (self.count, len(ports)), readings[-1] + 2)
        self._scales = _matrix(self._scale_stamps, (len(devices), self.count))
        by_port = [
            Stamp(s.column, np.add(self.injection.start, s.row), 0, s.coefficient)
            for s in _injection_stamps(injections, 0)
        ]
        self._injections = _matrix(by_port, (len(ports), self.count))

    def drive(self, flow: Flow, voltages_v: Complexes, devices_a: Complexes, channels: Complexes) -> Complexes:
        return np.concatenate([voltages_v, devices_a, flow.tap_currents_a(voltages_v), channels, [1]])

    def as_modelled(self) -> Floats:
        """The value of each parameter in the model on file."""
        values = np.zeros(self.count)
        values[self.tap] = self._circuit.model_ratios
        values[self.capacitor] = [capacitor.closed for capacitor in self._circuit.capacitors]
        values[self.demand] = values[self.generation] = 1
        return values

    def setting(self, values: Floats) -> Setting:
        return Setting(values[self.tap], values[self.capacitor], self._scales @ values, self._injections @ values)

    def line_losses_va(self, lines: Indices, current_a: Complexes, on_any_phase: bool) -> tuple[Indices, Complexes]:
        """[line, family]: each line's parameters, and what they add to the power that a current [phase] loses in it.

        With `on_any_phase`, a single-phase line carries the current whatever its phase in the model.
        """
        parameters, ohm = self._line_parameters[lines], self._line_ohm[lines]
        squares = np.outer(current_a.conj(), current_a)
        loss_va = ohm @ squares.ravel()
        if on_any_phase:
            is_single = self._lines.has_phase[lines].sum(axis=1) == 1
            loss_va[is_single] = ohm[is_single].sum(axis=2) * np.trace(squares)
        return parameters, loss_va

    def _add_series(self, family: Family, parameter: Indices, added_ohm: Sequence[ArrayLike]) -> slice:
        """Each line belongs to one `parameter`, a unit of which adds `added_ohm`, given by group."""
        by_group = [np.asarray(ohm, complex) for ohm in added_ohm]
        self._line_terms.append((family.count + parameter, self._lines.by_phase(by_group)))
        groups = zip(self._lines.groups, by_group, strict=True)
        return family.add(parameter.max() + 1, [_series(parameter[g.positions], g, ohm) for g, ohm in groups])

    def _add_scale(self, family: Family, parameter: Indices, branches: Indices, factor: complex) -> slice:
        self._scale_stamps.append(Stamp(branches, family.count + parameter, 0, factor))
        stamp = _through_devices(self._circuit, parameter, branches, self._first_device, factor)
        return family.add(parameter.max(initial=-1) + 1, [stamp])

    def _admittances(self, elements: Sequence[Element]) -> Iterator[Stamp]:
        for port, node, position, admittance_s in self._circuit.element_stamps(elements):
            yield Stamp(position, port, node, admittance_s)


class DeviceResponse(NamedTuple):
    """[device branch]: the current that a unit of each kind of parameter adds during the fault."""

    active_a: Complexes  # per unit of the exponent with which the active power follows the voltage
    reactive_a: Complexes
    level_a: Complexes  # if the voltage level is a little higher than estimated
    reaction_a: Floats  # a generator's, in any direction
    impedance_a: Complexes  # if the load is a constant impedance, whatever its law in the model
    motor_a: Complexes  # if the change of voltage meets the load's admittance once more, at a locked rotor's angle
    unbalance_a: Complexes  # the same for a three-phase load's negative sequence alone, where it does not fade
    generation_a: Complexes  # if unrecorded generation beside the load drops out


class InducedParameters:
    """The parameters of what changes when the fault comes: the loads' and generators' answer to the sag.

    Their drive is the fields of `DeviceResponse`, the channels during the fault, and 1.
    """

    def __init__(self, flow: Flow, injections: Sequence[BoundaryInjection], stations: Indices) -> None:
        circuit = flow.circuit
        ports, devices, family = circuit.ports, circuit.network.devices, Family()
        active, reactive, level, reaction, impedance, motor, unbalance, generation = (
            part * len(devices) for part in range(8)
        )
        readings = 8 * len(devices) + np.arange(ports.channel_count)
        loads, generators = np.flatnonzero(~devices.is_generator), np.flatnonzero(devices.is_generator)
        numbers = _numbered([devices.element[branch] for branch in loads])

        self.load_exponent = family.add(
            numbers.max(initial=-1) + 1,
            [_through_devices(circuit, numbers, loads, part, 1) for part in (active, reactive)],
        )
        self.demand_exponent = family.add(
            2, [_through_devices(circuit, n, loads, part, 1) for n, part in enumerate((active, reactive))]
        )
        levels = _voltage_levels(flow)[loads]
        self.level = family.add(levels.max(initial=-1) + 1, [_through_devices(circuit, levels, loads, level, 1)])
        self.impedance_share = family.add(1, [_through_devices(circuit, 0, loads, impedance, 1)])
        self.motors = family.add(
            2, [_through_devices(circuit, n, loads, motor, part) for n, part in enumerate(BOTH_PARTS)]
        )
        self.unbalance = family.add(
            2, [_through_devices(circuit, n, loads, unbalance, part) for n, part in enumerate(BOTH_PARTS)]
        )
        self.phase_motors = family.add(
            2 * (levels.max(initial=-1) + 1),
            [_through_devices(circuit, 2 * levels + n, loads, motor, part) for n, part in enumerate(BOTH_PARTS)],
        )
        self.load_motors = family.add(
            numbers.max(initial=-1) + 1, [_through_devices(circuit, numbers, loads, motor, 1)]
        )
        self.drop_out = family.add(
            numbers.max(initial=-1) + 1, [_through_devices(circuit, numbers, loads, generation, 1)]
        )
        self.dynamics = slice(self.impedance_share.start, family.count)
        pairs = 2 * np.arange(len(generators))
        self.reaction = family.add(
            2 * len(generators),
            [_through_devices(circuit, pairs + n, generators, reaction, part) for n, part in enumerate(BOTH_PARTS)],
        )
        self.injection = family.add(2 * len(injections), _injection_stamps(injections, readings[-1] + 1))
        self.station_gain = family.add(stations.max() + 1, [Stamp(stations, ports.channels, readings, 1)])
        self.clock = family.add(stations.max() + 1, [Stamp(stations, ports.channels, readings, 1j)])
        self.count = family.count
        self.currents = StampedMatrix(family.stamps, (self.count, len(ports)), readings[-1] + 2)

    def drive(self, response: DeviceResponse, channels: Complexes) -> Complexes:
        return np.concatenate([*response, channels, [1]])


def _numbered(names: Sequence[str]) -> Indices:
    """For each name, a number from 0 that equal names share."""
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(name, len(numbers)) for name in names], np.intp)


def _series(parameter: ArrayLike, group: LineGroup, added_ohm: Complexes) -> Stamp:
    """More impedance in series lets less current through. The axes are line, end, conductor, end, conductor."""
    lost_s = (group.series_s @ added_ohm @ group.series_s)[:, None, :, None, :]
    signs = np.array([[-1, 1], [1, -1]])[:, None, :, None]
    rows = np.reshape(parameter, (-1, 1, 1, 1, 1))
    return Stamp(rows, group.ports[..., None, None], group.nodes[:, None, None], signs * lost_s)


def _shunt(parameter: ArrayLike, group: LineGroup, factor: complex) -> Stamp:
    rows = np.reshape(parameter, (-1, 1, 1, 1))
    return Stamp(rows, group.ports[..., None], group.nodes[:, :, None], factor * group.shunt_s[:, None])


def _through_devices(circuit: Circuit, parameter: ArrayLike, branches: Indices, first: int, factor: complex) -> Stamp:
    return Stamp(
        np.reshape(parameter, (-1, 1)), circuit.device_ports[branches], first + branches[:, None], [factor, -factor]
    )


def _injection_stamps(injections: Sequence[BoundaryInjection], source: int) -> Iterator[Stamp]:
    for number, injection in enumerate(injections):
        yield Stamp([[2 * number], [2 * number + 1]], injection.ports, source, np.outer(BOTH_PARTS, injection.unit_a))


def _voltage_levels(flow: Flow) -> Indices:
    """[device branch]: a number that those on the same phase, between the same regulators, share."""
    circuit, network = flow.circuit, flow.circuit.network
    part = parts(network, {(element, element.buses[0]) for element in circuit.regulated})
    stretch = np.array([part[network.node_buses[node]] for node in circuit.device_nodes.max(axis=1)], np.intp)
    # A winding's two halves and a delta's sides do not go by the conductors' numbers, but the angle tells.
    phase = np.round((np.angle(flow.across_devices(flow.voltages_v), deg=True) + 15) / 60).astype(np.intp) % 3
    return np.unique(3 * stretch + phase, return_inverse=True)[1]


def _main_transformers(circuit: Circuit, lines: Lines) -> list[Element]:
    """Service transformers are left out: next to their loads, their impedance does not matter."""
    base_v = circuit.network.node_base_v
    lowest_v = base_v[lines.nodes[lines.nodes >= 0]].min()
    return [
        element
        for element in circuit.network.elements.values()
        if element.kind in ("transformer", "autotrans", "reactor")
        and element.closed
        and element not in circuit.regulated
        and (element.nodes.shape[1] > 2 or base_v[element.nodes[element.nodes >= 0]].min() >= lowest_v)
    ]


def _matrix(stamps: Iterable[Stamp], shape: tuple[int, int]) -> csr_array:
    row, column, _, coefficient = flattened(stamps)
    return coo_array((coefficient, (row, column)), shape).tocsr()
