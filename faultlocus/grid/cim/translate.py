"""Turn a CIM file into the commands that build its circuit."""

from collections.abc import Callable
from pathlib import Path

from faultlocus.errors import InputError
from faultlocus.grid.cim import lines, shunts, transformers
from faultlocus.grid.cim.document import CimObject, read_objects
from faultlocus.grid.cim.writer import Writer, array
from faultlocus.grid.opendss_script import USUAL_HZ, Commands

# Transformers come before the loads, which need to know the centre-tapped secondaries.
TRANSLATIONS: dict[str, Callable[[Writer, CimObject], None]] = {
    "ACLineSegment": lines.write_segment,
    **dict.fromkeys(lines.SWITCH_CONTROLS, lines.write_switch),
    "SeriesCompensator": lines.write_series_compensator,
    "PowerTransformer": transformers.write_transformer,
    **dict.fromkeys(("EnergyConsumer", "ConformLoad", "NonConformLoad"), shunts.write_load),
    "LinearShuntCompensator": shunts.write_capacitor,
    "PowerElectronicsConnection": shunts.write_inverter,
    "SynchronousMachine": shunts.write_machine,
}
CARRY_NO_CURRENT = ("BusbarSection", "Junction")
MAX_RENAMED_LISTED = 3


def read_cim(path: Path, nominal_hz: float | None = None) -> Commands:
    try:
        return _translate(path, read_objects(path), nominal_hz)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _translate(path: Path, objects: dict[str, list[CimObject]], nominal_hz: float | None) -> Commands:
    if not (objects["EnergySource"] and objects["ConnectivityNode"]):
        raise InputError(
            "it needs an `EnergySource` and `ConnectivityNode`s. We read distribution CIM with all profiles in one "
            "file, as CIMHub and GridAPPS-D write it, and not CGMES"
        )
    stated_hz = next((each.positive("frequency") for each in objects["BaseFrequency"]), None)
    found = Commands(path, stated_hz=stated_hz, states_bases=bool(objects["BaseVoltage"]), calculates_bases=True)
    has_lengths = any(segment.number("length", 0) != lines.PLACEHOLDER_M for segment in objects["ACLineSegment"])
    writer = Writer(found, nominal_hz or stated_hz or USUAL_HZ, has_lengths)
    for number, source in enumerate(objects["EnergySource"]):
        shunts.write_source(writer, source, is_main=number == 0)
    for kind, write in TRANSLATIONS.items():
        for each in objects[kind]:
            write(writer, each)
    equipment = dict.fromkeys(terminal.link("ConductingEquipment") for terminal in objects["Terminal"])
    for each in equipment:
        if each.kind not in (*TRANSLATIONS, "EnergySource", "TransformerTank", *CARRY_NO_CURRENT):
            writer.leave_out(each, "this class is not supported")
    if bases_kv := [base.number("nominalVoltage") / 1000 for base in objects["BaseVoltage"]]:
        writer.command(f"set voltagebases={array(bases_kv)}", "BaseVoltage")
    if any(changer.number("step", 0) not in (0, 1) for changer in objects["RatioTapChanger"]):
        writer.command("set controlmode=off", "RatioTapChanger")  # the file holds a solved state
    writer.command("makebuslist", "ConnectivityNode")
    _write_coordinates(writer, list(equipment))
    if writer.renamed:
        some = "; ".join(writer.renamed[:MAX_RENAMED_LISTED])
        found.warnings.append(f"{len(writer.renamed)} names are used twice or hold a dot or a quote, so {some}.")
    return found


def _write_coordinates(writer: Writer, equipment: list[CimObject]) -> None:
    """A bus lies at the first or the last point of the equipment that ends there."""
    places: dict[CimObject, tuple[float, float]] = {}
    for each in sorted(equipment, key=lambda each: each.kind == "PowerTransformer"):
        points = each.links["Location"].parts("PositionPoint") if "Location" in each.links else []
        for terminal in each.parts("Terminal") if points else ():
            point = points[0 if terminal.number("sequenceNumber", 1) == 1 else -1]
            place, bus = (point.number("xPosition"), point.number("yPosition")), terminal.links.get("ConnectivityNode")
            if any(place) and bus and writer.is_defined("bus", bus):  # 0, 0 is written where the place is unknown
                places.setdefault(bus, place)
    for bus, (x, y) in places.items():
        writer.command(f'setbusxy bus="{writer.name("bus", bus)}" x={x} y={y}', bus)
