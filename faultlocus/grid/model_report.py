"""What the locator leaves out of a model, and how far its power flow is from the model's own."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.sparse.linalg import splu

from faultlocus.grid.conductors import LIVE_PU
from faultlocus.grid.equipment import Omission
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import Element, Network, with_earth

MAX_FLOW_DIFFERENCE_PU = 0.005  # a class 0.5 VT could not tell less


def model_findings(grid: MeteredNetwork) -> list[str]:
    """One sentence for each reason to leave something out, naming all that it applies to."""
    difference = flow_difference(grid.network)
    return [
        *_by_reason("Not searched", unsearched_lines(grid)),
        *_by_reason("Not used", grid.network.unused),
        *([difference] if difference else []),
    ]


def searched_lines(grid: MeteredNetwork) -> list[Element]:
    """The watched lines, and those of their voltage that are open at one end and live from the other."""
    base_v = grid.network.node_base_v
    lowest_v = min((base_v[line.nodes.max()] for line in grid.watched_lines), default=0)
    open_ended = [line for line in grid.network.open_ended_lines if base_v[line.nodes.max()] >= lowest_v]
    return [*grid.watched_lines, *filter(grid.topology.is_energised, open_ended)]


def unsearched_lines(grid: MeteredNetwork) -> Iterator[Omission]:
    """The lines on which no fault is sought. An open switch has no length to search, and is not listed."""
    searched = {line.name for line in searched_lines(grid)}
    for line in grid.network.lines:
        if not line.closed and line.length_m == 0:
            continue
        if not line.closed and line.open_end is None:
            yield Omission(line.name, "disabled, or open at both ends")
        elif not grid.topology.is_energised(line):
            yield Omission(line.name, "not connected to a source")
        elif line.name not in searched:
            yield Omission(line.name, "below the voltage `model.min_kv`")


def flow_difference(network: Network) -> str | None:
    """A warning, if the network as loaded does not balance at the voltages that OpenDSS found for it."""
    if network.reference_v is None:
        return None
    devices, reference_v = network.devices, network.reference_v
    incidence = devices.incidence(network.node_count)
    across_v = np.asarray(incidence.T @ reference_v)
    admittance = network.admittance([*network.elements.values(), *network.open_ended_lines])
    drawn_a = admittance @ reference_v + incidence @ (devices.admittance_s(np.abs(across_v)) * across_v)
    mismatch_a = with_earth(np.asarray(drawn_a))
    for source in network.sources:
        if (element := network.element(source.element)).closed:
            driven_a = element.admittance_s[:, : len(source.emf_v)] @ source.emf_v
            np.subtract.at(mismatch_a, element.nodes.ravel(), driven_a)
    try:
        difference_v = splu(admittance + network.load_admittance()).solve(mismatch_a[:-1])
    except RuntimeError:
        return "Our power flow has no solution, as the model's admittance matrix is singular."
    # A dead conductor floats, and so does the whole of an unearthed network: there only phase differences count.
    is_live = np.abs(reference_v) > LIVE_PU * network.node_base_v
    for nodes in (list(nodes.values()) for nodes in network.bus_nodes.values()):
        if is_live[nodes].sum() > 1:
            difference_v[nodes] -= difference_v[nodes][is_live[nodes]].mean()
    difference_pu = np.abs(difference_v) * is_live / network.node_base_v
    if difference_pu[worst := int(np.argmax(difference_pu))] <= MAX_FLOW_DIFFERENCE_PU:
        return None
    return (
        f"Our power flow differs from OpenDSS's by about {100 * difference_pu[worst]:.1f} % "
        f"at bus {network.node_buses[worst]}."
    )


def _by_reason(heading: str, omissions: Iterable[Omission]) -> list[str]:
    names = defaultdict(list)
    for omission in omissions:
        names[omission.reason].append(omission.element)
    return [f"{heading} ({reason}): {', '.join(elements)}." for reason, elements in names.items()]
