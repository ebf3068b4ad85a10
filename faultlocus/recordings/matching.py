"""Find each of a site's channels among the signals of its recordings."""

import re
from collections.abc import Sequence

from faultlocus.errors import InputError
from faultlocus.grid.binding import position_of, same_name, station_of
from faultlocus.grid.site import Site
from faultlocus.protocols.recording import Recording, Signal
from faultlocus.recordings.export import exported_name

Wiring = dict[int, int]  # from a column of the site to an index into a recording's signals


def match_channels(site: Site, recordings: Sequence[Recording]) -> dict[Recording, Wiring]:
    """The recordings that hold channels of the site. Every channel is in at least one."""
    try:
        return _match(site, recordings)
    except InputError as error:
        if sum(recording.find_more_signals() for recording in recordings):
            return match_channels(site, recordings)
        others = " and the other recordings" if len(recordings) > 1 else ""
        raise InputError(f"{recordings[0].path}{others}: {error}") from None


def _match(site: Site, recordings: Sequence[Recording]) -> dict[Recording, Wiring]:
    wirings: dict[Recording, Wiring] = {}
    stations = {recording: _by_station(recording) for recording in recordings}
    for column in range(len(site.channels)):
        for recording, index in _find(site, column, stations).items():
            wirings.setdefault(recording, {})[column] = index
    return wirings


def _by_station(recording: Recording) -> dict[str, list[int]]:
    stations: dict[str, list[int]] = {}
    for index, signal in enumerate(recording.signals):
        stations.setdefault(signal.station, []).append(index)
    return stations


def _find(site: Site, column: int, stations: dict[Recording, dict[str, list[int]]]) -> dict[Recording, int]:
    channel = site.channels[column]
    found: dict[Recording, int] = {}
    holders: set[str] = set()
    errors = []
    for recording, its_stations in stations.items():
        if recording.is_export:
            names = [signal.name for signal in recording.signals]
            if exported_name(channel) in names:
                found[recording] = names.index(exported_name(channel))
                continue
        for station, indices in its_stations.items():
            signals = [recording.signals[index] for index in indices]
            if channel.station is None or same_name(station, channel.station):
                try:
                    found[recording] = indices[position_of(site, column, _names(signals, channel.source))]
                except InputError as error:
                    errors.append(error)
                else:
                    holders.add(station.casefold() if recording.names_its_stations else "")
            elif (position := _with_station_in_name(signals, channel.station, str(channel.source))) is not None:
                found[recording] = indices[position]
    if len(holders) > 1 or not (found or errors):
        station_of(site, column, list({station: None for names in stations.values() for station in names}))
    if not found:
        raise errors[0]
    return found


def _names(signals: Sequence[Signal], wanted: int | str) -> list[str]:
    """The signals' names. If none is the wanted one, an alias that is stands in."""
    names = [signal.name for signal in signals]
    if isinstance(wanted, int) or any(same_name(name, wanted) for name in names):
        return names
    return [wanted if any(same_name(alias, wanted) for alias in s.aliases) else s.name for s in signals]


def _with_station_in_name(signals: Sequence[Signal], station: str, name: str) -> int | None:
    """A concentrator exports many stations to one file, with names such as `STATION:NAME`."""
    wanted = _words(f"{station} {name}")
    matches = (p for p, signal in enumerate(signals) if wanted in map(_words, (signal.name, *signal.aliases)))
    return next(matches, None)


def _words(name: str) -> list[str]:
    return re.sub(r"[:/_.|!]|-(?=[\w ])", " ", name).casefold().split()
