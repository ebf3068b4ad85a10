"""A site's blocks as the C37.118 frames that its PMUs would send."""

from dataclasses import dataclass
from itertools import cycle

import numpy as np

from faultlocus.errors import InputError
from faultlocus.grid.site import Channel, Site
from faultlocus.phasors import Block, Indices, Quality, Timing
from faultlocus.protocols.c37118 import Configuration, Phasor, Station, encode_configuration, encode_data

NAME_BYTES = 16  # of a station or channel, in a configuration frame
UNNAMED_STATION = "PMU"
SYNC_ERROR, DATA_INVALID = 0x2000, 0x8000  # bits of STAT


@dataclass(frozen=True, eq=False)
class Feed:
    """One stream: a PMU, or a concentrator with several stations."""

    site: Site
    configuration: Configuration
    columns: Indices  # [phasor]: the site's channel that it carries, or -1 for one that the site skips

    def encode(self, block: Block, frequency_hz: float) -> list[bytes]:
        """A frame for each report, or no bytes where all stations are absent."""
        is_used = self.columns >= 0
        phasors = np.where(is_used, (block.phasors / self.site.corrections)[:, self.columns], 0)
        quality = block.quality[:, self.columns] * is_used
        by_station = np.stack([quality[:, part].max(axis=1) for part in self.configuration.phasor_slices], axis=1)
        is_absent = by_station & Quality.MISSING != 0
        stat = np.where(is_absent, DATA_INVALID, np.where(by_station & Quality.UNSYNCHRONISED, SYNC_ERROR, 0))
        reports = np.arange(block.first_report, block.next_report)
        frames = encode_data(self.configuration, reports, phasors, stat=stat, frequency_hz=frequency_hz)
        return [b"" if absent else frame for frame, absent in zip(frames, is_absent.all(axis=1), strict=True)]


def recording(site: Site, block: Block, frequency_hz: float) -> bytes:
    """A raw frame file with all stations in one stream. Such files can be joined end to end."""
    feed = _feed(site, block.timing, 1, _stations(site))
    head = encode_configuration(feed.configuration, int(block.times_s[0]))
    return head + b"".join(feed.encode(block, frequency_hz))


def stream_feeds(site: Site, timing: Timing) -> list[Feed]:
    """A feed for each of the site's streams.

    A site file does not say which stream carries which station. A stream named after a station carries
    that one, and the other stations are dealt out in turn to the other streams. A redundant one carries all.
    """
    stations = _stations(site)
    carried: dict[str, dict[str, list[int]]] = {s.name.lower(): {} for s in site.streams if not s.redundant}
    if not 0 < len(carried) <= len(stations):
        raise InputError(f"{site.place('streams')}: live simulation needs at least one, and at most one a station")
    others = [name for name in carried if name not in stations] or list(carried)
    turns = cycle(others)
    for name, columns in stations.items():
        carried[name if name in carried else next(turns)][name] = columns
    return [_feed(site, timing, stream.idcode, carried.get(stream.name.lower(), stations)) for stream in site.streams]


def _stations(site: Site) -> dict[str, list[int]]:
    """The columns of each station, by its lower-case name."""
    stations: dict[str, list[int]] = {}
    for column, channel in enumerate(site.channels):
        stations.setdefault((channel.station or UNNAMED_STATION).lower(), []).append(column)
    return stations


def _feed(site: Site, timing: Timing, idcode: int, stations: dict[str, list[int]]) -> Feed:
    described, columns = [], []
    for number, its_columns in enumerate(stations.values()):
        layout = _layout(site, its_columns)
        phasors = tuple(_phasor(site.channels[c] if c >= 0 else None, place) for place, c in enumerate(layout))
        name = _fitting(site.channels[its_columns[0]].station or UNNAMED_STATION)
        described.append(Station(name, (idcode + number) % 0xFFFF, phasors, nominal_hz=round(timing.nominal_hz)))
        columns += layout
    return Feed(site, Configuration(idcode, tuple(described), round(timing.rate_hz)), np.array(columns))


def _layout(site: Site, columns: list[int]) -> list[int]:
    """A station's columns in frame order: numbered channels in their places, named ones in the gaps."""
    sources = {column: site.channels[column].source for column in columns}
    places = {source - 1: column for column, source in sources.items() if isinstance(source, int)}
    named = [column for column, source in sources.items() if isinstance(source, str)]
    count = max(len(places) + len(named), max(places, default=0) + 1)
    unplaced = iter(named)
    return [places[place] if place in places else next(unplaced, -1) for place in range(count)]


def _phasor(channel: Channel | None, place: int) -> Phasor:
    name = channel.source if channel and isinstance(channel.source, str) else f"CHANNEL {place + 1}"
    return Phasor(_fitting(name), is_current=bool(channel and channel.is_current))


def _fitting(name: str) -> str:
    if len(name.encode()) > NAME_BYTES:
        raise InputError(f"the name {name!r} does not fit the {NAME_BYTES} bytes that a C37.118 frame has for it")
    return name
