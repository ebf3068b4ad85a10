"""Line segments, switches and series reactors."""

import math

import numpy as np

from faultlocus.errors import InputError
from faultlocus.grid.cim.document import CimObject
from faultlocus.grid.cim.writer import Writer, array, nodes_of, terminals

# For each class of switch, the OpenDSS control that stands for it.
SWITCH_CONTROLS = {
    **dict.fromkeys(("Switch", "LoadBreakSwitch", "Disconnector", "Sectionaliser", "Jumper")),
    "Breaker": "relay",
    "Recloser": "recloser",
    "Fuse": "fuse",
}
CLOSED_CONTACT = "r1=0.001 r0=0.001 x1=0 x0=0 c1=0 c0=0 length=0.001"  # a micro-ohm
WIRE_CLASSES = {"ConcentricNeutralCableInfo": ("cndata", "cncable"), "TapeShieldCableInfo": ("tsdata", "tscable")}
MAX_CONDUCTORS = 12
# OpenDSS's exporter gives 1 m to a line whose length has no unit, or that has an impedance of its own.
PLACEHOLDER_M, MAX_OHM_PER_M = 1, 0.005
MILE_M = 1609.34  # it takes a matrix that is written on a line, and that it names `_PUZ`, to be per mile
MIN_SUSCEPTANCE_S = 1e-11  # it scales sequence susceptances by a nano twice, which leaves them below this


def write_segment(writer: Writer, segment: CimObject) -> None:
    phases = segment.parts("ACLineSegmentPhase")
    nodes = [node for phase in phases for node in nodes_of(phase.values.get("phase", ""))] or [1, 2, 3]
    if any(phase.values.get("phase", "").startswith("s") for phase in phases):
        writer.centre_tapped.update(terminal.link("ConnectivityNode") for terminal in terminals(segment, 2))
    length_m, impedance = segment.number("length", 0), segment.links.get("PerLengthImpedance")
    if length_m < 0 or (not length_m and (impedance or "r" not in segment.values)):
        raise InputError(f"{segment}: `length` must be above 0")
    ohm_per_m = 0.0
    if impedance and impedance.kind == "PerLengthPhaseImpedance":
        nodes, properties, ohm_per_m = _by_matrix(writer, impedance, phases, nodes)
        if impedance.name.endswith("_PUZ") and not writer.has_lengths:
            length_m = MILE_M
        elif impedance.name.endswith("_PUZ") and length_m > 10 * PLACEHOLDER_M:
            writer.warn_once("OpenDSS exported the impedances named `_PUZ` as if they were per mile. Check them.")
    elif spacing := None if impedance else segment.datasheet("WireSpacingInfo"):
        nodes = [node for node in nodes if node]
        properties = _by_spacing(writer, segment, spacing, len(nodes))
    else:
        nodes, per_m = [node for node in nodes if node], 1 if impedance else 1 / (length_m or PLACEHOLDER_M)
        data = impedance or segment
        properties = f"phases={len(nodes)} {_by_sequence(writer, data, per_m)}"
        ohm_per_m = math.hypot(data.number("r"), data.number("x")) * per_m
        if impedance:
            suffix = "" if len(nodes) == 3 else f"_{len(nodes)}"
            if not writer.is_defined("linecode", impedance, suffix):
                writer.new("linecode", impedance, f"n{properties} units=m", suffix)
            properties = f'linecode="{writer.name("linecode", impedance, suffix)}"'
    near, far = (writer.bus(terminal, nodes) for terminal in terminals(segment, 2))
    rest = f"length={length_m or PLACEHOLDER_M} units=m normamps={_rating_a(segment)}"
    name = writer.new("line", segment, f"{properties} bus1={near} bus2={far} {rest}")
    if not (length_m and writer.has_lengths) or (length_m == PLACEHOLDER_M and ohm_per_m > MAX_OHM_PER_M):
        writer.found.unknown_lengths.add(name)


def write_switch(writer: Writer, switch: CimObject) -> None:
    poles = switch.parts("SwitchPhase")
    sides = [
        [node for pole in poles for node in nodes_of(pole.values.get(side) or pole.values.get("phaseSide1", ""))]
        or [1, 2, 3]
        for side in ("phaseSide1", "phaseSide2")
    ]
    near, far = (writer.bus(terminal, nodes) for terminal, nodes in zip(terminals(switch, 2), sides, strict=True))
    properties = f"phases={len(sides[0])} bus1={near} bus2={far} switch=yes {CLOSED_CONTACT}"
    is_fuse = switch.kind == "Fuse"  # whose rated current is that of its link
    name = writer.new("line", switch, f"{properties} normamps={0 if is_fuse else switch.number('ratedCurrent', 0)}")
    if control := SWITCH_CONTROLS[switch.kind]:
        writer.command(f'new "{control}.{writer.name("line", switch)}" monitoredobj="{name}"', switch)
    # Defining a control closes its line.
    is_cut_off = not all(terminal.flag("connected", True) for terminal in switch.parts("Terminal"))
    if switch.flag("open", switch.flag("normalOpen")) or is_cut_off:
        writer.command(f'open "{name}" 1', switch)
    elif any(pole.flag("closed", True) for pole in poles):
        for number in (number for number, pole in enumerate(poles, 1) if not pole.flag("closed", True)):
            writer.command(f'open "{name}" 1 {number}', switch)


def write_series_compensator(writer: Writer, reactor: CimObject) -> None:
    if len(ends := reactor.parts("Terminal")) != 2:
        writer.leave_out(reactor, "it has one terminal, and the file does not say on which conductors")
        return
    r, x = reactor.number("r", 0), reactor.number("x")
    ohms = f"z1={array([r, x])} z0={array([reactor.number('r0', r), reactor.number('x0', x)])}"
    writer.new("reactor", reactor, f"bus1={writer.bus(ends[0])} bus2={writer.bus(ends[1])} {ohms}")


def _rating_a(segment: CimObject) -> float:
    """The lowest current limit at its terminals, or else its wires'; 0 if there is none."""
    limit_sets = [
        limit_set
        for terminal in segment.parts("Terminal")
        for limit_set in (terminal.links.get("OperationalLimitSet"), *terminal.parts("OperationalLimitSet"))
        if limit_set
    ]
    limits = [limit.number("value", 0) for limit_set in limit_sets for limit in limit_set.parts("CurrentLimit")]
    wires = [phase.links["WireInfo"] for phase in segment.parts("ACLineSegmentPhase")[:1] if "WireInfo" in phase.links]
    return min(limits or [wire.number("ratedCurrent", 0) for wire in wires], default=0)


def _nanofarads(writer: Writer, susceptance_s: float) -> float:
    return susceptance_s / (2 * math.pi * writer.hertz) * 1e9


def _by_sequence(writer: Writer, data: CimObject, per_m: float) -> str:
    r, x, b = data.number("r"), data.number("x"), data.number("bch", 0)
    susceptances_s = [b, data.number("b0ch", b)]
    if 0 < b < MIN_SUSCEPTANCE_S:
        susceptances_s = [each * 1e9 for each in susceptances_s]
        writer.warn_once("Some lines' `bch` is 1e9 times too small, as OpenDSS exports it, and is corrected.")
    if "x0" not in data.values:
        writer.warn_once("Some lines have no zero-sequence impedance, and are given Z0 = 3 Z1.")
    c1, c0 = (_nanofarads(writer, each) * per_m for each in susceptances_s)
    r0, x0 = data.number("r0", 3 * r), data.number("x0", 3 * x)
    return f"r1={r * per_m} x1={x * per_m} r0={r0 * per_m} x0={x0 * per_m} c1={c1} c0={c0}"


def _by_matrix(
    writer: Writer, impedance: CimObject, phases: list[CimObject], nodes: list[int]
) -> tuple[list[int], str, float]:
    """The line's nodes, its properties and its first conductor's ohms per metre."""
    count = round(impedance.positive("conductorCount"))
    if count > MAX_CONDUCTORS:
        raise InputError(f"{impedance} has more than the limit of {MAX_CONDUCTORS} conductors")
    nodes, entries = nodes[:count], impedance.parts("PhaseImpedanceData")
    rows = list(range(count))
    if len(nodes) < count:
        rows = [round(phase.number("sequenceNumber", node)) - 1 for phase, node in zip(phases, nodes, strict=False)]
    if len(entries) < count * (count + 1) // 2 or len(rows) != len(nodes) or not set(rows) <= set(range(count)):
        raise InputError(f"{impedance} does not have the rows for a line of {len(nodes)} conductors")
    suffix = "" if len(rows) == count else "_" + "".join(str(row + 1) for row in rows)
    if not writer.is_defined("linecode", impedance, suffix):
        matrices = np.zeros((3, count, count))
        # Older files number the lower triangle column by column, in place of giving rows and columns.
        in_order = [(row, column) for column in range(1, count + 1) for row in range(column, count + 1)]
        for number, entry in enumerate(entries):
            place = in_order[number % len(in_order)]
            row, column = (round(entry.number(key, at)) - 1 for key, at in zip(("row", "column"), place, strict=True))
            if not (0 <= row < count and 0 <= column < count):
                raise InputError(f"{impedance} has an entry outside its matrix")
            values = entry.number("r"), entry.number("x"), _nanofarads(writer, entry.number("b", 0))
            matrices[:, row, column] = matrices[:, column, row] = values
        r, x, c = (
            array(" ".join(map(str, row[: n + 1])) + " |" for n, row in enumerate(matrix[np.ix_(rows, rows)].tolist()))
            for matrix in matrices
        )
        writer.new("linecode", impedance, f"nphases={len(rows)} units=m rmatrix={r} xmatrix={x} cmatrix={c}", suffix)
    ohm_per_m = math.hypot(entries[0].number("r"), entries[0].number("x"))
    return nodes, f'linecode="{writer.name("linecode", impedance, suffix)}"', ohm_per_m


def _by_spacing(writer: Writer, segment: CimObject, spacing: CimObject, phase_count: int) -> str:
    """A geometry for each set of wires on a spacing. Neutrals are reduced, as they are earthed."""
    positions, phases = spacing.parts("WirePosition"), segment.parts("ACLineSegmentPhase")
    if not phase_count <= len(phases) <= len(positions) <= MAX_CONDUCTORS:
        raise InputError(f"{segment} has {len(phases)} wires for the {len(positions)} positions of {spacing}")
    placed = sorted(zip(phases, positions, strict=False), key=lambda pair: pair[0].values.get("phase") == "N")
    if len(phases) > phase_count:  # a file names one neutral, however many there are
        placed += [(placed[-1][0], position) for position in positions[len(phases) :]]
    wires = [phase.link("WireInfo") for phase, _ in placed]
    suffix = "".join(f"_{wire.name.lower()}" for wire in wires) + f"_{phase_count}"
    if not writer.is_defined("linegeometry", spacing, suffix):
        conductors = [
            f"cond={number} {_wire(writer, wire)} x={position.number('xCoord')} h={position.number('yCoord')} units=m"
            for number, (wire, (_, position)) in enumerate(zip(wires, placed, strict=True), 1)
        ]
        counts = f"nconds={len(wires)} nphases={phase_count}"
        writer.new("linegeometry", spacing, f"{counts} {' '.join(conductors)} reduce=yes", suffix)
    return f'geometry="{writer.name("linegeometry", spacing, suffix)}"'


def _wire(writer: Writer, wire: CimObject) -> str:
    """The property that puts this wire or cable into a geometry."""
    kind, key = WIRE_CLASSES.get(wire.kind, ("wiredata", "wire"))
    if not writer.is_defined(kind, wire):
        ac_ohm = next(filter(None, (wire.number(each, 0) for each in ("rAC50", "rAC25", "rAC75"))), None)
        dc_ohm = wire.number("rDC20", ac_ohm)
        data = {
            "rac": ac_ohm or dc_ohm,
            "rdc": dc_ohm,
            "gmrac": wire.positive("gmr"),
            "radius": wire.positive("radius"),
        }
        if kind != "wiredata":
            data["epsr"] = wire.number("relativePermittivity", 2.3)
            data["inslayer"] = wire.positive("insulationThickness")
            data["diains"] = wire.positive("diameterOverInsulation")
        if kind == "cndata":
            data["diacable"] = wire.number("diameterOverNeutral", 0) or wire.positive("diameterOverJacket")
            data["k"] = round(wire.positive("neutralStrandCount"))
            data["diastrand"] = 2 * wire.positive("neutralStrandRadius")
            data["gmrstrand"] = wire.positive("neutralStrandGmr")
            data["rstrand"] = wire.positive("neutralStrandRDC20")
        elif kind == "tsdata":
            data["diacable"] = wire.positive("diameterOverJacket")
            data["tapelayer"] = wire.positive("tapeThickness")
            data["diashield"] = wire.positive("diameterOverScreen") + 2 * data["tapelayer"]
            data["tapelap"] = wire.number("tapeLap", 20)
        values = " ".join(f"{name}={value}" for name, value in data.items())
        writer.new(kind, wire, f"runits=m gmrunits=m radunits=m {values}")
    return f'{key}="{writer.name(kind, wire)}"'
