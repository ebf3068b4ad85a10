"""Where to draw each bus: at the model's coordinates, with their gaps filled, or else as a schematic."""

import math
from collections import deque
from dataclasses import dataclass
from itertools import pairwise
from statistics import median
from typing import Literal

from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import Element, Network
from faultlocus.service.console.schematic import Neighbours, Positions, draw_schematic

METRES_PER_DEGREE = 111_320
# With fewer of the watched buses placed than this, filling the gaps gives a tangle.
MIN_PLACED_SHARE = 0.5
# Read as degrees, a line's ends lie within this factor of its length. Any other unit is off by hundreds.
LENGTH_MISMATCH = 5
# In a model with no lengths, degrees are told by an extent that is small beside the distance from the origin.
WIDEST_NETWORK_DEG = 20
SMOOTHING_PASSES = 30


@dataclass(frozen=True)
class Layout:
    """`x` grows to the east and `y` to the north. They are longitude and latitude if `geographic`."""

    kind: Literal["geographic", "plane", "schematic"]
    positions: Positions  # of every bus

    def along(self, line: Element, fraction: float) -> tuple[float, float]:
        (x0, y0), (x1, y1) = self.positions[line.buses[0]], self.positions[line.buses[-1]]
        return x0 + (x1 - x0) * fraction, y0 + (y1 - y0) * fraction


def place_buses(grid: MeteredNetwork) -> Layout:
    network = grid.network
    neighbours = _neighbours(network)
    # Exports write 0, 0 for a position that they do not know.
    at_origin = sum(point == (0, 0) for point in network.coordinates.values())
    known = {bus: point for bus, point in network.coordinates.items() if point != (0, 0)}
    is_geographic = _are_degrees(network, known)
    if at_origin == 1 and not is_geographic:
        known = dict(network.coordinates)
    watched = {bus for line in grid.watched_lines for bus in line.buses} or set(neighbours)
    if len(set(known.values())) < 2 or len(watched & known.keys()) < MIN_PLACED_SHARE * len(watched):
        return Layout("schematic", draw_schematic(neighbours, grid.topology.main_source_bus))
    return Layout("geographic" if is_geographic else "plane", _fill_gaps(neighbours, known))


def _neighbours(network: Network) -> Neighbours:
    """Open switches count too, so that the drawing stays put when they operate."""
    neighbours: Neighbours = {bus: [] for bus in network.bus_nodes}
    for element in network.elements.values():
        for one, other in pairwise(element.buses):
            if one != other and other not in neighbours[one]:
                neighbours[one].append(other)
                neighbours[other].append(one)
    return neighbours


def _are_degrees(network: Network, known: Positions) -> bool:
    if not known or any(abs(x) > 180 or abs(y) > 90 for x, y in known.values()):
        return False
    ratios = [
        _apart_m(known[line.buses[0]], known[line.buses[1]]) / line.length_m
        for line in network.lines
        if line.length_m and all(bus in known for bus in line.buses)
    ]
    if ratios:
        return 1 / LENGTH_MISMATCH < median(ratios) < LENGTH_MISMATCH
    xs, ys = zip(*known.values(), strict=True)
    extent = max(max(xs) - min(xs), max(ys) - min(ys))
    return bool(extent < min(WIDEST_NETWORK_DEG, math.hypot(median(xs), median(ys)) / 2))


def _apart_m(one: tuple[float, float], other: tuple[float, float]) -> float:
    east_deg = (one[0] - other[0]) * math.cos(math.radians(one[1]))
    return math.hypot(east_deg, one[1] - other[1]) * METRES_PER_DEGREE


def _fill_gaps(neighbours: Neighbours, known: Positions) -> Positions:
    """A bus with no coordinates goes between its neighbours; at a dead end, a short step from the last one."""
    spans = [math.dist(known[bus], known[other]) for bus in known for other in neighbours[bus] if other in known]
    corner = min(known.values())
    step = median([span for span in spans if span] or [math.dist(corner, max(known.values())) / len(known)]) / 4
    positions, waiting = dict(known), deque(known)
    while waiting:
        bus = waiting.popleft()
        for turn, other in enumerate(other for other in neighbours[bus] if other not in positions):
            angle = math.radians(135 + 90 * turn + 20 * (turn // 4))
            positions[other] = (positions[bus][0] + step * math.cos(angle), positions[bus][1] + step * math.sin(angle))
            waiting.append(other)
    between = [bus for bus in positions if bus not in known and len(neighbours[bus]) > 1]
    for _ in range(SMOOTHING_PASSES):
        for bus in between:
            xs, ys = zip(*(positions[other] for other in neighbours[bus]), strict=True)
            positions[bus] = (sum(xs) / len(xs), sum(ys) / len(ys))
    # What is left is joined to nothing that has a place.
    for row, bus in enumerate([bus for bus in neighbours if bus not in positions], start=1):
        positions[bus] = (corner[0] - step, corner[1] - row * step)
    return positions
