"""Combines the reports around a short fault into its Fourier transform.

A weighted sum of reports is one report with another filter. The phasor equations hold for it if that filter is flat
while the fault lasts, and blind to what follows. The plain sum of the reports is flat everywhere, and is the answer
when nothing follows. When a breaker opens, the weights must also shut out the collapse of the voltages. They are
chosen for the least expected error, and are the same for all channels, so that an error in the assumed filter
scales all channels alike.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from faultlocus.algorithms.measurement.pulse.pmu_filter import OMEGA, impulse_response
from faultlocus.algorithms.measurement.pulse.shape import Shape
from faultlocus.phasors import Complexes, Floats, Timing

STEP = 1 / 24  # cycles between two points of an integral
EDGE_SD = 0.2  # cycles
POLE_CYCLES = np.array([-0.5, -0.2, 0.1])  # around the fault's end: each pole opens at its own current zero
OFFSET_CYCLES = 0.5  # the time constant of a typical decaying offset
DRIFT = 0.1  # of the change: how far motors and arcs move it while the fault lasts
UNREST = 0.1  # of the change, in the mean of a cycle: the rest of what moves it, taken as white noise
# CTs pass on a switching transient less truly than the fundamental, so a fault with room for it is read between them.
SWITCHING_TRANSIENT, ROOMY_CYCLES = 0.3, 3
# Motors and inverters hold up a voltage that was cut off: shares of the lasting step, and time constants in cycles.
SETTLING, SETTLING_CYCLES = 0.3, np.array([0.7, 2.5, 8])
P_CLASS_FILTER_ERROR, M_CLASS_FILTER_ERROR = 0.001, 0.005  # of a step, in one report


@dataclass(frozen=True)
class ErrorModel:
    """Quadratic forms [report, report] that give a weighted sum's variance, of its real part, for each unit cause."""

    area: Floats  # [report]: how much of a steady fault each report holds
    slope: Floats  # per change during the fault: an inductance answers to the filter's slope too
    leak: Floats  # per lasting step that follows the fault

    @classmethod
    def of(cls, timing: Timing, stamps: Floats, shape: Shape) -> Self:
        def response(ages: Floats) -> Floats:
            return impulse_response(timing, stamps[:, None] - shape.start - ages, shape.cutoff)

        bounds = np.linspace(0, shape.length, round(shape.length / STEP) + 2)
        ages, filters = (bounds[1:] + bounds[:-1]) / 2, response(bounds)
        courses = [
            np.ones(len(ages)),
            np.exp(-2j * OMEGA * ages),
            np.exp(-(1j * OMEGA + 1 / OFFSET_CYCLES) * ages),
            DRIFT * (2 * ages / shape.length - 1),
        ]
        edges = np.array([0, shape.length])
        beyond = response(edges + EDGE_SD / 2) - response(edges - EDGE_SD / 2)
        slopes = (
            np.hstack([np.diff(filters) @ np.transpose(courses), beyond, UNREST / np.sqrt(STEP) * np.diff(filters)])
            / OMEGA
        )
        if shape.length > ROOMY_CYCLES:
            slopes = np.hstack([slopes, SWITCHING_TRANSIENT / OMEGA * filters[:, [0, -1]]])

        later = np.arange(STEP / 2, stamps[-1] - shape.start + timing.filter_cycles, STEP)
        decays = SETTLING * np.exp(-later[:, None] / SETTLING_CYCLES)
        afterwards = response(shape.length + later)
        lasting = afterwards @ np.column_stack([np.ones(len(later)), decays]) * STEP
        irregular = SETTLING * np.sqrt(STEP) * np.exp(-later / SETTLING_CYCLES[-1]) * afterwards  # inverters trip
        leaks = np.column_stack([lasting, irregular, EDGE_SD * response(shape.length + POLE_CYCLES)])
        # The true filter differs from the reference one. That spoils a report's slope wherever it sees the start,
        # and lets in a share of the lasting step that falls off towards the filter's ends.
        distances = np.minimum(np.abs(stamps - shape.start - edges[:, None]) / (timing.filter_cycles / 2 + 1), 1)
        filter_error = max(shape.misfit, M_CLASS_FILTER_ERROR if timing.is_m_class else P_CLASS_FILTER_ERROR)
        errors_at_start = np.diag((distances[0] < 1) * filter_error**2)
        errors_at_end = np.diag((filter_error * (1 - distances[1] ** 2) ** 2) ** 2)
        return cls(
            area=response(ages).mean(axis=1) * shape.length,
            slope=((slopes @ slopes.conj().T).real + timing.is_m_class * errors_at_start) / 2,
            leak=(leaks @ leaks.T + errors_at_end) / 2,
        )

    def best_weights(self, lasting_share: float, noise: Floats) -> Floats:
        """For a typical channel. Its lasting step, and the covariance of its `noise`, are in units of its change."""
        weights = np.linalg.solve(self.slope + lasting_share**2 * self.leak + noise, self.area)
        scaled: Floats = weights / (weights @ self.area)
        return scaled


def voltage_shares(timing: Timing, stamps: Floats, weights: Floats, shape: Shape) -> Complexes:
    """[draw]: what the weighted sum makes of the pre-fault voltage, taken while the fault lasts only.

    This drives the fault. Dividing by it gives the phasors that the same fault would have if it lasted.
    """
    start, length, inception_rad = shape.alternatives.T[..., None]
    count = round(shape.length / STEP) + 16
    ages = length * (np.arange(count) + 0.5) / count
    grid = np.arange((start + ages).min(), (start + ages).max() + STEP, STEP)
    combined = np.interp(start + ages, grid, weights @ impulse_response(timing, stamps[:, None] - grid, shape.cutoff))
    shares: Complexes = (combined * (1 - np.exp(-2j * (OMEGA * ages + inception_rad))) * length).mean(axis=1)
    return shares
