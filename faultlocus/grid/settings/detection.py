"""When a disturbance is reported."""

from pydantic import Field

from faultlocus.grid.settings.section import Section


class DetectionSettings(Section):
    min_fault_current_a: float = Field(5, gt=0, description="A smaller change of current is never called a fault.")
