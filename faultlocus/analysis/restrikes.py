"""Tells an earth fault whose arc keeps going out, and which stages of a window are only its restrikes."""

from itertools import takewhile

from faultlocus.algorithms.detection import classify, measure_step
from faultlocus.algorithms.window import Window
from faultlocus.analysis.case import NEUTRAL_SHIFTS
from faultlocus.grid.site import Site

RESTRIKING_FLICKER = 0.05  # a neutral loses about this much in each cycle of ringing down


def restriking_stages(site: Site, window: Window) -> int:
    """How many of the first stages it fills. 0 for any other disturbance. A cross-country fault ends them."""

    def shifts_the_neutral(stage: int) -> bool:
        return classify(site, window, measure_step(site, window, stage)).cause in NEUTRAL_SHIFTS

    if window.earlier or window.state == "provisional":
        return 0
    count = len(list(takewhile(shifts_the_neutral, range(len(window.during)))))
    return count if count > 1 or (count and measure_step(site, window).flicker > RESTRIKING_FLICKER) else 0
