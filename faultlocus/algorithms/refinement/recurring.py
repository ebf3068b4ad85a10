"""Find the places at which temporary and incipient faults keep coming back."""

import math
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from statistics import fmean, median
from typing import Literal

from faultlocus.algorithms.refinement.cells import (
    extent_of,
    length_of,
    lines_with_phases,
    patrol_m,
)
from faultlocus.algorithms.refinement.pooling import pooled
from faultlocus.algorithms.refinement.records import RecurringFault
from faultlocus.events import Event
from faultlocus.grid.network import Network
from faultlocus.grid.topology import Topology

# A fault joins a group if one place explains both this many times better than two places do, plus one for each
# group so far: the more places have had faults, the likelier is a chance overlap.
MIN_BAYES_FACTOR = 5
MAX_COMPARED, MAX_POOLED = 10, 50  # of a group's latest faults
RECENT = timedelta(days=30)
MIN_FAULTS_FOR_TREND = 3
TREND_SIGMAS = 1.645  # 5 % on each side


def recurring_faults(network: Network, events: Iterable[Event], now: datetime) -> list[RecurringFault]:
    """The groups of two or more: those with most faults of late first. Pass only faults that were not repaired."""
    faults = _one_per_incident(network, events)
    by_phases: dict[str, list[Event]] = {}
    for fault in faults:
        by_phases.setdefault((fault.fault_type or "").removesuffix("G"), []).append(fault)
    topology, places = Topology(network), []
    for phases, alike in by_phases.items():
        for group in _grouped(network, alike, sum(map(length_of, lines_with_phases(network, phases)))):
            if len(group) > 1:
                search, line, fraction = pooled(network, group[-MAX_POOLED:])
                patrols_m = [length_m for fault in group if (length_m := patrol_m(fault.search)) is not None]
                place = RecurringFault(
                    id=group[0].id,
                    site=group[0].site,
                    phases=phases,
                    count=len(group),
                    events=[fault.id for fault in group],
                    first_time=group[0].time,
                    last_time=group[-1].time,
                    last_30_days=sum(now - fault.time <= RECENT for fault in group),
                    trend=trend_of([fault.time for fault in group], faults[0].time, now),
                    location=topology.locate(line, fraction),
                    search=search,
                    patrol_m=patrol_m(search),
                    single_patrol_m=round(median(patrols_m), 1) if patrols_m else None,
                )
                places.append(place)
    return sorted(places, key=lambda place: (place.last_30_days, place.count, place.last_time), reverse=True)


def trend_of(
    times: Sequence[datetime], start: datetime, now: datetime
) -> Literal["rising", "steady", "falling"] | None:
    """Laplace's test: at a steady rate, the times fall evenly between the site's first fault and now."""
    period = max(now, *times) - start
    shares = [(time - start) / period for time in times if time > start]
    if len(shares) < MIN_FAULTS_FOR_TREND:
        return None
    sigmas = (fmean(shares) - 0.5) * math.sqrt(12 * len(shares))
    return "rising" if sigmas > TREND_SIGMAS else "falling" if sigmas < -TREND_SIGMAS else "steady"


def _one_per_incident(network: Network, events: Iterable[Event]) -> list[Event]:
    """Each incident's first shot with a type and a search that the model still has, oldest first."""
    firsts: dict[str, Event] = {}
    for event in sorted(events, key=lambda event: event.time):
        is_modelled = all(span.element.lower() in network.elements for span in event.search)
        if event.kind == "fault" and event.fault_type and event.search and is_modelled:
            firsts.setdefault(event.incident or event.id, event)
    return list(firsts.values())


def _grouped(network: Network, faults: Sequence[Event], feeder_m: float) -> list[list[Event]]:
    groups: list[list[Event]] = []
    on_line: dict[str, set[int]] = {}  # the groups that touch each line
    for fault in faults:
        lines = {span.element.lower() for span in fault.search}
        factors = {
            number: feeder_m * fmean(_overlap_per_m(network, fault, other) for other in groups[number][-MAX_COMPARED:])
            for number in sorted({number for line in lines for number in on_line.get(line, ())})
        }
        best = max(factors, key=factors.__getitem__, default=None)
        if best is None or factors[best] < MIN_BAYES_FACTOR + len(groups):
            best = len(groups)
            groups.append([])
        groups[best].append(fault)
        for line in lines:
            on_line.setdefault(line, set()).add(best)
    return groups


def _overlap_per_m(network: Network, one: Event, other: Event) -> float:
    """The integral of the product of two searches' densities, each taken as even within a span."""
    total = 0.0
    for mine in one.search:
        for theirs in other.search:
            if mine.element.lower() == theirs.element.lower():
                (start, stop), (their_start, their_stop) = extent_of(mine), extent_of(theirs)
                shared = max(min(stop, their_stop) - max(start, their_start), 0)
                spread_m = (stop - start) * (their_stop - their_start) * length_of(network.element(mine.element))
                total += mine.probability * theirs.probability * shared / spread_m
    return total
