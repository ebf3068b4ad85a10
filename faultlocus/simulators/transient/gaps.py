"""A gap is a path that conducts at some times and not at others: an arc, a breaker's pole, a fuse or a broken wire."""

import math
from bisect import bisect_right
from dataclasses import dataclass, field

import numpy as np

from faultlocus.phasors import Floats

MIN_BURN_S = 0.001  # a restrike outlasts the first, fastest swings of its current
ZERO_A = 0.01


@dataclass(eq=False)
class Gap:
    """It conducts within its windows, and then until its current next passes zero."""

    one: int  # its current flows from this node to the other
    other: int
    windows_s: list[tuple[float, float]]
    resistance_ohm: float = 0
    arc_v: float = 0  # a square wave that opposes the current
    restrike_v: float = 0  # if not 0, it goes out at each current zero, and strikes again at this voltage
    currents_a: Floats = field(default_factory=lambda: np.empty(0))  # [step], once solved

    def __post_init__(self) -> None:
        self.conducts = self.windows_s[0][0] == -math.inf
        self._struck_s = -math.inf
        self._edges_s = [edge_s for window in self.windows_s for edge_s in window]

    def is_allowed(self, time_s: float) -> bool:
        return bisect_right(self._edges_s, time_s) % 2 == 1

    def advance(self, time_s: float, voltage_v: float, current_a: float, earlier_a: float) -> None:
        """Decide whether it conducts at `time_s`, from its voltage and current one step before and its current two."""
        if not self.conducts:
            if self.is_allowed(time_s) and abs(voltage_v) >= self.restrike_v:
                self.conducts, self._struck_s = True, time_s
        elif time_s - self._struck_s > MIN_BURN_S and (self.restrike_v or not self.is_allowed(time_s)):
            next_a = 2 * current_a - earlier_a
            self.conducts = abs(current_a) > ZERO_A and current_a * next_a > 0 and current_a * earlier_a >= 0


def arc_voltages(free_a: list[float], response_s: list[list[float]], limits_v: list[float]) -> list[float]:
    """Each arc opposes its current with its full voltage, or holds the current at zero with less.

    The currents are `free_a` less `response_s` times the voltages. Solved by projected Gauss-Seidel.
    """
    voltages_v = [math.copysign(limit_v, current_a) for limit_v, current_a in zip(limits_v, free_a, strict=True)]
    for _ in range(20):
        moved_v = 0.0
        for arc, (row, limit_v) in enumerate(zip(response_s, limits_v, strict=True)):
            current_a = free_a[arc] - sum(each * voltage for each, voltage in zip(row, voltages_v, strict=True))
            new_v = min(max(voltages_v[arc] + current_a / row[arc], -limit_v), limit_v)
            moved_v, voltages_v[arc] = moved_v + abs(new_v - voltages_v[arc]), new_v
        if moved_v < 1e-6:
            break
    return voltages_v
