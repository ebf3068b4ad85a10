"""Keeps a site's everyday steps out of the archive: those of its load, and those of a fault already reported."""

from collections import deque
from dataclasses import dataclass
from typing import Self

import numpy as np

from faultlocus.algorithms.causes import Cause
from faultlocus.algorithms.classification.features import Features
from faultlocus.algorithms.thresholds import THRESHOLDS
from faultlocus.algorithms.window import RuleResult
from faultlocus.grid.settings.detection import DetectionSettings
from faultlocus.phasors import PHASES, Complexes

MEMORY_S = 3600
MAX_REMEMBERED = 4000
AS_LARGE = 0.8
SAME_SHARE = 0.1  # a heater draws the same current each time, and an arc does not
UNCLEARED_S = 60  # a high-impedance fault that has not stirred for this long may have been a load
RESTRIKE_S = 2  # behind a coil, the voltage takes up to a second to recover far enough to break down again
FALLING_S = 5  # a broken wire takes a second or two to reach the ground, and then bounces
OUT_SHARE = 0.3  # of its first current: with less left, it has gone out


@dataclass(frozen=True)
class PastStep:
    time_s: float
    sizes: tuple[float, ...]  # the change of a phase current, of the residual current and of a voltage
    added_a: Complexes  # [phase]: the added current, against its voltage's angle
    result: RuleResult
    moves_neutral: bool  # and little else

    @classmethod
    def of(cls, time_s: float, zone: Features, result: RuleResult) -> Self:
        sizes = zone.passing_a, abs(zone.current_change.sum()), zone.largest_step
        return cls(
            time_s, sizes, zone.current_change * np.exp(-1j * np.angle(zone.voltage)), result, zone.neutral.dominates
        )

    @property
    def could_be_load(self) -> bool:
        harmless = self.result.kind in ("switching", "data") or self.result.cause == Cause.HIGH_IMPEDANCE
        return harmless and self.sizes[2] < THRESHOLDS.minor_voltage


@dataclass
class UnclearedFault:
    """A high-impedance fault that outlasted its window."""

    first_a: Complexes  # [phase]
    changed_s: float
    share: float = 1  # its present current over the first

    def share_after(self, step: PastStep) -> float | None:
        """The share that `step` leaves, if the fault itself can have made that step."""
        size_a = float(np.linalg.norm(self.first_a))
        along = float(np.vdot(self.first_a, step.added_a).real) / size_a**2
        across_a = np.linalg.norm(step.added_a - along * self.first_a)
        is_own = across_a < 0.3 * abs(along) * size_a and along < 1 and step.time_s - self.changed_s < UNCLEARED_S
        return self.share + along if is_own else None


class Suppression:
    def __init__(self, settings: DetectionSettings) -> None:
        self._steps_per_hour = settings.ordinary_steps_per_hour
        least_a = settings.min_fault_current_a / 2
        self._negligible = np.array([least_a, least_a, settings.min_voltage_step_percent / 100])
        self._steps: deque[PastStep] = deque(maxlen=MAX_REMEMBERED)
        self._uncleared: UnclearedFault | None = None
        self._earth_fault_until_s = -np.inf
        self._has_restruck = False
        self._broken: PastStep | None = None

    def is_idle(self, time_s: float) -> bool:
        """No step can be ordinary, so that a first answer need not wait for one to be classified."""
        is_after_fault = self._uncleared is not None or time_s <= self._earth_fault_until_s or self._is_falling(time_s)
        return not is_after_fault and len(self._steps) < self._steps_per_hour

    def _is_falling(self, time_s: float) -> bool:
        return self._broken is not None and time_s - self._broken.time_s < FALLING_S

    def _is_landing(self, step: PastStep) -> bool:
        """Whether `step` is an end of the broken conductor reaching the ground."""
        if not (self._broken and self._is_falling(step.time_s)):
            return False
        added_a, (phase,) = np.abs(step.added_a), self._broken.result.open_phases
        is_that_phase = np.delete(added_a, PHASES.index(phase)).max() < max(added_a.max() / 2, self._negligible[0])
        return bool(is_that_phase and step.result.rule != "overcurrent") or step.result.open_phases == (phase,)

    def is_ordinary(self, step: PastStep) -> bool:
        if self._is_landing(step):
            return True
        if step.moves_neutral and step.time_s <= self._earth_fault_until_s:
            return self._has_restruck or step.result.cause != Cause.FAULT_CLEARED
        if self._uncleared and (self._uncleared.share_after(step) or 0) > OUT_SHARE:
            return True
        while self._steps and step.time_s - self._steps[0].time_s > MEMORY_S:
            self._steps.popleft()
        if len(self._steps) < self._steps_per_hour or not step.could_be_load:
            return False
        if step.result.kind == "fault":
            distances_a = np.abs(np.array([seen.added_a for seen in self._steps]) - step.added_a).max(axis=1)
            alike = distances_a < SAME_SHARE * np.abs(step.added_a).max()
        else:
            sizes = np.maximum([seen.sizes for seen in self._steps], self._negligible)
            alike = (sizes >= AS_LARGE * np.array(step.sizes)).all(axis=1)
        return int(alike.sum()) >= self._steps_per_hour

    def note(self, step: PastStep, lasted: bool, closed_s: float) -> None:
        """Take note of a final window's step, and of whether it was still there when the window closed."""
        if step.result.open_phases and not self._is_landing(step):
            self._broken = step
        is_recent = step.time_s <= self._earth_fault_until_s
        if step.result.cause == Cause.NEUTRAL_SHIFT or (step.moves_neutral and is_recent):
            self._has_restruck = is_recent and (self._has_restruck or step.result.cause != Cause.FAULT_CLEARED)
            self._earth_fault_until_s = closed_s + RESTRIKE_S
            return
        if self._uncleared and (share := self._uncleared.share_after(step)) is not None:
            self._uncleared.changed_s = step.time_s
            self._uncleared.share = share if lasted else self._uncleared.share
            self._uncleared = self._uncleared if self._uncleared.share > OUT_SHARE else None
            return
        is_fault = step.result.cause == Cause.HIGH_IMPEDANCE
        if is_fault and lasted:
            self._uncleared = UnclearedFault(step.added_a, step.time_s)
        if step.could_be_load and (lasted or not is_fault):
            self._steps.append(step)
