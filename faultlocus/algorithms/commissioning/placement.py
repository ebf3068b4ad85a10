"""Propose the buses for further PMUs."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from faultlocus.algorithms.commissioning.feeder import longest_branches, phases_at
from faultlocus.algorithms.commissioning.forecast import Forecast, Outlook, live_lines
from faultlocus.algorithms.estimation.model import Model
from faultlocus.algorithms.unsuitable import UnsuitableError
from faultlocus.errors import InputError
from faultlocus.grid.metering import MeteredNetwork

ALL_BUSES_UP_TO = 160  # a larger feeder offers the ends of its longest branches, of any phases and of three
MAX_ENDS = 60
MAX_EXCHANGED, MAX_ALTERNATIVES = 12, 60


@dataclass(frozen=True)
class Proposal:
    bus: str | None  # None stands for the PMUs that are installed
    outlook: Outlook  # with this PMU and all before it


def propose(grid: MeteredNetwork, count: int, candidates: Sequence[str] = ()) -> list[Proposal]:
    """The outlook as it is, and then the PMUs that shorten the patrol most, the most useful first."""
    try:
        model = Model(grid)
    except UnsuitableError as error:
        raise InputError(f"PMUs cannot be placed on this model, as {error}") from None
    if not len(live_lines(model)):
        raise InputError("PMUs cannot be placed on this model, as it has no energised line with a length")
    installed = {channel.bus for channel in grid.site.channels if not channel.is_current}
    buses = [bus for bus in dict.fromkeys(candidates or _worth_trying(model, count)) if bus not in installed]
    buses = [bus for bus in buses if phases_at(grid.network, bus)]
    forecast = Forecast(model, buses)
    chosen, useful = _greedy(forecast, buses, count)
    # An early choice may be a compromise that the later ones make needless.
    for bus in list(chosen) if len(chosen) <= MAX_EXCHANGED else ():
        others = [other for other in chosen if other != bus]
        free = [bus, *(other for other in useful[:MAX_ALTERNATIVES] if other not in chosen)]
        chosen = [*others, min(free, key=lambda other: forecast.outlook([*others, other]).patrol_m)]
    chosen, _ = _greedy(forecast, chosen, count)
    return [Proposal(bus, forecast.outlook(chosen[:number])) for number, bus in enumerate([None, *chosen])]


def _greedy(forecast: Forecast, buses: list[str], count: int) -> tuple[list[str], list[str]]:
    """Each time the bus that gains most; and those that are left, by the gain last worked out for them."""
    # A PMU seldom gains more after others have been added, so only the best gains need to be worked out anew.
    queue, chosen = sorted((-float("inf"), -1, bus) for bus in buses), list[str]()
    for turn in range(min(count, len(buses))):
        now_m = forecast.outlook(chosen).patrol_m
        while queue[0][1] != turn:
            bus = queue[0][2]
            heapq.heapreplace(queue, (forecast.outlook([*chosen, bus]).patrol_m - now_m, turn, bus))
        chosen.append(heapq.heappop(queue)[2])
    return chosen, [bus for _, _, bus in sorted(queue)]


def _worth_trying(model: Model, count: int) -> list[str]:
    grid = model.grid
    buses = list(dict.fromkeys(bus for line in live_lines(model) for bus in model.lines.elements[line].buses))
    if len(buses) <= ALL_BUSES_UP_TO:
        return buses
    three_phase = [bus for bus in buses if len(phases_at(grid.network, bus)) == 3]
    return [bus for some in (buses, three_phase) for bus in islice(longest_branches(grid, some), MAX_ENDS + count)]
