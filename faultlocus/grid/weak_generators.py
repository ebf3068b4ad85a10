"""Generators that the network around them cannot carry, and on which a power flow would diverge."""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import SuperLU, splu

from faultlocus.grid.devices import Devices
from faultlocus.grid.equipment import Omission
from faultlocus.grid.network import Network
from faultlocus.phasors import Complexes

# Of the generators' power to the short-circuit power that they see together. At 1 the iteration diverges.
MAX_POWER_RATIO = 0.9
POWER_ITERATIONS = 12
TOO_WEAK = "its power exceeds what the network can carry from its terminals"


def without_weak_generators(network: Network) -> Network:
    """The worst is idled until the rest are stable. One that fails only as an earthed star becomes a delta."""
    if not network.generators:
        return network
    every = [replace(element, closed=True) for element in network.elements.values()]
    try:
        factors = splu(network.admittance(every) + network.load_admittance())
    except RuntimeError:  # singular, which the locator reports
        return network
    devices, weak = network.devices, []
    while (mode_va := _unstable_mode_va(devices, factors)) is not None:
        name = devices.element[int(np.abs(mode_va).argmax())]
        own = np.array([element == name for element in devices.element])
        is_zero_sequence = abs(mode_va[own].sum()) > 0.9 * np.abs(mode_va[own]).sum()
        if own.sum() == 3 and len(set(devices.to_node[own])) == 1 and is_zero_sequence:
            to_node = devices.to_node.copy()
            to_node[own] = np.roll(devices.from_node[own], -1)
            devices = replace(devices, to_node=to_node, base_v=devices.base_v * np.where(own, np.sqrt(3), 1))
        else:
            devices = replace(devices, power_va=devices.power_va * ~own, subtransient_va=devices.subtransient_va * ~own)
            weak.append(name)
    return replace(
        network,
        devices=devices,
        unused=(*network.unused, *(Omission(name, TOO_WEAK) for name in weak)),
        warnings=(*network.warnings, *([f"{', '.join(weak)}: left out, as {TOO_WEAK}."] if weak else [])),
    )


def _unstable_mode_va(devices: Devices, factors: SuperLU) -> Complexes | None:
    """[branch]: the generators' currents, times their base, in the pattern that grows with each iteration."""
    incidence = devices.incidence(factors.shape[0])
    rated_s = np.abs(devices.power_va) / devices.base_v**2 * devices.is_generator
    mode_va, growth = np.exp(1j * np.arange(len(devices))), 0.0
    for _ in range(POWER_ITERATIONS):
        across_v = incidence.T @ factors.solve(incidence @ (mode_va / devices.base_v * devices.is_generator))
        mode_va = rated_s * across_v * devices.base_v
        if not 0 < (growth := float(np.abs(mode_va).max())) < np.inf:
            return None
        mode_va /= growth
    return mode_va if growth > MAX_POWER_RATIO else None
