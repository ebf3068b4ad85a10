"""What the locator leaves out of a model, and how far its power flow is from the model's own."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu

from faultlocus.grid.equipment import Omission
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import Network, with_earth

MAX_FLOW_DIFFERENCE_PU = 0.005  # a class 0.5 VT could not tell less


def model_findings(grid: MeteredNetwork) -> list[str]:
    """One sentence for each reason to leave something out, naming all that it applies to."""
    difference = flow_difference(grid.network)
    return [
        *_by_reason("Not searched", unsearched_lines(grid)),
        *_by_reason("Not used", grid.network.unused),
        *([difference] if difference else []),
    ]


def unsearched_lines(grid: MeteredNetwork) -> Iterator[Omission]:
    """The lines on which no fault is sought. An open switch has no length to search, and is not listed."""
    watched = set(grid.watched_lines)
    for line in grid.network.lines:
        if not line.closed:
            if line.length_m != 0:
                yield Omission(line.name, "open or disabled")
        elif not np.isfinite(grid.topology.from_source_m(line.buses[0])):
            yield Omission(line.name, "not connected to a source")
        elif line not in watched:
            yield Omission(line.name, "below the voltage `model.min_kv`")


def flow_difference(network: Network) -> str | None:
    """A warning, if the network as loaded does not balance at the voltages that OpenDSS found for it."""
    if network.reference_v is None:
        return None
    devices, voltages_v = network.devices, with_earth(network.reference_v)
    branches, ends = np.tile(np.arange(len(devices)), 2), np.append(devices.from_node, devices.to_node).astype(int)
    signs = np.repeat([1, -1], len(devices))
    incidence = coo_array((signs, (ends % len(voltages_v), branches)), (len(voltages_v), len(devices))).tocsr()[:-1]
    across_v = np.asarray(incidence.T @ network.reference_v)
    device_s, admittance = devices.admittance_s(np.abs(across_v)), network.admittance()
    mismatch_a = with_earth(np.asarray(admittance @ network.reference_v + incidence @ (device_s * across_v)))
    for source in network.sources:
        if (element := network.element(source.element)).closed:
            driven_a = element.admittance_s[:, : len(source.emf_v)] @ source.emf_v
            np.subtract.at(mismatch_a, element.nodes.ravel(), driven_a)
    loaded = admittance + incidence @ diags_array(device_s * ~devices.is_generator) @ incidence.T
    difference_pu = np.abs(splu(loaded.tocsc()).solve(mismatch_a[:-1])) / network.node_base_v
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
