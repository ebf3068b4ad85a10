"""A site: one watched network, its PMU streams and what each channel measures."""

import cmath
import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from faultlocus.grid.origin import Origin
from faultlocus.grid.settings.detection import DetectionSettings
from faultlocus.grid.settings.model import ModelSettings
from faultlocus.grid.settings.recordings import RecordingSettings
from faultlocus.grid.settings.section import Section
from faultlocus.grid.settings.streams import ConcentratorSettings, DigitalSwitch, Stream
from faultlocus.phasors import P_CLASS_FILTER_CYCLES, PHASES, POSITIVE_SEQUENCE, Bools, Complexes, Indices, Timing

SITE_FILE_VERSION = 1
M_CLASS_FILTER_REPORTS = 10
Phase = Literal["A", "B", "C", "pos", "AB", "BC", "CA", "residual"]
# Every channel is a weighted sum of the phases A, B and C, each measured to earth.
PHASE_WEIGHTS: dict[Phase, tuple[complex, ...]] = {
    "A": (1, 0, 0),
    "B": (0, 1, 0),
    "C": (0, 0, 1),
    "pos": tuple(POSITIVE_SEQUENCE.tolist()),
    "AB": (1, -1, 0),
    "BC": (0, 1, -1),
    "CA": (-1, 0, 1),
    "residual": (1, 1, 1),  # 3V0 of a broken delta, or 3I0 of a core-balance CT
}
LINE_TO_LINE: tuple[Phase, ...] = ("AB", "BC", "CA")


class Measurement(Section):
    """The voltage of a bus, or the current that flows from the bus `at` into an element."""

    station: str | None = None
    voltage: str | None = None
    current: str | None = None
    at: str | None = None
    channels: dict[Phase, int | str] = Field(min_length=1)
    accuracy_class: float = Field(0.5, gt=0, le=10, description="Of the CT or VT: its ratio error limit in per cent.")
    scale: float | dict[Phase, float] = Field(1.0, description="Multiplies the magnitudes.")
    angle_deg: float | dict[Phase, float] = Field(0.0, description="Is added to the angles.")
    reversed: bool | list[Phase] = Field(False, description="Polarity is reversed, on all phases or those listed.")

    @model_validator(mode="after")
    def _measures_one_thing(self) -> Self:
        if (self.voltage is None) == (self.current is None):
            raise ValueError("give either `voltage` (a bus) or `current` (an element)")
        if (self.current is None) != (self.at is None):
            raise ValueError("`current` needs `at`, the bus that it flows from; `voltage` takes no `at`")
        if self.current and any(phase in LINE_TO_LINE for phase in self.channels):
            raise ValueError("`AB`, `BC` and `CA` are voltages; a current is `A`, `B`, `C`, `pos` or `residual`")
        if any(isinstance(source, int) and source < 1 for source in self.channels.values()):
            raise ValueError("channel numbers count from 1")
        if any(self.correction(phase) == 0 for phase in self.channels):
            raise ValueError("`scale` cannot be 0")
        return self

    @property
    def bus(self) -> str:
        return (self.voltage or self.at or "").lower()

    def correction(self, phase: Phase) -> complex:
        scale = self.scale.get(phase, 1) if isinstance(self.scale, dict) else self.scale
        angle_deg = self.angle_deg.get(phase, 0) if isinstance(self.angle_deg, dict) else self.angle_deg
        is_reversed = phase in self.reversed if isinstance(self.reversed, list) else self.reversed
        return cmath.rect(-scale if is_reversed else scale, math.radians(angle_deg))


@dataclass(frozen=True)
class Channel:
    """One column of a site's blocks."""

    measurement: int  # index into Site.measurements
    station: str | None
    source: int | str  # its name at the station, or its number counted from 1
    phase: Phase
    bus: str  # lower case
    element: str | None  # None for a voltage
    accuracy_class: float

    @property
    def is_current(self) -> bool:
        return self.element is not None

    @property
    def phase_weights(self) -> dict[str, complex]:
        """The phases that it senses, each with its weight in the reading."""
        return {phase: weight for phase, weight in zip(PHASES, PHASE_WEIGHTS[self.phase], strict=True) if weight}

    @property
    def label(self) -> str:
        return f"{self.station}/{self.source}" if self.station else str(self.source)


class Site(Section):
    version: Literal[1]
    name: str = Field(pattern=r"^\w[\w .+-]{0,63}$")
    network: Path | None = None
    calibration: Path | None = Field(None, description="What `faultlocus calibrate` learnt about this site.")
    nominal_hz: float | None = Field(None, ge=10, le=400)
    synchronised: bool = True
    streams: list[Stream] = Field(default_factory=list)
    measurements: list[Measurement] = Field(min_length=1)
    switches: list[DigitalSwitch] = Field(default_factory=list)
    relay_study: Path | None = Field(None, description="A study whose setting groups the service recommends.")
    pmu_class: Literal["P", "M"] = Field("P", description="The PMUs' filter: protection or measurement class.")
    model: ModelSettings = ModelSettings()
    concentrator: ConcentratorSettings = ConcentratorSettings()
    detection: DetectionSettings = DetectionSettings()
    recordings: RecordingSettings = RecordingSettings()
    _origin: Origin = PrivateAttr(Origin())

    @property
    def origin(self) -> Origin:
        return self._origin

    def written_at(self, origin: Origin) -> Self:
        site = self.model_copy()
        site._origin = origin
        return site

    def place(self, *keys: int | str) -> str:
        """Where a setting stands, to begin an error message with."""
        return self._origin.place(keys, f"site {self.name}")

    @cached_property
    def channels(self) -> tuple[Channel, ...]:
        """Every measured phasor, in the order of the site file. Blocks have these columns."""
        return tuple(
            Channel(number, entry.station, source, phase, entry.bus, entry.current, entry.accuracy_class)
            for number, entry in enumerate(self.measurements)
            for phase, source in entry.channels.items()
        )

    @property
    def is_current(self) -> Bools:
        return np.array([channel.is_current for channel in self.channels])

    @property
    def station_numbers(self) -> Indices:
        """For each channel, a number from 0 that the channels of one station share."""
        numbers: dict[str, int] = {}
        return np.array([numbers.setdefault((c.station or "").lower(), len(numbers)) for c in self.channels])

    @property
    def corrections(self) -> Complexes:
        """What readers multiply each channel by, before its data becomes a block."""
        return np.array([self.measurements[c.measurement].correction(c.phase) for c in self.channels])

    def timing(self, rate_hz: float, nominal_hz: float, window_s: float | None = None) -> Timing:
        """Of data that claim this rate, this nominal frequency and perhaps the length of their filter."""
        nominal_hz = self.nominal_hz or nominal_hz
        if not window_s and self.pmu_class == "M":
            window_s = M_CLASS_FILTER_REPORTS / rate_hz
        return Timing(rate_hz, nominal_hz, window_s * nominal_hz if window_s else P_CLASS_FILTER_CYCLES)
