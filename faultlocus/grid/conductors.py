"""Which conductors of a line are phases, which circuit they belong to, and which is its neutral."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from faultlocus.grid.network import EARTH, Element, Network
from faultlocus.phasors import Indices

NEUTRAL = -1
LIVE_PU = 0.5


@dataclass(frozen=True)
class Loop:
    """A way in which a line can carry a fault's current: out by one circuit, and back by the earth or the neutral."""

    phases: Indices  # [conductor]: from 0 for A, and `NEUTRAL` for all but this circuit's
    neutral: int | None = None  # a conductor

    @property
    def incidence(self) -> Indices:
        """[conductor, phase]: the current in each conductor for one ampere drawn from each phase."""
        incidence: Indices = (self.phases[:, None] == np.arange(3)).astype(np.intp)
        if self.neutral is not None:
            incidence[self.neutral] = -incidence.sum(axis=0)
        return incidence


def node_phases(network: Network) -> Indices:
    """[node + 1], with the earth last. A conductor numbered above 3 has the phase of those that lines join it to."""
    numbers = network.node_conductors
    phases: Indices = np.append(np.where(numbers <= 3, numbers - 1, NEUTRAL), NEUTRAL)
    if (numbers <= 3).all() or not network.lines:
        return phases
    ends = np.hstack([line.nodes for line in network.lines])
    ends = ends[:, (ends != EARTH).all(axis=0)]
    wire = connected_components(coo_array((np.ones(ends.shape[1]), ends), (len(numbers),) * 2), directed=False)[1]
    of_wire = np.full(len(numbers), NEUTRAL)
    if network.reference_v is not None:  # a circuit that is numbered 4, 5 and 6 from end to end
        is_live = np.abs(network.reference_v) > LIVE_PU * network.node_base_v
        of_wire[wire[is_live]] = (numbers[is_live] - 1) % 3
    of_wire[wire[numbers <= 3]] = numbers[numbers <= 3] - 1
    phases[:-1] = np.where(numbers <= 3, phases[:-1], of_wire[wire])
    return phases


def loops(line: Element, phases_by_node: Indices) -> list[Loop]:
    """Each circuit with the earth, and then each with the neutral, if the line has one that is not reduced."""
    phases, circuits = phases_by_node[line.nodes[0]], [np.full(line.nodes.shape[1], NEUTRAL)]
    for conductor in np.flatnonzero(phases != NEUTRAL):
        if phases[conductor] in circuits[-1]:
            circuits.append(np.full(len(phases), NEUTRAL))
        circuits[-1][conductor] = phases[conductor]
    neutrals = np.flatnonzero((phases == NEUTRAL) & (line.nodes != EARTH).any(axis=0)).tolist()
    returns = [None, *neutrals[:1]] if (phases != NEUTRAL).any() else [None]
    return [Loop(circuit, neutral) for neutral in returns for circuit in circuits]


def with_neutral_nodes(network: Network) -> Network:
    """Give each end of each conductor of a line with a neutral a further node, for its voltage to that neutral.

    A fault from a phase to the neutral is then a current drawn at one node, like a fault to earth.
    """
    phases, neutral_nodes, copied = node_phases(network), {}, list[int]()
    for line in network.lines if (network.node_conductors > 3).any() else ():
        if loops(line, phases)[-1].neutral is not None:
            is_phase, nodes = phases[line.nodes[0]] != NEUTRAL, np.full(line.nodes.shape, EARTH)
            nodes[:, is_phase] = network.node_count + len(copied) + np.arange(2 * is_phase.sum()).reshape(2, -1)
            copied += line.nodes[:, is_phase].ravel().tolist()
            neutral_nodes[line.name] = nodes
    return replace(network.with_copies_of(copied), neutral_nodes=neutral_nodes)
