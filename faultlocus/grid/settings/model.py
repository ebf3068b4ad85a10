"""How the network model is read, and how far it is trusted."""

from typing import Literal

from pydantic import Field

from faultlocus.grid.settings.section import Section

LengthUnit = Literal["mi", "kft", "km", "m", "ft", "in", "cm", "mm"]


class ModelSettings(Section):
    length_unit: LengthUnit | None = Field(None, description="The unit of line lengths that state none.")
    line_error_percent: float = Field(5, gt=0, le=30, description="Standard deviation of each line's length.")
    load_error_percent: float = Field(40, gt=0, le=200, description="Standard deviation of each load's share.")
    min_kv: float | None = Field(
        None, ge=0, description="Lines below this phase voltage are not searched. Default: 1, if any line is above."
    )
