"""A site's PMUs together: from the waveforms at their sensors to the reports that they send."""

import numpy as np

from faultlocus.errors import InputError
from faultlocus.phasors import PHASES, Block, Complexes, Floats, Quality
from faultlocus.simulators.flaws import Clipping, ClockJump, FailedVt, Flaw, MissingData
from faultlocus.simulators.pmu import Estimator
from faultlocus.simulators.sensors import Sensors
from faultlocus.simulators.waveforms import Waveforms

MIN_LEVEL = 1.0  # volts or amperes: a channel with nothing on it still has noise
SAMPLE_NOISE = 7  # times a report's: two cycles of samples average down to about that
NUDGE_S = 1e-7


class Instruments:
    def __init__(
        self,
        sensors: Sensors,
        estimator: Estimator,
        waveforms: Waveforms,
        gains: Complexes,
        noise: float,
        rng: np.random.Generator,
    ) -> None:
        self.sensors, self.estimator, self.waveforms = sensors, estimator, waveforms
        self.flaws: list[Flaw] = []
        self.gains, self._noise, self._rng = gains, noise, rng
        self._levels = np.maximum(np.abs(waveforms.stretches[0].phasors), MIN_LEVEL)

    def forget_before(self, time_s: float) -> None:
        """Drop what no later report needs, so that an endless run stays small."""
        self.waveforms.forget_before(time_s)
        self.flaws = [flaw for flaw in self.flaws if flaw.duration_s is None or flaw.end_s > time_s]

    def report(self, reports: range, origin_s: int) -> Block:
        """The reports with these numbers, counted from the scenario's start at `origin_s` since 1970."""
        timing = self.estimator.timing
        stamps_s = np.array(reports) / timing.rate_hz
        phasors = self._estimate(reports)
        quality = np.zeros((len(reports), self.sensors.to_channels.shape[1]), np.uint8)
        for flaw in self.flaws:
            rows, sensors = flaw.is_on(stamps_s), self.sensors.of_station(flaw.station)
            cells = np.ix_(rows, self.sensors.channels_of(sensors))
            if isinstance(flaw, MissingData):
                quality[cells] |= np.uint8(Quality.MISSING)
            elif isinstance(flaw, ClockJump) and rows.any():
                phasors[np.ix_(rows, sensors)] = self._estimate(reports, flaw.error_s)[np.ix_(rows, sensors)]
                quality[cells] |= np.uint8(Quality.UNSYNCHRONISED * flaw.flagged)
        unit_noise = self._rng.standard_normal((*phasors.shape, 2)).view(complex)[..., 0]
        phasors = phasors * self.gains + self._noise * np.maximum(np.abs(phasors), self._levels) * unit_noise
        channels = phasors @ self.sensors.to_channels
        channels[quality & Quality.MISSING != 0] = np.nan
        return Block(timing, timing.reports(origin_s) + reports.start, channels, quality)

    def samples(self, times_s: Floats, factors: Complexes | complex) -> Floats:
        """[sample, channel]: what waveform recorders on the same CTs and VTs would store."""
        if self.sensors.to_channels.imag.any():
            raise InputError(f"site {self.sensors.site.name}: a positive-sequence channel has no waveform")
        weights = self.gains[:, None] * self.sensors.to_channels * factors
        waves = self._waves(times_s)
        # A phase error adds a little of the wave's slope, as a small shift in time does.
        slopes = (self._waves(times_s + NUDGE_S) - waves) / (NUDGE_S * 2 * np.pi * self.waveforms.frequency_hz)
        waves += SAMPLE_NOISE * self._noise * self._levels * self._rng.standard_normal(waves.shape)
        return np.asarray(waves @ weights.real + slopes @ weights.imag)

    def _estimate(self, reports: range, clock_error_s: float = 0) -> Complexes:
        times_s = self.estimator.sample_times_s(reports) + clock_error_s
        return self.estimator.phasors(reports, self._waves(times_s))

    def _waves(self, times_s: Floats) -> Floats:
        waves = self.waveforms.sample(times_s)
        for flaw in self.flaws:
            if isinstance(flaw, Clipping):
                cells = np.ix_(flaw.is_on(times_s), self.sensors.of_station(flaw.station) & self.sensors.is_current)
                waves[cells] = np.clip(waves[cells], -flaw.peak_a, flaw.peak_a)
            elif isinstance(flaw, FailedVt):
                on_phase = np.array([PHASES[sensor.conductor - 1] == flaw.phase for sensor in self.sensors.all])
                failed = self.sensors.of_station(flaw.station) & ~self.sensors.is_current & on_phase
                waves[np.ix_(flaw.is_on(times_s), failed)] *= flaw.retained
        return waves
