"""Loads and generators, and how their power follows the voltage."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from scipy.sparse import coo_array, csr_array

from faultlocus.phasors import Bools, Complexes, Floats, Indices


@dataclass(frozen=True)
class DeviceBranch:
    """One phase of a load or generator, between two nodes.

    From `min_pu` to `max_pu`, active and reactive power follow the voltage with their exponents.
    Above, it is an impedance. Below, its current falls in a straight line to that of its nominal
    impedance at `low_pu`, unless it `holds_current`, as an inverter does.
    """

    element: str
    from_node: int
    to_node: int
    power_va: complex  # drawn at `base_v`; negative for generation
    base_v: float
    is_generator: bool = False
    active_exponent: float = 2
    reactive_exponent: float = 2
    limit_exponent: float = 2  # gives the power at `min_pu` and `max_pu`, for voltages beyond them
    low_pu: float = 0.5
    min_pu: float = 0.95
    max_pu: float = 1.05
    holds_current: bool = False
    subtransient_va: complex = 0  # of a rotating machine: what its subtransient impedance would draw at `base_v`
    subtransient_error: float = 0  # the standard deviation of that, as a share


@dataclass(frozen=True, eq=False)
class Devices:
    """All `DeviceBranch`es of a network, each field as an array [branch]."""

    element: tuple[str, ...]
    from_node: Indices
    to_node: Indices
    power_va: Complexes
    base_v: Floats
    is_generator: Bools
    active_exponent: Floats
    reactive_exponent: Floats
    limit_exponent: Floats
    low_pu: Floats
    min_pu: Floats
    max_pu: Floats
    holds_current: Bools
    subtransient_va: Complexes
    subtransient_error: Floats

    @classmethod
    def of(cls, branches: Sequence[DeviceBranch]) -> Self:
        arrays = {
            column.name: np.array([getattr(branch, column.name) for branch in branches], dtype=column.type)
            for column in fields(DeviceBranch)[1:]
        }
        return cls(tuple(branch.element for branch in branches), **arrays)

    def __len__(self) -> int:
        return len(self.element)

    def incidence(self, node_count: int) -> csr_array:
        """[node, branch]: 1 where a branch begins, and -1 where it ends."""
        ends = np.append(self.from_node, self.to_node).astype(np.intp) % (node_count + 1)  # earth goes last
        entries = (np.repeat([1.0, -1.0], len(self)), (ends, np.tile(np.arange(len(self)), 2)))
        return coo_array(entries, (node_count + 1, len(self))).tocsr()[:-1]

    @property
    def subtransient_s(self) -> Complexes:
        """[branch]: the admittance behind which a generator's EMF holds during a fault; 0 for other devices."""
        return np.asarray(self.is_generator * self.subtransient_va.conj() / self.base_v**2)

    def admittance_s(self, voltage_v: Floats) -> Complexes:
        """Each branch's current over its voltage, at these voltage magnitudes [branch]."""
        pu = np.maximum(voltage_v / self.base_v, 1e-3)
        active, reactive = self.power_va.real, self.power_va.imag
        within = active * pu ** (self.active_exponent - 2) - 1j * reactive * pu ** (self.reactive_exponent - 2)
        current_at_min = self.min_pu ** (self.limit_exponent - 1)
        slope = (current_at_min - self.low_pu) / np.maximum(self.min_pu - self.low_pu, 1e-6)
        falling = np.where(pu > self.low_pu, self.low_pu + slope * (pu - self.low_pu), pu)
        below = np.where(self.holds_current, current_at_min, falling) / pu
        beyond = np.where(pu > self.max_pu, self.max_pu ** (self.limit_exponent - 2), below) * self.power_va.conj()
        is_within = (pu > self.min_pu) & (pu <= self.max_pu)
        return np.asarray(np.where(is_within, within, beyond) / self.base_v**2, complex)
