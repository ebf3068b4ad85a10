"""Lines cut into cells, each of which holds a probability, and the way from such cells back to a `search`."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

import numpy as np

from faultlocus.events import Span
from faultlocus.grid.metering import PRIMARY_KV
from faultlocus.grid.network import EARTH, Element, Network
from faultlocus.phasors import PHASES, Bools, Floats

MISS_PROBABILITY = 0.01  # that a search does not hold the fault
MIN_LENGTH_M = 1.0  # for a switch, and for a line in a model without lengths
MIN_SPAN = 1e-6  # as a fraction


def length_of(line: Element) -> float:
    return max(line.length_m or 0, MIN_LENGTH_M)


def patrol_m(search: Sequence[Span]) -> float | None:
    lengths_m = [span.length_m for span in search if span.length_m is not None]
    return round(sum(lengths_m), 1) if search and len(lengths_m) == len(search) else None


def extent_of(span: Span) -> tuple[float, float]:
    """Its fractions, widened if they are equal."""
    start = min(span.from_fraction, 1 - MIN_SPAN)
    return start, max(span.to_fraction, start + MIN_SPAN)


def lines_with_phases(network: Network, phases: str) -> list[Element]:
    """The primary lines on which a fault of these phases can lie."""
    conductors = {PHASES.index(phase) + 1 for phase in phases}
    min_v = 1000 * PRIMARY_KV if network.node_base_v.max() > 1000 * PRIMARY_KV else 0
    return [
        line
        for line in network.lines
        if (line.closed or line.open_end is not None)
        and line.length_m != 0
        and network.node_base_v[line.nodes.max()] >= min_v
        if conductors <= set(network.node_conductors[line.nodes[line.nodes != EARTH]].tolist())
    ]


class Cells:
    def __init__(self, cuts: Mapping[Element, Iterable[float]]) -> None:
        """Each line is covered from end to end, and cut at the given fractions."""
        self.lines = list(cuts)
        self._numbers = {line.name.lower(): number for number, line in enumerate(self.lines)}
        edges = [np.unique([0.0, *fractions, 1.0]) for fractions in cuts.values()]
        self.line = np.repeat(np.arange(len(edges)), [len(each) - 1 for each in edges])  # [cell]
        self.start: Floats = np.concatenate([each[:-1] for each in edges])
        self.stop: Floats = np.concatenate([each[1:] for each in edges])
        self.middle: Floats = (self.start + self.stop) / 2
        self.length_m: Floats = (self.stop - self.start) * np.array([length_of(each) for each in self.lines])[self.line]

    def __len__(self) -> int:
        return len(self.line)

    def within(self, element: str, start: float = 0, stop: float = 1) -> Bools:
        is_on_line = self.line == self._numbers.get(element.lower(), -1)
        return np.asarray(is_on_line & (self.middle >= start) & (self.middle <= stop))

    def spread(self, search: Sequence[Span], shape: Floats | None = None) -> Floats:
        """[cell]: each span's probability, shared out in proportion to length times `shape`."""
        probability = np.zeros(len(self))
        for span in search:
            weights = self.within(span.element, *extent_of(span)) * self.length_m * (1 if shape is None else shape)
            probability += max(span.probability, 1e-9) * weights / weights.sum()
        return probability

    def densest(self, probability: Floats, left_out: float) -> Bools:
        """The shortest set of cells that leaves out no more than this much of the probability."""
        density = probability / self.length_m
        order = np.argsort(density)
        lowest = density[order[np.searchsorted(np.cumsum(probability[order]), left_out, "right")]]
        return np.asarray(density >= lowest * (1 - 1e-9))

    def search(self, probability: Floats, is_kept: Bools) -> list[Span]:
        spans = []
        for (number, is_in), group in groupby(range(len(self)), lambda cell: (self.line[cell], is_kept[cell])):
            if is_in:
                line, run = self.lines[number], list(group)
                start, stop = round(float(self.start[run[0]]), 6), round(float(self.stop[run[-1]]), 6)
                span = Span(
                    element=line.name,
                    from_fraction=start,
                    to_fraction=stop,
                    probability=round(float(probability[run].sum()), 6),
                    length_m=None if line.length_m is None else round((stop - start) * line.length_m, 3),
                )
                spans.append(span)
        return sorted(spans, key=lambda span: -span.probability)

    def peak(self, probability: Floats) -> tuple[Element, float]:
        """The middle of the densest cell."""
        cell = int(np.argmax(probability / self.length_m))
        return self.lines[self.line[cell]], float(self.middle[cell])
