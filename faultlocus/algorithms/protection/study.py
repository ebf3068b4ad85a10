"""The former place of `grid.relay_study`."""

from faultlocus.grid.relay_study import Study, load_study

__all__ = ["Study", "load_study"]
