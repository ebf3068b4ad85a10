"""Finding disturbances in a stream of reports, and measuring them."""

from faultlocus.algorithms.classification.rules import classify
from faultlocus.algorithms.detection.trigger import LONGEST_WAIT_S, Trigger
from faultlocus.algorithms.measurement.step import measure_step

__all__ = ["LONGEST_WAIT_S", "Trigger", "classify", "measure_step"]
