"""The loop that a fault's current flows in: one phase and the earth, or two phases."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from faultlocus.algorithms.measurement.channels import Layout, Number, Terminal, or_zero
from faultlocus.phasors import Complexes, Floats

SECOND_PHASE_SHARE = 0.5  # of the largest change: such a phase is in the fault too


@dataclass(frozen=True)
class FaultLoop:
    layout: Layout
    weights: Floats  # [phase]
    terminal: Terminal | None  # None: the channel is a voltage, or no faulted phase's current
    is_alone: bool  # the fault has no other loop, which would clear at another time

    @classmethod
    def through(cls, layout: Layout, change: Complexes, channel: int) -> "FaultLoop":
        """From the `change` [channel] at the bus or terminal of `channel`."""
        terminal = next((terminal for terminal in layout.terminals if channel in terminal.currents), None)
        phases = terminal.currents if terminal else next((bus for bus in layout.buses if channel in bus), None)
        if phases is None:
            return cls(layout, np.zeros(3), None, False)
        by_phase = or_zero(layout.by_phase(change))[phases]
        first, second, _ = np.argsort(-np.abs(by_phase))
        least = SECOND_PHASE_SHARE * abs(by_phase[first])
        has_second = abs(by_phase[second]) >= least
        is_between_phases = has_second and abs(by_phase[first] + by_phase[second]) < least / 2
        weights = np.eye(3)[first] - is_between_phases * np.eye(3)[second]
        is_fault_current = terminal is not None and phases[first] == channel and not terminal.is_residual
        return cls(layout, weights, terminal if is_fault_current else None, bool(is_between_phases or not has_second))

    def voltage(self, values: NDArray[Number]) -> NDArray[Number]:
        """From phasors or samples [..., channel]. It is 0 where the loop's voltage is not measured."""
        if self.terminal is None:
            return 0 * values[..., 0]
        voltages = self.layout.by_phase(values)[..., self.terminal.voltages[self.weights != 0]]
        signs = self.weights[self.weights != 0] * (-1 if self.terminal.is_source else 1)
        voltage: NDArray[Number] = np.nan_to_num(voltages @ signs)
        return voltage
