"""What settles a recording that is ambiguous, and how waveforms become phasors."""

from typing import Literal

from pydantic import Field, field_validator

from faultlocus.grid.settings.section import Section
from faultlocus.protocols.recording import AngleUnit, DateOrder, DecimalSign, Hints, TimeUnit
from faultlocus.protocols.stamps import time_zone

Estimator = Literal["fourier", "recursive", "cosine"]


class RecordingSettings(Section):
    estimator: Estimator = Field("fourier", description="How phasors are estimated from waveforms.")
    encoding: str | None = Field(None, description="Of text that is not Unicode, such as `cp1250`.")
    decimal: DecimalSign | None = Field(None, description="The decimal sign of a CSV file.")
    date_order: DateOrder | None = Field(None, description="Of dates such as 01/02/2024.")
    time_unit: TimeUnit | None = Field(None, description="Of a CSV time column that holds plain numbers.")
    time_zone: str | None = Field(None, description="Of times that state none: `+01:00`, `Asia/Tokyo`. Default: UTC.")
    angle_unit: AngleUnit | None = Field(None, description="Of angles that state none.")

    @field_validator("encoding")
    @classmethod
    def _is_an_encoding(cls, name: str | None) -> str | None:
        try:
            b"text".decode(name or "utf-8", errors="replace")
        except (LookupError, UnicodeError):
            raise ValueError(f"{name!r} is no text encoding; examples are cp1252, gbk and utf-16") from None
        return name

    @field_validator("time_zone")
    @classmethod
    def _is_a_time_zone(cls, name: str | None) -> str | None:
        time_zone(name)
        return name

    @property
    def hints(self) -> Hints:
        return Hints(**self.model_dump(exclude={"estimator"}))
