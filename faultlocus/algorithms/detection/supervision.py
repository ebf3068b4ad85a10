"""Notices PMUs that go absent, lose their clock, or whose clock jumps without a flag."""

import numpy as np

from faultlocus.algorithms import detector_names as names
from faultlocus.algorithms.detection.elements.change import NO_ANGLE, TOUCHED_MULTIPLE, ChangeDetector
from faultlocus.algorithms.measurement.channels import unit
from faultlocus.algorithms.window import Window
from faultlocus.phasors import Block, Bools, Complexes, Quality

MIN_JUMP_RAD = np.radians(0.5)  # about the error that IEEE C37.118.1 allows; a PMU is not distrusted for less
SLIP_RAD = np.radians(0.1)
ABRUPT_JUMP_RAD = np.radians(2)  # a smaller turn may be the start of a ramp, and waits for its end
REPEAT_S = 600  # a PMU that keeps failing is reported this often
# After a silent jump, nothing tells whether the clock went wrong or came right. It is distrusted for this long.
DISTRUST_S = 3600


class Supervision:
    def __init__(self, change: ChangeDetector) -> None:
        self._change = change
        stations = change.buffer.layout.in_station.shape[1]
        self._reported = np.full(stations, -np.inf)
        self._offset = np.ones(stations, complex)  # the product of a station's jumps
        self._distrusted_from = np.zeros(stations, np.int64)

    def losses(self, first_report: int, next_report: int) -> Bools:
        """[report, channel]: where a channel has just been bad for longer than a drop-out lasts."""
        buffer, bridge = self._change.buffer, self._change.buffer.spans.bridge
        good = buffer.quality[buffer.rows(first_report - bridge - 1, next_report)] & NO_ANGLE == 0
        candidates: Bools = good[: -bridge - 1] > (good[1:-bridge] | good[bridge + 1 :])
        if candidates.any():
            counts = np.cumsum(good, axis=0)
            candidates &= counts[bridge + 1 :] == counts[: -bridge - 1]
        return candidates

    def loss_windows(self, report: int, steady_from: int) -> list[Window]:
        """The window for the channels whose loss is certain at `report`, unless a disturbance has named them."""
        change = self._change
        first_bad = report - change.buffer.spans.bridge
        stations = self.losses(report, report + 1)[0] @ change.buffer.layout.in_station > 0
        if first_bad - change.buffer.spans.lag <= steady_from:
            return []
        return self._windows(stations, steady_from, first_bad, first_bad, names.QUALITY)

    def jumps(self, before: Complexes, during: Complexes, onset: int, least_rad: float) -> Complexes | None:
        """[station]: how each station's angles turned, if some turned by `least_rad` and nothing else changed."""
        layout, change = self._change.buffer.layout, self._change
        products = np.nan_to_num(during * before.conj() / change.threshold**2) @ layout.in_station
        turns = unit(products)
        largest_rad = np.abs(np.angle(turns)).max()
        if largest_rad < least_rad or self._change.buffer.is_starting(onset):
            return None
        # A load or a resistive fault turns the angles a little too, so a small turn must leave only noise.
        limit = change.threshold if largest_rad >= MIN_JUMP_RAD else TOUCHED_MULTIPLE * change.noise
        # Thresholds learnt from restless data are coarse, and must not let a fault pass for a turn.
        limit = np.minimum(limit, change.start_up)
        return None if (np.abs(during - before * turns[layout.stations]) > limit).any() else turns

    def jump_windows(self, turns: Complexes, steady_from: int, onset: int, report: int) -> list[Window]:
        """Distrust the stations that jumped against the rest, and give the window that says so."""
        turns_rad = np.abs(np.angle(turns))
        jumped = turns_rad >= min(MIN_JUMP_RAD, turns_rad.max() / 2)
        self._offset[(report - self._distrusted_from) > self._change.buffer.timing.reports(DISTRUST_S)] = 1
        if not jumped.all():
            self._offset[jumped] *= turns[jumped]
            self._distrusted_from[jumped] = onset
        return self._windows(jumped, steady_from, onset, report, names.CLOCK)

    def mark(self, block: Block) -> None:
        """Flag, in place, the reports of stations whose clock has jumped and not come back."""
        recent = block.first_report - self._distrusted_from < block.timing.reports(DISTRUST_S)
        for station in np.flatnonzero(recent & (np.abs(np.angle(self._offset)) >= MIN_JUMP_RAD)):
            first = max(int(self._distrusted_from[station]) - block.first_report, 0)
            block.quality[first:, self._change.buffer.layout.stations == station] |= np.uint8(Quality.UNSYNCHRONISED)

    def _windows(self, stations: Bools, steady_from: int, onset: int, report: int, detector: str) -> list[Window]:
        buffer = self._change.buffer
        due = stations & (report - self._reported > buffer.timing.reports(REPEAT_S))
        if not due.any():
            return []
        self._reported[stations] = report
        first = min(max(steady_from, onset - self._change.buffer.spans.before), onset - 1)
        block = buffer.cut(first, report + 1)
        self.mark(block)
        during = report - first, report + 1 - first
        inception_s = round(buffer.timing.seconds(onset), 3)
        return [Window(block, inception_s, "final", (0, onset - first), (during,), detectors=(detector,))]
