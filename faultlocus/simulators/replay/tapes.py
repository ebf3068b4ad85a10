"""Turn a recording of any format into a tape for replay."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from faultlocus.errors import InputError
from faultlocus.grid.settings.recordings import RecordingSettings
from faultlocus.grid.site import Measurement, Site
from faultlocus.phasors import Block, Quality, Timing
from faultlocus.protocols.c37118 import Batch, Capture, Configuration, Phasor, Station, encode_data
from faultlocus.protocols.c37118.quality import STAT_UNSYNCHRONISED
from faultlocus.protocols.recording import NS_PER_S, Recording, Signal
from faultlocus.recordings.capture import CaptureRecording
from faultlocus.recordings.formats import open_recordings
from faultlocus.recordings.reader import SiteReader
from faultlocus.simulators.replay.player import Tape

DEFAULT_IDCODE = 1
ROUND_BYTES = 16 << 10  # reading holds up sending, so it goes in steps of a few milliseconds
HIGHEST_DATA_RATE = 0x7FFF


def open_tape(path: Path, idcode: int | None, nominal_hz: float | None, settings: RecordingSettings) -> Tape:
    """`idcode` picks a capture's stream, or is given to the one stream that another format becomes."""
    (recording,) = open_recordings([path], settings.hints)
    if isinstance(recording, CaptureRecording):
        return _capture_tape(path, idcode)
    return _encoded_tape(recording, DEFAULT_IDCODE if idcode is None else idcode, nominal_hz, settings)


def _capture_tape(path: Path, idcode: int | None) -> Tape:
    survey = Capture(path)
    found: dict[str, Configuration] = {}
    for batch in survey.in_order():
        found.setdefault(batch.stream, batch.configuration)
    chosen = {stream: first for stream, first in found.items() if idcode in (None, first.idcode)}
    if not chosen:
        others = ", ".join(str(configuration.idcode) for configuration in found.values())
        raise InputError(f"{path}: holds no stream with IDCODE {idcode}. There is: {others}.")

    def batches() -> Iterator[Batch]:
        return (batch for batch in Capture(path, ROUND_BYTES).in_order() if batch.stream in chosen)

    return Tape(chosen, batches, survey.warnings)


def _encoded_tape(recording: Recording, idcode: int, nominal_hz: float | None, settings: RecordingSettings) -> Tape:
    """All of the recording's signals, with their names and numbers, so that one site file fits file and stream."""
    signals: dict[str, list[Signal]] = {}
    for signal in recording.signals:
        signals.setdefault(signal.station, []).append(signal)
    measurements = [_measurement(signal) for of_station in signals.values() for signal in of_station]
    site = Site(version=1, name="replay", nominal_hz=nominal_hz, measurements=measurements, recordings=settings)
    reader = SiteReader(site, [recording])
    if reader.timing.nominal_hz not in (50, 60):
        raise InputError(f"{recording.path}: is of {reader.timing.nominal_hz:g} Hz; C37.118 knows only 50 and 60.")
    stations = tuple(_station(of_station, idcode, reader.timing) for of_station in signals.values())
    configuration = Configuration(idcode, stations, _data_rate(recording.path, reader.timing.rate_hz))

    # Times that count from a trigger begin below zero, which no stamp can say.
    shift = reader.timing.reports(max(0, -(recording.start_ns // NS_PER_S)))

    def batches() -> Iterator[Batch]:
        return (Batch(str(idcode), configuration, _frames(configuration, block, shift)) for block in reader.blocks())

    return Tape({str(idcode): configuration}, batches, lambda: reader.warnings)


def _measurement(signal: Signal) -> Measurement:
    if signal.quantity == "current":
        return Measurement(station=signal.station, current="line", at="bus", channels={"A": signal.number})
    return Measurement(station=signal.station, voltage="bus", channels={"A": signal.number})


def _station(signals: Sequence[Signal], idcode: int, timing: Timing) -> Station:
    phasors = tuple(Phasor(signal.name, signal.quantity == "current") for signal in signals)
    return Station(signals[0].station, idcode, phasors, timing.nominal_hz, window_s=timing.filter_s)


def _data_rate(path: Path, rate_hz: float) -> int:
    exact = rate_hz if rate_hz >= 1 else -1 / rate_hz
    if abs(exact - round(exact)) > 1e-9 or abs(exact) > HIGHEST_DATA_RATE:
        raise InputError(f"{path}: has {rate_hz:g} reports a second; C37.118 needs whole reports or whole seconds.")
    return round(exact)


def _frames(configuration: Configuration, block: Block, shift: int) -> list[bytes]:
    is_unsynchronised = block.quality & Quality.UNSYNCHRONISED.value != 0
    by_station = np.column_stack([is_unsynchronised[:, part].any(axis=1) for part in configuration.phasor_slices])
    reports = np.arange(block.first_report, block.next_report) + shift
    # The readers give no frequency, and to send the nominal one would pass it off as measured.
    return encode_data(
        configuration,
        reports,
        block.phasors,
        stat=by_station * STAT_UNSYNCHRONISED,
        frequency_hz=np.nan,
        rocof_hz_s=np.nan,
    )
