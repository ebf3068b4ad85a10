"""Where a site's frames come from, and how they are aligned."""

from pydantic import Field

from faultlocus.grid.settings.section import Section


class Stream(Section):
    name: str
    url: str
    idcode: int = Field(ge=0, le=65535)


class ConcentratorSettings(Section):
    wait_ms: float = Field(100, gt=0, le=10_000, description="How long a slot waits for a late PMU.")


class DigitalSwitch(Section):
    """A switch whose position a PMU reports as a digital channel."""

    element: str
    station: str | None = None
    channel: int | str
    closed_when: bool = True
