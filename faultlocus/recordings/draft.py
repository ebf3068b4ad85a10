"""Draft a site file's measurements from a recorder's channels, and from a model if there is one."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from faultlocus.algorithms.commissioning.feeder import phases_at
from faultlocus.errors import InputError, suggestion
from faultlocus.grid.binding import same_name
from faultlocus.grid.network import Network
from faultlocus.grid.site import Measurement
from faultlocus.protocols.recording import Signal
from faultlocus.recordings.bay import are_two_breakers
from faultlocus.recordings.draft_places import HEAD_NAMES, MAX_LISTED, Matcher, Place, shared_words
from faultlocus.recordings.guess import PHASES, Guess, guess_channels

UNKNOWN_BUS, UNKNOWN_ELEMENT = "BUS", "ELEMENT"
FILL_IN = "fill in the capitals, and remove the #"
PART_OF_LINE = "this breaker's current is taken to be part of the line's"


@dataclass(frozen=True)
class Entry:
    measurement: Measurement
    doubts: tuple[str, ...]
    is_placed: bool = True  # False: it is only a pattern for the user to fill in


@dataclass(frozen=True)
class Draft:
    entries: list[Entry]
    unused: list[Signal]


def draft(network: Network | None, levels: Mapping[Signal, float | None], given: Mapping[str, str]) -> Draft:
    """`levels` has every channel with what it read before any fault, and `given` the buses of some stations."""
    signals = list(levels)
    guesses = guess_channels(signals)
    # A PMU derives the positive sequence from the phases, so it adds nothing to them.
    whole = {(guess.first.station, guess.quantity) for guess in guesses if len(guess.signals) == len(PHASES)}
    by_station: dict[str, list[Guess]] = {}
    for guess in guesses:
        if "pos" not in guess.signals or (guess.first.station, guess.quantity) not in whole:
            by_station.setdefault(guess.first.station, []).append(guess)
    if not by_station:
        names = ", ".join(repr(signal.name) for signal in signals[:MAX_LISTED])
        raise InputError(f"no channel is plainly a voltage or a current (there is {names})")
    buses = {}
    for name, bus in given.items():
        if (station := next((each for each in by_station if same_name(name, each)), None)) is None:
            raise InputError(f"--at: the data hold no station {name!r}.{suggestion(name, by_station)}")
        buses[station] = bus
    if network:
        entries = list(_on_model(network, Matcher(network, levels), by_station, buses, signals))
    else:
        entries = [each for station, its in by_station.items() for each in _labelled(its, buses.get(station), signals)]
    used = {signal for its in by_station.values() for guess in its for signal in guess.signals.values()}
    return Draft(entries, [signal for signal in signals if signal not in used])


def _own_doubts(guess: Guess) -> tuple[str, ...]:
    return (*guess.doubts, *dict.fromkeys(signal.doubt for signal in guess.signals.values() if signal.doubt))


def _labelled(guesses: Sequence[Guess], bus: str | None, offered: Sequence[Signal]) -> Iterator[Entry]:
    """With no model, the names of buses and elements are labels, made of the station's and the channels' names."""
    station, labels = guesses[0].first.station or "pmu", dict[int, str]()
    for number, guess in enumerate(guesses):
        is_first_voltage = guess is next((each for each in guesses if each.quantity == "voltage"), None)
        label = " ".join([station, *(shared_words(guess) or ["feeder" if guess.quantity == "current" else "bus"])])
        label = f"{label} {number + 1}" if label in labels.values() else label
        labels[number] = (bus or station) if is_first_voltage else label
    voltages = [number for number, guess in enumerate(guesses) if guess.quantity == "voltage"]
    doubts: tuple[str, ...] = ()
    if len(guesses) - len(voltages) > 1:
        doubts = (
            "each current must flow into the watched zone, and only once: give an incomer `reversed: true`, "
            "and remove a current that is a part or the sum of others",
        )
    currents = [guess for guess in guesses if guess.quantity == "current"]
    is_one_bay = len(currents) == 3 and not shared_words(currents[0]) and are_two_breakers(currents[1:])
    for number, guess in enumerate(guesses):
        if is_one_bay and guess in currents[1:]:
            yield Entry(guess.measurement(bus or station, labels[number], offered), (PART_OF_LINE,), is_placed=False)
        elif guess.quantity == "voltage":
            yield Entry(guess.measurement(labels[number], "", offered), _own_doubts(guess))
        else:
            nearest = max(voltages, key=lambda each: len(guesses[each].words & guess.words), default=None)
            at = bus or station if nearest is None else labels[nearest]
            yield Entry(guess.measurement(at, labels[number], offered), doubts + _own_doubts(guess))
            doubts = ()


def _on_model(
    network: Network,
    matcher: Matcher,
    by_station: Mapping[str, list[Guess]],
    buses: Mapping[str, str],
    offered: Sequence[Signal],
) -> Iterator[Entry]:
    for bus in buses.values():
        phases_at(network, bus)
    homes = {
        station: Place(buses[station]) if station in buses else matcher.station_place(station, guesses)
        for station, guesses in by_station.items()
    }
    currents = {station: sum(each.quantity == "current" for each in its) for station, its in by_station.items()}
    if homeless := [station for station, home in homes.items() if not home and currents[station]]:
        head = next(filter(HEAD_NAMES.search, homeless), homeless[0])
        head_buses = matcher.head_bus(currents[head]), matcher.head_bus(1), matcher.head_bus(2)
        if not any(home and home.bus in head_buses for home in homes.values()):
            homes[head] = Place(
                head_buses[0], None, ("its name tells no bus, so it is taken to be at the feeder's head",)
            )
    for station, guesses in by_station.items():
        home = homes[station]
        doubts = home.doubts if home else (f"nothing tells where {station} is: {FILL_IN}",)
        for guess, place in zip(
            guesses, matcher.places(guesses, home.bus) if home else [None] * len(guesses), strict=True
        ):
            doubts += _own_doubts(guess) + (place.doubts if place else ())
            phases = _phases_of(network, place) if place else ""
            kept = {key: signal for key, signal in guess.signals.items() if len(phases) == 3 or set(key) <= set(phases)}
            if place and len(kept) < len(guess.signals):
                doubts += (f"the model has only phase {' and '.join(phases)} here",)
            if place and kept:
                element = place.element.name if place.element else ""
                yield Entry(replace(guess, signals=kept).measurement(place.bus, element, offered), doubts)
            else:
                doubts += (f"nothing tells what these measure: {FILL_IN}",) if home else ()
                yield Entry(guess.measurement(UNKNOWN_BUS, UNKNOWN_ELEMENT, offered), doubts, is_placed=False)
            doubts = ()


def _phases_of(network: Network, place: Place) -> str:
    nodes, element = network.bus_nodes[place.bus], place.element
    phases = phases_at(network, place.bus)
    return "".join(phase for phase in phases if not element or nodes[PHASES.index(phase) + 1] in element.nodes)
