"""Which phases a fault involves, from the superimposed phasors."""

import numpy as np

from faultlocus.algorithms.thresholds import THRESHOLDS
from faultlocus.events import FaultType
from faultlocus.phasors import POSITIVE_SEQUENCE, Complexes

TO_EARTH: tuple[FaultType, ...] = ("AG", "BG", "CG")
BETWEEN: tuple[FaultType, ...] = ("AB", "BC", "CA")
BETWEEN_AND_TO_EARTH: tuple[FaultType, ...] = ("ABG", "BCG", "CAG")
BALANCED: tuple[FaultType, ...] = ("ABC", "ABCG")
TO_SEQUENCES = np.array([np.full(3, 1 / 3), POSITIVE_SEQUENCE, POSITIVE_SEQUENCE.conj()])


def sequences(phasors: Complexes) -> tuple[complex, complex, complex]:
    """The zero, positive and negative sequence of three phases."""
    zero, positive, negative = (TO_SEQUENCES @ phasors).tolist()
    return zero, positive, negative


def fault_type_of(change: Complexes) -> FaultType:
    """The type that explains a change of three phase currents, or of three phase voltages."""
    between = np.abs(change - change[[1, 2, 0]])  # AB, BC, CA: free of the zero sequence, however that divides
    zero, positive, negative = sequences(change)
    earthed = abs(3 * zero) > THRESHOLDS.earth_current * np.abs(change).max()
    if between.min() < THRESHOLDS.sound_pair * between.max():
        return TO_EARTH[(int(between.argmin()) + 2) % 3]
    # Either sequence may lead: the phases may be wired as A, C, B.
    if min(abs(negative), abs(positive)) < THRESHOLDS.unbalance * max(abs(negative), abs(positive)):
        return "ABCG" if earthed else "ABC"
    pair = (int(np.abs(change).argmin()) + 1) % 3 if earthed else int(between.argmax())
    return (BETWEEN_AND_TO_EARTH if earthed else BETWEEN)[pair]
