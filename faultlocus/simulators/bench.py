"""A circuit under test: short circuits and inrush put on it, and what its sensors then read."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from faultlocus.events import FaultType
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import Element
from faultlocus.phasors import PHASES, Complexes
from faultlocus.simulators.circuit import Circuit
from faultlocus.simulators.conditions import Conditions, draw
from faultlocus.simulators.model_errors import ModelErrors
from faultlocus.simulators.sensors import Sensors
from faultlocus.simulators.transient.gaps import Gap
from faultlocus.simulators.waveforms import INRUSH_DECAY_S, STEPS_PER_CYCLE, Carrier, Stretch, Wander

MIN_RESISTANCE_OHM = 1e-5
X_OVER_R_RANGE = (0.05, 40)
LOAD_GROUPS = 3  # that fluctuate independently; each costs a solution in every stretch
LOAD_BAND_HZ = (0.05, 5)
INRUSH_LASTS_S = 10 * INRUSH_DECAY_S
INRUSH_PHASE_SHARES = (1.4, 1.0, 0.6)  # each phase is closed at another point of its wave


@dataclass(eq=False)
class Short:
    """A resistance from each faulted phase of a bus to a star point, which a type ending in G earths."""

    bus: str
    fault_type: FaultType
    resistance_ohm: float
    arc: tuple[Wander, float] | None = None  # how its conductance wanders, and by what share
    current_a: float | None = None  # is set once it has been solved
    gaps: list[Gap] = field(default_factory=list)  # if it is stepped through time: one for each phase
    poles: list[Gap] = field(default_factory=list)  # and those of the breaker or fuse that clears it


class Bench:
    def __init__(
        self,
        grid: MeteredNetwork,
        circuit: Circuit,
        sensors: Sensors,
        conditions: Conditions,
        errors: ModelErrors,
        carrier: Carrier,
        rng: np.random.Generator,
    ) -> None:
        self.grid, self.circuit, self.sensors, self.conditions = grid, circuit, sensors, conditions
        self.errors, self.carrier = errors, carrier
        self.stretches: list[Stretch] = []
        self.stepped_from_s = 0.0  # when the gaps' currents begin
        # For the next stretch only: that the network glides into it, and the decay of an offset that no short causes.
        self.glides, self.offset_decay_s = False, 0.0
        self.cuts: dict[str, dict[float, str]] = {}  # by line and fraction: the bus that was put there
        self.planned: dict[tuple[object, float], Short] = {}  # by the fault that it is a stage of, and its start
        self._x_over_r = None if conditions.x_over_r is None else draw(conditions.x_over_r, rng)
        self._healthy_v: dict[str, dict[int, complex]] = {}
        self._shorts: dict[Short, dict[int, str]] = {}  # those that are on, with an element for each conductor
        self._inrush: tuple[float, dict[str, complex]] | None = None
        self._load_groups = self._group_loads(rng) if conditions.load_fluctuation else []

    def watch(self, bus: str) -> None:
        """Note a bus's voltage before any fault. The current's lag behind it gives a fault's X/R."""
        self._healthy_v[bus] = self.circuit.voltages(bus)

    def apply(self, short: Short) -> None:
        star = 0 if short.fault_type.endswith("G") else self.circuit.new_node()
        conductors = [PHASES.index(phase) + 1 for phase in short.fault_type.removesuffix("G")]
        self._shorts[short] = {conductor: f"Fault.{self.circuit.new_name()}" for conductor in conductors}
        for conductor, name in self._shorts[short].items():
            self.circuit.command(f"New {name} phases=1 bus1={short.bus}.{conductor} bus2={short.bus}.{star}")
        self._set_resistance(short, short.resistance_ohm)

    def remove(self, short: Short) -> None:
        for name in self._shorts.pop(short).values():
            self.circuit.element(name).Enabled = False

    def energise(self, element: Element, at_s: float, inrush: float) -> None:
        """Close an element. The loads that return draw `inrush` times their power more, as magnetising current."""
        were_dead = self.circuit.dead_buses
        self.circuit.switch(element, closed=True)
        revived, network = were_dead - self.circuit.dead_buses, self.grid.network
        extra_kva = {}
        for name, kva in self.circuit.load_powers_kva().items() if inrush else ():
            load = network.element(f"Load.{name}")
            if load.buses[0] in revived:
                share = INRUSH_PHASE_SHARES[network.node_conductors[load.nodes[0, 0]] % 3]
                extra_kva[name] = 1j * abs(kva) * inrush * share
        if extra_kva:
            self._inrush = at_s, extra_kva

    def add_stretch(self, start_s: float) -> None:
        """Solve the circuit as it now stands."""
        self.circuit.solve()
        phasors = self.circuit.read(self.sensors.all)
        offset_decay_s = max([self.offset_decay_s, *map(self._measure, self._shorts)]) * self.conditions.decaying_offset
        wandering = [(wander, self._effect(change, phasors)) for wander, change in self._wandering_changes()]
        inrush = None
        if self._inrush and (age_s := start_s - self._inrush[0]) < INRUSH_LASTS_S:
            inrush = self._effect(self.circuit.extra_load(self._inrush[1]), phasors) * math.exp(-age_s / INRUSH_DECAY_S)
        if self.glides:
            last = self.stretches[-1]
            self.stretches[-1] = replace(last, slope=(phasors - last.phasors) / (start_s - last.start_s))
        self.stretches.append(Stretch(start_s, phasors, tuple(wandering), inrush, offset_decay_s))
        self.glides, self.offset_decay_s = False, 0.0

    def current_a(self, short: Short, start_s: float, end_s: float) -> float | None:
        """On the phase that carries most: the RMS fundamental of its last whole cycle, or else its peak over √2."""
        if not short.gaps:
            return short.current_a
        currents_a = np.array([gap.currents_a for gap in short.gaps])
        first, last = self._step(start_s), self._step(end_s) if math.isfinite(end_s) else currents_a.shape[1]
        if last - first < STEPS_PER_CYCLE or short.gaps[0].restrike_v:
            return float(np.abs(currents_a[:, first : self._step(self.out_s(short, end_s)) + 1]).max() / math.sqrt(2))
        fundamentals = np.fft.rfft(currents_a[:, first:last][:, -STEPS_PER_CYCLE:])[:, 1]
        return float(np.abs(fundamentals).max() * math.sqrt(2) / STEPS_PER_CYCLE)

    def out_s(self, short: Short, end_s: float) -> float:
        """When a short that was to end at `end_s` really did, which in time is at a current zero."""
        if not short.gaps or math.isinf(end_s):
            return end_s
        sizes_a = np.abs([gap.currents_a for gap in short.poles or short.gaps])
        faulted_a = sizes_a[sizes_a.max(axis=1) >= sizes_a.max() / 2]  # a breaker's other poles carry only load
        is_flowing = (faulted_a[:, self._step(end_s) :] > 1e-6).any(axis=0)
        return end_s + int(np.argmin(np.append(is_flowing, False))) / (STEPS_PER_CYCLE * self.carrier.frequency_hz)

    def _step(self, time_s: float) -> int:
        return round((time_s - self.stepped_from_s) * STEPS_PER_CYCLE * self.carrier.frequency_hz)

    def _measure(self, short: Short) -> float:
        """Note a new short's current, and return the time constant of its offset. An old one gives 0."""
        if short.current_a is not None:
            return 0
        currents_a = {conductor: self.circuit.currents(name)[0, 0] for conductor, name in self._shorts[short].items()}
        short.current_a = 0.0 if short.bus in self.circuit.dead_buses else float(max(map(abs, currents_a.values())))
        power_va = sum(self._healthy_v[short.bus][phase] * current.conjugate() for phase, current in currents_a.items())
        x_over_r = self._x_over_r or float(np.clip(math.tan(abs(np.angle(power_va))), *X_OVER_R_RANGE))
        return x_over_r / (2 * math.pi * self.grid.network.nominal_hz)

    def _effect(self, change: AbstractContextManager[None], phasors: Complexes) -> Complexes:
        """How the readings move under a passing change."""
        with change:
            return self.circuit.read(self.sensors.all) - phasors if self.circuit.converges() else 0 * phasors

    def _wandering_changes(self) -> Iterator[tuple[Wander, AbstractContextManager[None]]]:
        for wander, extra_kva in self._load_groups:
            yield wander, self.circuit.extra_load(extra_kva)
        for short in self._shorts:
            if short.arc:
                yield short.arc[0], self._conducting_more(short, short.arc[1])

    @contextmanager
    def _conducting_more(self, short: Short, share: float) -> Iterator[None]:
        self._set_resistance(short, short.resistance_ohm / (1 + share))
        yield
        self._set_resistance(short, short.resistance_ohm)

    def _set_resistance(self, short: Short, resistance_ohm: float) -> None:
        for name in self._shorts[short].values():
            self.circuit.command(f"Edit {name} r={max(resistance_ohm, MIN_RESISTANCE_OHM)}")

    def _group_loads(self, rng: np.random.Generator) -> list[tuple[Wander, dict[str, complex]]]:
        groups: list[dict[str, complex]] = [{} for _ in range(LOAD_GROUPS)]
        for name, kva in self.circuit.load_powers_kva().items():
            groups[rng.integers(LOAD_GROUPS)][name] = kva * self.conditions.load_fluctuation
        return [(Wander.within(LOAD_BAND_HZ, rng), group) for group in groups]
