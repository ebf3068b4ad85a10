"""A study file: relays, and the operating scenarios in which they must be coordinated."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from faultlocus.errors import InputError, suggestion
from faultlocus.grid.settings.section import Section
from faultlocus.grid.yaml_file import read_yaml

# Beyond these the optimisation takes many minutes.
MAX_RELAYS = 200
MAX_SCENARIOS = 50
MAX_DIAL_STEPS = 100_000
MAX_CURRENT_A = 1e6

Curve = Literal["iec-standard-inverse", "iec-very-inverse", "iec-extremely-inverse"]
Amperes = Annotated[float, Field(ge=0, le=MAX_CURRENT_A)]
Share = Annotated[float, Field(ge=0, le=10)]


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


class DialRange(Section):
    min: float = Field(0.05, gt=0)
    max: float = Field(2, le=100)
    step: float = Field(0.001, gt=0)

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.max < self.min:
            raise ValueError("`max` is below `min`")
        if (self.max - self.min) / self.step > MAX_DIAL_STEPS:
            raise ValueError(f"`step` is too fine: the limit is {MAX_DIAL_STEPS:,} steps")
        return self

    @property
    def steps(self) -> int:
        return math.floor(round((self.max - self.min) / self.step, 6))

    def at(self, steps: int) -> float:
        return round(self.min + steps * self.step, 10)


class Relay(Section):
    curve: Annotated[Curve, BeforeValidator(_lower)] = "iec-standard-inverse"
    pickup_a: float | None = Field(None, ge=0.01, le=MAX_CURRENT_A, description="By default from the load current.")
    max_multiple: float | None = Field(None, ge=2, description="Of the pickup; beyond it the time falls no further.")
    line: str | None = Field(None, description="The protected line.")
    at: str | None = Field(None, description="The bus at the relay's end of it.")

    @model_validator(mode="after")
    def _has_a_whole_place(self) -> Self:
        if (self.line is None) != (self.at is None):
            raise ValueError("give both `line` and `at`, or neither")
        if self.line is None and self.pickup_a is None:
            raise ValueError("give `pickup_a`, or `line` and `at` to work it out from the network")
        return self


class Duty(Section):
    """One fault, as its main relay and one of that relay's backups see it."""

    main: str
    main_a: Amperes
    backup: str | None = None
    backup_a: Amperes | None = None

    @model_validator(mode="after")
    def _has_a_whole_backup(self) -> Self:
        if (self.backup is None) != (self.backup_a is None):
            raise ValueError("give both `backup` and `backup_a`, or neither")
        if self.backup == self.main:
            raise ValueError("a relay cannot be its own backup")
        return self


class Scenario(Section):
    """How the network differs from its model. A bare list stands for `faults`."""

    open: list[str] = Field(default_factory=list, description="Lines, transformers, sources or generators.")
    close: list[str] = Field(default_factory=list)
    output: dict[str, Share] = Field(default_factory=dict, description="By source or generator, times the model's.")
    demand: Share = Field(1, description="Times the model's.")
    faults: list[Duty] | None = Field(None, min_length=1, description="By default from the network.")

    @model_validator(mode="before")
    @classmethod
    def _from_short_forms(cls, value: Any) -> Any:
        return {"faults": value} if isinstance(value, list) else {} if value is None else value


class Study(Section):
    version: Literal[1]
    network: Path | None = None
    cti_s: float = Field(0.3, ge=0, le=10, description="The coordination time interval of a backup.")
    dial: DialRange = DialRange()
    max_groups: int = Field(4, ge=1, description="How many setting groups the relays can hold.")
    pickup_factor: float = Field(1.5, gt=1, le=20, description="Times the load current.")
    fault_fractions: list[Annotated[float, Field(ge=0, le=1)]] = Field(
        [0], min_length=1, max_length=10, description="Where faults are put on a relay's line, from the relay."
    )
    relays: dict[str, Relay] = Field(min_length=1, max_length=MAX_RELAYS)
    scenarios: dict[str, Scenario] = Field(min_length=1, max_length=MAX_SCENARIOS, description="The base first.")


def load_study(path: Path) -> Study:
    """The study, with the path of its network made absolute."""
    study = read_yaml(path, Study)
    if error := next(_errors(study), None):
        raise InputError(f"{path}: {error}")
    return study.model_copy(update={"network": study.network and (path.parent / study.network).resolve()})


def _errors(study: Study) -> Iterator[str]:
    computed = [name for name, scenario in study.scenarios.items() if scenario.faults is None]
    if computed and study.network is None:
        yield f"scenarios.{computed[0]}: lists no faults, and there is no `network` to work them out from"
    for name, relay in study.relays.items():
        if computed and relay.line is None:
            yield f"relays.{name}: needs `line` and `at`, since the scenario {computed[0]!r} lists no faults"
        if relay.pickup_a is None and study.network is None:
            yield f"relays.{name}: has no `pickup_a`, and there is no `network` to work it out from"
    for name, scenario in study.scenarios.items():
        for number, duty in enumerate(scenario.faults or ()):
            for role, named in (("main", duty.main), ("backup", duty.backup)):
                if named is not None and named not in study.relays:
                    hint = suggestion(named, study.relays)
                    yield f"scenarios.{name}[{number}].{role}: there is no relay {named!r}.{hint}"
