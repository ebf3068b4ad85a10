"""Find the buses and elements of a model that a recorder's channels measure, by their names and their levels."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
from scipy.optimize import linear_sum_assignment

from faultlocus.algorithms.commissioning.feeder import feeder_head
from faultlocus.grid.network import Element, Network, with_earth
from faultlocus.grid.site import LINE_TO_LINE
from faultlocus.grid.topology import Topology
from faultlocus.protocols.recording import Signal
from faultlocus.recordings.guess import Guess

HEAD_NAMES = re.compile(r"subst|\bsub\b|head|feeder|source|incom", re.IGNORECASE)
QUALIFIER = re.compile(r" \(\d+( #\d+)?\)$")  # that `distinct_names` gives a namesake
LEVEL_TOLERANCE = 0.2
MAX_LISTED = 6
MAX_BAY_M = 30  # a line this short leads from a busbar to a feeder's first bus
MAX_WORDS_IN_NAME = 4
IDLE_A = 1.0  # currents below this are alike


@dataclass(frozen=True)
class Place:
    bus: str
    element: Element | None = None
    doubts: tuple[str, ...] = ()


def shared_words(guess: Guess) -> list[str]:
    """The words of its channels' names, less those that tell the phase, and then the words of its circuit."""
    names = [_words(signal.name) for signal in guess.signals.values()]
    return [word for word in names[0] if all(word in name for name in names)] + _words(guess.first.circuit)


class Matcher:
    def __init__(self, network: Network, levels: Mapping[Signal, float | None]) -> None:
        self._network, self._topology, self._levels = network, Topology(network), levels
        self._head_bus, self._head_element = feeder_head(network)
        self._buses = _by_spelling((bus, bus) for bus in network.bus_nodes)
        named = [(name, network.element(name)) for name in (*network.elements, *network.switching_devices)]
        self._elements = _by_spelling((name.partition(".")[2], element.name) for name, element in named)

    def station_place(self, station: str, guesses: Sequence[Guess]) -> Place | None:
        """By the station's own name, its voltages' names, or the elements after which its currents are named."""
        voltages = [guess for guess in guesses if guess.quantity == "voltage"]
        level_v, name = self.level_v(voltages[0]) if voltages else None, station.strip().lower()
        is_a_bus = name in self._network.bus_nodes
        if is_a_bus and self._suits(name, level_v):
            return Place(name)
        # The numbers in "PMU 2" and in a namesake's "NAME (2)" are not those of buses.
        spellings = _spellings(_words(re.sub(r"pmu[\W_]*\d+", "", QUALIFIER.sub("", name))))
        named = _found(self._buses, spellings.union(*(_spellings(shared_words(each)) for each in voltages[:1])))
        if is_a_bus and not any(self._suits(bus, level_v) for bus in named):
            named = []  # it is named after the low-voltage side of its transformer, or the like
        written = " ".join([name, *(f"{each.label} {each.first.circuit}".lower() for each in voltages[:1])])
        if len(named) == 1 and not named[0].isdigit() and named[0] in written:
            return Place(named[0])
        if named:
            bus = self._likeliest(named, level_v)
            return Place(bus, None, (f"bus {bus} is a guess from the name",))
        by_current = [self._named_elements(guess) for guess in guesses if guess.quantity == "current"]
        if (busbar := self._busbar_of(by_current)) and self._suits(busbar, level_v):
            return Place(busbar, None, (f"bus {busbar} is a guess from the names of the currents",))
        if HEAD_NAMES.search(station):
            return None
        elements = [self._network.element(each) for each in _found(self._elements, spellings - set("0123456789"))]
        if not (able := [bus for element in elements for bus in element.buses] + [name] * is_a_bus):
            return None
        bus = self._likeliest(able, level_v)
        return Place(bus, None, (f"bus {bus} is a guess from the name{f' of {elements[0].name}' if elements else ''}",))

    def head_bus(self, current_count: int) -> str:
        """The feeder's first bus or, for a PMU with several currents, the busbar from which its bay leaves."""
        buses = self._bay_buses(self._head_bus)
        return next((bus for bus in buses if len(self._at(bus)) > current_count), buses[-1 if current_count > 1 else 0])

    def places(self, guesses: Sequence[Guess], bus: str) -> list[Place | None]:
        """For each of a station's guesses, given the station's bus."""
        places: dict[int, Place] = {}
        for number, guess in enumerate(guesses):
            taken = [(place.bus, place.element) for place in places.values()]
            place = (
                self._current_place(guess, bus)
                if guess.quantity == "current"
                else self._voltage_place(guess, bus, taken)
            )
            if place and (place.bus, place.element) not in taken:
                places[number] = place
        # A current that is named after an element in a bay has taken that bay's breaker too.
        taken_elements = {place.element for place in places.values()}
        for place in places.values():
            taken_elements.update(
                self._topology.path_to_source(place.bus)[: max(len(self._bay_to(place.bus, bus)) - 1, 0)]
            )
        unnamed = [n for n, guess in enumerate(guesses) if guess.quantity == "current" and n not in places]
        free = [element for element in self._at(bus) if element not in taken_elements]
        by_level = self._by_level([guesses[number] for number in unnamed], free, bus)
        places |= {unnamed[row]: place for row, place in by_level.items()}
        return [places.get(number) for number in range(len(guesses))]

    def level_v(self, guess: Guess) -> float | None:
        """From phase to earth."""
        key, signal = next(iter(guess.signals.items()))
        level_v = self._levels[signal]
        return level_v / math.sqrt(3) if level_v and key in LINE_TO_LINE else level_v

    def _voltage_place(self, guess: Guess, bus: str, taken: list[tuple[str, Element | None]]) -> Place | None:
        level_v, doubts = self.level_v(guess), tuple[str, ...]()
        if (bus, None) in taken:
            if not (named := _found(self._buses, _spellings(shared_words(guess)))):
                return None
            bus = self._likeliest(named, level_v)
            doubts = (f"bus {bus} is a guess from the name",)
        if not self._suits(bus, level_v):
            doubts += (f"it reads {level_v:.4g} V, but bus {bus} has {self._base_v(bus):.4g} V to earth",)
        return Place(bus, None, doubts)

    def _current_place(self, guess: Guess, bus: str) -> Place | None:
        """Where a name leads to one element at the bus, or else to one in a bay of it."""
        by_station = _found(self._elements, _spellings(_words(guess.first.station)) - {bus})
        for named in (self._named_elements(guess), [self._network.element(name) for name in by_station]):
            if len(here := [element for element in named if bus in element.buses]) == 1:
                return Place(bus, here[0])
            if len(near := [element for element in named if self._bay_to(self._fed_bus(element), bus)]) == 1:
                return Place(self._fed_bus(near[0]), near[0])
        return None

    def _by_level(self, guesses: Sequence[Guess], free: list[Element], bus: str) -> dict[int, Place]:
        """Several currents go to the elements whose currents in the model are most like them."""
        feeding = self._topology.path_to_source(bus)[:1]
        # A CT usually looks away from the source, and a PMU is often there for a generator.
        free.sort(
            key=lambda each: (
                each is not self._head_element,
                each in feeding,
                each.kind in ("load", "capacitor", "line"),
            )
        )
        cost = np.tile(1e-3 * np.arange(len(free)), (len(guesses), 1))
        levels_a, basis = [self._levels[guess.first] or 0 for guess in guesses], "a guess"
        if len(guesses) > 1 and any(levels_a) and free and self._network.reference_v is not None:
            cost = (
                cost
                + np.subtract.outer(*(np.log(np.add(each, IDLE_A)) for each in (levels_a, self._model_a(free, bus))))
                ** 2
            )
            basis = "a guess from the size of the current"
        places = {}
        for row, column in zip(*linear_sum_assignment(cost), strict=True):
            others = ", ".join([each.name for each in free if each is not free[column]][:MAX_LISTED])
            doubts = (f"{free[column].name} is {basis}; also at this bus: {others}",) if others else ()
            places[int(row)] = Place(bus, free[column], doubts)
        return places

    def _model_a(self, elements: Sequence[Element], bus: str) -> list[float]:
        """The largest phase current of each at this bus, in the model's own power flow."""
        network, devices = self._network, self._network.devices
        assert network.reference_v is not None
        emfs_v, currents_a = {source.element: source.emf_v for source in network.sources}, []
        for element in elements:
            voltages_v = with_earth(network.reference_v)[element.nodes]
            voltages_v[0, : len(emfs_v.get(element.name, ()))] -= emfs_v.get(element.name, ())
            through_a = (element.admittance_s @ voltages_v.ravel()).reshape(element.nodes.shape)[
                element.buses.index(bus)
            ]
            own = [branch for branch, name in enumerate(devices.element) if name == element.name]
            drawn_a = np.abs(devices.power_va[own] / devices.base_v[own])
            currents_a.append(float(max([*np.abs(through_a), *drawn_a])))
        return currents_a

    def _named_elements(self, guess: Guess) -> list[Element]:
        return [self._network.element(name) for name in _found(self._elements, _spellings(shared_words(guess)))]

    def _busbar_of(self, named: Sequence[list[Element]]) -> str | None:
        """The bus nearest to them in whose bays most currents have a namesake. One alone must have only one."""
        reached = [dict.fromkeys(bus for each in elements for bus in self._reached_from(each)) for elements in named]
        counts = {bus: sum(bus in buses for buses in reached) for buses in reached for bus in buses}
        if not counts or (max(counts.values()) == 1 and sum(map(len, named)) > 1):
            return None
        buses = self._bay_buses(max(counts, key=counts.__getitem__))
        return next((bus for bus in buses if len(self._at(bus)) >= len(named)), buses[0])

    def _reached_from(self, element: Element) -> list[str]:
        return [*self._bay_buses(self._fed_bus(element)), *element.buses]

    def _bay_buses(self, bus: str) -> list[str]:
        """This bus, and those towards the source that only switches and short links part from it."""
        links = takewhile(
            lambda each: each.length_m is not None and each.length_m <= MAX_BAY_M, self._topology.path_to_source(bus)
        )
        return [bus, *map(self._fed_bus, links)]

    def _bay_to(self, bus: str, busbar: str) -> list[str]:
        buses = self._bay_buses(bus)
        return buses[: buses.index(busbar) + 1] if busbar in buses else []

    def _fed_bus(self, element: Element) -> str:
        return min(element.buses, key=self._topology.from_source_m)

    def _at(self, bus: str) -> list[Element]:
        return [each for each in self._network.elements.values() if bus in each.buses and each.closed]

    def _likeliest(self, buses: Iterable[str], level_v: float | None) -> str:
        return min(buses, key=lambda each: (not self._suits(each, level_v), self._topology.from_source_m(each)))

    def _base_v(self, bus: str) -> float:
        return float(self._network.node_base_v[next(iter(self._network.bus_nodes[bus].values()))])

    def _suits(self, bus: str, level_v: float | None) -> bool:
        return not level_v or abs(level_v - self._base_v(bus)) < LEVEL_TOLERANCE * self._base_v(bus)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.lower())


def _spellings(words: Sequence[str]) -> set[str]:
    """All that may be a name in the model, without its separators: `BUS_650` gives `bus650`, `bus` and `650`."""
    runs = {"".join(words[n : n + count]) for n in range(len(words)) for count in range(1, MAX_WORDS_IN_NAME + 1)}
    return runs | {re.sub(r"^(bus|node|line)(?=.)", "", run) for run in runs}


def _by_spelling(named: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for own_name, name in named:
        names.setdefault("".join(_words(own_name)), []).append(name)
    return names


def _found(names: Mapping[str, list[str]], spellings: set[str]) -> list[str]:
    """A spelling that is only part of another that is found does not count: `CB 10` is not bus 10."""
    known = spellings & names.keys()
    whole = [each for each in sorted(known) if not any(each != other and each in other for other in known)]
    return list(dict.fromkeys(name for each in whole for name in names[each]))
