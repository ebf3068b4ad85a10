"""Load a model into an OpenDSS engine of its own."""

from pathlib import Path
from typing import Any

from dss import DSS, DSSException

from faultlocus.errors import InputError

Engine = Any  # dss-python's IDSS, which is not typed strictly


def open_model(path: Path) -> Engine:
    """A new engine that holds the model, not yet solved."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    DSS.AllowChangeDir = False
    engine = DSS.NewContext()
    engine.AllowChangeDir = engine.AllowEditor = engine.AllowForms = engine.AllowDOScmd = False
    try:
        engine.Text.Command = f'Redirect "{path.resolve()}"'
    except DSSException as error:
        raise InputError(f"{path}: {error.args[-1]}") from None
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
