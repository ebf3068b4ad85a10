"""What the parts of one watch share."""

from dataclasses import dataclass

from faultlocus.algorithms.detection.elements.change import ChangeDetector
from faultlocus.algorithms.detection.history import History
from faultlocus.algorithms.measurement.channels import Layout
from faultlocus.algorithms.measurement.spans import Spans
from faultlocus.grid.settings.detection import DetectionSettings


@dataclass(frozen=True)
class Context:
    layout: Layout
    settings: DetectionSettings
    spans: Spans
    history: History
    change: ChangeDetector
