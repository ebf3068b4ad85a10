"""Match a recorder's channels with a model's buses and elements, for a draft of the site file."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from faultlocus.algorithms.commissioning.feeder import feeder_head, phases_at
from faultlocus.errors import InputError, suggestion
from faultlocus.grid.binding import same_name
from faultlocus.grid.network import Element, Network
from faultlocus.grid.site import Measurement
from faultlocus.grid.topology import Topology
from faultlocus.protocols.recording import Recording, Signal
from faultlocus.recordings.guess import PHASES, Guess, guess_channels

UNKNOWN_BUS, UNKNOWN_ELEMENT = "BUS", "ELEMENT"
HEAD_NAMES = re.compile(r"subst|\bsub\b|head|feeder|source|incom", re.IGNORECASE)
LEVEL_TOLERANCE = 0.2
MAX_LISTED = 6


@dataclass(frozen=True)
class Entry:
    measurement: Measurement
    doubts: tuple[str, ...]
    is_placed: bool = True  # False: it is only a pattern for the user to fill in


@dataclass(frozen=True)
class Draft:
    entries: list[Entry]
    unused: list[Signal]


def draft(network: Network, recordings: Sequence[Recording], told: Mapping[str, str]) -> Draft:
    """`told` gives the buses of some stations."""
    signals = list(dict.fromkeys(signal for recording in recordings for signal in recording.signals))
    guesses = guess_channels(signals)
    # A PMU derives the positive sequence from the phases, so it adds nothing to them.
    whole = {(guess.first.station, guess.quantity) for guess in guesses if len(guess.signals) == len(PHASES)}
    guesses = [
        each for each in guesses if "pos" not in each.signals or (each.first.station, each.quantity) not in whole
    ]
    if not guesses:
        names = ", ".join(repr(signal.name) for signal in signals[:MAX_LISTED])
        raise InputError(f"{recordings[0].path.name}: no channel is plainly a voltage or a current (there is {names})")
    stations = list(dict.fromkeys(guess.first.station for guess in guesses))
    for name, bus in told.items():
        if not any(same_name(name, station) for station in stations):
            raise InputError(f"--at: the data hold no station {name!r}.{suggestion(name, stations)}")
        phases_at(network, bus)

    matcher, places = _Matcher(network), {}
    by_station = {station: [each for each in guesses if each.first.station == station] for station in stations}
    levels_v = {station: _level_v(recordings, its) for station, its in by_station.items()}
    for station, its in by_station.items():
        bus_told = next((bus for name, bus in told.items() if same_name(name, station)), None)
        places[station] = (bus_told, ()) if bus_told else matcher.bus_of(station, its, levels_v[station])
    homeless = [s for s in stations if not places[s][0] and any(each.quantity == "current" for each in by_station[s])]
    if homeless and all(bus != matcher.head_bus for bus, _ in places.values()):
        head = next(filter(HEAD_NAMES.search, homeless), homeless[0])
        places[head] = matcher.head_bus, ("its name tells no bus, so it is taken to be at the feeder's head",)
    entries = [
        entry
        for station, its in by_station.items()
        for entry in matcher.entries(its, *places[station], levels_v[station], signals)
    ]
    used = {signal for guess in guesses for signal in guess.signals.values()}
    return Draft(entries, [signal for signal in signals if signal not in used])


class _Matcher:
    def __init__(self, network: Network) -> None:
        self._network, self._topology = network, Topology(network)
        self.head_bus, self._head_element = feeder_head(network)

    def bus_of(self, station: str, guesses: list[Guess], level_v: float | None) -> tuple[str | None, tuple[str, ...]]:
        buses = self._network.bus_nodes
        if (name := station.strip().lower()) in buses and self._suits(name, level_v):
            return name, ()
        words = _words(station).union(
            *(_words(f"{g.first.name} {g.first.circuit}") for g in guesses if g.quantity == "voltage")
        )
        # The 2 of "PMU 2" counts PMUs, not buses.
        named = sorted(words & buses.keys() - set(re.findall(r"pmu[\W_]*(\d+)", name)))
        if not any(self._suits(bus, level_v) for bus in named) and name in buses:
            named = []  # it is named after the low-voltage side of its transformer, or the like
        if not named and HEAD_NAMES.search(station):
            return None, ()
        elements = [
            each for each in self._network.elements.values() if _own_name(each) in _words(station) - set("0123456789")
        ]
        able = named or [bus for element in elements for bus in element.buses] + [name] * (name in buses)
        if not able:
            return None, ()
        bus = min(able, key=lambda each: (not self._suits(each, level_v), self._topology.from_source_m(each)))
        if len(named) == 1 and not bus.isdigit():
            return bus, ()
        return bus, (
            f"bus {bus} is a guess from the name" + (f" of {elements[0].name}" if elements and not named else ""),
        )

    def entries(
        self,
        guesses: list[Guess],
        bus: str | None,
        doubts: tuple[str, ...],
        level_v: float | None,
        offered: list[Signal],
    ) -> Iterator[Entry]:
        if bus is None:
            doubts = (f"nothing tells where {guesses[0].first.station} is: fill in the capitals, and remove the #",)
            for guess in guesses:
                yield Entry(guess.measurement(UNKNOWN_BUS, UNKNOWN_ELEMENT, offered), doubts + guess.doubts, False)
                doubts = ()
            return
        if level_v and not self._suits(bus, level_v):
            doubts += (f"it reads {level_v:.4g} V, but bus {bus} has {self._base_v(bus):.4g} V to earth",)
        taken: set[Element | None] = set()
        for guess in guesses:
            element, unsure = self._element(guess, bus, taken) if guess.quantity == "current" else (None, ())
            nodes = self._network.bus_nodes[bus]
            phases = [
                p for p in phases_at(self._network, bus) if not element or nodes[PHASES.index(p) + 1] in element.nodes
            ]
            kept = {p: signal for p, signal in guess.signals.items() if p in phases or len(phases) == len(PHASES)}
            is_placed = bool(kept) and element not in taken and (element is None) == (guess.quantity == "voltage")
            if len(kept) < len(guess.signals):
                unsure += (f"the model has only phase {' and '.join(phases)} here",)
            if is_placed:
                taken.add(element)
                measurement = replace(guess, signals=kept).measurement(bus, element.name if element else "", offered)
            else:
                unsure += ("nothing tells what these measure: fill in the capitals, and remove the #",)
                measurement = guess.measurement(UNKNOWN_BUS, UNKNOWN_ELEMENT, offered)
            yield Entry(measurement, doubts + guess.doubts + unsure, is_placed)
            doubts = ()

    def _element(self, guess: Guess, bus: str, taken: set[Element | None]) -> tuple[Element | None, tuple[str, ...]]:
        feeding = self._topology.path_to_source(bus)[:1]
        able = [
            each for each in self._network.elements.values() if bus in each.buses and each.closed and each not in taken
        ]
        for words in (_words(f"{guess.first.name} {guess.first.circuit}"), _words(guess.first.station) - {bus}):
            if len(named := [element for element in able if _own_name(element) in words]) == 1:
                return named[0], ()
        if not able:
            return None, ()
        # A CT usually looks away from the source, and a PMU is often there for a generator.
        able.sort(
            key=lambda each: (
                each is not self._head_element,
                each in feeding,
                each.kind in ("load", "capacitor", "line"),
            )
        )
        others = ", ".join(element.name for element in able[1:MAX_LISTED])
        return able[0], (f"{able[0].name} is a guess; also at this bus: {others}",) if others else ()

    def _base_v(self, bus: str) -> float:
        return float(self._network.node_base_v[next(iter(self._network.bus_nodes[bus].values()))])

    def _suits(self, bus: str, level_v: float | None) -> bool:
        return not level_v or abs(level_v - self._base_v(bus)) < LEVEL_TOLERANCE * self._base_v(bus)


def _own_name(element: Element) -> str:
    return element.name.partition(".")[2].lower()


def _words(name: str) -> set[str]:
    """All that may be a name in the model: `BUS_650` gives `bus_650`, `bus` and `650`."""
    name = name.lower()
    return {*name.split(), *re.findall(r"[^\W_]+", name), *re.findall(r"(?:bus|node|line)([^\W_]+)", name)}


def _level_v(recordings: Sequence[Recording], guesses: list[Guess]) -> float | None:
    """The RMS value of the first voltage at the start of its recording."""
    signal = next((guess.first for guess in guesses if guess.quantity == "voltage"), None)
    for recording in recordings:
        if signal in recording.signals and (chunk := next(recording.chunks([recording.signals.index(signal)]), None)):
            sizes = np.abs(chunk.values[np.isfinite(chunk.values)])
            # Half of a sine wave lies above its RMS value.
            return level_v if len(sizes) and math.isfinite(level_v := float(np.median(sizes))) else None
    return None
