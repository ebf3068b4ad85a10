"""The unbalanced power flow of a switched network, with its regulators at work."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu

from faultlocus.grid.network import EARTH, Element, Network, Regulator, retapped, with_earth
from faultlocus.phasors import Bools, Complexes

MAX_ITERATIONS = 100
MAX_TAP_ITERATIONS = 20
TOLERANCE_PU = 1e-6


@dataclass(frozen=True)
class LoadFlow:
    voltages_pu: dict[str, tuple[float, float]]  # by load: the lowest and highest across its phases
    loadings_pu: dict[str, float]  # by rated element: its highest current over its rating


def solve_load_flow(network: Network, in_service: Collection[str], regulators: Sequence[Regulator]) -> LoadFlow | None:
    """With only the elements named `in_service`, and only these regulators moving. None if it does not converge."""
    elements = {element.name: element for element in network.elements.values() if element.name in in_service}
    devices = network.devices
    is_on = np.array([name in elements for name in devices.element], bool)
    ratios = {regulator: regulator.model_ratio for regulator in regulators}
    for _ in range(MAX_TAP_ITERATIONS):
        for regulator, ratio in ratios.items():
            transformer = network.element(regulator.transformer)
            elements[transformer.name] = replace(transformer, admittance_s=retapped(transformer, regulator, ratio))
        if (voltages_v := _solve_voltages(network, elements, is_on)) is None:
            return None
        moved = {each: _next_ratio(each, ratios[each], elements[each.transformer], voltages_v) for each in ratios}
        if moved == ratios:
            break
        ratios = moved

    assert voltages_v is not None
    across_pu = np.abs(voltages_v[devices.from_node] - voltages_v[devices.to_node]) / devices.base_v
    by_load: dict[str, list[float]] = {}
    for branch in np.flatnonzero(is_on & ~devices.is_generator):
        by_load.setdefault(devices.element[branch], []).append(float(across_pu[branch]))
    return LoadFlow(
        voltages_pu={name: (min(phases), max(phases)) for name, phases in by_load.items()},
        loadings_pu={
            name: float(np.abs(_currents_a(element, voltages_v)[0]).max()) / element.rating_a
            for name, element in elements.items()
            if element.rating_a
        },
    )


def _solve_voltages(network: Network, elements: dict[str, Element], is_on: Bools) -> Complexes | None:
    """[node + 1]. Loads stand in the matrix at their nominal admittance, and the rest of their current is iterated."""
    devices, size = network.devices, network.node_count
    nodes, branches = np.concatenate([devices.from_node, devices.to_node]), np.tile(np.arange(len(devices)), 2)
    signs, is_node = np.repeat([1.0, -1.0], len(devices)), nodes != EARTH
    incidence = coo_array((signs[is_node], (nodes[is_node], branches[is_node])), (size, len(devices))).tocsr()
    nominal_s = devices.admittance_s(devices.base_v) * (is_on & ~devices.is_generator)
    source_a = np.zeros(size + 1, complex)
    for source in network.sources:
        if element := elements.get(source.element):
            np.add.at(source_a, element.nodes.ravel(), element.admittance_s[:, : len(source.emf_v)] @ source.emf_v)
    try:
        factors = splu(
            (network.admittance(elements.values()) + incidence @ diags_array(nominal_s) @ incidence.T).tocsc()
        )
    except RuntimeError:  # a singular matrix
        return None
    across_v = incidence.T @ factors.solve(source_a[:size])
    for _ in range(MAX_ITERATIONS):
        excess_a = (devices.admittance_s(np.abs(across_v)) * is_on - nominal_s) * across_v
        voltages_v = factors.solve(source_a[:size] - incidence @ excess_a)
        previous_v, across_v = across_v, incidence.T @ voltages_v
        if np.all(np.abs(across_v - previous_v)[is_on] < TOLERANCE_PU * devices.base_v[is_on]):
            return with_earth(voltages_v)
    return None


def _currents_a(element: Element, voltages_v: Complexes) -> Complexes:
    """[terminal, conductor], into the element."""
    return np.asarray(element.admittance_s @ voltages_v[element.nodes.ravel()]).reshape(element.nodes.shape)


def _next_ratio(regulator: Regulator, ratio: float, transformer: Element, voltages_v: Complexes) -> float:
    """Towards the nearer edge of the band, where a real regulator stops."""
    sensed, *_, neutral = transformer.nodes[regulator.winding]
    drop_v = regulator.compensation_ohm * _currents_a(transformer, voltages_v)[regulator.winding, 0]
    error_v = regulator.target_v - abs(voltages_v[sensed] - voltages_v[neutral] + drop_v)
    outside_v = max(abs(error_v) - regulator.band_v / 2, 0)
    steps = np.sign(error_v) * np.ceil(outside_v / (regulator.target_v * regulator.step_ratio) / 2)
    return float(np.clip(ratio + steps * regulator.step_ratio, regulator.lowest_ratio, regulator.highest_ratio))
