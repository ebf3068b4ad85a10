"""Build a `Network` from what the OpenDSS engine makes of a model."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from faultlocus.errors import InputError
from faultlocus.grid.devices import DeviceBranch, Devices
from faultlocus.grid.equipment import GeneratingUnit, Load, SwitchingDevice, SwitchKind
from faultlocus.grid.network import Element, Network, Regulator, Source
from faultlocus.grid.opendss_engine import Engine, open_model, solve
from faultlocus.grid.settings.model import LengthUnit

Circuit = Any
# In the order of OpenDSS's unit codes, which count from 1.
METRES = {"mi": 1609.344, "kft": 304.8, "km": 1000.0, "m": 1.0, "ft": 0.3048, "in": 0.0254, "cm": 0.01, "mm": 0.001}
USUAL_LENGTH_UNIT: LengthUnit = "kft"  # that of OpenDSS's default impedances
# OpenDSS's resistance and reactance, per unit of length, for a line of one phase and of several that states none.
DEFAULT_SELF_OHM = ((0.058, 0.1206), ((2 * 0.058 + 0.1784) / 3, (2 * 0.1206 + 0.4047) / 3))
PASSIVE_KINDS = ("line", "transformer", "autotrans", "capacitor", "reactor", "vsource")
DEVICE_KINDS = ("load", "generator", "pvsystem", "storage")
# By OpenDSS load model: the exponents of active power, of reactive power, and at the limits.
LOAD_EXPONENTS = {1: (0, 0, 0), 2: (2, 2, 2), 3: (0, 2, 0), 5: (1, 1, 1), 6: (0, 0, 0), 7: (0, 2, 0)}
CVR_LOAD, ZIP_LOAD, IMPEDANCE_GENERATOR, INVERTER_GENERATOR = 4, 8, 2, 7


def read_opendss(path: Path, length_unit: LengthUnit | None = None) -> Network:
    engine = open_model(path)
    circuit = engine.ActiveCircuit
    engine.Text.Command = "Set Mode=Snapshot MaxIterations=100 MaxControlIter=100"
    warnings = [] if solve(engine) else ["The model's own power flow does not converge."]
    open_names = _close_everything(engine)

    names = [name.lower().rsplit(".", 1) for name in circuit.YNodeOrder]
    base_v, coordinates = _read_buses(circuit)
    if not any(base_v.values()):
        raise InputError(f"{path}: no bus has a base voltage. Add `Set VoltageBases=[...]` and `CalcVoltageBases`.")
    elements = {element.name.lower(): element for element in _read_elements(circuit, open_names)}
    warnings += _add_line_lengths(circuit, elements, length_unit)
    lines = [line for line in elements.values() if line.length_m]
    defaulted = _lines_with_default_impedance(circuit)
    if defaulted:
        warnings.append(f"{len(defaulted)} lines were given no impedance, {defaulted[0]} among them.")
    devices = Devices.of([*_read_loads(circuit, elements), *_read_generators(circuit, elements)])
    return Network(
        nominal_hz=circuit.Solution.Frequency,
        node_buses=tuple(bus for bus, _ in names),
        node_conductors=np.array([int(conductor) for _, conductor in names]),
        node_base_v=np.array([base_v[bus] for bus, _ in names]),
        elements=elements,
        sources=tuple(_read_sources(circuit, elements)),
        devices=devices,
        regulators=tuple(_read_regulators(circuit, elements)),
        coordinates=coordinates,
        fingerprint=fingerprint(elements, devices),
        warnings=tuple(warnings),
        has_impedances=2 * len(defaulted) <= len(lines),
        switching_devices={device.name.lower(): device for device in _read_switching_devices(circuit, elements)},
        loads=tuple(
            Load(element.name, element.buses[0], load.kW * circuit.Solution.LoadMult, load.NumCust)
            for load in circuit.Loads
            for element in [elements[f"load.{load.Name}"]]
        ),
        generators=tuple(_read_units(circuit, elements, devices)),
    )


def fingerprint(elements: dict[str, Element], devices: Devices) -> str:
    digest = hashlib.sha256(devices.power_va.astype(np.complex64).tobytes())
    for name, element in elements.items():
        digest.update(f"{name}{element.buses}{element.closed}{element.length_m}".encode())
        digest.update(element.admittance_s.astype(np.complex64).tobytes())
    return digest.hexdigest()[:12]


def _close_everything(engine: Engine) -> set[str]:
    """Close what is open or disabled, so that it has nodes and an admittance. Returns those elements' names."""
    circuit, open_names = engine.ActiveCircuit, set()
    for name in circuit.AllElementNames:
        kind = name.partition(".")[0].lower()
        if kind not in PASSIVE_KINDS or kind == "vsource":
            continue
        circuit.SetActiveElement(name)
        element = circuit.ActiveCktElement
        if not element.Enabled:
            open_names.add(name.lower())
            element.Enabled = True
        for terminal in range(1, element.NumTerminals + 1):
            if all(element.IsOpen(terminal, phase) for phase in range(1, element.NumPhases + 1)):
                open_names.add(name.lower())
                element.Close(terminal, 0)
    for capacitor in circuit.Capacitors:
        if not any(capacitor.States):
            open_names.add(f"capacitor.{capacitor.Name}")
            capacitor.States = [1] * capacitor.NumSteps
    if open_names:
        engine.Text.Command = "Set ControlMode=off"
        engine.Text.Command = "CalcVoltageBases"
    circuit.Solution.BuildYMatrix(2, True)
    return open_names


def _read_buses(circuit: Circuit) -> tuple[dict[str, float], dict[str, tuple[float, float]]]:
    base_v, coordinates = {}, {}
    for number, name in enumerate(circuit.AllBusNames):
        circuit.SetActiveBusi(number)
        bus = circuit.ActiveBus
        base_v[name.lower()] = bus.kVBase * 1000
        if bus.Coorddefined:
            coordinates[name.lower()] = (bus.x, bus.y)
    return base_v, coordinates


def _read_elements(circuit: Circuit, open_names: set[str]) -> Iterator[Element]:
    for name in circuit.AllElementNames:
        kind = name.partition(".")[0].lower()
        if kind not in PASSIVE_KINDS + DEVICE_KINDS:
            continue
        circuit.SetActiveElement(name)
        element = circuit.ActiveCktElement
        if not element.Enabled:
            continue
        # OpenDSS counts nodes from 1, with earth as 0.
        nodes = np.asarray(element.NodeRef, np.intp).reshape(element.NumTerminals, -1) - 1
        admittance_s = np.zeros((nodes.size, nodes.size), complex)
        if kind in PASSIVE_KINDS:
            admittance_s[:] = np.asarray(element.Yprim).view(complex).reshape(admittance_s.shape).T
        buses = tuple(terminal.partition(".")[0].lower() for terminal in element.BusNames)
        yield Element(name, buses, nodes, admittance_s, closed=name.lower() not in open_names)


def _add_line_lengths(circuit: Circuit, elements: dict[str, Element], length_unit: LengthUnit | None) -> list[str]:
    """Give the lines their lengths and mark the switches. Returns warnings."""
    switched = {
        control.SwitchedObj.lower()
        for controls in (circuit.Fuses, circuit.Reclosers, circuit.Relays, circuit.SwtControls)
        for control in controls
    }
    code_units = {code.Name: int(code.Units) for code in circuit.LineCodes}
    metres_by_code = [METRES[length_unit or USUAL_LENGTH_UNIT], *METRES.values()]
    unitless = 0
    for line in circuit.Lines:
        key, unit = f"line.{line.Name}", int(line.Units) or code_units.get(line.LineCode, 0)
        length_m = 0.0 if line.IsSwitch else line.Length * metres_by_code[unit]
        unitless += not (unit or line.IsSwitch)
        elements[key] = replace(
            elements[key],
            length_m=length_m,
            is_switch=line.IsSwitch or key in switched,
            rating_a=line.NormAmps or None,
            line_code=line.LineCode or line.Geometry or line.Spacing or None,
        )
    if unitless and length_unit is None:
        return [f"{unitless} line lengths have no unit and are read as {USUAL_LENGTH_UNIT}; set `model.length_unit`."]
    return []


def _read_switching_devices(circuit: Circuit, elements: dict[str, Element]) -> Iterator[SwitchingDevice]:
    kinds: dict[str, SwitchKind] = {"Relay": "breaker", "Recloser": "recloser", "Fuse": "fuse", "SwtControl": "switch"}
    controlled = set()
    for prefix, kind in kinds.items():
        for control in getattr(circuit, f"{prefix}s"):
            if element := elements.get(control.SwitchedObj.lower()):
                controlled.add(element)
                end = control.SwitchedTerm - 1
                name = f"{prefix}.{control.Name}"
                yield SwitchingDevice(name, kind, element.name, end, element.buses[end], element.closed)
    for line in elements.values():
        if line.is_switch and line not in controlled:
            yield SwitchingDevice(line.name, "switch", line.name, 0, line.buses[0], line.closed)


def _read_units(circuit: Circuit, elements: dict[str, Element], devices: Devices) -> Iterator[GeneratingUnit]:
    for element in elements.values():
        if element.kind in DEVICE_KINDS[1:]:
            circuit.SetActiveElement(element.name)
            setting, own = circuit.ActiveCktElement.Properties, np.array(devices.element) == element.name
            kva, kw = float(setting("kVA").Val), -devices.power_va[own].sum().real / 1000
            if devices.holds_current[own].all():
                yield GeneratingUnit(element.name, element.buses[0], "inverter", kw, kva)
            else:
                x_ohm = float(setting("Xdpp").Val) * float(setting("kV").Val) ** 2 * 1000 / kva
                ohm = complex(x_ohm / float(setting("XRdp").Val), x_ohm)
                yield GeneratingUnit(element.name, element.buses[0], "synchronous", kw, kva, ohm)


def _lines_with_default_impedance(circuit: Circuit) -> list[str]:
    return [
        f"Line.{line.Name}"
        for line in circuit.Lines
        if not (line.IsSwitch or line.LineCode or line.Geometry or line.Spacing)
        and np.allclose([line.Rmatrix[0], line.Xmatrix[0]], DEFAULT_SELF_OHM[line.Phases > 1])
    ]


def _read_sources(circuit: Circuit, elements: dict[str, Element]) -> Iterator[Source]:
    for source in circuit.Vsources:
        phases = source.Phases
        magnitude_v = source.BasekV * source.pu * 1000 / (2 * math.sin(math.pi / phases) if phases > 1 else 1)
        angles = math.radians(source.AngleDeg) - 2 * np.pi / phases * np.arange(phases)
        yield Source(elements[f"vsource.{source.Name}"].name, magnitude_v * np.exp(1j * angles))


def _read_regulators(circuit: Circuit, elements: dict[str, Element]) -> Iterator[Regulator]:
    for control in circuit.RegControls:
        transformer = circuit.Transformers
        if (element := elements.get(f"transformer.{control.Transformer.lower()}")) is None:
            continue
        transformer.Name = control.Transformer
        transformer.Wdg = control.TapWinding
        yield Regulator(
            element.name,
            winding=control.TapWinding - 1,
            model_ratio=transformer.Tap,
            step_ratio=(transformer.MaxTap - transformer.MinTap) / max(transformer.NumTaps, 1),
            lowest_ratio=transformer.MinTap,
            highest_ratio=transformer.MaxTap,
            target_v=control.ForwardVreg * control.PTratio,
            band_v=control.ForwardBand * control.PTratio,
            compensation_ohm=complex(control.ForwardR, control.ForwardX) * control.PTratio / control.CTPrimary,
        )


def _read_loads(circuit: Circuit, elements: dict[str, Element]) -> Iterator[DeviceBranch]:
    for load in circuit.Loads:
        exponents: tuple[float, ...] = LOAD_EXPONENTS.get(int(load.Model), (0, 0, 0))
        if load.Model == CVR_LOAD:
            exponents = (load.CVRwatts, load.CVRvars, 0)
        elif load.Model == ZIP_LOAD:
            shares = load.ZIPV
            exponents = (2 * shares[0] + shares[1], 2 * shares[3] + shares[4], 2 * shares[0] + shares[1])
        low_pu = float(circuit.ActiveCktElement.Properties("VLowpu").Val)
        power_va = complex(load.kW, load.kvar) * 1000 * circuit.Solution.LoadMult
        law = dict(zip(("active_exponent", "reactive_exponent", "limit_exponent"), exponents, strict=True))
        law |= {"low_pu": low_pu, "min_pu": load.Vminpu, "max_pu": load.Vmaxpu}
        yield from _branches(elements[f"load.{load.Name}"], load.Phases, load.IsDelta, load.kV, power_va, law)


def _read_generators(circuit: Circuit, elements: dict[str, Element]) -> Iterator[DeviceBranch]:
    for element in elements.values():
        if element.kind not in DEVICE_KINDS[1:]:
            continue
        circuit.SetActiveElement(element.name)
        active = circuit.ActiveCktElement
        setting = {name.lower(): active.Properties(name).Val for name in active.AllPropertyNames}
        if element.kind == "pvsystem":
            power_va = -1000 * complex(min(float(setting["pmpp"]), float(setting["kva"])), float(setting["kvar"]))
        else:
            power_va = -1000 * complex(float(setting["kw"]), float(setting["kvar"]))
        model = int(setting["model"]) if element.kind == "generator" else INVERTER_GENERATOR
        exponent = 2 if model == IMPEDANCE_GENERATOR else 0
        law: dict[str, Any] = dict.fromkeys(("active_exponent", "reactive_exponent", "limit_exponent"), exponent)
        law |= {"is_generator": True, "holds_current": model == INVERTER_GENERATOR, "low_pu": 0}
        law |= {"min_pu": float(setting["vminpu"]), "max_pu": float(setting["vmaxpu"])}
        is_delta = setting["conn"].lower() == "delta"
        yield from _branches(element, active.NumPhases, is_delta, float(setting["kv"]), power_va, law)


def _branches(
    element: Element, phases: int, is_delta: bool, kv: float, power_va: complex, law: dict[str, Any]
) -> Iterator[DeviceBranch]:
    nodes = element.nodes[0].tolist()
    base_v = kv * 1000 / (1 if is_delta or phases == 1 else math.sqrt(3))
    for phase in range(phases):
        to_node = nodes[(phase + 1) % len(nodes)] if is_delta else nodes[-1]
        yield DeviceBranch(element.name, nodes[phase], to_node, power_va / phases, base_v, **law)
