"""Read the sources, regulators, loads and generators of a model in the OpenDSS engine."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from faultlocus.grid.devices import DeviceBranch
from faultlocus.grid.equipment import GeneratingUnit, GeneratorKind, Load
from faultlocus.grid.network import EARTH, Element, Regulator, Source

Circuit = Any
# By OpenDSS load model: the exponents of active power, of reactive power, and at the limits.
LOAD_EXPONENTS = {1: (0, 0, 0), 2: (2, 2, 2), 3: (0, 2, 0), 5: (1, 1, 1), 6: (0, 0, 0), 7: (0, 2, 0)}
CVR_LOAD, ZIP_LOAD, IMPEDANCE_GENERATOR, VOLTAGE_HOLDING_GENERATOR, INVERTER_GENERATOR = 4, 8, 2, 3, 7
MACHINE_ERROR = 0.25  # the subtransient current decays towards the transient one while the PMUs measure it
EXPONENTS = ("active_exponent", "reactive_exponent", "limit_exponent")


def read_sources(circuit: Circuit, elements: dict[str, Element]) -> Iterator[Source]:
    for source in circuit.Vsources:
        phases = source.Phases
        magnitude_v = source.BasekV * source.pu * 1000 / (2 * math.sin(math.pi / phases) if phases > 1 else 1)
        order = {"n": -1, "z": 0}.get(circuit.ActiveCktElement.Properties("Sequence").Val[0].lower(), 1)
        angles = math.radians(source.AngleDeg) - order * 2 * np.pi / phases * np.arange(phases)
        yield Source(elements[f"vsource.{source.Name}"].name, magnitude_v * np.exp(1j * angles))


def read_regulators(circuit: Circuit, elements: dict[str, Element]) -> Iterator[Regulator]:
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


def read_loads(circuit: Circuit, elements: dict[str, Element]) -> Iterator[tuple[Load, list[DeviceBranch]]]:
    for load in circuit.Loads:
        element = elements[f"load.{load.Name}"]
        exponents: tuple[float, ...] = LOAD_EXPONENTS.get(int(load.Model), (0, 0, 0))
        if load.Model == CVR_LOAD:
            exponents = (load.CVRwatts, load.CVRvars, 0)
        elif load.Model == ZIP_LOAD:
            shares = load.ZIPV
            exponents = (2 * shares[0] + shares[1], 2 * shares[3] + shares[4], 2 * shares[0] + shares[1])
        low_pu = float(circuit.ActiveCktElement.Properties("VLowpu").Val)
        is_fixed = bool(load.Status)
        power_va = complex(load.kW, load.kvar) * 1000 * (1 if is_fixed else circuit.Solution.LoadMult)
        law = dict(zip(EXPONENTS, exponents, strict=True))
        law |= {"low_pu": low_pu, "min_pu": load.Vminpu, "max_pu": load.Vmaxpu}
        yield (
            Load(element.name, element.buses[0], power_va.real / 1000, load.NumCust),
            _branches(element, load.Phases, load.IsDelta, load.kV, power_va, law),
        )


def read_generator(
    circuit: Circuit, element: Element, solved_va: complex, base_v: float, has_machine_data: bool
) -> tuple[GeneratingUnit | Load, list[DeviceBranch]]:
    """Of a generator, PV system, battery, current source or induction machine; a motor is a `Load`.

    `solved_va` is what it draws in OpenDSS's power flow, and `base_v` the base of its bus.
    """
    circuit.SetActiveElement(element.name)
    active = circuit.ActiveCktElement
    phases, setting = active.NumPhases, {name.lower(): active.Properties(name).Val for name in active.AllPropertyNames}
    law: dict[str, Any] = dict.fromkeys(EXPONENTS, 0) | {"is_generator": True, "low_pu": 0}
    kind: GeneratorKind = "inverter"
    if element.kind in ("isource", "vccs"):
        law |= dict.fromkeys(EXPONENTS, 1) | {"holds_current": True, "min_pu": 0.1, "max_pu": 2}
        branches = [
            DeviceBranch(element.name, node, EARTH, solved_va / phases, base_v, **law)
            for node in element.nodes[0, :phases].tolist()
        ]
        return GeneratingUnit(
            element.name, element.buses[0], kind, -solved_va.real / 1e3, abs(solved_va) / 1e3
        ), branches

    kv, kva, subtransient_pu = float(setting["kv"]), abs(float(setting["kva"])), 0j
    if element.kind == "indmach012":
        stator, rotor, magnetising = (float(setting[key]) for key in ("puxs", "puxr", "puxm"))
        kind, power_va = "induction", solved_va
        subtransient_pu = complex(float(setting["purs"]), stator + rotor * magnetising / (rotor + magnetising))
        law |= {"min_pu": 0.8, "max_pu": 1.2}
    else:
        power_va = _set_point_va(circuit, element, setting)
        law |= {"min_pu": float(setting["vminpu"]), "max_pu": float(setting["vmaxpu"])}
        model = int(setting["model"]) if element.kind == "generator" else INVERTER_GENERATOR
        if model == IMPEDANCE_GENERATOR:
            law |= dict.fromkeys(EXPONENTS, 2)
        if model == VOLTAGE_HOLDING_GENERATOR:
            power_va = complex(power_va.real, solved_va.imag)
        if model != INVERTER_GENERATOR:
            kind, subtransient_pu = "synchronous", float(setting["xdpp"]) * (1 / float(setting["xrdp"]) + 1j)
    law["holds_current"] = kind == "inverter"
    if subtransient_pu:
        # Models use a plain `Generator` for inverters too, so without a machine's data it may be either.
        is_certain = has_machine_data or kind == "induction"
        law["subtransient_va"] = 1000 * kva / phases / subtransient_pu.conjugate() * (1 if is_certain else 0.5)
        law["subtransient_error"] = MACHINE_ERROR if is_certain else 1
    is_motor = kind == "induction" and power_va.real > 0
    law["is_generator"] = not is_motor
    branches = _branches(element, phases, setting["conn"].lower() == "delta", kv, power_va, law)
    if is_motor:
        return Load(element.name, element.buses[0], power_va.real / 1000), branches
    subtransient_ohm = subtransient_pu * kv**2 * 1000 / kva if subtransient_pu and kva else None
    return GeneratingUnit(element.name, element.buses[0], kind, -power_va.real / 1000, kva, subtransient_ohm), branches


def _set_point_va(circuit: Circuit, element: Element, setting: dict[str, str]) -> complex:
    if element.kind == "pvsystem":
        circuit.PVSystems.Name = element.name.partition(".")[2]
        # A plant that is dark in the model is not so by day.
        kw = circuit.PVSystems.kW or min(float(setting["pmpp"]), float(setting["kva"]))
        return -1000 * complex(kw, circuit.PVSystems.kvar)
    multiplier: float = circuit.Solution.GenMult if setting.get("status", "").lower() == "variable" else 1
    return -1000 * multiplier * complex(float(setting["kw"]), float(setting["kvar"]))


def _branches(
    element: Element, phases: int, is_delta: bool, kv: float, power_va: complex, law: dict[str, Any]
) -> list[DeviceBranch]:
    nodes = element.nodes[0].tolist()
    base_v = kv * 1000 / (1 if is_delta or phases == 1 else math.sqrt(3))
    neutral = nodes[-1] if len(nodes) > phases else EARTH
    to_nodes = [nodes[(phase + 1) % len(nodes)] if is_delta else neutral for phase in range(phases)]
    return [
        DeviceBranch(element.name, node, to_node, power_va / phases, base_v, **law)
        for node, to_node in zip(nodes, to_nodes, strict=False)
    ]
