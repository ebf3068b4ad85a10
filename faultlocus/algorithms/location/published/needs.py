"""What several methods need of a site, and how they say what it lacks."""

from faultlocus.algorithms.location.base import UnsuitableError
from faultlocus.grid.site import Site

MAX_NAMES_SHOWN = 3
GIVE_PHASE_VALUES = ("A", "B", "C", "pos")  # a line-to-line or residual channel does not


def require_common_clock(site: Site) -> None:
    if not site.synchronised and site.station_numbers.any():
        raise UnsuitableError("needs angles on a common clock, and this site is not synchronised")


def some(names: list[str]) -> str:
    more = len(names) - MAX_NAMES_SHOWN
    return ", ".join(names[:MAX_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")
