"""What all parts of a scenario share."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from datetime import datetime, timedelta
from typing import ClassVar, Self

import numpy as np

from faultlocus.errors import InputError
from faultlocus.events import Kind
from faultlocus.simulators.bench import Bench
from faultlocus.simulators.transient.gaps import Gap
from faultlocus.simulators.transient.wiring import Wiring
from faultlocus.simulators.truth import Truth

LEAD_IN_S = 0.6  # leaves the detectors time to learn their baselines
Action = tuple[float, Callable[[], object]]  # when, and what is then done to the circuit


@dataclass(frozen=True, kw_only=True)
class Happening:
    """Something that begins `at_s` seconds into a scenario, and is undone after `duration_s` if that is given."""

    kind: ClassVar[Kind]
    cause: ClassVar[str]

    at_s: float = LEAD_IN_S
    duration_s: float | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            self.require(not isinstance(value, float) or math.isfinite(value), f"{field.name} must be a number")
        self.require(self.at_s >= 0, "it cannot begin before the scenario does")
        self.require(self.duration_s is None or self.duration_s > 0, "its duration must be above 0")

    @property
    def end_s(self) -> float:
        """When it last changes anything."""
        return self.at_s + (self.duration_s or 0)

    @property
    def can_be_joined(self) -> bool:
        """Whether it can be made by joining steady states, with `actions`."""
        return True

    @property
    def can_be_stepped(self) -> bool:
        """Whether it can be stepped through time, with `gaps`."""
        return False

    def prepare(self, bench: Bench) -> None:
        """Add to the circuit what it needs, before the first state is solved."""

    def timed(self, bench: Bench) -> Self:
        """Itself with its true start, where that depends on the voltage."""
        return self

    def gaps(self, bench: Bench, wiring: Wiring) -> Iterator[Gap]:
        yield from ()

    def actions(self, bench: Bench, rng: np.random.Generator) -> Iterator[Action]:
        """Is run to its end before the first action is taken, so it may prepare the circuit."""
        yield from ()

    def truths(self, bench: Bench, start: datetime) -> Iterator[Truth]:
        """Is called after the last action."""
        yield Truth(
            site=bench.grid.site.name,
            time=start + timedelta(seconds=self.at_s),
            duration_ms=self.duration_s and self.duration_s * 1000,
            kind=self.kind,
            cause=self.cause,
        )

    def require(self, condition: bool, problem: str) -> None:
        if not condition:
            raise InputError(f"{self.cause}: {problem}")

    def do_and_undo(self, do: Callable[[], object], undo: Callable[[], object]) -> Iterator[Action]:
        yield self.at_s, do
        if self.duration_s is not None:
            yield self.at_s + self.duration_s, undo
