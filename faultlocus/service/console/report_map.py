"""The report's two maps: the whole feeder, and the stretch to patrol."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from faultlocus.events import Event
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.service.console.layout import Layout

Point = tuple[float, float]

WIDTH, HEIGHT, MARGIN = 340, 200, 18
# A close view shows this many times the stretch to patrol, and enough of the feeder to find one's way.
CONTEXT = 2
MIN_SHARE_OF_FEEDER = 0.03
LABEL_HEIGHT, LETTER_WIDTH = 11, 5.5
MAX_LABELS = 24


@dataclass(frozen=True)
class Mark:
    at: Point
    label: str


@dataclass(frozen=True)
class MapFigure:
    """In the figure's own pixels; paths are SVG path data."""

    title: str
    lines: str
    spans: list[tuple[str, float]]  # each with its probability as a share of the likeliest's
    fault: Point
    source: Point
    pmus: list[Mark]
    buses: list[Mark]
    size: tuple[int, int] = (WIDTH, HEIGHT)


def draw_maps(grid: MeteredNetwork, layout: Layout, event: Event) -> list[MapFigure]:
    """Nothing, if the event has no location on this model."""
    location = event.location
    if location is None or location.element.lower() not in grid.network.elements:
        return []
    scene = _Scene(grid, layout, event, (location.element, location.fraction))
    whole = _bounds(scene.positions.values())
    line_ends = [scene.along(location.element, end) for end in (0, 1)]
    centre, extent = _bounds([*line_ends, *(end for ends, _ in scene.spans for end in ends)])
    least = MIN_SHARE_OF_FEEDER * max(whole[1])
    most = max(whole[1])
    close = (min(max(extent[0] * CONTEXT, least), most), min(max(extent[1] * CONTEXT, least), most))
    return [scene.figure("The feeder", *whole, labelled=False), scene.figure("Close up", centre, close, labelled=True)]


class _Scene:
    def __init__(self, grid: MeteredNetwork, layout: Layout, event: Event, fault: tuple[str, float]) -> None:
        self.grid, self.layout = grid, layout
        latitude = layout.positions[grid.topology.main_source_bus][1]
        self.east = math.cos(math.radians(latitude)) if layout.kind == "geographic" else 1
        self.positions = {bus: (x * self.east, -y) for bus, (x, y) in layout.positions.items()}
        self.fault = self.along(*fault)
        self.fault_buses = grid.network.element(fault[0]).buses
        likeliest = max((span.probability for span in event.search), default=0) or 1
        self.spans = [
            (
                [self.along(span.element, end) for end in (span.from_fraction, span.to_fraction)],
                span.probability / likeliest,
            )
            for span in reversed(event.search)
            if span.element.lower() in grid.network.elements
        ]

    def along(self, line: str, fraction: float) -> Point:
        x, y = self.layout.along(self.grid.network.element(line), fraction)
        return x * self.east, -y

    def figure(self, title: str, centre: Point, extent: Point, labelled: bool) -> MapFigure:
        scale = 1 / (max(extent[0] / (WIDTH - 2 * MARGIN), extent[1] / (HEIGHT - 2 * MARGIN)) or 1)

        def pixel(point: Point) -> Point:
            x, y = (point[0] - centre[0]) * scale + WIDTH / 2, (point[1] - centre[1]) * scale + HEIGHT / 2
            return round(x, 1), round(y, 1)

        pixels = {bus: pixel(point) for bus, point in self.positions.items()}
        branches = (element for element in self.grid.network.elements.values() if element.closed)
        segments = ([pixels[bus] for bus in branch.buses[:2]] for branch in branches if len(branch.buses) > 1)
        stations = {channel.bus: channel.station or "PMU" for channel in self.grid.site.channels}
        watched = sorted(
            {bus for line in self.grid.watched_lines for bus in line.buses},
            key=lambda bus: (bus not in self.fault_buses, math.dist(self.positions[bus], self.fault), bus),
        )
        return MapFigure(
            title=title,
            lines="".join(_path(*ends) for ends in segments if _may_show(*ends)),
            spans=[(_path(*map(pixel, ends)), share) for ends, share in self.spans],
            fault=pixel(self.fault),
            source=pixels[self.grid.topology.main_source_bus],
            pmus=[Mark(pixels[bus], station) for bus, station in stations.items()],
            buses=_uncrowded(Mark(pixels[bus], bus.upper()) for bus in watched) if labelled else [],
        )


def _bounds(points: Iterable[Point]) -> tuple[Point, Point]:
    """The centre and the extent."""
    xs, ys = zip(*points, strict=True)
    return ((min(xs) + max(xs)) / 2, (min(ys) + max(ys)) / 2), (max(xs) - min(xs), max(ys) - min(ys))


def _path(one: Point, other: Point) -> str:
    return f"M{one[0]} {one[1]}L{other[0]} {other[1]}"


def _may_show(one: Point, other: Point) -> bool:
    return all(max(pair) >= 0 and min(pair) <= edge for *pair, edge in zip(one, other, (WIDTH, HEIGHT), strict=True))


def _uncrowded(marks: Iterable[Mark]) -> list[Mark]:
    """The first of the marks that are in view and whose labels do not overlap."""
    kept: list[Mark] = []
    for mark in marks:
        overlaps = (
            abs(mark.at[1] - other.at[1]) < LABEL_HEIGHT
            and -LETTER_WIDTH * (len(mark.label) + 1) < mark.at[0] - other.at[0] < LETTER_WIDTH * (len(other.label) + 1)
            for other in kept
        )
        if len(kept) < MAX_LABELS and _may_show(mark.at, mark.at) and not any(overlaps):
            kept.append(mark)
    return kept
