"""Run the Park/Haar detector on the waveforms themselves, before they become phasors."""

from collections.abc import Sequence

import numpy as np

from faultlocus.algorithms.detection.elements.park_haar_waveform import WaveformDetector
from faultlocus.algorithms.measurement.waveform.phasor_meter import Metered
from faultlocus.grid.site import Site
from faultlocus.phasors import PHASES, Floats


class WaveformAlarms:
    """Watches each measured current among the site's `columns`. A phase that is not measured counts as 0."""

    def __init__(self, site: Site, columns: Sequence[int], sample_rate_hz: float) -> None:
        self._site, self._sample_rate_hz = site, sample_rate_hz
        self._wirings: dict[int, Floats] = {}  # by measurement: [column, phase], from samples to amperes
        for place, column in enumerate(columns):
            channel = site.channels[column]
            if channel.is_current and channel.phase in PHASES:
                wiring = self._wirings.setdefault(channel.measurement, np.zeros((len(columns), len(PHASES))))
                correction = site.corrections[column]
                wiring[place, PHASES.index(channel.phase)] = np.copysign(abs(correction), correction.real)
        self._detectors: list[WaveformDetector] = []
        self._start_s = 0.0
        self._next_report: int | None = None

    def feed(self, metered: Metered) -> list[float]:
        """The times, in seconds since 1970, at which a detector fires."""
        block = metered.block
        if block.first_report != self._next_report:
            settings = self._sample_rate_hz, block.timing.nominal_hz, self._site.detection
            self._detectors = [WaveformDetector(*settings) for _ in self._wirings]
            self._start_s = block.timing.seconds(block.first_report)
        self._next_report = block.next_report
        alarms = []
        for detector, wiring in zip(self._detectors, self._wirings.values(), strict=True):
            is_used = wiring.any(axis=1)
            alarms += detector.feed(metered.samples[:, is_used] @ wiring[is_used])
        return [self._start_s + sample / self._sample_rate_hz for sample in alarms]
