"""Generators that the network around them cannot carry, and on which a power flow would diverge."""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import splu

from faultlocus.grid.equipment import Omission
from faultlocus.grid.network import Network
from faultlocus.phasors import POSITIVE_SEQUENCE, Complexes, Indices

# Of a generator's power to the short-circuit power at its terminals. A reactance can carry 0.5 at most.
MAX_POWER_RATIO = 0.7
TOO_WEAK = "its power exceeds what the network can carry from its terminals"


def without_weak_generators(network: Network) -> Network:
    """Such a generator is idled. One whose earthed star is the only earth around it becomes a delta."""
    if not network.generators:
        return network
    devices, branches_of = network.devices, dict[str, list[int]]()
    for branch in np.flatnonzero(devices.is_generator & (devices.power_va != 0)).tolist():
        branches_of.setdefault(devices.element[branch], []).append(branch)
    every = [replace(element, closed=True) for element in network.elements.values()]
    try:
        factors = splu(network.admittance(every) + network.load_admittance())
    except RuntimeError:  # singular, which the locator reports
        return network

    def power_ratio(branches: Indices, pattern: Complexes) -> float:
        """For currents of this pattern and of unit norm in the generator's branches."""
        injected_a = np.zeros(network.node_count + 1, complex)
        np.add.at(injected_a, devices.from_node[branches], pattern)
        np.subtract.at(injected_a, devices.to_node[branches], pattern)
        impedance_ohm = injected_a[:-1].conj() @ factors.solve(injected_a[:-1])
        return float(abs(impedance_ohm * devices.power_va[branches[0]]) / devices.base_v[branches[0]] ** 2)

    power_va, to_node, base_v, weak = devices.power_va.copy(), devices.to_node.copy(), devices.base_v.copy(), []
    for name, numbers in branches_of.items():
        branches, is_three_phase = np.array(numbers), len(numbers) == 3
        pattern = POSITIVE_SEQUENCE.conj() * np.sqrt(3) if is_three_phase else np.ones(1, complex)
        if power_ratio(branches[: len(pattern)], pattern) > MAX_POWER_RATIO:
            power_va[branches] = 0
            weak.append(name)
        elif is_three_phase and power_ratio(branches, np.full(3, 3**-0.5, complex)) > MAX_POWER_RATIO:
            to_node[branches] = np.roll(devices.from_node[branches], -1)
            base_v[branches] *= np.sqrt(3)
    subtransient_va = np.where(np.isin(devices.element, weak), 0, devices.subtransient_va)
    return replace(
        network,
        devices=replace(devices, power_va=power_va, to_node=to_node, base_v=base_v, subtransient_va=subtransient_va),
        unused=(*network.unused, *(Omission(name, TOO_WEAK) for name in weak)),
        warnings=(*network.warnings, *([f"{', '.join(weak)}: left out, as {TOO_WEAK}."] if weak else [])),
    )
