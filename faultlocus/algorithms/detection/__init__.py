"""Finding disturbances in a stream of reports, and measuring them."""

from faultlocus.algorithms.detection.step import measure_step
from faultlocus.algorithms.detection.trigger import LONGEST_WAIT_S, Trigger
from faultlocus.algorithms.detection.verdict import classify

__all__ = ["LONGEST_WAIT_S", "Trigger", "classify", "measure_step"]
