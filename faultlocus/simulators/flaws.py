"""What goes wrong in a PMU while the network is as it was."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from faultlocus.phasors import Bools, Floats
from faultlocus.simulators.happening import Happening


@dataclass(frozen=True)
class Flaw(Happening):
    kind = "data"

    station: str

    @property
    def can_be_stepped(self) -> bool:
        return True

    def is_on(self, times_s: Floats) -> Bools:
        return (times_s >= self.at_s) & (times_s < self.at_s + (self.duration_s or np.inf))


@dataclass(frozen=True)
class MissingData(Flaw):
    """The station's reports do not arrive."""

    cause = "missing data"


@dataclass(frozen=True)
class ClockJump(Flaw):
    """The station samples `error_s` later than its stamps say. At 60 Hz, 46 µs turn its phasors by 1°."""

    cause = "clock jump"

    error_s: float = 500e-6
    _: KW_ONLY
    flagged: bool = False  # it says that it has lost synchronisation


@dataclass(frozen=True)
class Clipping(Flaw):
    """The station's current inputs cannot follow beyond `peak_a`. It does not say so."""

    cause = "clipped current"

    peak_a: float
    _: KW_ONLY
    at_s: float = 0


@dataclass(frozen=True)
class FailedVt(Flaw):
    """One phase of the station's voltage falls to `retained`, as when a VT's fuse blows."""

    cause = "failed VT"

    phase: str = "A"
    retained: float = 0
