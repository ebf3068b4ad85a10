"""What a P-class report holds of a step that its filter has not yet passed. Ages are in half filter lengths."""

import numpy as np

from faultlocus.phasors import Floats

EARLIEST_AGE = 0.3  # a younger step fills less than three quarters of the filter
_AGES = np.linspace(0, 1, 21)


def share_held(age: Floats | float) -> Floats:
    """The area under the filter's triangle from the step on. At an age of 0 the step is at the filter's middle."""
    clipped = np.clip(age, -1, 1)
    return np.asarray(0.5 + clipped - clipped * np.abs(clipped) / 2)


def age_from_area(area: float, half_filter: float) -> float:
    """The step's age in the last report, from the sum of the ramp's reports over the last one's value."""
    earlier = np.arange(2 * half_filter) / half_filter
    areas = share_held(_AGES[:, None] - earlier).sum(axis=1) / share_held(_AGES)
    return float(np.interp(area, areas, _AGES))


def transient_share(age: float, half_filter_cycles: float) -> float:
    """The size of what the step's own edge adds, as a share of what the report holds of the step.

    The edge is no sine wave. It leaves the filter's weight at the edge, over ω, at an angle that differs by channel.
    """
    return float((1 - age) / (2 * np.pi * half_filter_cycles * share_held(age)))
