"""What a model says of its switchgear, customers and generating units, beyond their admittances."""

from dataclasses import dataclass
from typing import Literal

SwitchKind = Literal["breaker", "recloser", "fuse", "switch"]
GeneratorKind = Literal["inverter", "synchronous", "induction"]


@dataclass(frozen=True)
class SwitchingDevice:
    """A device that opens one terminal of an element."""

    name: str  # as in `Recloser.m8`; a plain switch has the name of its line
    kind: SwitchKind
    element: str
    terminal: int  # from 0
    bus: str  # of that terminal
    closed: bool = True

    @property
    def is_protective(self) -> bool:
        """Whether it opens by itself for a fault."""
        return self.kind != "switch"


@dataclass(frozen=True)
class Load:
    name: str
    bus: str
    power_kw: float
    customers: int | None = None  # OpenDSS counts 1 where the model states none


@dataclass(frozen=True)
class GeneratingUnit:
    name: str
    bus: str
    kind: GeneratorKind
    power_kw: float
    rating_kva: float
    subtransient_ohm: complex | None = None  # per phase of the equivalent star; None for an inverter


@dataclass(frozen=True)
class Omission:
    """A part of the model that is left out, and why."""

    element: str
    reason: str
