"""A C37.118 capture as a recording."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import numpy as np

from faultlocus.errors import InputError
from faultlocus.protocols.c37118 import Capture, Configuration, Station
from faultlocus.protocols.c37118.configuration import BITS_PER_WORD
from faultlocus.protocols.c37118.naming import distinct_names
from faultlocus.protocols.c37118.quality import STAT_DATA_ERROR
from faultlocus.protocols.recording import NS_PER_S, Chunk, Quantity, Recording, Signal

# Streams that are running show in the first rounds of reading. The rest is searched only for a station that is missed.
PEEKED_BYTES = 2_000_000


class StationNames:
    """Keeps namesakes apart across all captures. The same name and IDCODE in two frames is one station."""

    def __init__(self) -> None:
        self._names: dict[tuple[str, int, int], str] = {}  # by name, IDCODE and which of its twins in a frame it is

    def of(self, configuration: Configuration) -> list[str]:
        keys, twins = [], Counter[tuple[str, int]]()
        for station in configuration.stations:
            twins[station.name, station.idcode] += 1
            keys.append((station.name, station.idcode, twins[station.name, station.idcode]))
        known = list(dict.fromkeys([*self._names, *keys]))
        self._names = dict(zip(known, distinct_names(key[:2] for key in known), strict=True))
        return [self._names[key] for key in keys]


class Catalogue:
    """Signals by station, name and which of its namesakes each is, as a new configuration may move one."""

    def __init__(self) -> None:
        self.signals: list[Signal] = []
        self._indices: dict[tuple[str, str, int], int] = {}

    def add(self, station: str, channels: Sequence[tuple[str, Quantity | None]]) -> list[int]:
        """The index of each of a station's channels."""
        indices, namesakes = [], Counter[str]()
        for number, (name, quantity) in enumerate(channels, start=1):
            namesakes[name] += 1
            indices.append(self._indices.setdefault((station, name, namesakes[name]), len(self.signals)))
            if indices[-1] == len(self.signals):
                self.signals.append(Signal(station, number, name, quantity))
        return indices


class CaptureRecording(Recording):
    def __init__(self, path: Path, station_names: StationNames) -> None:
        super().__init__(path)
        self._station_names, self._phasors, self._bits = station_names, Catalogue(), Catalogue()
        self.signals, self.digitals = self._phasors.signals, self._bits.signals
        self._stations: dict[str, list[tuple[Station, float]]] = {}  # each as configured, with its reporting rate
        self._layouts: dict[Configuration, tuple[list[int], list[int]]] = {}
        self._survey(PEEKED_BYTES)

    def find_more_signals(self) -> bool:
        known = len(self.signals)
        self._survey(np.inf)
        return len(self.signals) > known

    def use_only(self, stations: Collection[str]) -> None:
        used = [each for name, settings in self._stations.items() if name in stations for each in settings]
        self.rate_hz = max(rate_hz for _, rate_hz in used)
        self.nominal_hz = used[0][0].nominal_hz
        self.filter_s = max(station.window_s or 0 for station, _ in used) or None

    def chunks(self, wanted: Sequence[int]) -> Iterator[Chunk]:
        return self._chunks(wanted, is_digital=False)

    def digital_chunks(self, wanted: Sequence[int]) -> Iterator[Chunk]:
        return self._chunks(wanted, is_digital=True)

    def _chunks(self, wanted: Sequence[int], is_digital: bool) -> Iterator[Chunk]:
        capture, size = Capture(self.path), self.path.stat().st_size
        for batch in capture.batches():
            self.share_read = min(1, capture.bytes_read / size)
            indices = np.array(self._learn(batch.configuration)[is_digital], dtype=int)
            if not len(places := np.flatnonzero(np.isin(indices, wanted))):
                continue
            reports, signals = batch.decode(), indices[places].tolist()
            times_ns = (reports.reports * (NS_PER_S / batch.configuration.rate_hz)).astype(np.int64)
            if is_digital:
                words, bits = np.divmod(places, BITS_PER_WORD)
                owners = np.array([n for n, each in enumerate(batch.configuration.stations) for _ in each.digitals])
                is_invalid = reports.stat[:, owners[words]] & STAT_DATA_ERROR != 0
                yield Chunk(signals, times_ns, np.where(is_invalid, np.nan, reports.digitals[:, words] >> bits & 1))
            else:
                yield Chunk(signals, times_ns, reports.phasors[:, places], reports.quality[:, places])
        for warning in capture.warnings():
            self.warn(warning.removeprefix(f"{self.path}: "))

    def _survey(self, max_bytes: float) -> None:
        capture = Capture(self.path)
        for batch in capture.batches():
            if self.signals and capture.bytes_read > max_bytes:
                break
            if not self.signals:
                self.start_ns = round(float(np.median(batch.decode().times_s[:3])) * NS_PER_S)
            self._learn(batch.configuration)
        if not self.signals:
            raise InputError(" ".join([f"{self.path}: holds no phasors.", *capture.warnings()]))
        self.use_only(self._stations)

    def _learn(self, configuration: Configuration) -> tuple[list[int], list[int]]:
        """For each phasor of a frame its index into `signals`, and for each bit its index into `digitals`."""
        if configuration not in self._layouts:
            phasors, bits = self._layouts[configuration] = [], []
            for name, station in zip(self._station_names.of(configuration), configuration.stations, strict=True):
                self._stations.setdefault(name, []).append((station, configuration.rate_hz))
                phasors += self._phasors.add(
                    name, [(each.name, "current" if each.is_current else "voltage") for each in station.phasors]
                )
                bits += self._bits.add(name, [(each, None) for each in station.digital_names])
        return self._layouts[configuration]
