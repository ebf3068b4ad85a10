"""`cutset`: the share of the fault current that crosses each line of a radial network (Hernández Díaz, 2019).

`H` is the current that the fundamental cut of each line leaves unexplained, and `PEF` is `H` over
the fault current: 1 on the way to the fault, `d` on the faulted line and 0 elsewhere.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from faultlocus.algorithms.location.base import Answer, Evidence, UnsuitableError
from faultlocus.algorithms.location.published.balance import CurrentBalance
from faultlocus.algorithms.location.published.needs import some
from faultlocus.algorithms.network.lines import faultable_lines
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import Element
from faultlocus.phasors import PHASES, Floats

ROOT = -1
PEF_ERROR = 0.02  # standard deviation that errors in the lines' impedances alone give
MAX_SIGMAS = 6  # a PEF further than this from the pattern of one fault means that the data or the model is wrong


@dataclass(frozen=True)
class Cut:
    """Everything from `bus` outwards."""

    bus: str
    line: Element | None  # that leads to `bus`; None where a source or a transformer feeds it
    parent: int  # an earlier cut, or ROOT


def best_pattern(pef: Floats, parents: list[int], weights: Floats, candidates: list[int]) -> tuple[int, Floats]:
    """The cut whose line, if faulted, best explains the whole of `pef`, and the PEF that it would give.

    A cut's parent comes before it. The paper takes the least PEF above a threshold, which noise defeats.
    """
    on_the_way = np.zeros(len(pef) + 1)  # what expecting 1 rather than 0 of every cut above this one costs
    for cut, parent in enumerate(parents):
        if parent != ROOT:
            on_the_way[cut] = on_the_way[parent] + weights[parent] * (1 - 2 * pef[parent])
    fractions = np.clip(pef, 0, 1)
    costs = on_the_way[:-1] + weights * ((pef - fractions) ** 2 - pef**2)
    faulted = min(candidates, key=lambda cut: costs[cut])
    pattern = np.zeros(len(pef))
    pattern[faulted], above = fractions[faulted], parents[faulted]
    while above != ROOT:
        pattern[above], above = 1, parents[above]
    return faulted, pattern


def _cuts(grid: MeteredNetwork) -> list[Cut]:
    lines_at = defaultdict(list)
    for line in grid.watched_lines:
        for bus in line.buses:
            lines_at[bus].append(line)
    cuts: dict[str, Cut] = {}
    for first in sorted(lines_at, key=grid.topology.from_source_m):
        pending = [] if first in cuts else [Cut(first, None, ROOT)]
        for cut in pending:
            if cut.bus in cuts:
                raise UnsuitableError(f"needs a radial network; there is a loop through bus {cut.bus}")
            onward = [line for line in lines_at[cut.bus] if line is not cut.line]
            pending += [Cut(line.buses[1 - line.buses.index(cut.bus)], line, len(cuts)) for line in onward]
            cuts[cut.bus] = cut
    return list(cuts.values())


class CutsetLocator:
    """Needs a radial network, the voltage of every bus and the current of every source."""

    def __init__(self, grid: MeteredNetwork) -> None:
        self._grid = grid
        self._balance = CurrentBalance(grid)
        self._cuts = _cuts(grid)
        if self._balance.unmetered_sources:
            raise UnsuitableError(
                f"needs the current of every source; it lacks {some(self._balance.unmetered_sources)}"
            )
        faultable = set(faultable_lines(grid))
        self._lines = {number: cut.line for number, cut in enumerate(self._cuts) if cut.line and cut.line in faultable}
        self._nodes = [grid.network.bus_nodes[cut.bus] for cut in self._cuts]

    def locate(self, evidence: Evidence) -> Answer:
        imbalance = self._balance.measure(evidence.step)
        cut_a = np.zeros((len(self._cuts) + 1, len(PHASES)), complex)  # [cut, phase]; the last row is ROOT's
        noise_a = np.zeros(len(self._cuts))
        for number, cut in reversed(list(enumerate(self._cuts))):
            for conductor, node in self._nodes[number].items():
                if conductor <= len(PHASES):
                    cut_a[number, conductor - 1] += imbalance.drawn_a[node]
                    noise_a[number] = max(noise_a[number], imbalance.noise_a[node])
            cut_a[cut.parent] += cut_a[number]
        fault_a = cut_a[ROOT]
        if not (total_a := float(np.linalg.norm(fault_a))):
            raise UnsuitableError("finds no fault current")
        # The part in phase with the fault current: a magnitude would turn noise into a share.
        pef = (cut_a[:-1] @ fault_a.conj()).real / total_a**2
        sigmas = np.hypot(PEF_ERROR, noise_a / total_a)
        weights = np.array([number in self._lines or not cut.line for number, cut in enumerate(self._cuts)]) / sigmas**2
        faulted, pattern = best_pattern(pef, [cut.parent for cut in self._cuts], weights, list(self._lines))
        if (weights * (pef - pattern) ** 2).max() > MAX_SIGMAS**2 or MAX_SIGMAS * sigmas[faulted] > 2:
            raise UnsuitableError("finds no PEF of a single fault: the voltages are too inexact for lines this short")

        line, fraction = self._lines[faulted], float(pattern[faulted])
        if line.buses[0] == self._cuts[faulted].bus:
            fraction = 1 - fraction
        h_a = {line.name: round(float(np.linalg.norm(cut_a[cut])), 3) for cut, line in self._lines.items()}
        return Answer(
            self._grid.topology.locate(line, fraction),
            current_a=float(np.abs(fault_a).max()),
            details={
                "h_a": {"total": round(total_a, 3), **h_a},
                "pef": {line.name: round(float(pef[cut]), 5) for cut, line in self._lines.items()},
            },
        )
