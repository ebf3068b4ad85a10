"""What every locator takes and gives."""

from dataclasses import dataclass, field
from typing import Protocol

from pydantic import JsonValue

from faultlocus.algorithms.unsuitable import UnsuitableError as UnsuitableError
from faultlocus.algorithms.window import Step, Window
from faultlocus.events import FaultType, Location, Span


@dataclass(frozen=True)
class Evidence:
    window: Window
    step: Step
    fault_type: FaultType | None = None


@dataclass(frozen=True)
class Answer:
    location: Location
    search: list[Span] = field(default_factory=list)
    current_a: float | None = None
    resistance_ohm: float | None = None
    details: dict[str, JsonValue] = field(default_factory=dict)


class Locator(Protocol):
    """Built once from a `MeteredNetwork`. Building and `locate` may both raise `UnsuitableError`."""

    def locate(self, evidence: Evidence) -> Answer: ...
