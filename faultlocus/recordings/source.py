"""One recording's part of a site's channels, as phasors on the site's reports."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from faultlocus.algorithms.measurement.waveform.phasor_meter import Metered, PhasorMeter
from faultlocus.algorithms.measurement.waveform.sample_store import SampleStore
from faultlocus.grid.site import Site
from faultlocus.phasors import Complexes, Flags, Floats, Indices, Quality, Timing
from faultlocus.protocols.recording import NS_PER_S, Recording
from faultlocus.recordings.matching import Wiring
from faultlocus.recordings.merge import Piece
from faultlocus.recordings.waveform_alarms import WaveformAlarms

# The levels of secondary circuits, by whether it is a current: VTs give 57 to 120 V, and CTs are rated 1 or 5 A.
SECONDARY_LEVELS = {False: (40.0, 135.0), True: (0.0, 6.0)}
SECONDARY_PEAK = 250.0  # volts or amperes: twice a VT's rating, fifty times a CT's
LEVEL_S = 0.04  # at a record's start, and so before its fault


@dataclass(frozen=True)
class Adjustment:
    """What brings a station whose clock is wrong into line."""

    reports: int = 0
    turn: complex = 1


@dataclass(eq=False)
class Source:
    site: Site
    recording: Recording
    wiring: Wiring
    timing: Timing
    adjustment: Adjustment = field(default_factory=Adjustment)
    waveform_alarms_s: list[float] = field(default_factory=list)  # when the Park/Haar detector fired, so far
    samples: SampleStore | None = None  # of a waveform recording, if the site reports at the meter's rate
    _grid_offset: float | None = None
    _last_report: float = -math.inf

    @cached_property
    def _corrections(self) -> Complexes:
        return self.site.corrections

    @property
    def first_report(self) -> int:
        return self.timing.reports(self.recording.start_ns / NS_PER_S) + self.adjustment.reports

    def covers(self, time_s: float) -> bool:
        """Whether a time lies within what has been read."""
        return self.first_report <= self.timing.reports(time_s) <= self._last_report

    def pieces(self) -> Iterator[Piece]:
        pieces = self._from_waveforms() if self.recording.is_waveform else self._from_phasors()
        for number, piece in enumerate(piece for piece in pieces if len(piece.reports)):
            if number == 0:
                self._check_scale(piece)
            self._last_report = max(self._last_report, piece.reports[-1])
            yield piece

    def _check_scale(self, piece: Piece) -> None:
        """Warn of values that may not be primary volts and amperes, unless the site file scales them."""
        sizes, is_current = np.nan_to_num(np.abs(piece.phasors)), self.site.is_current[piece.columns]
        levels = np.median(sizes[: self.timing.reports(LEVEL_S) + 1], axis=0)
        looks_secondary = {
            kind: self.recording.is_waveform
            and lowest <= levels[is_current == kind].max(initial=0) <= highest
            and 0 < sizes[:, is_current == kind].max(initial=0) < SECONDARY_PEAK
            for kind, (lowest, highest) in SECONDARY_LEVELS.items()
        }
        doubted: dict[str, list[str]] = {}
        for column, kind in zip(piece.columns, is_current, strict=True):
            signal = self.recording.signals[self.wiring[column]]
            # A stated ratio makes small currents credible, unless the voltages show that it was not applied.
            is_suspect = looks_secondary[kind] and (looks_secondary[False] or not signal.has_ratio)
            doubt = signal.doubt or ("the values look secondary" if is_suspect else "")
            if doubt and np.isclose(abs(self._corrections[column]), 1):
                doubted.setdefault(doubt, []).append(signal.name or str(signal.number))
        for doubt, names in doubted.items():
            self.recording.doubt(
                f"in {', '.join(names)}, {doubt}; `scale` in a site file makes primary volts and amperes of them"
            )

    def _from_phasors(self) -> Iterator[Piece]:
        for chunk in self.recording.chunks(sorted(set(self.wiring.values()))):
            places = {index: place for place, index in enumerate(chunk.signals)}
            wired = {column: places[index] for column, index in self.wiring.items() if index in places}
            order = slice(None) if list(wired.values()) == list(range(len(places))) else list(wired.values())
            phasors = chunk.values[:, order].astype(complex, copy=False)
            quality = np.isnan(phasors).view(np.uint8)
            if chunk.quality is not None:
                quality |= chunk.quality[:, order]
            if len(phasors):
                yield self._piece(np.array(list(wired)), chunk.times_ns / NS_PER_S, phasors, quality)

    def _from_waveforms(self) -> Iterator[Piece]:
        columns = np.array(list(self.wiring))
        estimator, is_current = self.site.recordings.estimator, self.site.is_current[columns]
        meter = PhasorMeter(estimator, self.timing.nominal_hz, self.recording.rate_hz, is_current)
        skews_s = np.array([self.recording.signals[index].skew_s for index in self.wiring.values()])
        deskew = np.exp(-2j * np.pi * self.timing.nominal_hz * skews_s)
        self._grid_offset = 0
        alarms = WaveformAlarms(self.site, list(self.wiring), meter.sample_rate_hz)
        shift_s = self.timing.seconds(self.adjustment.reports)
        self.waveform_alarms_s = []
        if self.timing == meter.timing:
            gains = self._corrections[columns] * self.adjustment.turn * deskew
            self.samples = SampleStore(columns, gains, self.adjustment.reports)
        for metered in self._metered(meter):
            if self.samples:
                self.samples.add(metered)
            self.waveform_alarms_s += [alarm_s + shift_s for alarm_s in alarms.feed(metered)]
            block = metered.block
            # Beside PMUs the site may have fewer reports than the meter: keep the one nearest to each.
            places = np.arange(block.first_report, block.next_report) * (self.timing.rate_hz / meter.timing.rate_hz)
            kept = np.abs(places - np.rint(places)) <= 0.5 * self.timing.rate_hz / meter.timing.rate_hz
            yield self._piece(columns, block.times_s[kept], block.phasors[kept] * deskew, block.quality[kept])

    def _metered(self, meter: PhasorMeter) -> Iterator[Metered]:
        for chunk in self.recording.chunks(list(self.wiring.values())):
            yield from meter.feed(chunk.times_ns, chunk.values.real)
        yield from meter.flush()

    def _piece(self, columns: Indices, times_s: Floats, phasors: Complexes, quality: Flags) -> Piece:
        places = times_s * self.timing.rate_hz
        if self._grid_offset is None:
            # Stamps that lie midway between reports would otherwise round now up and now down.
            drift = np.exp(2j * np.pi * (places % 1)).mean()
            self._grid_offset = float(np.angle(drift)) / (2 * np.pi) if abs(drift) > 0.5 else 0
        reports = np.rint(places - self._grid_offset).astype(np.int64) + self.adjustment.reports
        corrections = self._corrections[columns] * self.adjustment.turn
        if (corrections != 1).any():
            phasors = phasors * corrections
        if quality.any():
            phasors = np.where(quality & Quality.MISSING.value, np.nan, phasors)
        piece = Piece(self.recording.path, columns, reports, phasors, quality)
        return piece[np.argsort(reports, kind="stable")] if (np.diff(reports) < 0).any() else piece
