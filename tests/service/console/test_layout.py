import math
from dataclasses import replace
from itertools import combinations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from faultlocus.grid.metering import MeteredNetwork
from faultlocus.service.console.layout import place_buses
from faultlocus.service.console.schematic import draw_schematic
from tests.service.api.rig import simulator


def layout_with(change):
    """The demo feeder's layout, with `change(bus, x, y)` made to its coordinates in metres; None removes them."""
    grid = simulator().grid
    changed = {bus: change(bus, *point) for bus, point in grid.network.coordinates.items()}
    coordinates = {bus: point for bus, point in changed.items() if point}
    layout = place_buses(MeteredNetwork(grid.site, replace(grid.network, coordinates=coordinates)))
    assert layout.positions.keys() == grid.network.bus_nodes.keys()
    return layout


def in_degrees(_, x, y):
    return -3.2 + x / (111_320 * math.cos(math.radians(56))), 56 + y / 111_320


def graph(edges):
    neighbours = {}
    for one, other in edges:
        neighbours.setdefault(str(one), []).append(str(other))
        neighbours.setdefault(str(other), []).append(str(one))
    return neighbours


def test_the_models_own_coordinates_are_kept():
    layout = layout_with(lambda _, x, y: (x, y))
    assert layout.kind == "plane"
    assert simulator().grid.network.coordinates.items() <= layout.positions.items()


def test_longitude_and_latitude_are_recognised():
    assert layout_with(in_degrees).kind == "geographic"


@pytest.mark.parametrize("metres_per_unit", [1000, 1609, 200])
def test_small_numbers_in_another_unit_are_not_taken_for_degrees(metres_per_unit):
    assert layout_with(lambda _, x, y: (10 + x / metres_per_unit, 10 + y / metres_per_unit)).kind == "plane"


@pytest.mark.parametrize("unknown", [None, (0, 0)])
def test_a_bus_with_no_coordinates_goes_between_its_neighbours(unknown):
    positions = layout_with(lambda bus, x, y: unknown if bus == "m11" else in_degrees(bus, x, y)).positions
    assert positions["m10"][0] < positions["m11"][0] < positions["m12"][0]


@pytest.mark.parametrize("change", [lambda *_: None, lambda *_: (0, 0), lambda bus, x, y: bus[0] == "m" and (x, y)])
def test_too_few_coordinates_give_a_schematic(change):
    layout = layout_with(change)
    assert layout.kind == "schematic"
    assert len(set(layout.positions.values())) == len(layout.positions)


def crosses(a, b, c, d):
    def side(p, q, r):
        return round((q[0] - p[0]) * (r[1] - p[1]) - (q[1] - p[1]) * (r[0] - p[0]), 9)

    return side(a, b, c) * side(a, b, d) < 0 and side(c, d, a) * side(c, d, b) < 0


@settings(max_examples=60)
@given(st.lists(st.integers(0, 12), min_size=1, max_size=50))
def test_no_lines_of_a_radial_feeder_cross(steps_back):
    edges = [(max(bus - 1 - back, 0), bus) for bus, back in enumerate(steps_back, start=1)]
    positions = draw_schematic(graph(edges), "0")
    assert len(set(positions.values())) == len(edges) + 1
    segments = [[positions[str(bus)] for bus in edge] for edge in edges]
    assert not any(crosses(*one, *other) for one, other in combinations(segments, 2))


def test_a_mesh_is_drawn_with_even_branches():
    edges = [((x, y), far) for x in range(5) for y in range(5) for far in [(x + 1, y), (x, y + 1)] if 5 not in far]
    positions = draw_schematic(graph(edges), "(0, 0)")
    lengths = [math.dist(*(positions[str(bus)] for bus in edge)) for edge in edges]
    assert max(lengths) < 1.3 * min(lengths)


def test_islands_and_lone_buses_do_not_overlap():
    positions = draw_schematic(graph([(0, 1), (2, 3), (3, 4), (4, 2)]) | {"lone": []}, "0")
    assert min(math.dist(one, other) for one, other in combinations(positions.values(), 2)) > 0.5
    assert len(positions) == 6
