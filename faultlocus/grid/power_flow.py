"""Newton's power flow on a positive-sequence network, in per unit."""

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array
from scipy.sparse.linalg import splu

from faultlocus.phasors import Bools, Complexes

MOST_ROUNDS = 20
TOLERANCE_PU = 1e-7


def solve_flow(
    admittance: csr_array, injected: Complexes, start: Complexes, holds_angle: Bools, holds_magnitude: Bools
) -> Complexes | None:
    """The bus voltages, or None if it does not converge. What a bus holds stays as in `start`."""
    angles, magnitudes = np.flatnonzero(~holds_angle), np.flatnonzero(~holds_magnitude)
    angle, magnitude = np.angle(start), np.abs(start)
    for _ in range(MOST_ROUNDS):
        voltage = magnitude * np.exp(1j * angle)
        power = voltage * (admittance @ voltage).conj()
        mismatch = np.concatenate([(power - injected).real[angles], (power - injected).imag[magnitudes]])
        if np.abs(mismatch).max(initial=0) < TOLERANCE_PU:
            return np.asarray(voltage)
        coupling = diags_array(voltage) @ (admittance @ diags_array(voltage)).conj()
        by_angle = (1j * (diags_array(power) - coupling)).tocsr()[:, angles]
        by_log_magnitude = (diags_array(power) + coupling).tocsr()[:, magnitudes]
        jacobian = block_array([[by_angle, by_log_magnitude]], format="csr")
        try:
            step = splu(block_array([[jacobian.real[angles]], [jacobian.imag[magnitudes]]], format="csc")).solve(
                mismatch
            )
        except RuntimeError:  # singular
            return None
        angle[angles] -= step[: len(angles)]
        magnitude[magnitudes] *= np.exp(-step[len(angles) :].clip(-0.5, 0.5))
    return None
