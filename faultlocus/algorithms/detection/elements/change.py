"""The trigger on the change of each phasor against its own, learnt noise."""

import cmath

import numpy as np
from numpy.typing import NDArray

from faultlocus.algorithms.detection.buffer import Buffer
from faultlocus.algorithms.measurement.channels import FAINT_VOLTAGE_WEIGHT, unit
from faultlocus.grid.settings.detection import DetectionSettings
from faultlocus.phasors import Bools, Complexes, Floats, Quality

MIN_CURRENT_SHARE = 0.002  # of its level: a PMU's own noise grows with the current faster than it is learnt
MIN_NOISE_SHARE = 2e-5
MIN_TURN_RAD = np.radians(2)  # of all voltages together; less is a change of frequency
TOUCHED_MULTIPLE = 4  # of the noise, which one report in 65,000 passes by chance
MAX_THRESHOLD_OVER_NOISE = 150  # the first few reports may show next to no noise
LOCAL_SAMPLES = 6
MIN_SAMPLES = 3
# Until the noise is known, a change of this share of the level picks up.
START_UP_VOLTAGE_SHARE, START_UP_CURRENT_SHARE = 0.02, 0.1
LEVEL_KEPT = 0.99  # at each update, so that a dead bus is still judged by its live voltage for minutes
NO_ANGLE = int(Quality.MISSING | Quality.UNSYNCHRONISED)


def median_and_count(rows: NDArray[np.floating]) -> tuple[Floats, Floats]:
    """Of each column, without its NaNs; NaN if it has nothing else. Far quicker than `np.nanmedian`."""
    ordered = np.sort(rows, axis=0)  # with NaN last
    if not np.isnan(ordered[-1]).any():
        return ordered[len(rows) // 2].astype(float), np.full(rows.shape[1], len(rows))
    count = len(rows) - np.isnan(rows).sum(axis=0)
    return ordered[count // 2, np.arange(rows.shape[1])].astype(float), count


class ChangeDetector:
    """Compares each report with the one a filter length earlier, after rotation that one as the voltages turned.

    The distance is the channel's *movement*. Its median is the channel's noise, whatever causes it.
    """

    def __init__(self, buffer: Buffer, settings: DetectionSettings) -> None:
        self.buffer = buffer
        self.settings = settings
        self._layout = buffer.layout
        self._spans = buffer.spans
        channels = len(buffer.layout.is_current)
        self.held_level, self.noise, self.weights = np.zeros(channels), np.zeros(channels), np.zeros(channels)
        self._least_noise, self.threshold = np.zeros(channels), np.full(channels, np.inf)
        self.start_up = np.zeros(channels)  # a change that no steady network shows, however noisy
        self._usual_turn, self._turn_limit_rad = 1 + 0j, np.inf

    @property
    def rad_per_report(self) -> float:
        """How the voltages turned when they were last alive."""
        return cmath.phase(self._usual_turn) / self._spans.lag

    def learn_rotation(self, report: int, magnitudes: Floats) -> None:
        """Learn how the voltages turn, from the reports before `report`, whose usual `magnitudes` are given."""
        buffer = self.buffer
        self.held_level = np.fmax(magnitudes, LEVEL_KEPT * self.held_level)
        self.weights = self._layout.angle_weights(self._layout.largest_of_point(self.held_level))
        turns_rad = buffer.turn_rad[buffer.rows(report - self._spans.memory, report)]
        turns_rad = np.sort(turns_rad[~np.isnan(turns_rad)])
        if len(turns_rad) >= MIN_SAMPLES:
            low, usual, high = turns_rad[np.arange(1, 4) * len(turns_rad) // 4]
            self._usual_turn = cmath.rect(1, usual)
            self._turn_limit_rad = max(MIN_TURN_RAD, self.settings.noise_multiple * (high - low))

    def learn_noise(self, report: int, magnitudes: Floats, steady_from: int | None) -> None:
        """Set the thresholds from the reports before `report`."""
        buffer, settings, is_current = self.buffer, self.settings, self._layout.is_current
        level = self._layout.largest_of_point(np.fmax(magnitudes, self.held_level * ~is_current))
        # The first reports overlap the one that they are compared with, so they understate the noise.
        first = max(
            report - self._spans.memory, buffer.first_report + (0 if buffer.is_starting(report) else self._spans.lag)
        )
        noise, count = median_and_count(buffer.movement[buffer.rows(first, report)])
        if steady_from is not None and report - steady_from >= MIN_SAMPLES:
            # What has just been switched on may be noisier than what the memory holds.
            recent = buffer.rows(max(steady_from, report - self._spans.bridge), report)
            noise = np.fmax(noise, median_and_count(buffer.movement[recent])[0])
        self._least_noise = MIN_NOISE_SHARE * np.maximum(level, 1)
        self.noise = np.fmax(noise, self._least_noise)
        multiple = settings.noise_multiple * (1 + 2 * self._spans.lag / np.maximum(count, 1))  # few samples mislead
        least = np.where(
            is_current,
            np.maximum(settings.min_fault_current_a / 2, MIN_CURRENT_SHARE * level),
            settings.min_voltage_step_percent / 100 * level + 1e-6,
        )
        threshold = multiple * self.noise
        self.start_up = np.where(is_current, START_UP_CURRENT_SHARE, START_UP_VOLTAGE_SHARE) * level + least
        if count.min() < self._spans.bridge:  # a relay's record may hold only one cycle before its fault
            highest_v = level[~is_current & ~self._layout.is_residual].max(initial=0) or np.inf
            unlearnt = np.where(is_current, settings.min_fault_current_a, START_UP_VOLTAGE_SHARE * highest_v + 1)
            ceiling = np.maximum(self.start_up, unlearnt)
            early = np.where(
                count < MIN_SAMPLES, ceiling, np.clip(ceiling, settings.noise_multiple * self.noise, threshold)
            )
            threshold = np.where(count < self._spans.bridge, early, threshold)
        self.threshold = np.where(np.isnan(magnitudes) & (count < MIN_SAMPLES), np.inf, np.maximum(threshold, least))

    def measure_unflagged(self, row: int, stop: int, gate: Floats) -> bool:
        """`measure` for rows with no flags, and whether any may pass `gate`. This is the live service's hot path."""
        buffer, lag = self.buffer, self._spans.lag
        new, old = buffer.phasors[row:stop], buffer.phasors[row - lag : stop - lag]
        turns = np.vecdot(old * self.weights, new) + FAINT_VOLTAGE_WEIGHT * self._usual_turn
        turns_rad = np.arctan2(turns.imag, turns.real, out=buffer.turn_rad[row:stop])
        movement = np.abs(new - old * np.exp(1j * turns_rad)[:, None], out=buffer.movement[row:stop])
        usual_rad, each_rad = cmath.phase(self._usual_turn), turns_rad.tolist()
        furthest_rad = max(max(each_rad) - usual_rad, usual_rad - min(each_rad))
        return bool(np.count_nonzero(movement > gate) or furthest_rad > self._turn_limit_rad)

    def measure(self, first_report: int, next_report: int) -> None:
        """Note the movement of these reports."""
        buffer, lag = self.buffer, self._spans.lag
        rows = buffer.rows(first_report, next_report)
        # The first few reports are compared with the very first, which is itself compared with a missing one.
        reports = np.arange(first_report, next_report)
        old_rows = np.maximum(reports - lag, np.minimum(reports - 1, buffer.first_report)) + buffer.row(0)
        new, old = buffer.phasors[rows], buffer.phasors[old_rows]
        no_angle = (buffer.quality[rows] | buffer.quality[old_rows]) & NO_ANGLE != 0
        products = new * old.conj()
        products[no_angle] = 0
        sums = products @ self.weights
        turns = unit(sums + FAINT_VOLTAGE_WEIGHT * self._usual_turn)
        buffer.turn_rad[rows] = np.where((sums == 0) | (reports - lag < buffer.first_report), np.nan, np.angle(turns))
        movement = np.abs(new - old * turns[:, None], out=buffer.movement[rows])
        if (np.isnan(old) > np.isnan(new)).any():
            old = np.where(np.isnan(old), self._held(first_report - lag, next_report - lag), old)
        np.copyto(movement, np.abs(np.abs(new) - np.abs(old)), where=no_angle)

    def passing(self, first_report: int, next_report: int, gate: Floats) -> Bools:
        rows = self.buffer.rows(first_report, next_report)
        off_rad = np.abs((self.buffer.turn_rad[rows] - cmath.phase(self._usual_turn) + np.pi) % (2 * np.pi) - np.pi)
        passes: Bools = (self.buffer.movement[rows] > gate).any(axis=1) | (off_rad > self._turn_limit_rad)
        return passes

    def picks_up(self, report: int) -> bool:
        return bool(self.passing(report, report + 1, self.threshold)[0])

    def onset(self, report: int) -> int:
        """The first report that a disturbance touched, given the one at which it fired."""
        lag = self._spans.lag
        backwards = self.buffer.movement[self.buffer.rows(report - lag - LOCAL_SAMPLES, report + 1)][::-1]
        channel = np.argmax(np.fmax(backwards[0] / self.threshold, 0))
        movement, just_before = np.split(backwards[:, channel], [lag + 1])
        # The learnt noise may date from a start-up.
        noise = np.fmin(self.noise[channel], 2 * just_before.max() + self._least_noise[channel])
        noise = max(noise, self.threshold[channel] / MAX_THRESHOLD_OVER_NOISE)
        on_ramp = (movement[1:] > TOUCHED_MULTIPLE * noise) & (movement[1:] < 0.7 * movement[:-1])
        return report - int(np.cumprod(on_ramp).sum())

    def _held(self, first_report: int, next_report: int) -> Complexes:
        """These reports, with each missing phasor replaced by the last one of a short while before."""
        bridge = self._spans.bridge
        phasors = self.buffer.phasors[self.buffer.rows(first_report - bridge, next_report)]
        rows = np.arange(len(phasors))[:, None]
        last = np.maximum.accumulate(np.where(np.isnan(phasors), 0, rows), axis=0)[bridge:]
        return np.where(rows[bridge:] - last < bridge, np.take_along_axis(phasors, last, axis=0), np.nan)
