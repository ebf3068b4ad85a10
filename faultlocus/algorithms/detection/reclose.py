"""Links the faults of a reclose sequence."""

from dataclasses import replace
from typing import Literal

import numpy as np

from faultlocus.algorithms.classification.features import Features
from faultlocus.algorithms.measurement.channels import Layout, latest
from faultlocus.algorithms.thresholds import THRESHOLDS
from faultlocus.algorithms.window import Rows, Window
from faultlocus.grid.settings.detection import DetectionSettings
from faultlocus.phasors import Complexes

MAX_SHOTS = 5  # a recloser makes at most four; beyond this, the first and the latest are kept
# A recloser with no PMU behind it shows only as lost load. So does a fuse, so the next fault must also look alike.
LOST_LOAD_SHARE = 0.05
ALIKE_SHARE = 0.25
SAME_FAULT_SHARE = 0.4  # of the last fault's current and sag; less is the inrush of a reclose that held

DeadTime = Literal["interrupted", "load lost"]


def _state(window: Window, rows: Rows) -> Complexes:
    return latest(window.block.phasors[slice(*rows)])


class RecloseSequence:
    def __init__(self, layout: Layout, settings: DetectionSettings) -> None:
        self._layout, self._settings = layout, settings
        self._shots: tuple[Window, ...] = ()

    def dead_time(self, time_s: float, state: Complexes) -> DeadTime | None:
        """Whether the supply is still off after the last fault, in the steady `state` that a disturbance ends."""
        if not self._shots or time_s - (self._shots[-1].end_s or -np.inf) > self._settings.reclose_s:
            return None
        normal, last = self._normal, self._shots[-1]
        if self._zone(normal, state).is_interrupted:
            return "interrupted"
        phase = int(np.abs(self._zone(normal, self._last_fault).current_change).argmax())
        cleared = _state(last, last.after or last.before)
        return "load lost" if all(self._has_lost_load(normal, each, phase) for each in (cleared, state)) else None

    def earlier(self, window: Window, dead_time: DeadTime) -> tuple[Window, ...]:
        """The faults that `window` follows, if it closes on to the same fault."""
        normal, during = self._normal, _state(window, window.during[0])
        if not self._is_fault(normal, during):
            return ()
        if dead_time == "interrupted":
            return self._shots
        old_a, new_a = (np.abs(self._zone(normal, state).current_change) for state in (self._last_fault, during))
        return self._shots if np.abs(new_a - old_a).max() < ALIKE_SHARE * old_a.max() else ()

    def note(self, window: Window) -> None:
        """Take note of a fault's final window."""
        shots = (*window.earlier, replace(window, earlier=()))
        self._shots = shots if len(shots) <= MAX_SHOTS else (shots[0], *shots[2:])

    @property
    def _normal(self) -> Complexes:
        return _state(self._shots[0], self._shots[0].before)

    @property
    def _last_fault(self) -> Complexes:
        return _state(self._shots[-1], self._shots[-1].during[-1])

    def _zone(self, normal: Complexes, state: Complexes) -> Features:
        """From states seconds apart, between which the angles have turned by an unknown amount."""
        layout = self._layout
        weights = layout.angle_weights(layout.largest_of_point(np.abs(normal)))
        return Features.of(layout, normal * layout.station_turns(normal, state, weights), state)

    def _has_lost_load(self, normal: Complexes, state: Complexes, phase: int) -> bool:
        """Generation may be cut off with the load, so the current may as well have risen."""
        zone = self._zone(normal, state)
        return bool(abs(zone.current_change[phase]) > LOST_LOAD_SHARE * zone.load_a)

    def _is_fault(self, normal: Complexes, state: Complexes) -> bool:
        """Judged by size, since the rotation that `_zone` takes out blurs the direction."""
        zone, last = self._zone(normal, state), self._zone(normal, self._last_fault)
        if last.sag > THRESHOLDS.minor_voltage and zone.sag < SAME_FAULT_SHARE * last.sag:
            return False
        if not zone.has_current.any():
            return True
        return zone.draws_current and zone.change_a > SAME_FAULT_SHARE * last.change_a
