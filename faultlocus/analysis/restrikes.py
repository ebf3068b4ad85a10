"""Tells an earth fault whose arc keeps going out, and which stages of a window are only its restrikes."""

from itertools import takewhile

from faultlocus.algorithms.detection import classify, measure_step
from faultlocus.algorithms.window import Step, Window
from faultlocus.analysis.case import NEUTRAL_SHIFTS
from faultlocus.grid.site import Site

RESTRIKING_FLICKER = 0.05  # a neutral loses about this much in each cycle of ringing down


def restriking_stages(site: Site, window: Window, first: Step) -> int:
    """How many stages a neutral shift fills from its `first`, or 0 if it is steady. A cross-country fault ends them."""

    def shifts_the_neutral(stage: int) -> bool:
        return classify(site, window, measure_step(site, window, stage)).cause in NEUTRAL_SHIFTS

    if window.earlier or window.state == "provisional":
        return 0
    later = len(list(takewhile(shifts_the_neutral, range(1, len(window.during)))))
    return 1 + later if later or first.flicker > RESTRIKING_FLICKER else 0
