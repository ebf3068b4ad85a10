"""Claimed against true coverage, as an SVG picture.

A crew that patrols the first spans of a `search` is promised the sum of their probabilities. Such claims are
put in bins, one from each event at most, and each bin's mean claim is set against how often it came true.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from .scoring import Case, holds

BIN_EDGES = (0.2, 0.5, 0.75, 0.9, 0.98)
MIN_CLAIMS = 10  # in a bin that is drawn
TICKS = (0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
AXIS_RANGE = (0.05, 0.998)  # on a logit scale, which spreads out the claims that matter most
LEFT, TOP, SIDE = 70, 20, 400
COLOURS = ("#c2571a", "#1f6fb2", "#3d8a4f")


class Point(NamedTuple):
    claimed: float
    true: float
    count: int

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's, at 95 %."""
        spread = 1.96**2 / self.count
        half = math.sqrt(spread * self.true * (1 - self.true) + spread**2 / 4)
        return (self.true + spread / 2 - half) / (1 + spread), (self.true + spread / 2 + half) / (1 + spread)


def points(cases: Sequence[Case]) -> list[Point]:
    bins: list[list[tuple[float, bool]]] = [[] for _ in range(len(BIN_EDGES) + 1)]
    for case in cases:
        for truth, event in case.answers():
            spans = event.search if event else []
            claims = accumulate(span.probability for span in spans)
            came_true = accumulate((holds(span, truth, case.grid) for span in spans), max)
            last_in_bin = {np.searchsorted(BIN_EDGES, pair[0]): pair for pair in zip(claims, came_true, strict=True)}
            for number, pair in last_in_bin.items():
                bins[number].append(pair)
    return [Point(*np.mean(pairs, axis=0), len(pairs)) for pairs in bins if len(pairs) >= MIN_CLAIMS]


def svg(series: Mapping[str, Sequence[Case]]) -> str:
    width, height = LEFT + SIDE + 20, TOP + SIDE + 55
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}" '
        'font-family="sans-serif" font-size="13" fill="#222">',
        "<title>Claimed against true coverage</title>",
        f'<rect width="{width}" height="{height}" fill="white"/>',
        *_axes(),
    ]
    for number, ((name, cases), colour) in enumerate(zip(series.items(), COLOURS, strict=False)):
        for point in points(cases):
            x, (low, high) = _x(point.claimed) + 3 * (number - 1), point.interval
            parts.append(_line(x, _y(low), x, _y(high), colour))
            parts.append(f'<circle cx="{x:.1f}" cy="{_y(point.true)}" r="4" fill="{colour}"/>')
        y = TOP + SIDE - 60 + 20 * number
        parts.append(f'<circle cx="{LEFT + 170}" cy="{y - 4}" r="4" fill="{colour}"/>')
        parts.append(f'<text x="{LEFT + 180}" y="{y}">{name} ({len(cases)})</text>')
    return "\n".join([*parts, "</svg>\n"])


def _axes() -> Iterator[str]:
    for tick in TICKS:
        yield _line(_x(tick), TOP, _x(tick), TOP + SIDE, "#e3e3e3")
        yield _line(LEFT, _y(tick), LEFT + SIDE, _y(tick), "#e3e3e3")
        yield f'<text x="{_x(tick)}" y="{TOP + SIDE + 18}" text-anchor="middle">{100 * tick:g}</text>'
        yield f'<text x="{LEFT - 8}" y="{_y(tick) + 4}" text-anchor="end">{100 * tick:g}</text>'
    yield f'<text x="{LEFT - 8}" y="{TOP + 4}" text-anchor="end">100</text>'
    yield f'<rect x="{LEFT}" y="{TOP}" width="{SIDE}" height="{SIDE}" fill="none" stroke="#888"/>'
    yield _line(LEFT, TOP + SIDE, LEFT + SIDE, TOP, "#888")
    yield f'<text x="{LEFT + SIDE / 2}" y="{TOP + SIDE + 42}" text-anchor="middle">Claimed probability, %</text>'
    turned = f"translate(22 {TOP + SIDE / 2}) rotate(-90)"
    yield f'<text transform="{turned}" text-anchor="middle">Faults inside, %, with 95 % interval</text>'


def _line(x1: float, y1: float, x2: float, y2: float, colour: str) -> str:
    return f'<line x1="{x1:.1f}" y1="{y1:.1f}" x2="{x2:.1f}" y2="{y2:.1f}" stroke="{colour}"/>'


def _along(share: float) -> float:
    low, value, high = (math.log(p / (1 - p)) for p in (AXIS_RANGE[0], np.clip(share, *AXIS_RANGE), AXIS_RANGE[1]))
    return SIDE * (value - low) / (high - low)


def _x(share: float) -> float:
    return round(LEFT + _along(share), 1)


def _y(share: float) -> float:
    return round(TOP + SIDE - _along(share), 1)
