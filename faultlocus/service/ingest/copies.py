"""Checks that two stations with one name and IDCODE are one PMU, and not two that kept the factory's settings."""

import math

import numpy as np

from faultlocus.phasors import Bools, Complexes
from faultlocus.service.ingest.wiring import Copy

TOLERANCE = 0.01  # of the station's largest voltage or current; a concentrator may round floats to integers
MISMATCHES_IN_A_ROW = 3  # a single frame may bear a wrong stamp
RECHECK_S = 10.0


class CopyCheck:
    def __init__(self, original: Copy, copy: Copy) -> None:
        self.original, self.copy = original, copy
        self.due_s = -math.inf
        self._mismatches = 0

    def is_refuted_by(self, original_frame: bytes, copy_frame: bytes, now_s: float) -> bool:
        """Give the two streams' frames of one slot."""
        ours, theirs = _phasors(self.original, original_frame), _phasors(self.copy, copy_frame)
        common = [name for name in ours if name in theirs]
        first, second = (np.array([each[name] for name in common], complex) for each in (ours, theirs))
        is_current = np.array([is_current for _, is_current in common], bool)
        self._mismatches = self._mismatches + 1 if _differ(first, second, is_current) else 0
        if not self._mismatches:
            self.due_s = now_s + RECHECK_S
        return self._mismatches >= MISMATCHES_IN_A_ROW


def _phasors(copy: Copy, frame: bytes) -> dict[tuple[str, bool], complex]:
    """The good ones, by name and kind."""
    reports, columns = copy.wires.decoder.decode([frame]), copy.configuration.phasor_slices[copy.number]
    read = zip(copy.station.phasors, reports.phasors[0, columns], reports.quality[0, columns], strict=True)
    return {(phasor.name, phasor.is_current): value for phasor, value, flags in read if not flags}


def _differ(first: Complexes, second: Complexes, is_current: Bools) -> bool:
    return any(
        np.abs(first[kind] - second[kind]).max() > TOLERANCE * np.abs(first[kind]).max()
        for kind in (is_current, ~is_current)
        if kind.any()
    )
