"""A C37.118 capture as a recording."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from faultlocus.errors import InputError
from faultlocus.protocols.c37118 import Capture, Configuration, Station
from faultlocus.protocols.recording import NS_PER_S, Chunk, Recording, Signal

# Streams that are running show in the first rounds of reading. The rest is searched only for a station that is missed.
PEEKED_BYTES = 2_000_000


class CaptureRecording(Recording):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.signals: list[Signal] = []
        self.rate_hz = 0.0
        self._station_names: dict[tuple[str, int], str] = {}
        # By station, name and which of its namesakes it is: a new configuration may move a phasor.
        self._indices: dict[tuple[str, str, int], int] = {}
        self._survey(PEEKED_BYTES)

    def find_more_signals(self) -> bool:
        known = len(self.signals)
        self._survey(np.inf)
        return len(self.signals) > known

    def chunks(self, wanted: Sequence[int]) -> Iterator[Chunk]:
        capture, size = Capture(self.path), self.path.stat().st_size
        for batch in capture.batches():
            self.share_read = min(1, capture.bytes_read / size)
            indices = np.array(self._learn(batch.configuration))
            if (is_wanted := np.isin(indices, wanted)).any():
                reports = batch.decode()
                times_ns = (reports.reports * (NS_PER_S / batch.configuration.rate_hz)).astype(np.int64)
                signals = indices[is_wanted].tolist()
                yield Chunk(signals, times_ns, reports.phasors[:, is_wanted], reports.quality[:, is_wanted])
        for warning in capture.warnings():
            self.warn(warning.removeprefix(f"{self.path}: "))

    def _survey(self, most_bytes: float) -> None:
        capture = Capture(self.path)
        for batch in capture.batches():
            if self.signals and capture.bytes_read > most_bytes:
                break
            if not self.signals:
                self.start_ns = round(float(np.median(batch.decode().times_s[:3])) * NS_PER_S)
            self.rate_hz = max(self.rate_hz, batch.configuration.rate_hz)
            self._learn(batch.configuration)
        if not self.signals:
            raise InputError(" ".join([f"{self.path}: holds no phasors.", *capture.warnings()]))

    def _learn(self, configuration: Configuration) -> list[int]:
        """For each phasor of a frame, its index into `signals`."""
        indices = []
        for station in configuration.stations:
            self.nominal_hz = self.nominal_hz or station.nominal_hz
            self.filter_s = max(self.filter_s or 0, station.window_s or 0) or None
            station_name, namesakes = self._name_of(station), Counter[str]()
            for number, phasor in enumerate(station.phasors, start=1):
                namesakes[phasor.name] += 1
                index = self._indices.setdefault((station_name, phasor.name, namesakes[phasor.name]), len(self.signals))
                if index == len(self.signals):
                    signal = Signal(station_name, number, phasor.name, "voltage")
                    self.signals.append(replace(signal, quantity="current") if phasor.is_current else signal)
                indices.append(index)
        return indices

    def _name_of(self, station: Station) -> str:
        """Its name; and its IDCODE too where another station has the same, so that the two never mix."""
        is_taken = station.name in self._station_names.values()
        name = f"{station.name} ({station.idcode})" if is_taken else station.name
        return self._station_names.setdefault((station.name, station.idcode), name)
