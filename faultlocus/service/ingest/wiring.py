"""Which phasor and digital bit of which stream goes where in a site's slots."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from faultlocus.errors import InputError, suggestion
from faultlocus.grid.binding import position_of, same_name, station_of
from faultlocus.grid.site import Site
from faultlocus.protocols.c37118 import Configuration, Decoder, Station, decoder_for
from faultlocus.protocols.c37118.configuration import BITS_PER_WORD
from faultlocus.protocols.c37118.naming import distinct_names, folded, qualified_name
from faultlocus.service.broker.layouts import layout_of

LINK = np.dtype((np.intp, 2))
REDUNDANT_HINT = "mark the stream `redundant: true`."


@dataclass(frozen=True)
class SwitchBit:
    switch: int  # index into Site.switches
    station: int  # within the frame
    word: int  # among all digital words of the frame
    bit: int
    closed_when: bool


@dataclass(eq=False)
class Wires:
    """One stream's share of a site, under one configuration."""

    decoder: Decoder
    layout_id: int
    stations: dict[int, Station] = field(default_factory=dict)  # those that the site uses, by their place in the frame
    links: list[tuple[int, int]] = field(default_factory=list)  # a phasor of the frame, and its column in the site
    switches: list[SwitchBit] = field(default_factory=list)

    @cached_property
    def route(self) -> bytes:
        """`links` as packed `LINK`s. Many of these join far faster than arrays do."""
        return np.array(self.links, np.intp).tobytes()

    def become(self, other: "Wires") -> None:
        """In place, so that it holds for the frames in open slots too."""
        self.layout_id, self.stations = other.layout_id, other.stations
        self.links, self.switches, self.route = other.links, other.switches, other.route


@dataclass(frozen=True)
class Copy:
    """One station as one stream carries it."""

    stream: int
    wires: Wires
    configuration: Configuration
    number: int

    @property
    def station(self) -> Station:
        return self.configuration.stations[self.number]


@dataclass(frozen=True)
class Wiring:
    wires: list[Wires | None]  # for each of the site's streams; None where it brings nothing
    problems: list[str]  # what in the site file does not fit
    presumed_copies: list[tuple[Copy, Copy]]  # a station, and one that merely has the same name and IDCODE


def wire(site: Site, configurations: Sequence[Configuration | None], unequal: Collection[tuple[str, str]]) -> Wiring:
    """`unequal` holds the stream and name of presumed copies that turned out to be other PMUs."""
    layout_id = layout_of(site)
    wires = [Wires(decoder_for(each), layout_id) if each else None for each in configurations]
    offered = [
        Copy(stream, its_wires, configuration, number)
        for stream, (configuration, its_wires) in enumerate(zip(configurations, wires, strict=True))
        if configuration and its_wires
        for number in range(len(configuration.stations))
    ]
    stations, problems, presumed_copies = _by_name(site, offered, unequal)

    def may_yet_come(station: str | None) -> bool:
        return None in configurations and not any(station is None or same_name(station, name) for name in stations)

    for column, channel in enumerate(site.channels):
        try:
            for copy in [] if may_yet_come(channel.station) else stations[station_of(site, column, list(stations))]:
                position = position_of(site, column, [phasor.name for phasor in copy.station.phasors])
                copy.wires.stations[copy.number] = copy.station
                copy.wires.links.append((copy.configuration.phasor_slices[copy.number].start + position, column))
        except InputError as error:
            problems.append(str(error))
    for number, switch in enumerate(site.switches):
        try:
            if not may_yet_come(switch.station):
                _wire_switch(site, number, stations)
        except InputError as error:
            problems.append(f"{site.place('switches', number)}.{error}")
    used = [each if each and (each.links or each.switches) else None for each in wires]
    return Wiring(used, list(dict.fromkeys(problems)), presumed_copies)


def _by_name(
    site: Site, offered: Sequence[Copy], unequal: Collection[tuple[str, str]]
) -> tuple[dict[str, list[Copy]], list[str], list[tuple[Copy, Copy]]]:
    """The copies of each station under the name that the site file uses, the name clashes, and the presumed copies."""
    offered = sorted(offered, key=lambda copy: site.streams[copy.stream].redundant)
    mentions = [channel.station for channel in site.channels] + [switch.station for switch in site.switches]
    named = {folded(name) for name in mentions if name}
    stations: dict[str, list[Copy]] = {}
    firsts: dict[str, list[Copy]] = {}  # the same lists, by the stations' own names
    problems, presumed_copies = [], []
    for copy, name in zip(offered, distinct_names((c.station.name, c.station.idcode) for c in offered), strict=True):
        station, stream = copy.station, site.streams[copy.stream]
        copies = firsts.get(folded(station.name))
        if copies is None:
            stations[name] = firsts[folded(station.name)] = [copy]
            if folded(qualified := qualified_name(name, station.idcode)) in named:
                stations[qualified] = stations[name]
            continue
        is_twin = station.idcode == copies[0].station.idcode and copy.stream != copies[0].stream
        is_used = not named or any(stations[known] is copies for known in stations if folded(known) in named)
        if folded(name) in named:
            stations[name] = [copy]
        elif stream.redundant and copy.stream != copies[-1].stream:
            copies.append(copy)
        elif is_twin and (stream.name, station.name) not in unequal:
            copies.append(copy)
            presumed_copies += [(copies[0], copy)] * is_used
        elif is_used:
            hint = "Its values differ from the first one's." if is_twin else "If it is the same PMU, " + REDUNDANT_HINT
            problems.append(
                f"site {site.name}: stream {stream.name}: a second station is named {station.name!r}, and is left "
                f"out. {hint} To use it, rename it in the PMU or call it {name!r} in the site file."
            )
    return stations, problems, presumed_copies


def _wire_switch(site: Site, number: int, stations: dict[str, list[Copy]]) -> None:
    switch = site.switches[number]
    names = [name for name in stations if switch.station is None or same_name(name, switch.station)]
    if len(names) != 1:
        cause = "needed, as there are several" if names else f"the data hold no station {switch.station!r}"
        raise InputError(f"station: {cause}.{suggestion(switch.station or '', stations)}")
    for copy in stations[names[0]]:
        bits = copy.station.digital_names
        if isinstance(switch.channel, int):
            found = [switch.channel - 1] if 0 < switch.channel <= len(bits) else []
        else:
            found = [position for position, name in enumerate(bits) if same_name(name, switch.channel)]
        if len(found) != 1:
            hint = " Give its number." if found else suggestion(str(switch.channel), filter(None, bits))
            raise InputError(f"channel: the station has {len(found)} digital channels {switch.channel!r}.{hint}")
        word, bit = divmod(found[0], BITS_PER_WORD)
        word += sum(len(station.digitals) for station in copy.configuration.stations[: copy.number])
        copy.wires.stations[copy.number] = copy.station
        copy.wires.switches.append(SwitchBit(number, copy.number, word, bit, switch.closed_when))
