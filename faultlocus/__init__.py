"""Fault detection and location from synchrophasors.

The names here are the whole public Python API: see docs/python-api.md. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from faultlocus.errors import InputError
    from faultlocus.events import Event
    from faultlocus.library import analyze

__all__ = ["Event", "InputError", "analyze"]
_MODULES = {"Event": "events", "InputError": "errors", "analyze": "library"}


def __getattr__(name: str) -> object:
    """Import on first use, so that the command line starts quickly."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
