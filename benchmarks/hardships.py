"""How well faults are located under each hardship, with OpenDSS as the truth.

    python -m benchmarks.hardships [--site SITE.yaml] [--cases 100] [--seed 1] [ROW ...]

Every row has the field conditions of the simulator, and one hardship more. The default site is the demo's.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from faultlocus.algorithms.detection import Trigger
from faultlocus.analysis.analyst import Analyst
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Site
from faultlocus.network_state import NetworkState
from faultlocus.simulators import scenarios
from faultlocus.simulators.scenarios import FIELD, LAB, Conditions, Simulator

from .scoring import HEADINGS, Case, table_row

Rng = np.random.Generator


def any_fault(grid: MeteredNetwork, rng: Rng) -> list:
    return [scenarios.random_fault(grid, rng)]


@dataclass(frozen=True)
class Row:
    conditions: Conditions = FIELD
    happenings: Callable[[MeteredNetwork, Rng], list] = any_fault
    site_changes: Callable[[Site], dict] = lambda site: {}
    reported: NetworkState = field(default_factory=NetworkState)
    seconds: float | None = None


def at_a_bus(grid, rng):
    fault = scenarios.random_fault(grid, rng)
    return [replace(fault, place=grid.network.element(fault.place).buses[1])]


def lasting(grid, rng):
    return [replace(scenarios.random_fault(grid, rng), duration_s=0.4)]


def arcing(grid, rng):
    return [replace(scenarios.random_fault(grid, rng), arcing=0.2)]


def evolving(grid, rng):
    fault = scenarios.random_fault(grid, rng, ("ABG", "BCG", "CAG"))
    return [replace(fault, fault_type=fault.fault_type[0] + "G", becomes=((0.08, fault.fault_type),), duration_s=0.2)]


def reclosing(grid, rng):
    fault = scenarios.random_fault(grid, rng)
    return [replace(fault, breaker=scenarios.protecting_device(grid, fault), dead_times_s=(0.5,), permanent=True)]


def two_faults(grid, rng):
    first = replace(scenarios.random_fault(grid, rng, ("AG",)), duration_s=0.3)
    return [first, replace(scenarios.random_fault(grid, rng, ("BG", "CG")), at_s=first.at_s + 0.12, duration_s=0.18)]


def with_flaw(flaw):
    def happenings(grid, rng):
        fault = scenarios.random_fault(grid, rng)
        stations = list(dict.fromkeys(channel.station for channel in grid.site.channels))
        return [fault, flaw(stations, fault, rng)]

    return happenings


def silent_jump(stations, fault, rng):
    return scenarios.ClockJump(str(rng.choice(stations[1:])), rng.uniform(2e-4, 3e-3), flagged=False, at_s=fault.at_s)


def head_absent(stations, fault, rng):
    return scenarios.MissingData(stations[0], at_s=fault.at_s - 0.2, duration_s=None)


def head_clipped(stations, fault, rng):
    return scenarios.Clipping(stations[0], peak_a=1200, at_s=0)


def head_only(site):
    return {"measurements": [each for each in site.measurements if each.station == site.measurements[0].station]}


def harmless(grid, rng):
    return [scenarios.DISTURBANCES[str(rng.choice(list(scenarios.DISTURBANCES)))](grid, rng)]


ROWS = {
    "exact model": Row(LAB),
    "field": Row(),
    "one PMU": Row(site_changes=head_only),
    "M-class PMUs": Row(happenings=lasting, site_changes=lambda site: {"pmu_class": "M"}),
    "no common clock": Row(site_changes=lambda site: {"synchronised": False}),
    "0.5 Hz off nominal": Row(replace(FIELD, frequency_offset_hz=(-0.5, 0.5))),
    "slow offset, X/R 20": Row(replace(FIELD, x_over_r=20)),
    "fluctuating load": Row(replace(FIELD, load_fluctuation=0.01)),
    "unmodelled generation": Row(replace(FIELD, hidden_generation=0.3)),
    "lines 6 % off": Row(replace(FIELD, line_error=0.06)),
    "islanded": Row(replace(FIELD, islanded=True)),
    "at a bus": Row(happenings=at_a_bus),
    "arcing": Row(happenings=arcing),
    "100 to 300 ohm": Row(happenings=lambda grid, rng: [scenarios.high_impedance_fault(grid, rng)]),
    "evolving": Row(happenings=evolving),
    "reclosing": Row(happenings=reclosing, seconds=2.5),
    "two faults": Row(happenings=two_faults),
    "silent clock jump": Row(happenings=with_flaw(silent_jump)),
    "head PMU absent": Row(happenings=with_flaw(head_absent)),
    "head CT clipped": Row(happenings=with_flaw(head_clipped)),
    "no fault": Row(happenings=harmless, seconds=2.5),
}
# These name switches of the demo feeder.
TRANSFER = NetworkState(switches={"Line.tie": True, "Line.n1": False})
LOOP = NetworkState(switches={"Line.tie": True})
DEMO_ROWS = {
    "loop closed, told": Row(replace(FIELD, state=LOOP), reported=LOOP),
    "loop closed, untold": Row(replace(FIELD, state=LOOP)),
    "load transferred, told": Row(replace(FIELD, state=TRANSFER), reported=TRANSFER),
    "load transferred, untold": Row(replace(FIELD, state=TRANSFER)),
}


def cases(base: Simulator, row: Row, count: int, seed: int) -> Iterator[Case]:
    site = Site(**{**base.site.model_dump(exclude_unset=True), **row.site_changes(base.site)})
    grid = MeteredNetwork(site, base.grid.network)
    simulator, analyst = Simulator(grid), Analyst(site, grid.with_state(row.reported))
    true_grid, rng = grid.with_state(row.conditions.state), np.random.default_rng(seed)
    length = {"seconds": row.seconds} if row.seconds else {}
    for number in range(count):
        run = simulator.run(
            *row.happenings(true_grid, rng), conditions=row.conditions, seed=1000 * seed + number, **length
        )
        trigger = Trigger(site)
        windows = [window for window in trigger.feed(run.block) + trigger.flush() if window.state == "final"]
        yield Case(run, [event for window in windows for event in analyst.assess(window)], true_grid)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", help="only the rows that start with these words")
    parser.add_argument("--site", type=Path)
    parser.add_argument("--cases", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    simulator = Simulator.of(arguments.site) if arguments.site else Simulator.of()
    print(HEADINGS)
    for name, row in (ROWS if arguments.site else ROWS | DEMO_ROWS).items():
        if name.startswith(tuple(arguments.rows) or ""):
            print(table_row(name, list(cases(simulator, row, arguments.cases, arguments.seed))), flush=True)


if __name__ == "__main__":
    main()
