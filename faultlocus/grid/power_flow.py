"""Newton's power flow on a positive-sequence network, in per unit."""

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array
from scipy.sparse.linalg import splu

from faultlocus.phasors import Bools, Complexes

MAX_ITERATIONS = 20
TOLERANCE_PU = 1e-7
LOWEST_PU = 0.5  # the equations have further solutions below, at which no network runs


def solve_flow(
    admittance: csr_array, injected: Complexes, start: Complexes, holds_angle: Bools, holds_magnitude: Bools
) -> Complexes | None:
    """The bus voltages, or None if it does not converge. What a bus holds stays as in `start`."""
    try:
        solved = _newton(admittance, injected, start, holds_angle, holds_magnitude)
        if solved is None:
            # From a flat start a phase shifter leads it astray. The angles with no load have its shift in them.
            free, unloaded = np.flatnonzero(~holds_angle), start * holds_angle
            unloaded[free] = splu(admittance[free][:, free].tocsc()).solve(-np.asarray(admittance @ unloaded)[free])
            start = np.abs(start) * np.exp(1j * np.angle(unloaded))
            solved = _newton(admittance, injected, start, holds_angle, holds_magnitude)
    except RuntimeError:  # a singular matrix
        return None
    return solved


def _newton(
    admittance: csr_array, injected: Complexes, start: Complexes, holds_angle: Bools, holds_magnitude: Bools
) -> Complexes | None:
    angles, magnitudes = np.flatnonzero(~holds_angle), np.flatnonzero(~holds_magnitude)
    angle, magnitude = np.angle(start), np.abs(start)
    for _ in range(MAX_ITERATIONS):
        voltage = magnitude * np.exp(1j * angle)
        power = voltage * (admittance @ voltage).conj()
        mismatch = np.concatenate([(power - injected).real[angles], (power - injected).imag[magnitudes]])
        if np.abs(mismatch).max(initial=0) < TOLERANCE_PU:
            return np.asarray(voltage) if magnitude.min() > LOWEST_PU else None
        coupling = diags_array(voltage) @ (admittance @ diags_array(voltage)).conj()
        by_angle = (1j * (diags_array(power) - coupling)).tocsr()[:, angles]
        by_log_magnitude = (diags_array(power) + coupling).tocsr()[:, magnitudes]
        by_both = block_array([[by_angle, by_log_magnitude]], format="csr")
        jacobian = block_array([[by_both.real[angles]], [by_both.imag[magnitudes]]], format="csc")
        step = splu(jacobian).solve(mismatch)
        angle[angles] -= step[: len(angles)]
        magnitude[magnitudes] *= np.exp(-step[len(angles) :].clip(-0.5, 0.5))
    return None
