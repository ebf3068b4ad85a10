"""The eleven types of fault, as patterns of current."""

import numpy as np

from faultlocus.algorithms.location.likelihood.scan import Profile
from faultlocus.algorithms.network.lines import Lines
from faultlocus.events import FaultType
from faultlocus.phasors import PHASES, POSITIVE_SEQUENCE, Complexes, Floats

# A phase, or the earth, takes part if its current passes one of these: a share of the largest, and a χ².
TAKES_PART = ((0.5, 2), (0.12, 16), (0, 300))

EACH_PHASE: Complexes = np.eye(3, dtype=complex)
BALANCED: Complexes = 3 * POSITIVE_SEQUENCE.conj()[None]
TO_EARTH: tuple[FaultType, ...] = ("AG", "BG", "CG")
TYPES: dict[tuple[str, bool], FaultType] = {
    ("A", True): "AG",
    ("B", True): "BG",
    ("C", True): "CG",
    ("AB", False): "AB",
    ("BC", False): "BC",
    ("AC", False): "CA",
    ("AB", True): "ABG",
    ("BC", True): "BCG",
    ("AC", True): "CAG",
    ("ABC", False): "ABC",
    ("ABC", True): "ABCG",
}


def modes_of(fault_type: FaultType | None) -> Complexes:
    """[mode, phase]: the patterns in which such a fault draws current. None is for positive-sequence PMUs."""
    if fault_type is None:
        return BALANCED
    modes = EACH_PHASE[[phase in fault_type for phase in PHASES]]
    return modes[:1] - modes[1:] if fault_type in ("AB", "BC", "CA") else modes


def type_of_best(profile: Profile, lines: Lines) -> FaultType:
    """From a scan in which each phase's current was free."""
    currents_a = profile.current_a[profile.best]
    has_phase = lines.has_phase[profile.lines[profile.best]]
    covariance = np.linalg.inv(profile.information[profile.best])

    def takes_part(phases: Floats) -> bool:
        picked = (np.eye(2)[:, None] * phases[:, None]).reshape(2, -1)
        current_a = picked @ currents_a.view(float)
        chi2 = current_a @ np.linalg.solve(picked @ covariance @ picked.T, current_a)
        share = np.hypot(*current_a) / (np.abs(currents_a).max() + 1e-12)
        return any(share > least_share and chi2 > least_chi2 for least_share, least_chi2 in TAKES_PART)

    largest = np.abs(currents_a).argmax()
    is_faulted = np.array([n == largest or (has_phase[n] and takes_part(np.eye(3)[n])) for n in range(3)])
    phases = "".join(phase for phase, faulted in zip(PHASES, is_faulted, strict=True) if faulted)
    return TYPES[phases, len(phases) == 1 or takes_part(is_faulted * 1.0)]
