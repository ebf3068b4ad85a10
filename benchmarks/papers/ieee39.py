"""IEEE 39 with a positive-sequence PMU at every bus, and the trips of González Rocha (2015), chapter 5.

The product reads the MATPOWER case. The truth is an OpenDSS model with the case's solved flow, and with what
a case cannot tell: the machines' transient reactances, how loads follow the voltage, and another zero sequence.
"""

import cmath
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from faultlocus.events import FaultType
from faultlocus.grid.matpower_file import Case, read_case
from faultlocus.simulators.bench import Bench
from faultlocus.simulators.happening import LEAD_IN_S, Action, Happening
from faultlocus.simulators.scenarios import LAB, Conditions, Fault, Run, Simulator, Switching

from .cases import metered

# By bus, in per unit on 100 MVA: the paper's table A.2.
TRANSIENT_PU = {30: 0.031, 31: 0.0697, 32: 0.0531, 33: 0.0436, 34: 0.132}
TRANSIENT_PU |= {35: 0.05, 36: 0.049, 37: 0.057, 38: 0.057, 39: 0.006}
ZONE_1_S, ZONE_2_S = 0.05, 0.3  # the paper's table 5.2
CLEARING_S = 0.1
# The paper's section 5.5.1: the faulted line, the end that opens first, and the line that trips by mistake.
MISTAKEN_TRIPS = (("4-14", "4", "4-5"), ("5-8", "8", "7-8"), ("2-3", "3", "3-18"))

# Its section 5.5.2: the faulted line, and the bus at which its breaker fails.
FAILED_BREAKERS = (("3-18", "3"), ("5-8", "5"), ("17-27", "17"))


@dataclass(frozen=True)
class EndOpens(Happening):
    """The breaker at one end of the faulted line opens."""

    kind = "switching"
    cause = "breaker opening"

    line: str
    bus: str

    def actions(self, bench: Bench, rng: np.random.Generator) -> Iterator[Action]:
        section = bench.circuit.stand_ins[self.line.lower(), self.bus]
        yield self.at_s, partial(bench.circuit.command, f"Disable {section}")


class Transmission:
    """IEEE 39, or another solved case with its own transient reactances."""

    def __init__(self, case_file: Path, scratch: Path, transient_pu: Mapping[int, float] = TRANSIENT_PU) -> None:
        twin = scratch / "twin.dss"
        twin.write_text("\n".join(opendss_commands(read_case(case_file), transient_pu)))
        self.grid = metered(case_file, currents=(), pos=True)
        self.simulator = Simulator(metered(twin, self.grid.network.bus_nodes, currents=(), pos=True))

    def line_fault(
        self, name: str, fraction: float = 0.5, fault_type: FaultType = "AG", conditions: Conditions = LAB
    ) -> Run:
        """Both ends open together."""
        line = self.grid.network.element(f"Line.{name}")
        opening = [EndOpens(line.name, bus, at_s=LEAD_IN_S + CLEARING_S) for bus in line.buses]
        fault = Fault(line.name, fraction, fault_type, 1.0, duration_s=CLEARING_S)
        return self.simulator.run(fault, *opening, conditions=conditions)

    def bus_fault(self, bus: str, fault_type: FaultType = "ABC") -> Run:
        """Every branch of the bus opens."""
        opening = [Switching(branch, at_s=LEAD_IN_S + CLEARING_S) for branch in self._branches(bus)]
        return self.simulator.run(Fault(bus, fault_type=fault_type, duration_s=CLEARING_S), *opening)

    def mistaken_trip(self, name: str, first_end: str, neighbour: str, at_once: bool = False) -> Run:
        """One end opens in zone 1. In zone 2 the other does, and a healthy neighbour too. Or all `at_once`."""
        line = self.grid.network.element(f"Line.{name}")
        other_end = line.buses[1 - line.buses.index(first_end)]
        first_s, last_s = (CLEARING_S, CLEARING_S) if at_once else (ZONE_1_S, ZONE_2_S)
        return self.simulator.run(
            Fault(line.name, 0.1 if first_end == line.buses[0] else 0.9, "AG", 0.0, duration_s=last_s),
            EndOpens(line.name, first_end, at_s=LEAD_IN_S + first_s),
            EndOpens(line.name, other_end, at_s=LEAD_IN_S + last_s),
            Switching(f"Line.{neighbour}", at_s=LEAD_IN_S + last_s),
        )

    def failed_breaker(self, name: str, bus: str) -> Run:
        """The far end opens in zone 1. In zone 2 the other lines of `bus` open, and leave it dead."""
        line = self.grid.network.element(f"Line.{name}")
        backups = [Switching(other, at_s=LEAD_IN_S + ZONE_2_S) for other in self._branches(bus) if other != line.name]
        far_end = EndOpens(line.name, line.buses[1 - line.buses.index(bus)], at_s=LEAD_IN_S + ZONE_1_S)
        return self.simulator.run(Fault(line.name, 0.5, "AG", 0.0, duration_s=ZONE_2_S), far_end, *backups)

    def _branches(self, bus: str) -> list[str]:
        return [e.name for e in self.grid.network.elements.values() if bus in e.buses and len(set(e.buses)) == 2]


def opendss_commands(case: Case, transient_pu: Mapping[int, float] = TRANSIENT_PU) -> Iterator[str]:
    """For a solved case with one base voltage."""
    kv, buses = case.buses[0].base_kv, {int(bus.number): bus for bus in case.buses}
    base_ohm = kv**2 / case.base_mva
    yield "Set DefaultBaseFrequency=60"
    for number, unit in enumerate(case.generators):
        bus, impedance_pu = buses[int(unit.bus)], transient_pu[int(unit.bus)] * (0.03 + 1j)
        voltage_pu = cmath.rect(bus.voltage_pu, math.radians(bus.angle_deg))
        emf_pu = voltage_pu + impedance_pu * (complex(unit.mw, unit.mvar) / case.base_mva / voltage_pu).conjugate()
        ohm = f"[{impedance_pu.real * base_ohm}, {impedance_pu.imag * base_ohm}]"
        yield (
            f"New {f'Vsource.gen{unit.bus:g}' if number else 'Circuit.ieee39'} bus1={unit.bus:g} basekv={kv} "
            f"pu={abs(emf_pu)} angle={math.degrees(cmath.phase(emf_pu))} z1={ohm} z0={ohm}"
        )
    for branch in case.branches:
        one, other = int(branch.from_bus), int(branch.to_bus)
        if branch.ratio:
            yield (
                f"New Transformer.{one}-{other} buses=[{one} {other}] kvs=[{kv * branch.ratio} {kv}] ppm=0 "
                f"kvas=[{case.base_mva * 1000} {case.base_mva * 1000}] "
                f"xhl={100 * branch.reactance_pu} %loadloss={100 * branch.resistance_pu}"
            )
        else:
            r_ohm, x_ohm, b_us = (
                branch.resistance_pu * base_ohm,
                branch.reactance_pu * base_ohm,
                branch.charging_pu / base_ohm * 1e6,
            )
            yield (
                f"New Line.{one}-{other} {one} {other} r1={r_ohm} x1={x_ohm} b1={b_us} "
                f"r0={8 * r_ohm} x0={2.6 * x_ohm} b0={0.6 * b_us}"
            )
    for bus in case.buses:
        if bus.load_mw or bus.load_mvar:
            yield (
                f"New Load.{bus.number:g} bus1={bus.number:g} kv={kv * bus.voltage_pu} "
                f"kw={bus.load_mw * 1000} kvar={bus.load_mvar * 1000} model=5"
            )
    yield f"Set VoltageBases=[{kv}]"
    yield "CalcVoltageBases"
