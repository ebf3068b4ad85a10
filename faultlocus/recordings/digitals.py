"""A record's digital channels: trips, breaker positions, and the switches that the site file declares."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from operator import attrgetter

import numpy as np

from faultlocus.errors import InputError, suggestion
from faultlocus.events import DigitalChange, DigitalMeaning, Event, rfc3339
from faultlocus.grid.binding import same_name
from faultlocus.grid.site import Site
from faultlocus.protocols.recording import NS_PER_S, Recording, Signal

# Channel names, as relays and recorders of several countries write them.
START, END = r"(?<![^\W\d_])", r"(?![^\W\d_])"
TRIP = re.compile(
    rf"trip|trp|{START}(?:tr|tp[abc]|3pt|op|operated?|aus){END}|disparo|operado|ausl[oö]s|d[ée]cl|scatto|跳闸|跳[abc]|动作"
    r"|отключение|сраб",
    re.I,
)
CLOSED = re.compile(
    rf"(?<!\d)52(?:[ _]?3?p?)a|{START}closed|合位|рпв|включен{END}|cerrad|fechad|geschlossen|fermé|chius", re.I
)
OPEN = re.compile(
    rf"(?<!\d)52[ _]?b{END}|{START}open(?:ed)?{END}|分位|跳位|рпо|отключен{END}|abiert|abert|offen|ouvert", re.I
)
NEITHER = re.compile(
    rf"block|blk|circuit (?!br)|superv|coil|alarm|{START}(?:t?led|ct|vt|cmd|command|conductor|sync|ff){END}"
    r"|fuse|ready|enabl|inhib|unlatch|reset|open.?phase|闭锁|重合|блок|неиспр",
    re.I,
)

LEAD_S = 0.1  # a breaker that closes on to a fault shows it this much earlier at most
CONTACT_LAG_S = 0.05  # auxiliary contacts follow the main ones, and the input is debounced
LONGEST_DEAD_TIME_S = 60
SLOWEST_TRIP_S = 10
MAX_CHANGES = 100_000  # of one recording
MAX_CHANGES_PER_EVENT = 100


def meaning_of(name: str, value: bool) -> DigitalMeaning | None:
    """What it means that a channel of this name takes this value, if the name tells."""
    if NEITHER.search(name):
        return None
    if OPEN.search(name) or CLOSED.search(name):
        return "open" if value == bool(OPEN.search(name)) else "closed"
    return "trip" if value and TRIP.search(name) else None


@dataclass(frozen=True)
class State:
    """A digital channel's value from some time on."""

    time_s: float
    index: int  # into `Recording.digitals`
    value: bool
    is_change: bool  # False: the first value that was recorded


class DigitalLog:
    """`shifts_s` has each recording that is used, with the correction to its clock."""

    def __init__(self, site: Site, shifts_s: Mapping[Recording, float]) -> None:
        self.changes: list[DigitalChange] = []
        self._fault_times: list[datetime] = []
        self._positions: dict[str, list[tuple[float, bool]]] = {}  # by element: from when it is closed, or open
        declared = _declared_switches(site, list(shifts_s))
        for recording, shift_s in shifts_s.items():
            switches = {index: site.switches[number] for index, number in declared[recording].items()}
            # A PMU's digital words are mostly status bits, so only those that are declared count.
            wanted = range(len(recording.digitals)) if recording.is_waveform else sorted(switches)
            for state in _states(recording, wanted):
                signal, time_s = recording.digitals[state.index], state.time_s + shift_s
                meaning = meaning_of(signal.name, state.value)
                if switch := switches.get(state.index):
                    is_closed = state.value == switch.closed_when
                    self._positions.setdefault(switch.element, []).append((time_s, is_closed))
                    meaning = "closed" if is_closed else "open"
                if state.is_change:
                    change = DigitalChange(
                        time=datetime.fromtimestamp(time_s, UTC),
                        station=signal.station,
                        channel=signal.name or str(signal.number),
                        value=state.value,
                        meaning=meaning,
                        element=switch.element if switch else None,
                    )
                    self.changes.append(change)
        self.changes.sort(key=attrgetter("time"))
        for positions in self._positions.values():
            positions.sort()

    def switches_at(self, inception_s: float) -> dict[str, bool]:
        """The declared switches whose position is known, true where closed. One that is just closing counts."""
        switches = {}
        for element, positions in self._positions.items():
            start, stop = (bisect_right(positions, (inception_s + lag_s, True)) for lag_s in (0, CONTACT_LAG_S))
            if start:
                switches[element] = any(is_closed for _, is_closed in positions[start - 1 : stop])
        return switches

    def attached_to(self, event: Event, end_s: float) -> Event:
        """The event with its digital channels. `end_s` is the end of its window."""
        changes = self._around(event.time.timestamp(), end_s)
        if event.kind == "fault":
            self._fault_times.append(event.time)
        return event.model_copy(update={"digitals": changes})

    def warnings(self) -> list[str]:
        """Once all events are attached: a relay that tripped where no fault was found may know better."""
        for trip in self.changes:
            since_s = ((trip.time - time).total_seconds() for time in self._fault_times)
            if trip.meaning == "trip" and not any(-LEAD_S < each_s < SLOWEST_TRIP_S for each_s in since_s):
                return [f"{trip.channel!r} shows a trip at {rfc3339(trip.time)}, but no fault was found before it"]
        return []

    def _around(self, start_s: float, end_s: float) -> list[DigitalChange]:
        """The changes during an event, and the breakers' movements after it as far as the next trip."""
        first, last, limit = (
            bisect_left(self.changes, time_s, key=lambda change: change.time.timestamp())
            for time_s in (start_s - LEAD_S, end_s + LEAD_S, end_s + LONGEST_DEAD_TIME_S)
        )
        changes = self.changes[first:last]
        if any(change.meaning in ("trip", "open") for change in changes):
            for change in self.changes[last:limit]:
                if change.meaning == "trip":
                    break
                changes += [change] if change.meaning else []
        kept = sorted(changes, key=lambda change: change.meaning is None)[:MAX_CHANGES_PER_EVENT]
        return sorted(kept, key=attrgetter("time"))


def _states(recording: Recording, wanted: Sequence[int]) -> Iterator[State]:
    latest, count = np.full(len(recording.digitals), np.nan), 0
    for chunk in recording.digital_chunks(wanted) if wanted else ():
        for index, values in zip(chunk.signals, chunk.values.real.T, strict=True):
            rows = np.flatnonzero(~np.isnan(values))
            earlier = np.append(latest[index], values[rows] != 0)
            latest[index] = earlier[-1]
            for step in np.flatnonzero(earlier[1:] != earlier[:-1]):
                if (count := count + 1) > MAX_CHANGES:
                    recording.warn(f"its digital channels change more than {MAX_CHANGES:,} times; the rest is not read")
                    return
                time_s = int(chunk.times_ns[rows[step]]) / NS_PER_S
                yield State(time_s, index, bool(earlier[step + 1]), is_change=not np.isnan(earlier[step]))


def _declared_switches(site: Site, recordings: Sequence[Recording]) -> dict[Recording, dict[int, int]]:
    """For each recording, from an index into its `digitals` to one into `Site.switches`."""
    declared: dict[Recording, dict[int, int]] = {recording: {} for recording in recordings}
    for number, switch in enumerate(site.switches):
        offered = [
            (recording, index, signal)
            for recording in recordings
            for index, signal in enumerate(recording.digitals)
            if switch.station is None or same_name(signal.station, switch.station)
        ]
        found = [each for each in offered if _is_named(each[2], switch.channel)]
        if len({(signal.station.casefold(), signal.number) for r, _, signal in found if r.names_its_stations}) > 1:
            raise InputError(
                f"{site.place('switches', number)}: several digital channels are {switch.channel!r}; "
                "give its `station`, or its number."
            )
        for recording, index, _ in found:
            declared[recording][index] = number
        if not found:
            hint = suggestion(str(switch.channel), [signal.name for _, _, signal in offered])
            recordings[0].warn(
                f"no recording holds the digital channel {switch.channel!r}, so {switch.element} stands as in the "
                f"model.{hint}"
            )
    return declared


def _is_named(signal: Signal, channel: int | str) -> bool:
    return signal.number == channel if isinstance(channel, int) else same_name(signal.name, channel)
