"""Faults and disturbances drawn at random for any site."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from faultlocus.errors import InputError
from faultlocus.events import FaultType
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.simulators.circuit import GENERATOR_KINDS
from faultlocus.simulators.disturbances import (
    CapacitorSwitching,
    GeneratorChange,
    LoadChange,
    Sag,
    SupplyLoss,
    Switching,
    TapChange,
)
from faultlocus.simulators.faults import Fault, fault_types_of
from faultlocus.simulators.flaws import ClockJump, MissingData
from faultlocus.simulators.happening import LEAD_IN_S, Happening

T = TypeVar("T")
Generator = np.random.Generator
RESISTANCE_OHM = (0.05, 20)
HIGH_RESISTANCE_OHM = (100, 300)
FAULT_CYCLES = (4, 12)
OUTAGE_S = 1.0


def random_fault(grid: MeteredNetwork, rng: Generator, types: Sequence[FaultType] | None = None) -> Fault:
    """Anywhere along the watched lines, evenly by length, at any point of the wave."""
    network = grid.network
    choices = [
        (line, possible)
        for line in grid.watched_lines
        if line.length_m and math.isfinite(grid.topology.from_source_m(line.buses[0]))
        if (possible := [kind for kind in fault_types_of(network, line) if types is None or kind in types])
    ]
    if not choices:
        raise InputError(f"the model has no line that can have a fault of type {' or '.join(types or ['any'])}")
    lengths_m = np.array([line.length_m for line, _ in choices])
    line, possible = choices[rng.choice(len(choices), p=lengths_m / lengths_m.sum())]
    return Fault(
        line.name,
        round(rng.uniform(), 4),
        _pick(possible, rng, "fault type"),
        round(math.exp(rng.uniform(*np.log(RESISTANCE_OHM))), 3),
        at_s=round(LEAD_IN_S + rng.uniform() / network.nominal_hz, 6),
        duration_s=round(rng.uniform(*FAULT_CYCLES) / network.nominal_hz, 4),
    )


def high_impedance_fault(grid: MeteredNetwork, rng: Generator) -> Fault:
    """A conductor on the ground, which no protection clears."""
    fault = random_fault(grid, rng, ("AG", "BG", "CG"))
    return replace(fault, resistance_ohm=round(rng.uniform(*HIGH_RESISTANCE_OHM), 1), duration_s=None)


def protecting_device(grid: MeteredNetwork, fault: Fault) -> str:
    """The nearest switch, fuse or recloser towards the source, or else the source itself."""
    location = fault.location(grid)
    return (location and location.upstream_device) or grid.network.sources[0].element


def _load(grid: MeteredNetwork, rng: Generator) -> Happening:
    return LoadChange(_element(grid, rng, "load"), float(rng.choice([0, 0.5, 1.5, 2])))


def _generator(grid: MeteredNetwork, rng: Generator) -> Happening:
    return GeneratorChange(_element(grid, rng, *GENERATOR_KINDS), float(rng.choice([0, 0.5])))


def _capacitor(grid: MeteredNetwork, rng: Generator) -> Happening:
    return CapacitorSwitching(_element(grid, rng, "capacitor"))


def _tap(grid: MeteredNetwork, rng: Generator) -> Happening:
    return TapChange(_pick(grid.network.regulators, rng, "regulator").transformer, int(rng.choice([-1, 1])))


def _sag(grid: MeteredNetwork, rng: Generator) -> Happening:
    phases = (
        _pick(["A", "B", "C", "AB", "BC", "CA", "ABC"], rng, "") if len(grid.network.sources[0].emf_v) == 3 else "A"
    )
    return Sag(rng.uniform(0.4, 0.9), phases, jump_deg=rng.uniform(-10, 0), duration_s=rng.uniform(0.06, 0.25))


def _energising(grid: MeteredNetwork, rng: Generator) -> Happening:
    switches = [line.name for line in grid.watched_lines if line.is_switch] or [grid.network.sources[0].element]
    return Switching(_pick(switches, rng, "switch"), duration_s=OUTAGE_S, inrush=rng.uniform(2, 5))


def _supply_loss(grid: MeteredNetwork, rng: Generator) -> Happening:
    return SupplyLoss(duration_s=OUTAGE_S, inrush=rng.uniform(1, 3))


def _missing_data(grid: MeteredNetwork, rng: Generator) -> Happening:
    return MissingData(_station(grid, rng), duration_s=rng.uniform(0.02, 0.5))


def _clock_jump(grid: MeteredNetwork, rng: Generator) -> ClockJump:
    return ClockJump(_station(grid, rng), rng.uniform(50e-6, 2e-3) * float(rng.choice([-1, 1])))


def _flagged_clock_jump(grid: MeteredNetwork, rng: Generator) -> Happening:
    return replace(_clock_jump(grid, rng), flagged=True)


# None of these may raise a `fault` event. Each raises `InputError` if the model lacks what it needs.
DISTURBANCES: dict[str, Callable[[MeteredNetwork, Generator], Happening]] = {
    "load": _load,
    "capacitor": _capacitor,
    "tap": _tap,
    "generator": _generator,
    "sag": _sag,
    "energising": _energising,
    "supply-loss": _supply_loss,
    "missing-data": _missing_data,
    "clock-jump": _clock_jump,
    "flagged-clock-jump": _flagged_clock_jump,
}


def _station(grid: MeteredNetwork, rng: Generator) -> str:
    return _pick(sorted({channel.station or "" for channel in grid.site.channels}), rng, "station")


def _element(grid: MeteredNetwork, rng: Generator, *kinds: str) -> str:
    return _pick([element.name for kind in kinds for element in grid.network.of_kind(kind)], rng, kinds[0])


def _pick(choices: Sequence[T], rng: Generator, what: str) -> T:
    if not choices:
        raise InputError(f"the model has no {what}")
    return choices[int(rng.integers(len(choices)))]
