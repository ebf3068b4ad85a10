"""Combine the searches of several faults at one place, which share the lasting errors of model and instruments."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from faultlocus.algorithms.refinement.cells import MISS_PROBABILITY, Cells, extent_of
from faultlocus.events import Event, Span
from faultlocus.grid.network import Element, Network
from faultlocus.phasors import Bools, Floats

EDGE_SIGMAS = 2.576  # from the peak of a Gaussian to the edge of its 99 % interval
CUTS_PER_LINE = 100  # over twice what the searches cover of it, so as to take in their tails
DEFAULT_SHARED_ERROR_SHARE = 0.9
MIN_SHARED_ERROR_SHARE = 0.2  # a model always has errors that the locator does not know of
MIN_DENSITY = 1e-4  # of a search's peak: one fault that lies elsewhere must not veto the others


def pooled(network: Network, events: Sequence[Event]) -> tuple[list[Span], Element, float]:
    """The combined search, and the line and fraction of its best point.

    The product of the densities would hold if the errors were independent. Its variance is inflated to that of the
    weighted mean with shared errors: for n equal searches, σ²(ρ + (1 − ρ)/n), where ρ is the shared part.
    """
    cuts: dict[Element, list[float]] = {}
    for span in (span for event in events for span in event.search):
        cuts.setdefault(network.element(span.element), []).extend(extent_of(span))
    cells = Cells({line: [*at, *_even_cuts(min(at), max(at))] for line, at in cuts.items()})
    graph = _CellGraph(cells)
    densities = np.array([_density(cells, graph, event) for event in events])  # [event, cell], per metre
    sharpness = densities**2 @ cells.length_m  # in proportion to 1/σ
    shared = np.array([_shared_error_share(event) for event in events])
    inflation = ((np.sqrt(shared) @ sharpness) ** 2 + (1 - shared) @ sharpness**2) / (sharpness @ sharpness)
    log_density = np.log(densities).sum(axis=0) / inflation
    probability = np.exp(log_density - log_density.max()) * cells.length_m
    probability /= probability.sum()
    is_kept = cells.densest(probability, MISS_PROBABILITY)

    # Among the dense cells, the best is nearest to the weighted mean of the faults' own locations.
    # One that is far off counts as only a search's length away.
    spread = np.zeros(len(cells))
    for event, weight in zip(events, sharpness**2, strict=True):
        if (cell := _best_cell(cells, event)) is not None:
            distances_m = graph.distances_m(graph.ends[cell].tolist())
            spread += weight * np.minimum(distances_m, cells.length_m[is_kept].sum()) ** 2
    best = np.lexsort((-log_density, spread, log_density < log_density.max() - 1))[0]
    return cells.search(probability, is_kept), cells.lines[cells.line[best]], float(cells.middle[best])


def _best_cell(cells: Cells, event: Event) -> int | None:
    """The cell of the event's search that is nearest to its location."""
    if (best := event.location) is None:
        return None
    on_line = np.flatnonzero(cells.within(best.element) & (cells.spread(event.search) > 0))
    return int(on_line[np.argmin(np.abs(cells.middle[on_line] - best.fraction))]) if len(on_line) else None


def _even_cuts(start: float, stop: float) -> Floats:
    margin = (stop - start) / 2
    return np.linspace(max(start - margin, 0), min(stop + margin, 1), CUTS_PER_LINE).round(7)


def _shared_error_share(event: Event) -> float:
    stated = next(
        (each.details.get("shared_error_share") for each in event.methods if each.method == event.method), None
    )
    if isinstance(stated, int | float) and 0 <= stated <= 1:
        return max(stated, MIN_SHARED_ERROR_SHARE)
    return DEFAULT_SHARED_ERROR_SHARE


class _CellGraph:
    """Distances along the cells' lines, between the cells' ends."""

    def __init__(self, cells: Cells) -> None:
        points: dict[str | tuple[int, float], int] = {}

        def point(number: int, fraction: float) -> int:
            key = cells.lines[number].buses[int(fraction)] if fraction in (0, 1) else (number, fraction)
            return points.setdefault(key, len(points))

        by_cell = zip(cells.line.tolist(), cells.start.tolist(), cells.stop.tolist(), strict=True)
        self.ends = np.array([(point(line, start), point(line, stop)) for line, start, stop in by_cell], np.int32)
        self._graph = coo_array((cells.length_m, (self.ends[:, 0], self.ends[:, 1])), (len(points),) * 2).tocsr()

    def distances_m(self, points: Sequence[int]) -> Floats:
        """[cell]: from its middle to the nearest of the points."""
        if not points:
            return np.full(len(self.ends), np.inf)
        to_points_m = dijkstra(self._graph, directed=False, indices=points, min_only=True)
        return np.asarray(to_points_m[self.ends].mean(axis=1))


def _density(cells: Cells, graph: _CellGraph, event: Event) -> Floats:
    """Rebuilds a Gaussian from a stored search, which has only its spans' ends and probabilities.

    An end part-way along a line is where the density fell to the 99 % level. An end at a bus says no such thing.
    """
    edges: list[int] = []
    for span in event.search:
        covered = np.flatnonzero(cells.within(span.element, *extent_of(span)))
        edges += [graph.ends[covered[0], 0]] * (span.from_fraction > 0)
        edges += [graph.ends[covered[-1], 1]] * (span.to_fraction < 1)
    is_inside, depth_m = cells.spread(event.search) > 0, graph.distances_m(edges)
    half_width_m = _half_width_m(cells, depth_m, is_inside, event)
    outside_m = graph.distances_m(np.unique(graph.ends[is_inside]).tolist())
    sigmas = EDGE_SIGMAS * np.where(is_inside, np.maximum(1 - depth_m / half_width_m, 0), 1 + outside_m / half_width_m)
    shape = np.maximum(np.exp(-(sigmas**2) / 2), MIN_DENSITY)
    density = cells.spread(event.search, shape) / cells.length_m
    peak = density @ (density * cells.length_m) * np.sqrt(2)
    return np.asarray(np.where(is_inside, np.maximum(density, MIN_DENSITY * peak), shape * peak))


def _half_width_m(cells: Cells, depth_m: Floats, is_inside: Bools, event: Event) -> float:
    """From the best point to the nearest edge. Without a best point, half of the whole search."""
    half_m = float(cells.length_m[is_inside].sum() / 2)
    cell = _best_cell(cells, event)
    return half_m if cell is None else min(float(depth_m[cell]), 2 * half_m)
