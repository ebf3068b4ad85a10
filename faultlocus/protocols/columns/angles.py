"""Tell degrees from radians where a file does not."""

import math
from collections.abc import Iterable

import numpy as np

from faultlocus.phasors import Floats
from faultlocus.protocols.recording import AngleUnit

FULL_TURNS: dict[AngleUnit, float] = {"deg": 360.0, "rad": 2 * math.pi}
SLACK_TURNS = 0.02  # unbalance between phases, or the drift between two reports


def angle_unit_of(batches: Iterable[Floats]) -> AngleUnit | None:
    """From the first batch of angles, [row, column], that tells. None if none does."""
    for angles in batches:
        steps = np.diff(angles, axis=1)
        for unit, turn in FULL_TURNS.items():
            # Three neighbouring columns that stand a third of a turn apart.
            is_third = np.abs(np.abs((steps / turn + 0.5) % 1 - 0.5) - 1 / 3) < SLACK_TURNS
            if ((is_third[:, 1:] & is_third[:, :-1]).sum(axis=0) > len(angles) / 2).any():
                return unit
        sizes = np.abs(angles[~np.isnan(angles)])
        turns = {unit: sizes / turn for unit, turn in FULL_TURNS.items()}
        if (turns["rad"] > 1 + SLACK_TURNS).any():
            # Beyond 360 they are unwrapped, and may be either.
            if np.mean(turns["deg"] <= 1) > 1 - SLACK_TURNS:
                return "deg"
        elif (np.abs(np.abs(np.diff(angles, axis=0)) / FULL_TURNS["rad"] - 1) < SLACK_TURNS).any():
            return "rad"
    return None
