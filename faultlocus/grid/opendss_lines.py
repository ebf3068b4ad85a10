"""Read the lengths, ratings and switchgear of the lines of a model in the OpenDSS engine."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from faultlocus.grid.equipment import SwitchingDevice, SwitchKind
from faultlocus.grid.network import Element
from faultlocus.grid.opendss_engine import LoadedModel
from faultlocus.grid.settings.model import LengthUnit

Circuit = Any
# In the order of OpenDSS's unit codes, which count from 1.
METRES = {"mi": 1609.344, "kft": 304.8, "km": 1000.0, "m": 1.0, "ft": 0.3048, "in": 0.0254, "cm": 0.01, "mm": 0.001}
USUAL_LENGTH_UNIT: LengthUnit = "kft"  # that of OpenDSS's default impedances
# OpenDSS's resistance and reactance, per unit of length, for a line of one phase and of several that states none.
DEFAULT_SELF_OHM = ((0.058, 0.1206), ((2 * 0.058 + 0.1784) / 3, (2 * 0.1206 + 0.4047) / 3))
# A line that is marked as a switch and exceeds both is a real line with a switch on it.
MAX_SWITCH_M, MAX_SWITCH_OHM = 3, 0.005
SWITCH_KINDS: dict[str, SwitchKind] = {"relay": "breaker", "recloser": "recloser", "fuse": "fuse"}


def describe_lines(model: LoadedModel, elements: dict[str, Element], length_unit: LengthUnit | None) -> list[str]:
    """Give the lines their lengths, ratings and codes. Returns warnings."""
    circuit, unitless = model.engine.ActiveCircuit, 0
    unit_names = [None, *METRES]
    code_units = {code.Name: unit_names[int(code.Units)] for code in circuit.LineCodes}
    for line in circuit.Lines:
        element = elements[key := f"line.{line.Name}"]
        # OpenDSS forgets a line's unit when an impedance follows it.
        stated = model.commands.line_units.get(key)
        unit = unit_names[int(line.Units)] or (stated if stated in METRES else code_units.get(line.LineCode))
        length_m = line.Length * METRES[unit or length_unit or USUAL_LENGTH_UNIT]
        code = line.LineCode or line.Geometry or line.Spacing or None
        is_line = (unit or code) and length_m > MAX_SWITCH_M and abs(element.admittance_s[0, 0]) < 1 / MAX_SWITCH_OHM
        if line.IsSwitch and not is_line:
            length_m = 0.0
        unitless += bool(length_m and not unit)
        elements[key] = replace(
            element,
            length_m=None if key in model.commands.unknown_lengths else length_m,
            is_switch=line.IsSwitch,
            rating_a=line.NormAmps or None,
            line_code=code,
        )
    if unknown := sorted(model.commands.unknown_lengths):
        return [f"{len(unknown)} lines have no length, {unknown[0]} among them. A fault there gets no distance."]
    if unitless and length_unit is None:
        return [f"{unitless} line lengths have no unit and are read as {USUAL_LENGTH_UNIT}; set `model.length_unit`."]
    return []


def lines_with_default_impedance(circuit: Circuit) -> list[str]:
    return [
        f"Line.{line.Name}"
        for line in circuit.Lines
        if not (line.IsSwitch or line.LineCode or line.Geometry or line.Spacing)
        and np.allclose([line.Rmatrix[0], line.Xmatrix[0]], DEFAULT_SELF_OHM[line.Phases > 1])
    ]


def read_switching_devices(
    model: LoadedModel, elements: dict[str, Element], open_terminals: Mapping[str, set[int]]
) -> Iterator[SwitchingDevice]:
    """The model's own devices, and a switch under the line's name wherever it marks or opens a line without one."""
    circuit, equipped = model.engine.ActiveCircuit, dict[str, set[int]]()

    def device(name: str, kind: SwitchKind, element: Element, terminal: int) -> SwitchingDevice:
        is_open = terminal in open_terminals.get(element.name.lower(), ())
        closed = element.closed or (element.length_m != 0 and not is_open)
        return SwitchingDevice(name, kind, element.name, terminal, element.buses[terminal], closed)

    for name in dict.fromkeys([*model.protection, *(f"SwtControl.{each.Name}" for each in circuit.SwtControls)]):
        circuit.SetActiveElement(name)
        setting = circuit.ActiveCktElement.Properties
        if element := elements.get(setting("SwitchedObj").Val.lower()):
            terminal = min(int(setting("SwitchedTerm").Val), len(element.buses)) - 1
            equipped.setdefault(element.name, set()).add(terminal)
            yield device(name, SWITCH_KINDS.get(name.partition(".")[0].lower(), "switch"), element, terminal)
    for key, line in elements.items():
        opened, taken = open_terminals.get(key, set()), equipped.get(line.name, set())
        is_open_elsewhere = line.length_m and len(opened) == 1 and not opened & taken
        if is_open_elsewhere or (line.is_switch and not taken):
            yield device(line.name, "switch", line, min(opened, default=0))
