"""CTs whose cores saturate."""

import math

import numpy as np

from faultlocus.phasors import Floats
from faultlocus.simulators.waveforms import STEPS_PER_CYCLE

STEP_RAD = 2 * math.pi / STEPS_PER_CYCLE


def saturated(primary_a: Floats, knee_a: float, remanence: float) -> Floats:
    """[step]: what an ideal CT with a resistive burden passes on. It gives nothing while its core is saturated.

    `knee_a` is the largest symmetrical RMS current that it follows. `remanence` is its flux at the start, from -1 to 1.
    """
    per_ampere = STEP_RAD / (math.sqrt(2) * knee_a)
    if np.abs(remanence + np.cumsum(primary_a) * per_ampere).max() <= 1:
        return primary_a
    fluxes = [remanence]
    for rise in (primary_a * per_ampere).tolist():
        fluxes.append(min(max(fluxes[-1] + rise, -1), 1))
    return np.asarray(np.diff(fluxes) / per_ampere)
