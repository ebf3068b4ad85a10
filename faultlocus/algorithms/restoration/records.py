"""The restoration plan, as the API serves it."""

from typing import Literal

from pydantic import Field

from faultlocus.events import Record


class Impact(Record):
    """Load without supply, at the model's nominal demand."""

    customers: int | None = Field(description="Null where the model counts none.")
    load_kw: float


class NamedDevice(Record):
    name: str = Field(description="As in the model, such as `Recloser.m8`.")
    kind: str = Field(description="`switch`, `fuse`, `recloser` or `breaker`.")
    element: str = Field(description="The line or transformer that it opens.")
    bus: str = Field(description="The end of `element` at which it sits.")


class IsolationPoint(NamedDevice):
    side: Literal["source", "load"] = Field(description="`source` if a source lies beyond it.")
    can_feed: bool = Field(description="A source, a generator or a tie lies beyond it.")
    already_open: bool = Field(description="Then it must stay open.")


class BackFeed(Record):
    """A generator that could keep dead lines live."""

    element: str
    bus: str
    power_kw: float = Field(description="As in the model.")
    in_isolated_zone: bool = Field(description="No isolation point separates it from the fault: disconnect it.")


class TieCheck(Record):
    """The power flow with the fault isolated and this tie closed."""

    tie: NamedDevice
    feasible: bool
    problems: list[str] = Field(description="The limits that it would break, in sentences.")
    min_voltage_pu: float | None = Field(None, description="At the loads; null if the power flow has no solution.")
    min_voltage_bus: str | None = None
    max_voltage_pu: float | None = None
    max_loading_pu: float | None = Field(None, description="Current over rating; null if the model has no ratings.")
    max_loading_element: str | None = None


class HealthySection(Record):
    """A part beyond the fault that the isolation leaves without a source."""

    behind: list[str] = Field(description="The isolation points that cut it off.")
    impact: Impact
    ties: list[TieCheck] = Field(description="Best first; empty if no tie reaches it.")
    close: str | None = Field(description="The tie to close; null if none is feasible.")


class RestorationPlan(Record):
    """Advice only."""

    tripped: list[NamedDevice] = Field(description="The protective devices taken to have cleared the fault.")
    interrupted: Impact = Field(description="While they are open.")
    isolate: list[IsolationPoint] = Field(description="The devices around all of `search`, source side first.")
    isolated: Impact = Field(description="Between them, and so out until the repair.")
    generators: list[BackFeed]
    reclose: list[str] = Field(description="Those of `tripped` that can be closed again after the isolation.")
    sections: list[HealthySection] = Field(description="In the order of their restoration; then the rest.")
    remaining: Impact = Field(description="Still out after the isolation, reclosing, and closing the advised ties.")
    steps: list[str] = Field(description="The plan in sentences, in order.")
    warnings: list[str]
