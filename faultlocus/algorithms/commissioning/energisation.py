"""Whether the PMUs are live and dead where the switch states say. If not, no wiring error is to blame."""

import math
from collections.abc import Iterable

import numpy as np

from faultlocus.algorithms.commissioning.findings import Finding
from faultlocus.algorithms.estimation.prefault import DEAD_PU
from faultlocus.algorithms.window import Step
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import Element
from faultlocus.grid.site import Site
from faultlocus.phasors import Bools

MAX_SWITCHES_NAMED = 4


def energisation_finding(grid: MeteredNetwork, step: Step, silent: Bools) -> Finding | None:
    site, topology = grid.site, grid.topology
    buses = np.array([channel.bus for channel in site.channels])
    base_v = grid.network.node_base_v[[next(iter(probe.weights)) for probe in grid.probes]]
    is_voltage = step.usable & ~site.is_current
    live = set(buses[is_voltage & (np.abs(step.before) > DEAD_PU * base_v)].tolist())
    dead = set(buses[is_voltage].tolist()) - set(buses[step.usable & ~silent].tolist())
    supplied = {bus for bus in live | dead if math.isfinite(topology.from_source_m(bus))}
    if cut_off := live - supplied:
        return _live_but_cut_off(grid, cut_off)
    return _dead_but_supplied(grid, dead & supplied, live) if dead & supplied and live else None


def _live_but_cut_off(grid: MeteredNetwork, buses: set[str]) -> Finding:
    network, topology = grid.network, grid.topology
    distances_m = np.min([topology.distances_m(bus) for bus in buses], axis=0)

    def would_supply(element: Element) -> bool:
        return any(math.isfinite(distances_m[topology.bus_numbers[bus]]) for bus in element.buses) and any(
            math.isfinite(topology.from_source_m(bus)) for bus in element.buses
        )

    able = [element for element in network.elements.values() if not element.closed and would_supply(element)]
    reported = {network.element(name).name: name for name in network.state.switches}
    if names := [reported[element.name] for element in able if element.name in reported]:
        cause = f"{_either(names)} is reported open, and is probably closed. Correct the reported state"
    elif able:
        cause = f"{_either(each.name for each in able)} is open in the model, and is probably closed. Report its state"
    else:
        cause = "the model has no closed path from there to a source. Check the switch states"
    return Finding(
        "switches",
        f"There is voltage at {_stations(grid.site, buses)}, but {cause}, unless generation keeps an island live. "
        "The wiring is not checked until then.",
    )


def _dead_but_supplied(grid: MeteredNetwork, dead: set[str], live: set[str]) -> Finding | None:
    path_to = grid.topology.path_to_source
    in_use, to_all = {each for bus in live for each in path_to(bus)}, [set(path_to(bus)) for bus in dead]
    shared = [each for each in path_to(min(dead)) if each not in in_use and all(each in path for path in to_all)]
    if not (switches := [each.name for each in shared if each.is_switch]):
        return None
    return Finding(
        "switches",
        f"Nothing is read at {_stations(grid.site, dead)}, as if {_either(switches)} were open. If it is, report its "
        "state; if not, look at the VTs' fuses and test switches. The wiring is not checked until then.",
    )


def _stations(site: Site, buses: set[str]) -> str:
    return ", ".join(dict.fromkeys(each.station or f"bus {each.bus}" for each in site.channels if each.bus in buses))


def _either(names: Iterable[str]) -> str:
    return " or ".join(list(names)[:MAX_SWITCHES_NAMED])
