"""What a capture holds: frame by frame for programs, and summed up for people."""

import cmath
import math
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from faultlocus.errors import InputError
from faultlocus.phasors import Quality
from faultlocus.protocols.c37118.capture import Capture
from faultlocus.protocols.c37118.configuration import Configuration, Station
from faultlocus.protocols.c37118.decoder import Reports
from faultlocus.protocols.c37118.reading import FrameReader, StationReading

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MAX_CHANNELS_LISTED = 100_000  # over all configurations, each of which is kept until the end


def frame_records(capture: Capture) -> Iterator[dict[str, object]]:
    """Each data frame as JSON would have it, in the order of the file."""
    readers: dict[str, tuple[Configuration, FrameReader]] = {}
    for batch in capture.in_order():
        if batch.stream not in readers or readers[batch.stream][0] is not batch.configuration:
            readers[batch.stream] = batch.configuration, FrameReader(batch.configuration)
        for reading in map(readers[batch.stream][1].read, batch.frames):
            yield {
                "idcode": reading.idcode,
                "time": (EPOCH + timedelta(microseconds=reading.time_us)).strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
                "time_quality": reading.time_quality,
                "stations": list(map(_station_record, batch.configuration.stations, reading.stations)),
            }


def _station_record(station: Station, reading: StationReading) -> dict[str, object]:
    analogs = zip(station.analogs, reading.analogs, strict=True)
    return {
        "station": station.name,
        "stat": reading.stat,
        "frequency_hz": _number(reading.frequency_hz),
        "rocof_hz_s": _number(reading.rocof_hz_s),
        "phasors": [_phasor_record(p.name, value) for p, value in zip(station.phasors, reading.phasors, strict=True)],
        "analogs": [{"name": analog.name, "value": _number(value)} for analog, value in analogs],
        "digitals": reading.digitals,
    }


def _phasor_record(name: str, value: complex) -> dict[str, object]:
    if not cmath.isfinite(value):
        return {"name": name, "magnitude": None, "angle_deg": None}
    angle_deg = math.degrees(math.atan2(value.imag, value.real)) if value else 0
    return {"name": name, "magnitude": _number(abs(value)), "angle_deg": _number(angle_deg)}


def _number(value: float) -> float | None:
    """Nine digits hold all that a 32-bit float has."""
    return float(f"{value:.9g}") if math.isfinite(value) else None


class Summary:
    """One stream, for as long as it keeps one configuration."""

    def __init__(self, stream: str, configuration: Configuration) -> None:
        self.stream, self.configuration = stream, configuration
        self.frames = 0
        width = configuration.phasor_slices[-1].stop
        self.first_usable = np.full(width, np.nan, complex)  # [phasor]
        self.unusable = np.zeros(width, int)  # [phasor] frames
        self.unsynchronised = np.zeros(width, int)  # [phasor] frames
        self._spans: NDArray[np.int64] = np.empty((0, 2), np.int64)  # [span, (first, beyond last)] of reports seen

    @property
    def times(self) -> tuple[datetime, datetime]:
        """Of the earliest and the latest report."""
        first, last = int(self._spans[0, 0]), int(self._spans[-1, 1]) - 1
        rate_hz = self.configuration.rate_hz
        return EPOCH + timedelta(seconds=first / rate_hz), EPOCH + timedelta(seconds=last / rate_hz)

    @property
    def duplicates(self) -> int:
        return self.frames - int(np.diff(self._spans).sum())

    @property
    def gaps(self) -> int:
        return len(self._spans) - 1

    @property
    def missing_reports(self) -> int:
        return int((self._spans[1:, 0] - self._spans[:-1, 1]).sum())

    def add(self, reports: Reports) -> None:
        self.frames += len(reports)
        is_unusable = reports.quality & Quality.MISSING.value != 0
        self.unusable += is_unusable.sum(axis=0)
        self.unsynchronised += (reports.quality == Quality.UNSYNCHRONISED.value).sum(axis=0)
        first_usable = np.take_along_axis(reports.phasors, is_unusable.argmin(axis=0)[None], axis=0)[0]
        self.first_usable = np.where(np.isnan(self.first_usable), first_usable, self.first_usable)

        spans = np.concatenate([self._spans, reports.reports[:, None] + [0, 1]])
        spans = spans[np.argsort(spans[:, 0], kind="stable")]
        firsts, reaches = spans[:, 0], np.maximum.accumulate(spans[:, 1])
        is_gap = firsts[1:] > reaches[:-1]
        self._spans = np.column_stack([firsts[np.r_[True, is_gap]], reaches[np.r_[is_gap, True]]])


def summarise(capture: Capture) -> list[Summary]:
    summaries: dict[tuple[str, Configuration], Summary] = {}
    channels = 0
    for batch in capture.batches():
        key = batch.stream, batch.configuration
        if key not in summaries:
            channels += batch.configuration.channel_count
            if channels > MAX_CHANNELS_LISTED:
                raise InputError(f"{capture.path}: more than {MAX_CHANNELS_LISTED} channels to list. Use --json.")
            summaries[key] = Summary(*key)
        summaries[key].add(batch.decode())
    for name, stream in capture.streams.items():
        if stream.configuration and (name, stream.configuration) not in summaries:
            summaries[name, stream.configuration] = Summary(name, stream.configuration)
    return list(summaries.values())
