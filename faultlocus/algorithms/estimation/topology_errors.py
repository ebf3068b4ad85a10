"""The states that the network may be in if SCADA missed a switching."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import Element

# Each hypothesis costs a whole location, so that large networks get fewer.
MAX_HYPOTHESES, MAX_NODES_OVER_ALL_HYPOTHESES = 32, 40_000


@dataclass(frozen=True)
class TopologyHypothesis:
    switches: tuple[tuple[str, bool], ...]  # True where closed

    def applied_to(self, grid: MeteredNetwork) -> MeteredNetwork:
        reported = grid.network.state
        return grid.with_state(reported.model_copy(update={"switches": reported.switches | dict(self.switches)}))

    def __str__(self) -> str:
        return " and ".join(f"{name} {'closed' if closed else 'open'}" for name, closed in self.switches)


def topology_hypotheses(grid: MeteredNetwork) -> list[TopologyHypothesis]:
    """Each open line closed, and then each of the transfers of load that this allows."""
    ties = [line for line in grid.network.lines if not line.closed]
    loops = [TopologyHypothesis(((tie.name, True),)) for tie in ties]
    cuts = [(tie, line) for tie in ties for line in _on_loop(grid, tie)]
    # Not every switch is marked as one in a model, so the other lines follow those that are.
    cuts.sort(key=lambda cut: not cut[1].is_switch)
    transfers = [TopologyHypothesis(((tie.name, True), (line.name, False))) for tie, line in cuts]
    return [*loops, *transfers][: min(MAX_HYPOTHESES, MAX_NODES_OVER_ALL_HYPOTHESES // grid.network.node_count)]


def _on_loop(grid: MeteredNetwork, tie: Element) -> Iterator[Element]:
    if all(np.isfinite(grid.topology.from_source_m(bus)) for bus in tie.buses):
        one, other = (grid.topology.path_to_source(bus) for bus in tie.buses)
        on_loop = set(one) ^ set(other)
        yield from (element for element in (*one, *other) if element.kind == "line" and element in on_loop)
