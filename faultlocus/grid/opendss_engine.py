"""Load a model into an OpenDSS engine of its own."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from dss import DSS, DSSException

from faultlocus.errors import InputError
from faultlocus.grid.opendss_script import Script

Engine = Any  # dss-python's IDSS, which is not typed strictly
UNSETTLED_CONTROLS = (485,)  # a `Solve` that runs out of control rounds leaves a circuit that is good all the same


def open_model(path: Path, engine: Engine | None = None) -> Engine:
    """An engine that holds the model. Give one to use again where you can, as dss-python never frees one.

    Nothing is shown or run, and whatever the engine still writes goes to a folder that is then removed.
    """
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    if engine is None:
        DSS.AllowChangeDir = False
        engine = DSS.NewContext()
        engine.AllowChangeDir = engine.AllowEditor = engine.AllowForms = engine.AllowDOScmd = False
    engine.ClearAll()
    with TemporaryDirectory(prefix="faultlocus-") as scratch:
        engine.DataPath = scratch
        for command in Script(Path(scratch)).commands(path):
            try:
                engine.Text.Command = command.text
            except DSSException as error:
                if error.args[0] not in UNSETTLED_CONTROLS:
                    cause = " ".join(str(error.args[-1]).split())
                    raise InputError(f"{command.path}, line {command.line}: {cause}") from None
    if not engine.NumCircuits:
        raise InputError(f"{path}: defines no circuit")
    return engine


def solve(engine: Engine) -> bool:
    """Solve one snapshot, and say whether it converged."""
    try:
        engine.ActiveCircuit.Solution.Solve()
    except DSSException:
        return False
    return bool(engine.ActiveCircuit.Solution.Converged)
