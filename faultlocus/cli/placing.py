"""What `faultlocus place` starts from, and what it draws."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from html import escape
from itertools import cycle
from pathlib import Path

import numpy as np

from faultlocus.algorithms.commissioning.feeder import BlindSpot, feeder_head, pmu_at
from faultlocus.cli.terminal import printable
from faultlocus.errors import InputError
from faultlocus.grid.formats import refuse_foreign
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import Element, Network
from faultlocus.grid.site import Site
from faultlocus.grid.site_file import load_grid, load_network, load_site
from faultlocus.service.console.layout import place_buses

SITE_SUFFIXES = (".yaml", ".yml", ".json")
USUAL_OHM_PER_KM = 0.5  # of an overhead distribution line
SIZE, MARGIN, LEGEND = 1000, 70, 70
COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # distinct to the colour-blind too
HALO = 'stroke="white" stroke-width="4" paint-order="stroke"'
CAPTIONS = (
    "Filled squares are installed PMUs. Circles are proposed ones, numbered by their worth.",
    "Within one coloured group, a fault's distance shows but not its branch. Grey lines have no such rival.",
)


def installed_grid(file: Path, more_buses: Sequence[str]) -> MeteredNetwork:
    """A bare model is given a PMU at the feeder's head, on the voltage and the current."""
    if file.suffix.lower() in SITE_SUFFIXES:
        refuse_foreign(file)
        if (grid := load_grid(load_site(file))) is None:
            raise InputError(f"{file}: network: PMUs can only be placed on a model")
        site, network = grid.site, grid.network
    else:
        network = load_network(file)
        site = Site(version=1, name="model", measurements=pmu_at(network, *feeder_head(network)))
    network = _with_lengths(network)
    measured = {entry.bus for entry in site.measurements if entry.voltage}
    more = [entry for bus in dict.fromkeys(more_buses) if bus not in measured for entry in pmu_at(network, bus)]
    return MeteredNetwork(Site(**{**site.model_dump(), "measurements": site.measurements + more}), network)


def _with_lengths(network: Network) -> Network:
    """Lines of unknown length, as in a MATPOWER case, count by their positive-sequence impedance."""
    elements = dict(network.elements)
    for line in (line for line in network.lines if line.length_m is None):
        series_s = line.admittance_s[0, 4] - line.admittance_s[0, 3]
        elements[line.name.lower()] = replace(line, length_m=1000 / abs(series_s) / USUAL_OHM_PER_KM)
    if elements == network.elements:
        return network
    warning = f"The model has no lengths, so they are taken from the impedances, at {USUAL_OHM_PER_KM} ohm per km."
    return replace(network, elements=elements, warnings=(*network.warnings, warning))


def draw(grid: MeteredNetwork, installed: Sequence[str], proposed: Sequence[str], spots: Sequence[BlindSpot]) -> str:
    layout = place_buses(grid)
    points = np.array(list(layout.positions.values())) * [1, -1]
    if layout.kind == "geographic":
        points[:, 0] *= math.cos(math.radians(points[0, 1]))
    points = (points - points.min(axis=0)) * SIZE / (np.ptp(points, axis=0).max() or 1) + MARGIN
    pixels = dict(zip(layout.positions, points.round(1).tolist(), strict=True))
    width, height = SIZE + 2 * MARGIN, round(points[:, 1].max()) + MARGIN + LEGEND

    def path(elements: Iterable[Element], colour: str, thickness: float, title: str) -> str:
        strokes = "".join("M{} {}L{} {}".format(*pixels[each.buses[0]], *pixels[each.buses[1]]) for each in elements)
        return f'<path d="{strokes}" stroke="{colour}" stroke-width="{thickness}"><title>{_text(title)}</title></path>'

    def label(bus: str, words: str) -> str:
        x, y = pixels[bus]
        return f'<text x="{x + 11:.1f}" y="{y - 8:.1f}" {HALO}>{_text(words)}</text>'

    branches = [each for each in grid.network.elements.values() if each.closed and len(each.buses) > 1]
    parts = [path(branches, "#999", 1.5, "Told apart")]
    for spot, colour in zip(spots, cycle(COLOURS)):
        parts.append(path(spot.lines, colour, 3, f"{spot.ends} branches behind bus {spot.bus}, {spot.length_m:.0f} m"))
    for bus in installed:
        parts += [
            f'<rect x="{pixels[bus][0] - 7:.1f}" y="{pixels[bus][1] - 7:.1f}" width="14" height="14"/>',
            label(bus, bus),
        ]
    for number, bus in enumerate(proposed, 1):
        circle = '<circle cx="{}" cy="{}" r="7" fill="white" stroke="black" stroke-width="3"/>'.format(*pixels[bus])
        parts += [circle, label(bus, f"{number}: {bus}")]
    parts += [f'<text x="{MARGIN}" y="{height - LEGEND + 24 * row}">{line}</text>' for row, line in enumerate(CAPTIONS)]
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" font-family="sans-serif" '
        f'font-size="16" stroke-linecap="round">\n<rect width="100%" height="100%" fill="white"/>\n'
        + "\n".join(parts)
        + "\n</svg>\n"
    )


def _text(words: str) -> str:
    return escape(printable(words))
