"""Load a model into an OpenDSS engine of its own, as a network in normal service."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from dss import DSS, DSSException

from faultlocus.errors import InputError
from faultlocus.grid.cim.translate import read_cim
from faultlocus.grid.equipment import Omission
from faultlocus.grid.formats import model_format
from faultlocus.grid.opendss_script import ASSIGNMENT, USUAL_HZ, Command, Commands, read_script

Engine = Any  # dss-python's IDSS, which is not typed strictly
DUPLICATE_ELEMENT = 266  # OpenDSS's error number
PROTECTION = ("relay", "recloser", "fuse")
# Location needs nothing of these commands, classes and properties, so an error in one is only a warning.
OPTIONAL_COMMANDS = ("set", "solve", "buscoords", "latlongcoords", "setbusxy", "interpolate", "rotate")
OPTIONAL_CLASSES = (
    *("loadshape", "tshape", "priceshape", "growthshape", "spectrum", "tcc_curve", "dynamicexp"),
    *("monitor", "sensor", "energymeter", "fault"),
)
OPTIONAL_PROPERTIES = ("yearly", "daily", "duty", "tyearly", "tdaily", "tduty", "growth", "spectrum", "dynamiceq")
NEEDED_OF_PROTECTION = ("monitored", "switched", "action", "state", "normal", "enabled")
SAME_LEVEL = 1.15  # rated voltages within this ratio share a base


@dataclass
class LoadedModel:
    engine: Engine
    commands: Commands
    warnings: list[str] = field(default_factory=list)
    unused: list[Omission] = field(default_factory=list)
    protection: list[str] = field(default_factory=list)  # the devices in service, which the engine holds disabled
    base_kvs: list[float] = field(default_factory=list)


def open_model(path: Path, engine: Engine | None = None, nominal_hz: float | None = None) -> Engine:
    """An engine that holds the model. Give one to use again where you can, as dss-python never frees one."""
    return load_model(path, engine, nominal_hz).engine


def load_model(path: Path, engine: Engine | None = None, nominal_hz: float | None = None) -> LoadedModel:
    """Nothing is shown or run, and whatever the engine still writes goes to a folder that is then removed."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    if (file_format := model_format(path)) == "matpower":
        raise InputError(f"{path}: this needs an OpenDSS or CIM model, and a MATPOWER case is neither")
    if engine is None:
        DSS.AllowChangeDir = False
        engine = DSS.NewContext()
        engine.AllowChangeDir = engine.AllowEditor = engine.AllowForms = engine.AllowDOScmd = False
    engine.ClearAll()
    with TemporaryDirectory(prefix="faultlocus-") as scratch:
        engine.DataPath = scratch
        commands = read_cim(path, nominal_hz) if file_format == "cim" else read_script(path, Path(scratch))
        model = LoadedModel(engine, commands, list(commands.warnings), list(commands.unused))
        hertz = nominal_hz or commands.stated_hz or USUAL_HZ
        if hertz != (commands.stated_hz or USUAL_HZ):
            stated = f"{commands.stated_hz:g} Hz" if commands.stated_hz else "no frequency"
            model.warnings.append(f"The model states {stated}, and is built at the site's {hertz:g} Hz.")
        engine.Text.Command = f"Set DefaultBaseFrequency={hertz}"
        passed_over = [problem for command in commands.commands if (problem := _run(model, command))]
    if not engine.NumCircuits:
        raise InputError(f"{path}: defines no circuit")
    if passed_over:
        more = f" There are {len(passed_over) - 1} more such commands." if len(passed_over) > 1 else ""
        model.warnings.append(f"{passed_over[0]}{more}")
    if engine.ActiveCircuit.Vsources.First == 0:
        raise InputError(f"{path}: no voltage source is enabled")
    _disarm(model)
    for source in engine.ActiveCircuit.Vsources:
        if source.Frequency != hertz:  # OpenDSS would take it for a source of harmonics
            source.Frequency = hertz
    _complete_bases(model)
    return model


@contextmanager
def as_input_error(path: Path) -> Iterator[None]:
    try:
        yield
    except DSSException as error:
        raise InputError(f"{path}: {_message(error)}") from None


def _message(error: DSSException) -> str:
    return " ".join(str(error.args[-1]).split())


def solve(engine: Engine) -> bool:
    """Solve one snapshot, and say whether it converged."""
    try:
        engine.ActiveCircuit.Solution.Solve()
    except DSSException:
        return False
    return bool(engine.ActiveCircuit.Solution.Converged)


def calculate_bases(model: LoadedModel) -> None:
    """Give each bus the base that is nearest to its voltage at no load."""
    model.engine.Text.Command = f"Set VoltageBases={model.base_kvs}"
    model.engine.Text.Command = "CalcVoltageBases"


def each_element(engine: Engine, kind: str) -> Iterator[Any]:
    """Those of one class, the disabled ones too. Each is the engine's active element while it is in use."""
    circuit = engine.ActiveCircuit
    circuit.SetActiveClass(kind)
    for name in circuit.ActiveClass.AllNames if circuit.ActiveClass.Count else ():
        circuit.SetActiveElement(f"{kind}.{name}")
        yield circuit.ActiveCktElement


def _run(model: LoadedModel, command: Command) -> str | None:
    """Returns a warning if the command needed mending, or failed where that does no harm."""
    if command.name == "clear":
        model.protection.clear()
    if command.name in ("solve", "calcvoltagebases", "allocateloads") and model.engine.NumCircuits:
        _disarm(model)
    try:
        model.engine.Text.Command = command.text
    except DSSException as error:
        cause = f"{command.place}: {_message(error)}"
        kind = command.target.partition(".")[0]
        if command.name in OPTIONAL_COMMANDS or kind in OPTIONAL_CLASSES:
            return None if command.name == "solve" else f"{cause.rstrip('.')}. Location does not need it."
        edit = f"edit {command.text.split(None, 1)[-1]}" if command.name == "new" else command.text
        needed = ASSIGNMENT.sub(lambda each: each[0] if _is_needed(kind, each[1].lower()) else "", edit)
        with suppress(DSSException):
            if error.args[0] == DUPLICATE_ELEMENT:
                model.engine.Text.Command = edit
                return f"{command.place}: {command.target} is defined again, and the later values hold."
            if needed != edit:
                model.engine.Text.Command = needed
                return f"{cause.rstrip('.')}. Location does not need that property."
        raise InputError(cause) from None
    return None


def _is_needed(kind: str, key: str) -> bool:
    if kind in PROTECTION:
        return key.startswith(NEEDED_OF_PROTECTION)
    return key not in OPTIONAL_PROPERTIES and not (key == "model" and kind in ("pvsystem", "storage"))


def _disarm(model: LoadedModel) -> None:
    """Keep a study's faults, and protection that trips on them or on its default 1 A, out of every solution."""
    for kind in (*PROTECTION, "fault"):
        for element in each_element(model.engine, kind):
            if element.Enabled:
                element.Enabled = False
                if kind == "fault":
                    model.warnings.append(f"{element.Name} belongs to a study, and is left out.")
                else:
                    model.protection.append(element.Name)
                    _open_if_normally_open(model.engine, element)


def _open_if_normally_open(engine: Engine, device: Any) -> None:
    normal, switched, terminal = (device.Properties(key).Val for key in ("Normal", "SwitchedObj", "SwitchedTerm"))
    if "open" in normal and "closed" not in normal:
        engine.Text.Command = f'Open "{switched}" {terminal}'


def _complete_bases(model: LoadedModel) -> None:
    """Add the rated voltages that the model's bases lack, and give a base to each bus that has none."""
    circuit = model.engine.ActiveCircuit
    stated = circuit.Settings.VoltageBases.tolist() if model.commands.states_bases else []
    model.base_kvs = [kv for kv in stated if kv > 0]
    rated = [(source.BasekV, source.Phases) for source in circuit.Vsources]
    for kind in ("transformer", "autotrans"):
        for element in each_element(model.engine, kind):
            rated += [(float(kv), element.NumPhases) for kv in element.Properties("kVs").Val.strip("[] ,").split(",")]
    # A single-phase winding may be rated from phase to earth or between phases.
    for kv in dict.fromkeys([kv for kv, _ in rated] + [kv * math.sqrt(3) for kv, phases in rated if phases == 1]):
        if kv > 0 and not any(1 / SAME_LEVEL < kv / base < SAME_LEVEL for base in model.base_kvs):
            model.base_kvs.append(kv)
    if not model.commands.calculates_bases:
        source = "`Set VoltageBases`" if stated else "the ratings of its sources and transformers"
        model.warnings.append(f"The model calculates no voltage bases, so they are taken from {source}.")
    with as_input_error(model.commands.path):
        model.engine.Text.Command = "MakeBusList"
        # Those that the script calculated before it opened a switch are better than a dead bus would get now.
        if any(kv not in stated for kv, phases in rated if phases > 1 and kv in model.base_kvs) or not all(
            bus.kVBase for bus in circuit.Buses
        ):
            calculate_bases(model)
