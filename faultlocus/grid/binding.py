"""Match a site's channels to the channels that streams or recordings offer."""

from collections.abc import Iterable, Sequence

from faultlocus.errors import InputError, suggestion
from faultlocus.grid.site import Site


def station_of(site: Site, column: int, stations: Sequence[str]) -> str:
    """Which of all the `stations` on offer carries a site's channel."""
    channel = site.channels[column]
    place = site.place("measurements", channel.measurement, "station")
    if channel.station is None:
        if len(stations) != 1:
            raise InputError(f"{place}: needed, as the data hold {len(stations)} stations.{suggestion('', stations)}")
        return stations[0]
    for station in stations:
        if same_name(station, channel.station):
            return station
    raise InputError(f"{place}: the data hold no station {channel.station!r}.{suggestion(channel.station, stations)}")


def position_of(site: Site, column: int, names: Sequence[str]) -> int:
    """Where a site's channel stands, counted from 0, among the `names` of its station's channels."""
    channel = site.channels[column]
    place = site.place("measurements", channel.measurement, "channels", channel.phase)
    if isinstance(channel.source, int):
        if channel.source > len(names):
            raise InputError(f"{place}: there is no channel {channel.source}; the station has {len(names)}.")
        return channel.source - 1
    matches = [position for position, name in enumerate(names) if same_name(name, channel.source)]
    if not matches:
        raise InputError(f"{place}: there is no channel {channel.source!r}.{suggestion(channel.source, names)}")
    if len(matches) > 1:
        raise InputError(f"{place}: channels {_numbers(matches)} are all named {channel.source!r}; give a number.")
    return matches[0]


def same_name(one: str, other: str) -> bool:
    return one.casefold().split() == other.casefold().split()


def _numbers(positions: Iterable[int]) -> str:
    return ", ".join(str(position + 1) for position in positions)
