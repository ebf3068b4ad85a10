"""Learns the steps that a site's ordinary load makes, so that they do not fill the archive."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from faultlocus.algorithms.detection import causes
from faultlocus.algorithms.detection.zone import MINOR_VOLTAGE_SHARE, ZoneChange
from faultlocus.algorithms.window import Verdict
from faultlocus.phasors import Complexes

MEMORY_S = 3600
MOST_REMEMBERED = 4000
AS_LARGE = 0.8
SAME_SHARE = 0.1  # a heater draws the same current each time, and an arc does not


@dataclass(frozen=True)
class _Seen:
    time_s: float
    sizes: tuple[float, ...]  # the change of a phase current, of the residual current and of a voltage
    power: Complexes  # [phase]: the added current, turned by its voltage's angle


def _seen(time_s: float, zone: ZoneChange) -> _Seen:
    sizes = zone.passing_a, abs(zone.current_change.sum()), float(np.abs(zone.voltage_shares - 1).max(initial=0))
    return _Seen(time_s, sizes, zone.current_change * np.exp(-1j * np.angle(zone.voltage)))


class Habits:
    def __init__(self, steps_per_hour: int, least_a: float, least_voltage_step: float) -> None:
        self._steps_per_hour = steps_per_hour
        self._negligible = np.array([least_a, least_a, least_voltage_step])
        self._steps: deque[_Seen] = deque(maxlen=MOST_REMEMBERED)

    def is_ordinary(self, time_s: float, zone: ZoneChange, verdict: Verdict) -> bool:
        while self._steps and time_s - self._steps[0].time_s > MEMORY_S:
            self._steps.popleft()
        if len(self._steps) < self._steps_per_hour or not self._could_be_load(zone, verdict):
            return False
        step = _seen(time_s, zone)
        if verdict.kind == "fault":
            distances = np.abs(np.array([seen.power for seen in self._steps]) - step.power).max(axis=1)
            alike = distances < SAME_SHARE * zone.change_a
        else:
            sizes = np.maximum([seen.sizes for seen in self._steps], self._negligible)
            alike = (sizes >= AS_LARGE * np.array(step.sizes)).all(axis=1)
        return int(alike.sum()) >= self._steps_per_hour

    def note(self, time_s: float, zone: ZoneChange, verdict: Verdict) -> None:
        if self._could_be_load(zone, verdict):
            self._steps.append(_seen(time_s, zone))

    @staticmethod
    def _could_be_load(zone: ZoneChange, verdict: Verdict) -> bool:
        calm = np.abs(zone.voltage_shares - 1).max(initial=0) < MINOR_VOLTAGE_SHARE
        return bool(calm) and (verdict.kind in ("switching", "data") or verdict.cause == causes.HIGH_IMPEDANCE)
