"""What can be checked with no model: that three phases look like three phases."""

from collections.abc import Iterator

import numpy as np

from faultlocus.algorithms.commissioning.corrections import Correction
from faultlocus.algorithms.commissioning.wiring_errors import parts_of, reorderings, reversals
from faultlocus.algorithms.window import Step
from faultlocus.grid.site import Site
from faultlocus.phasors import POSITIVE_SEQUENCE, Bools, Complexes

# The length of the mean of three unit phasors, each turned back by its phase: 1 if balanced, 1/3 if one is reversed.
IN_ORDER, OUT_OF_ORDER = 0.95, 0.5
MIN_CURRENT_A = 5  # the angles of a smaller one say little


def corrections_without_model(site: Site, step: Step, silent: Bools) -> Iterator[tuple[str, Correction]]:
    is_clear = step.usable & ~silent & (~site.is_current | (np.abs(step.before) > MIN_CURRENT_A))
    for part in parts_of(site, is_clear):
        if part.is_station or len(part.trios) != 1 or len(part.channels) != 3:
            continue
        trio = part.trios[0]
        if _order(step.before[trio]) < OUT_OF_ORDER:
            # Any swap restores the order. That of B and C comes first, as it leaves the reference phase.
            corrections = [*reorderings(part), *reversals(site, part)]
            if correction := next(
                (each for each in corrections if _order(each.applied_to(step.before)[trio]) > IN_ORDER), None
            ):
                yield part.name, correction


def _order(trio: Complexes) -> float:
    return float(abs(POSITIVE_SEQUENCE @ (trio / np.abs(trio))))
