"""From χ² along the lines to the probability of each stretch, and so to what a crew should patrol."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import chain
from typing import Self

import numpy as np

from faultlocus.algorithms.location.likelihood.scan import Profile
from faultlocus.algorithms.network.lines import Lines
from faultlocus.events import Span
from faultlocus.phasors import Floats, Indices

SEARCH_PROBABILITY = 0.99
# The sizes of the errors are themselves unsure, which makes the likelihood Student's t rather than a Gaussian.
TAIL_DEGREES = 12
NEGLIGIBLE_CHI2 = 70
FLAT = 1e-6
CELLS = 128  # a line, over the stretch that is not negligible


@dataclass(frozen=True)
class Posterior:
    lines: Lines
    chosen: Indices
    terms: Floats  # [line, 3]: χ² is terms @ (1, d, d²) at fraction d
    penalty: Floats  # [line]: -2 ln of what else counts against it

    @classmethod
    def of(cls, lines: Lines, profile: Profile, variance_inflation: float) -> Self:
        """`variance_inflation` multiplies every variance."""
        at, slope, curvature = profile.fraction, profile.slope, profile.curvature
        constant = profile.chi2 - profile.chi2.min() - 2 * slope * at + curvature * at**2
        terms = np.stack([constant, 2 * (slope - curvature * at), curvature], axis=1)
        return cls(lines, profile.lines, terms / variance_inflation, profile.penalty)

    @classmethod
    def of_whole_lines(cls, lines: Lines, chosen: Indices, deviance: Floats, variance_inflation: float) -> Self:
        """Where all points of a line fit alike."""
        excess = (deviance - deviance.min()) / variance_inflation
        return cls(lines, chosen, np.outer(excess, [1, 0, 0]) + FLAT * np.array([0.25, -1, 1]), np.zeros(len(chosen)))

    def given(self, penalty: Floats) -> Self:
        """With further evidence [line], as -2 ln of its likelihood."""
        return replace(self, penalty=self.penalty + penalty)

    def agrees_with(self, other: "Posterior") -> bool:
        """Whether the two searches overlap."""
        return any(
            mine.element == theirs.element
            and mine.from_fraction <= theirs.to_fraction
            and theirs.from_fraction <= mine.to_fraction
            for mine in self.search
            for theirs in other.search
        )

    def pooled_with(self, others: Sequence["Posterior"]) -> "Posterior":
        """Several looks at one fault share the errors of model and instruments, so χ² is averaged, not summed."""
        looks = [self, *(other for other in others if other.lines is self.lines and self.agrees_with(other))]
        chosen = reduce(np.intersect1d, [look.chosen for look in looks])
        if len(looks) == 1 or not len(chosen):
            return self
        weights = np.array([look.search_m**-2 for look in looks])
        terms = np.array([look.terms[np.searchsorted(look.chosen, chosen)] for look in looks])
        return Posterior(
            self.lines,
            chosen,
            np.tensordot(weights / weights.sum(), terms, 1),
            self.penalty[np.searchsorted(self.chosen, chosen)],
        )

    @cached_property
    def search(self) -> list[Span]:
        """The densest stretches that together hold the fault with `SEARCH_PROBABILITY`, likeliest first."""
        live, edges, chi2, probability = self._cells
        order = np.argsort(chi2, axis=None)
        last = int(np.searchsorted(np.cumsum(probability.ravel()[order]), SEARCH_PROBABILITY))
        is_kept = chi2 <= chi2.ravel()[order[min(last, len(order) - 1)]]
        line_probability, spans = (probability * is_kept).sum(axis=1), []
        for row in np.argsort(-line_probability)[: is_kept.any(axis=1).sum()]:
            cells, element = np.flatnonzero(is_kept[row]), self.lines.elements[self.chosen[live[row]]]
            start, stop = round(float(edges[row, cells[0]]), 6), round(float(edges[row, cells[-1] + 1]), 6)
            spans.append(
                Span(
                    element=element.name,
                    from_fraction=start,
                    to_fraction=stop,
                    probability=round(float(line_probability[row]), 6),
                    length_m=None if element.length_m is None else round((stop - start) * element.length_m, 3),
                )
            )
        return spans

    @property
    def search_m(self) -> float:
        return sum(span.length_m or span.to_fraction - span.from_fraction for span in self.search) + 1e-9

    @cached_property
    def best(self) -> tuple[int, float]:
        """The line and fraction to send a crew to."""
        live, edges, _, probability = self._cells
        fraction, lowest = self._lowest
        # Among peaks that fit about as well, the one with most probability behind it.
        row = int(np.argmax(np.log(probability.sum(axis=1) + 1e-300) - lowest[live] / 2))
        peak = float(fraction[live[row]])
        if peak in (0, 1):  # it lies beyond the line, so the median is nearer the truth than the very end
            below = np.concatenate([[0], np.cumsum(probability[row])])
            peak = float(np.interp(below[-1] / 2, below, edges[row]))
        return int(self.chosen[live[row]]), peak

    def chi2_at(self, line: int, fraction: float) -> float:
        """Above the lowest."""
        terms = self.terms[np.searchsorted(self.chosen, line)]
        return float(terms @ fraction ** np.arange(3) - self._lowest[1].min())

    @cached_property
    def _lowest(self) -> tuple[Floats, Floats]:
        constant, linear, square = self.terms.T
        fraction = np.clip(-linear / (2 * square), 0, 1)
        return fraction, constant + fraction * (linear + fraction * square)

    @cached_property
    def _cells(self) -> tuple[Indices, Floats, Floats, Floats]:
        """The lines that matter, and for each of them the cells' edges, -2 ln of the density, and probability."""
        lowest = self._lowest[1]
        live = np.flatnonzero(lowest < lowest.min() + NEGLIGIBLE_CHI2)
        constant, linear, square = self.terms[live].T[..., None]
        centre = -linear / (2 * square)
        reach = np.sqrt(np.abs(centre**2 + (lowest.min() + NEGLIGIBLE_CHI2 - constant) / square))
        start, stop = np.clip(centre - reach, 0, 1), np.clip(centre + reach, 0, 1)
        edges = start + (stop - start) * np.linspace(0, 1, CELLS + 1)
        middles = (edges[:, 1:] + edges[:, :-1]) / 2
        chi2 = constant + middles * (linear + middles * square)
        chi2 = (TAIL_DEGREES + 1) * np.log1p((chi2 - lowest.min()) / TAIL_DEGREES) + self.penalty[live, None]
        weight = (
            np.exp((chi2.min() - chi2) / 2) * (stop - start + 1e-12) * self.lines.exposure_m[self.chosen[live], None]
        )
        return live, edges, chi2, weight / weight.sum()


def joined(searches: Sequence[list[Span]]) -> list[Span]:
    """One search that holds all of several that are equally likely."""
    if len(searches) == 1 and len({span.element for span in searches[0]}) == len(searches[0]):
        return searches[0]
    by_line: dict[str, list[Span]] = {}
    for span in chain(*searches):
        by_line.setdefault(span.element, []).append(span)
    spans = []
    for element, parts in by_line.items():
        start, stop = min(part.from_fraction for part in parts), max(part.to_fraction for part in parts)
        widest = max(parts, key=lambda part: part.to_fraction - part.from_fraction)
        growth = (stop - start) / max(widest.to_fraction - widest.from_fraction, 1e-6)
        probability = round(sum(part.probability for part in parts) / len(searches), 6)
        length_m = widest.length_m and round(widest.length_m * growth, 3)
        spans.append(
            Span(element=element, from_fraction=start, to_fraction=stop, probability=probability, length_m=length_m)
        )
    return sorted(spans, key=lambda span: -span.probability)
