"""Build a `Network` from what the OpenDSS engine makes of a model."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from faultlocus.grid.conductors import with_neutral_nodes
from faultlocus.grid.devices import Devices
from faultlocus.grid.equipment import GeneratingUnit, Load, Omission
from faultlocus.grid.network import Element, Network, fingerprint
from faultlocus.grid.opendss_devices import Circuit, read_generator, read_loads, read_regulators, read_sources
from faultlocus.grid.opendss_engine import (
    Engine,
    LoadedModel,
    as_input_error,
    calculate_bases,
    each_element,
    load_model,
    solve,
)
from faultlocus.grid.opendss_lines import describe_lines, lines_with_default_impedance, read_switching_devices
from faultlocus.grid.settings.model import LengthUnit
from faultlocus.grid.weak_generators import without_weak_generators
from faultlocus.phasors import Complexes

BRANCH_KINDS = ("line", "transformer", "autotrans", "capacitor", "reactor")
PASSIVE_KINDS = (*BRANCH_KINDS, "vsource")
SOLVED_KINDS = ("isource", "vccs", "indmach012")  # only the power flow tells their power
GENERATOR_KINDS = ("generator", "pvsystem", "storage", *SOLVED_KINDS)
UNSUPPORTED_KINDS = ("upfc", "vsconverter", "gicline", "gictransformer", "gicsource")


@dataclass
class _Openings:
    """What the model holds open, by lower-case element. Terminals and conductors count from 0."""

    terminals: dict[str, set[int]] = field(default_factory=dict)
    poles: dict[str, list[tuple[int, int]]] = field(default_factory=dict)  # of lines that are open on some phases


def read_opendss(path: Path, length_unit: LengthUnit | None = None, nominal_hz: float | None = None) -> Network:
    """`nominal_hz` overrules the model's frequency."""
    model = load_model(path, nominal_hz=nominal_hz)
    engine, circuit, warnings = model.engine, model.engine.ActiveCircuit, model.warnings
    solved_v = _solve_as_filed(engine)
    if solved_v is None:
        warnings.append("The model's own power flow does not converge.")
    solved_va = {
        element.Name.lower(): 1000 * complex(np.asarray(element.Powers).view(complex).sum())
        for kind in (*SOLVED_KINDS, "generator")
        for element in each_element(engine, kind)
        if element.Enabled and solved_v
    }
    unused = [*model.unused, *_unused(engine, solved_va)]
    with as_input_error(path):
        openings = _close_everything(model)

    node_names = [name.lower() for name in circuit.YNodeOrder]
    node_buses = tuple(name.rpartition(".")[0] for name in node_names)
    base_v, coordinates = _read_buses(circuit)
    left_out = {omission.element.lower() for omission in unused}
    elements = {element.name.lower(): element for element in _read_elements(circuit, openings, left_out)}
    warnings += describe_lines(model, elements, length_unit)
    switching_devices = list(read_switching_devices(model, elements, openings.terminals))
    for key in {device.element.lower() for device in switching_devices}:
        elements[key] = replace(elements[key], is_switch=elements[key].kind == "line")
    if defaulted := lines_with_default_impedance(circuit):
        warnings.append(f"{len(defaulted)} lines were given no impedance, {defaulted[0]} among them.")
    units = [
        *read_loads(circuit, elements),
        *(
            read_generator(
                circuit, element, solved_va.get(key, 0), base_v[element.buses[0]], key in model.commands.machines
            )
            for key, element in elements.items()
            if element.kind in GENERATOR_KINDS
        ),
    ]
    devices = Devices.of([branch for _, branches in units for branch in branches])
    network = Network(
        nominal_hz=circuit.Solution.Frequency,
        node_buses=node_buses,
        node_conductors=np.array([int(name.rpartition(".")[2]) for name in node_names]),
        node_base_v=np.array([base_v[bus] for bus in node_buses]),
        elements=elements,
        sources=tuple(read_sources(circuit, elements)),
        devices=devices,
        regulators=tuple(read_regulators(circuit, elements)),
        coordinates=coordinates,
        fingerprint=fingerprint(elements, devices),
        warnings=tuple(warnings),
        has_impedances=2 * len(defaulted)
        <= sum(each.kind == "line" and each.length_m != 0 for each in elements.values()),
        switching_devices={device.name.lower(): device for device in switching_devices},
        loads=tuple(unit for unit, _ in units if isinstance(unit, Load)),
        generators=tuple(unit for unit, _ in units if isinstance(unit, GeneratingUnit)),
        unused=tuple(unused),
        reference_v=np.array([solved_v.get(name, 0j) for name in node_names]) if solved_v else None,
    )
    return with_neutral_nodes(without_weak_generators(network).with_open_poles(openings.poles))


def _solve_as_filed(engine: Engine) -> dict[str, complex] | None:
    """The voltage of each node, by its lower-case name, once the taps and capacitors have settled."""
    engine.Text.Command = "Set MaxIterations=100 MaxControlIter=100"
    has_settled = solve(engine)
    engine.Text.Command = "Set ControlMode=off"
    if not (has_settled or solve(engine)):
        return None
    voltages_v: Complexes = np.asarray(engine.ActiveCircuit.YNodeVarray).view(complex)
    if not np.isfinite(voltages_v).all():
        return None
    return dict(zip(map(str.lower, engine.ActiveCircuit.YNodeOrder), voltages_v.tolist(), strict=True))


def _unused(engine: Engine, solved_va: dict[str, complex]) -> Iterator[Omission]:
    for kind in ("vsource", "load", *GENERATOR_KINDS, *UNSUPPORTED_KINDS):
        for element in each_element(engine, kind):
            if not element.Enabled:
                yield Omission(element.Name, "disabled in the model")
            elif kind in UNSUPPORTED_KINDS:
                yield Omission(element.Name, "this class is not supported")
            elif kind in SOLVED_KINDS and not abs(solved_va.get(element.Name.lower(), 0)) > 0:
                yield Omission(element.Name, "no power in the model's own power flow")


def _close_everything(model: LoadedModel) -> _Openings:
    """Close what is open or disabled, so that it has nodes and an admittance."""
    circuit, openings = model.engine.ActiveCircuit, _Openings()
    for kind in BRANCH_KINDS:
        for element in each_element(model.engine, kind):
            key, terminals, phases = element.Name.lower(), range(element.NumTerminals), range(element.NumPhases)
            if not element.Enabled:
                openings.terminals[key] = set(terminals)
                element.Enabled = True
            for terminal in (terminal for terminal in terminals if element.IsOpen(terminal + 1, 0)):
                poles = [(terminal, phase) for phase in phases if element.IsOpen(terminal + 1, phase + 1)]
                leaves_neutrals = len(phases) < 6 and (terminal, 2) in poles[2:3]
                if len(poles) == len(phases) or leaves_neutrals:
                    openings.terminals.setdefault(key, set()).add(terminal)
                elif kind == "line":
                    openings.poles.setdefault(key, []).extend(poles)
                else:
                    continue
                element.Close(terminal + 1, 0)
    for capacitor in circuit.Capacitors:
        if not any(capacitor.States):
            openings.terminals[f"capacitor.{capacitor.Name}"] = {0}
            capacitor.States = [1] * capacitor.NumSteps
    if openings.terminals or openings.poles:
        calculate_bases(model)
    circuit.Solution.BuildYMatrix(2, True)
    return openings


def _read_buses(circuit: Circuit) -> tuple[dict[str, float], dict[str, tuple[float, float]]]:
    base_v, coordinates = {}, {}
    for number, name in enumerate(circuit.AllBusNames):
        circuit.SetActiveBusi(number)
        bus = circuit.ActiveBus
        base_v[name.lower()] = bus.kVBase * 1000
        if bus.Coorddefined:
            coordinates[name.lower()] = (bus.x, bus.y)
    return base_v, coordinates


def _read_elements(circuit: Circuit, openings: _Openings, left_out: set[str]) -> Iterator[Element]:
    for name in circuit.AllElementNames:
        kind = name.partition(".")[0].lower()
        if kind not in (*PASSIVE_KINDS, "load", *GENERATOR_KINDS) or name.lower() in left_out:
            continue
        circuit.SetActiveElement(name)
        element = circuit.ActiveCktElement
        # OpenDSS counts nodes from 1, with earth as 0.
        nodes = np.asarray(element.NodeRef, np.intp).reshape(element.NumTerminals, -1) - 1
        admittance_s = np.zeros((nodes.size, nodes.size), complex)
        if kind in PASSIVE_KINDS:
            admittance_s[:] = np.asarray(element.Yprim).view(complex).reshape(admittance_s.shape).T
        buses = tuple(terminal.partition(".")[0].lower() for terminal in element.BusNames)
        opened = openings.terminals.get(name.lower(), set())
        open_end = min(opened) if kind == "line" and len(opened) == 1 else None
        yield Element(name, buses, nodes, admittance_s, closed=not opened, open_end=open_end)
