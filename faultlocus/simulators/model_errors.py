"""Give a circuit the errors that stay with one utility from fault to fault."""

import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import Element
from faultlocus.phasors import PHASES, Complexes
from faultlocus.simulators.circuit import Circuit
from faultlocus.simulators.conditions import Utility, draw, hide_generators
from faultlocus.simulators.laterals import lateral_above, phase_count, source_terminal

Rng = np.random.Generator
WRONG_CONDUCTOR = (1.59, 1.03)  # two wire gauges thinner: times the resistance, and times the reactance
LONE_EARTH_SHARE = 0.15 + 0.4j  # of the resistance and the reactance of a line with one conductor
LENGTH_TAIL = 4  # degrees of freedom of Student's t: a few lengths are far off
LOAD_MODELS = (1, 5, 2)  # OpenDSS's constant power, current and impedance
LOAD_HOLDS_TO_PU = (0.7, 0.95)
LINES, SOURCE, LATERALS, LOADS, INVERTERS, GAINS, KNEES = range(7)  # each has a random stream of its own


@dataclass(frozen=True)
class ModelErrors:
    """What is really there. Elements go by their lower-case names."""

    line_ohm: dict[str, Complexes] = field(default_factory=dict)  # each line's series impedance [conductor, conductor]
    phases: dict[str, str] = field(default_factory=dict)  # by its first line: the phase that a lateral was moved to
    load_factors: dict[str, float] = field(default_factory=dict)  # times the model's power
    motor_shares: dict[str, float] = field(default_factory=dict)  # of each load
    inverter_buses: tuple[str, ...] = ()  # of those that the model lacks


def impose(utility: Utility, grid: MeteredNetwork, circuit: Circuit) -> ModelErrors:
    """Change a freshly loaded circuit."""
    circuit.dss.Solution.BuildYMatrix(2, True)
    line_ohm = _change_lines(utility, circuit, utility.rng(LINES))
    _change_source(utility, circuit, utility.rng(SOURCE))
    phases = _move_laterals(utility, grid, circuit, utility.rng(LATERALS))
    load_factors, motor_shares = _change_loads(utility, circuit, utility.rng(LOADS))
    buses = hide_generators(circuit, utility.inverter_share, utility.inverters, utility.rng(INVERTERS))
    return ModelErrors(line_ohm, phases, load_factors, motor_shares, tuple(buses))


def _factor(sigma: float, rng: Rng) -> float:
    return math.exp(rng.normal(0, sigma))


def _scaled(impedance_ohm: Complexes, resistance: float, reactance: float) -> Complexes:
    return resistance * impedance_ohm.real + 1j * reactance * impedance_ohm.imag


def _change_lines(utility: Utility, circuit: Circuit, rng: Rng) -> dict[str, Complexes]:
    earth = _factor(utility.earth_resistance, rng) - 1, _factor(utility.earth_reactance, rng) - 1
    all_lengths = _factor(utility.all_lengths, rng)
    sigmas = utility.code_resistance, utility.code_reactance, utility.code_capacitance
    by_code: dict[str, list[float]] = defaultdict(lambda: [_factor(sigma, rng) for sigma in sigmas])
    codes = {f"line.{line.Name}": line.LineCode or line.Geometry or line.Name for line in circuit.dss.Lines}
    line_ohm = {}
    for name, code in codes.items():
        line = circuit.network.elements.get(name)
        if line is None or not line.closed or not line.length_m:
            continue
        series_ohm, shunt_s = circuit.line_constants(name)
        earth_ohm = _earth_return(series_ohm)
        resistance, reactance, capacitance = by_code[code]
        if rng.uniform() < utility.wrong_conductors:
            direction = int(rng.choice([-1, 1]))
            resistance *= WRONG_CONDUCTOR[0] ** direction
            reactance *= WRONG_CONDUCTOR[1] ** direction
        deviate = np.clip(rng.standard_t(LENGTH_TAIL) * math.sqrt(1 - 2 / LENGTH_TAIL), -6, 6)
        length = all_lengths * math.exp(utility.length * deviate)
        wires_ohm = _scaled(series_ohm - earth_ohm, resistance, reactance)
        line_ohm[name] = length * (wires_ohm + earth_ohm + _scaled(earth_ohm, *earth))
        circuit.set_line_constants(name, line_ohm[name], shunt_s * length * capacitance)
    return line_ohm


def _earth_return(series_ohm: Complexes) -> Complexes:
    """The part of a line's impedance that all its conductors share."""
    if len(series_ohm) == 1:
        return _scaled(series_ohm, LONE_EARTH_SHARE.real, LONE_EARTH_SHARE.imag)
    mutual_ohm = series_ohm[~np.eye(len(series_ohm), dtype=bool)].mean()
    return np.full(series_ohm.shape, complex(max(mutual_ohm.real, 0), max(mutual_ohm.imag, 0)))


def _change_source(utility: Utility, circuit: Circuit, rng: Rng) -> None:
    source = circuit.network.element(circuit.network.sources[0].element)
    if utility.source and source.nodes.shape[1] == 3:
        own, mutual = np.linalg.inv(source.admittance_s[:3, :3])[0, :2] * _factor(utility.source, rng)
        z1, z0 = own - mutual, own + 2 * mutual
        circuit.command(f"Edit {source.name} z1=[{z1.real}, {z1.imag}] z0=[{z0.real}, {z0.imag}]")


def _move_laterals(utility: Utility, grid: MeteredNetwork, circuit: Circuit, rng: Rng) -> dict[str, str]:
    """Only the tap moves. Beyond it the conductor keeps the model's number, so names in a scenario still hold."""
    phases = {}
    for line in _unmetered_taps(grid):
        terminal = source_terminal(grid.topology, line)
        usual = grid.network.node_conductors[line.nodes[terminal, 0]]
        others = sorted(grid.network.bus_nodes[line.buses[terminal]].keys() & {1, 2, 3} - {usual})
        if rng.uniform() < utility.wrong_phases and others:
            conductor = int(rng.choice(others))
            circuit.command(f"Edit {line.name} bus{terminal + 1}={line.buses[terminal]}.{conductor}")
            phases[line.name.lower()] = PHASES[conductor - 1]
    return phases


def _unmetered_taps(grid: MeteredNetwork) -> list[Element]:
    """The first lines of the single-phase laterals that have no sensor."""
    if not grid.topology.is_radial:
        return []
    metered = {probe.element for probe in grid.probes}
    metered.update(*(grid.topology.path_to_source(bus) for bus in {channel.bus for channel in grid.site.channels}))
    lines = (line for line in grid.watched_lines if line.nodes.shape[1] == 1 and line not in metered)
    return [line for line in lines if not any(phase_count(above) == 1 for above in lateral_above(grid, line)[1:])]


def _change_loads(utility: Utility, circuit: Circuit, rng: Rng) -> tuple[dict[str, float], dict[str, float]]:
    loads_kva = circuit.load_powers_kva()
    factors = {name: _factor(utility.load_share, rng) * math.exp(-(utility.load_share**2) / 2) for name in loads_kva}
    circuit.set_load_powers(
        {
            name: complex(kva.real, kva.imag * _factor(utility.load_share / 2, rng)) * factors[name]
            for name, kva in loads_kva.items()
        }
    )
    for name in loads_kva if utility.load_laws else ():
        circuit.command(f"Edit Load.{name} model={rng.choice(LOAD_MODELS)} vminpu={rng.uniform(*LOAD_HOLDS_TO_PU)}")
    motor_shares = {f"load.{name}": draw(utility.motor_share, rng) for name in loads_kva}
    return {f"load.{name}": factor for name, factor in factors.items()}, motor_shares
