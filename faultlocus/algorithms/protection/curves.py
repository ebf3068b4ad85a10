"""The inverse-time characteristics of IEC 60255-151."""

import math
from dataclasses import dataclass

from faultlocus.grid.relay_study import Curve

FACTOR_AND_EXPONENT: dict[Curve, tuple[float, float]] = {
    "iec-standard-inverse": (0.14, 0.02),
    "iec-very-inverse": (13.5, 1),
    "iec-extremely-inverse": (80, 2),
}
# The formula's time grows without bound towards the pickup, where no relay can be relied on to start.
MIN_MULTIPLE = 1.01


@dataclass(frozen=True)
class Characteristic:
    curve: Curve
    pickup_a: float
    max_multiple: float = math.inf  # of the pickup; beyond it the time falls no further

    def picks_up(self, current_a: float) -> bool:
        return current_a >= MIN_MULTIPLE * self.pickup_a

    def seconds_per_dial(self, current_a: float) -> float:
        """The operating time with the dial at 1; infinite if it does not pick up."""
        if not self.picks_up(current_a):
            return math.inf
        factor, exponent = FACTOR_AND_EXPONENT[self.curve]
        return factor / (math.pow(min(current_a / self.pickup_a, self.max_multiple), exponent) - 1)
