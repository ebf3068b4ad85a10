"""How the true network and its instruments differ from the model on file."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from faultlocus.network_state import NetworkState
from faultlocus.simulators.circuit import Circuit
from faultlocus.simulators.island import island

Amount = float | tuple[float, float]  # a value, or the range that each seed draws one from
HIDDEN_GENERATORS = 8
INVERTER = "pf=1 model=7 vminpu=0.83"  # limits its current to 1.2 times the normal value


@dataclass(frozen=True)
class Utility:
    """The errors that stay with one utility. A plain number is a standard deviation, as a share, unless it says so."""

    number: int = 0  # decides the errors themselves
    code_resistance: float = 0.06  # all lines of one line code err together
    code_reactance: float = 0.04
    code_capacitance: float = 0.08
    length: float = 0.04  # of each line
    all_lengths: float = 0.02
    wrong_conductors: float = 0.04  # the share of lines that are two wire gauges thicker or thinner
    earth_resistance: float = 0.2  # of the earth return, on all lines together
    earth_reactance: float = 0.08
    source: float = 0.2  # of the impedance behind the main source
    wrong_phases: float = 0.06  # the share of unmetered single-phase laterals that hang on another phase
    load_share: float = 0.35
    load_laws: bool = True  # loads follow the voltage in other ways than the model says
    motor_share: Amount = (0.05, 0.45)  # of each load
    inverters: int = 3  # how many the model lacks
    inverter_share: float = 0.12  # their power together, as a share of the model's demand
    drift: float = 0.0004  # of each CT's and VT's gain from case to case, about its lasting error
    ct_knee_a: Amount | None = (7000, 20000)  # the symmetrical current at which a CT saturates

    def rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.number, stream, 1])


@dataclass(frozen=True)
class Conditions:
    """The defaults are those of a laboratory: an exact model and exact CTs and VTs."""

    demand: Amount = 1  # times the model's
    load_spread: float = 0  # each load differs by up to this share more
    generation: Amount = 1  # times the model's, drawn for each generator
    controls_act: bool = False  # taps and capacitors follow this demand, rather than the model's
    line_error: float = 0  # standard deviation of each line's impedance, as a share
    instrument_errors: bool = False  # CTs and VTs err within their accuracy class
    frequency_offset_hz: Amount = 0
    noise: float = 1e-4  # standard deviation of a report's real and imaginary part, as a share of its channel's level
    decaying_offset: bool = True
    x_over_r: Amount | None = None  # sets the offset's decay; by default that of the fault's own loop
    load_fluctuation: float = 0  # standard deviation of each load over time, as a share
    hidden_generation: float = 0  # inverters that the model lacks, as a share of the demand
    state: NetworkState = field(default_factory=NetworkState)  # switches, taps and capacitors as they really are
    islanded: bool = False  # the main source is off; if no other remains, the largest generator forms the grid
    transients: bool = False  # faults are stepped through time, rather than joined from steady states
    utility: Utility | None = None


EXACT = Conditions(noise=0, decaying_offset=False)
LAB = Conditions()
FIELD = Conditions(
    demand=(0.4, 1),
    load_spread=0.3,
    generation=(0.1, 1),
    controls_act=True,
    line_error=0.02,
    instrument_errors=True,
    frequency_offset_hz=(-0.05, 0.05),
)


def utility(number: int = 0, **sizes: Any) -> Conditions:
    """The conditions of one utility. A run's seed then decides only the hour. `sizes` are fields of `Utility`."""
    return Conditions(
        demand=(0.35, 1),
        load_spread=0.3,
        generation=(0.05, 1),
        controls_act=True,
        instrument_errors=True,
        frequency_offset_hz=(-0.05, 0.05),
        load_fluctuation=0.003,
        transients=True,
        utility=Utility(number, **sizes),
    )


def draw(amount: Amount, rng: np.random.Generator) -> float:
    low, high = amount if isinstance(amount, tuple) else (amount, amount)
    return float(rng.uniform(low, high))


def establish(conditions: Conditions, circuit: Circuit, rng: np.random.Generator) -> None:
    """Bring a freshly loaded circuit to its operating point."""
    circuit.network.with_state(conditions.state)  # refuses unknown names and impossible taps
    circuit.let_controls_act()
    demand, spread = draw(conditions.demand, rng), conditions.load_spread
    loads_kva = circuit.load_powers_kva()
    circuit.set_load_powers(
        {name: kva * demand * rng.uniform(1 - spread, 1 + spread) for name, kva in loads_kva.items()}
    )
    for generator in circuit.generator_buses:
        circuit.set_output(generator, circuit.output(generator) * draw(conditions.generation, rng))
    if conditions.line_error:
        circuit.lengthen_lines(lambda: math.exp(rng.normal(0, conditions.line_error)))
    if conditions.hidden_generation:
        hide_generators(circuit, conditions.hidden_generation, HIDDEN_GENERATORS, rng)
    for name, closed in conditions.state.switches.items():
        circuit.switch(circuit.network.element(name), closed)
    if conditions.islanded:
        island(circuit)
    if conditions.controls_act:
        circuit.solve()
        circuit.let_controls_act()
    _hold_taps_and_capacitors(circuit, conditions.state)
    circuit.solve()


def true_state(circuit: Circuit) -> NetworkState:
    """What a SCADA system that knew everything would tell."""
    network = circuit.network
    return NetworkState(
        switches={line.name: not line.closed for line in network.lines if circuit.is_closed(line) != line.closed},
        taps={
            regulator.transformer: round(
                (circuit.tap_ratio(regulator.transformer, regulator.winding) - 1) / regulator.step_ratio
            )
            for regulator in network.regulators
        },
        capacitors={capacitor.name: circuit.is_closed(capacitor) for capacitor in network.of_kind("capacitor")},
    )


def _hold_taps_and_capacitors(circuit: Circuit, state: NetworkState) -> None:
    for name, closed in state.capacitors.items():
        circuit.switch(circuit.network.element(name), closed)
    for regulator in circuit.network.with_state(state).regulators:
        if regulator.known_ratio is not None:
            circuit.set_tap_ratio(regulator.transformer, regulator.winding, regulator.known_ratio)


def hide_generators(circuit: Circuit, share: float, count: int, rng: np.random.Generator) -> list[str]:
    """Put at least `count` inverters beside loads, each as large as its load's part of the whole. Returns the buses."""
    if not share or not count:
        return []
    loads_kw = {name: kva.real for name, kva in circuit.load_powers_kva().items() if kva.real > 0}
    # On a large feeder a few service transformers could not carry it all.
    count = min(len(loads_kw), max(count, math.ceil(share * len(loads_kw) * count / HIDDEN_GENERATORS)))
    hosts = [str(name) for name in rng.choice(list(loads_kw), count, replace=False)]
    for host in hosts:
        kw = share * sum(loads_kw.values()) * loads_kw[host] / sum(loads_kw[name] for name in hosts)
        load = circuit.element(f"Load.{host}")
        connection = " ".join(f"{key}={load.Properties(key).Val}" for key in ("phases", "bus1", "kv", "conn"))
        name = f"generator.{circuit.new_name()}"
        circuit.command(f"New {name} {connection} kw={kw!r} {INVERTER}")
        circuit.generator_buses[name] = circuit.network.element(f"Load.{host}").buses[0]
    return [circuit.network.element(f"Load.{host}").buses[0] for host in hosts]
