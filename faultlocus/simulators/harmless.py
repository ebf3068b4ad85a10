"""Harmless events drawn at random for any site."""

from collections.abc import Callable
from dataclasses import replace

from faultlocus.errors import InputError
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.simulators.catalogue import Generator, pick, random_fault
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
from faultlocus.simulators.flaws import ClockJump, FailedVt, MissingData
from faultlocus.simulators.happening import Happening
from faultlocus.simulators.laterals import phase_count
from faultlocus.simulators.look_alikes import MotorStart, NeighbourFault

OUTAGE_S = 1.0


def _load(grid: MeteredNetwork, rng: Generator) -> Happening:
    return LoadChange(_element(grid, rng, "load"), float(rng.choice([0, 0.5, 1.5, 2])))


def _generator(grid: MeteredNetwork, rng: Generator) -> Happening:
    return GeneratorChange(_element(grid, rng, *GENERATOR_KINDS), float(rng.choice([0, 0.5])))


def _capacitor(grid: MeteredNetwork, rng: Generator) -> Happening:
    return CapacitorSwitching(_element(grid, rng, "capacitor"))


def _tap(grid: MeteredNetwork, rng: Generator) -> Happening:
    return TapChange(pick(grid.network.regulators, rng, "regulator").transformer, int(rng.choice([-1, 1])))


def _sag(grid: MeteredNetwork, rng: Generator) -> Happening:
    phases = pick(["A", "B", "C", "AB", "BC", "CA", "ABC"], rng, "") if len(grid.network.sources[0].emf_v) == 3 else "A"
    return Sag(rng.uniform(0.4, 0.9), phases, jump_deg=rng.uniform(-10, 0), duration_s=rng.uniform(0.06, 0.25))


def _energising(grid: MeteredNetwork, rng: Generator) -> Happening:
    switches = [line.name for line in grid.watched_lines if line.is_switch] or [grid.network.sources[0].element]
    return Switching(pick(switches, rng, "switch"), duration_s=OUTAGE_S, inrush=rng.uniform(2, 5))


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


def _motor_start(grid: MeteredNetwork, rng: Generator) -> Happening:
    buses = [line.buses[1] for line in grid.watched_lines if line.length_m and phase_count(line) == 3]
    devices = grid.network.devices
    demand_kva = float(abs(devices.power_va[~devices.is_generator].sum())) / 1000 or 1000
    kva = round(rng.uniform(0.03, 0.15) * demand_kva, 1)
    return MotorStart(pick(buses, rng, "three-phase line"), kva, run_up_s=round(rng.uniform(0.3, 1.5), 2))


def _failed_vt(grid: MeteredNetwork, rng: Generator) -> Happening:
    channel = pick([channel for channel in grid.site.channels if not channel.is_current], rng, "VT")
    retained = 0 if rng.uniform() < 0.5 else round(rng.uniform(0.3, 0.7), 2)  # other phases can feed a dead one
    return FailedVt(channel.station or "", pick(list(channel.phase_weights), rng, "phase"), retained)


def _neighbour_fault(grid: MeteredNetwork, rng: Generator) -> Happening:
    lines = [line for line in grid.watched_lines if phase_count(line) == 3]
    busbar = min((bus for line in lines for bus in line.buses), key=grid.topology.from_source_m, default=None)
    if busbar is None:
        raise InputError("the model has no three-phase busbar")
    like = random_fault(grid, rng, lines=lines)
    return NeighbourFault(
        busbar,
        fault_type=like.fault_type,
        resistance_ohm=like.resistance_ohm,
        at_s=like.at_s,
        duration_s=like.duration_s,
        distance_m=round(rng.uniform(300, 8000)),
    )


# Nor may these, which resemble a fault more closely.
LOOK_ALIKES: dict[str, Callable[[MeteredNetwork, Generator], Happening]] = {
    "motor-start": _motor_start,
    "failed-vt": _failed_vt,
    "neighbour-fault": _neighbour_fault,
}


def _station(grid: MeteredNetwork, rng: Generator) -> str:
    return pick(sorted({channel.station or "" for channel in grid.site.channels}), rng, "station")


def _element(grid: MeteredNetwork, rng: Generator, *kinds: str) -> str:
    return pick([element.name for kind in kinds for element in grid.network.of_kind(kind)], rng, kinds[0])
