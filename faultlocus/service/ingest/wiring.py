"""Which phasor and digital bit of which stream goes where in a site's slots."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from faultlocus.errors import InputError, suggestion
from faultlocus.grid.binding import position_of, same_name, station_of
from faultlocus.grid.site import Site
from faultlocus.protocols.c37118 import Configuration, Decoder, Station, decoder_for
from faultlocus.protocols.c37118.configuration import BITS_PER_WORD

LINK = np.dtype((np.intp, 2))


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
    links: list[tuple[int, int]] = field(default_factory=list)  # a phasor of the frame, and its column in the site
    switches: list[SwitchBit] = field(default_factory=list)

    @cached_property
    def route(self) -> bytes:
        """`links` as packed `LINK`s. Many of these join far faster than arrays do."""
        return np.array(self.links, np.intp).tobytes()


@dataclass(frozen=True)
class _Copy:
    """One station as one stream carries it."""

    wires: Wires
    configuration: Configuration
    number: int

    @property
    def station(self) -> Station:
        return self.configuration.stations[self.number]


def wire(site: Site, configurations: Sequence[Configuration | None]) -> tuple[list[Wires | None], list[str]]:
    """The wires of each of the site's streams, None where it brings nothing; and what in the site file does not fit."""
    wires = [Wires(decoder_for(configuration)) if configuration else None for configuration in configurations]
    problems: list[str] = []
    stations: dict[str, list[_Copy]] = {}
    by_rank = sorted(zip(site.streams, configurations, wires, strict=True), key=lambda each: each[0].redundant)
    for stream, configuration, its_wires in by_rank:
        if configuration is None or its_wires is None:
            continue
        for number, station in enumerate(configuration.stations):
            name = next((known for known in stations if same_name(known, station.name)), station.name)
            copies = stations.setdefault(name, [])
            if copies and copies[0].station.idcode != station.idcode and not stream.redundant:
                problems.append(
                    f"site {site.name}: stream {stream.name}: a second station is named {name!r}, and is left out. "
                    "Rename it in the PMU or, if it is the same PMU, mark the stream `redundant: true`."
                )
            else:
                copies.append(_Copy(its_wires, configuration, number))

    def may_yet_come(station: str | None) -> bool:
        return None in configurations and not any(station is None or same_name(station, name) for name in stations)

    for column, channel in enumerate(site.channels):
        try:
            for copy in [] if may_yet_come(channel.station) else stations[station_of(site, column, list(stations))]:
                position = position_of(site, column, [phasor.name for phasor in copy.station.phasors])
                copy.wires.links.append((copy.configuration.phasor_slices[copy.number].start + position, column))
        except InputError as error:
            problems.append(str(error))
    for number, switch in enumerate(site.switches):
        try:
            if not may_yet_come(switch.station):
                _wire_switch(site, number, stations)
        except InputError as error:
            problems.append(f"{site.place('switches', number)}.{error}")
    return [each if each and (each.links or each.switches) else None for each in wires], list(dict.fromkeys(problems))


def _wire_switch(site: Site, number: int, stations: dict[str, list[_Copy]]) -> None:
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
        copy.wires.switches.append(SwitchBit(number, copy.number, word, bit, switch.closed_when))
