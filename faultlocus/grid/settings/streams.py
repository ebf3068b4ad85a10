"""Where a site's frames come from, and how they are aligned."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from faultlocus.grid.settings.section import Section


class Stream(Section):
    name: str = Field(min_length=1, max_length=64)
    url: str
    idcode: int = Field(ge=0, le=65535)
    configuration: Path | None = Field(None, description="A capture with the configuration, if the device gives none.")
    redundant: bool = Field(False, description="It repeats stations of another stream under other IDCODEs.")


class ConcentratorSettings(Section):
    wait_ms: float = Field(100, gt=0, le=10_000, description="How long a slot waits for a late PMU.")
    waiting: Literal["relative", "absolute"] = Field(
        "relative", description="The wait counts from a slot's first frame, or from its stamp by this machine's clock."
    )
    retention_s: float = Field(60, ge=20, le=3600, description="How much data Redis keeps for the triggers.")
    buffer_s: float = Field(45, ge=1, le=3600, description="How much data ingest keeps while Redis is away.")


class DigitalSwitch(Section):
    """A switch whose position a PMU reports as a digital channel."""

    element: str
    station: str | None = None
    channel: int | str = Field(description="Its name, or its number among the station's digital bits, from 1.")
    closed_when: bool = True
