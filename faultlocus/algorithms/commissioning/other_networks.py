"""Explanations other than the wiring: a switch, tap or capacitor in another state, or a PMU on another bus."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from faultlocus.algorithms.commissioning.corrections import Changes, Correction, Kind, changed_site, site_changes
from faultlocus.algorithms.commissioning.diagnosis import ALTERNATIVE_CHI2, Diagnosis
from faultlocus.algorithms.commissioning.findings import SUBTLE_KINDS, Finding, Named, findings_of, with_alternatives
from faultlocus.algorithms.commissioning.other_buses import other_places
from faultlocus.algorithms.commissioning.wiring_errors import AMOUNT_COST, PLAIN_COST
from faultlocus.algorithms.estimation.model import Model
from faultlocus.algorithms.estimation.topology_errors import TopologyHypothesis, topology_hypotheses
from faultlocus.algorithms.unsuitable import NO_SOLUTION, UnsuitableError
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Site
from faultlocus.network_state import NetworkState

# Each other network costs a model of its own, so that large networks get fewer.
MAX_PLACES, MAX_NODES_OVER_ALL_PLACES = 8, 20_000
STATIONS_MOVED = 2
MAX_BUSES_NAMED = 4
GROSS_VOLTAGE_ERROR = 0.2  # more than a regulator's whole range


@dataclass(frozen=True)
class OtherNetwork:
    kind: Kind
    subject: str
    words: str
    diagnosis: Diagnosis
    cost: float
    changes: Changes = field(default_factory=dict)
    bus: str = ""

    def __str__(self) -> str:
        return f"{self.subject}: {self.words}"


def is_doubtful(site: Site, correction: Correction) -> bool:
    """Whether another network could pass for this wiring error."""
    is_current = site.is_current[correction.channels]
    if correction.kind == "phases":
        return len(set(site.station_numbers[correction.channels])) > 1 or bool(is_current.all())
    if correction.kind == "ratio" and np.abs(np.log(np.abs(correction.gain))).max() > GROSS_VOLTAGE_ERROR:
        return bool(is_current.any())
    return correction.kind in SUBTLE_KINDS or (bool(is_current.any()) and len(set(correction.gain)) == 1)


def other_networks(diagnosis: Diagnosis) -> list[OtherNetwork]:
    """The likeliest first."""
    site = diagnosis.expectation.model.grid.site
    gross = diagnosis.with_only(lambda each: not is_doubtful(site, each))
    return sorted([*_other_states(gross), *_other_buses(diagnosis, gross)], key=lambda other: other.cost)


def findings_in(others: list[OtherNetwork], as_filed: Diagnosis, known: list[Named]) -> list[Finding]:
    """With the first of `others` taken as the truth."""
    best, *close = [other for other in others if other.cost < others[0].cost + ALTERNATIVE_CHI2]
    message = str(best)
    if buses := [other.bus for other in close if other.subject == best.subject and other.bus]:
        message += f", and about as well {', '.join(buses[:MAX_BUSES_NAMED])}: look up which it is"
    alternatives = [str(other) for other in close if other.subject != best.subject][:1]
    if as_filed.cost < best.cost + ALTERNATIVE_CHI2:
        alternatives += [f"{name}: {each.words}" for name, each in as_filed.named if each.kind in SUBTLE_KINDS]
    moved, corrections = changed_site(as_filed.expectation.model.grid.site, best.changes), known + best.diagnosis.named
    corrected = site_changes(moved, [each for _, each in corrections])
    changes = {number: corrected.get(number, entry) for number, entry in best.changes.items()}
    return [*findings_of(moved, corrections), Finding(best.kind, with_alternatives(message, alternatives), changes)]


def _other_states(gross: Diagnosis) -> Iterator[OtherNetwork]:
    grid = gross.expectation.model.grid
    network, state = grid.network, grid.network.state
    reported_closed = [TopologyHypothesis(((name, False),)) for name, closed in state.switches.items() if closed]
    for hypothesis in [*topology_hypotheses(grid), *reported_closed[: _affordable(grid)]]:
        if found := _diagnosed(hypothesis.applied_to(grid), gross):
            words = f"they fit the network with {hypothesis}. If it stands so, correct the model or the reported state"
            yield OtherNetwork("switches", "The data", words, found, found.cost + PLAIN_COST)
    if state.taps or state.capacitors:
        regulators = tuple(replace(regulator, known_ratio=None) for regulator in network.regulators)
        unreported = replace(network, regulators=regulators, state=NetworkState(switches=state.switches))
        if found := _diagnosed(MeteredNetwork(grid.site, unreported, grid.calibration), gross):
            names = ", ".join([*state.taps, *state.capacitors])
            words = f"they contradict a reported tap or capacitor. Check the reported state of {names}"
            yield OtherNetwork("switches", "The data", words, found, found.cost + PLAIN_COST)


def _other_buses(diagnosis: Diagnosis, gross: Diagnosis) -> Iterator[OtherNetwork]:
    grid = diagnosis.expectation.model.grid
    for station in gross.worst_stations[:STATIONS_MOVED]:
        elsewhere = {
            part: each
            for part, each in diagnosis.corrections.items()
            if each.kind not in SUBTLE_KINDS and not np.isin(each.channels, station.channels).any()
        }
        start = replace(gross, corrections=gross.corrections | elsewhere)
        with suppress(*NO_SOLUTION):
            for bus, changes in islice(other_places(start, station), _affordable(grid)):
                moved = MeteredNetwork(changed_site(grid.site, changes), grid.network, grid.calibration)
                if found := _diagnosed(moved, start):
                    words = f"it is not where the site file says. Its readings fit bus {bus}"
                    yield OtherNetwork("bus", station.name, words, found, found.cost + AMOUNT_COST, changes, bus)


def _affordable(grid: MeteredNetwork) -> int:
    return max(min(MAX_PLACES, MAX_NODES_OVER_ALL_PLACES // grid.network.node_count), 1)


def _diagnosed(other: MeteredNetwork, start: Diagnosis) -> Diagnosis | None:
    with suppress(UnsuitableError, *NO_SOLUTION):
        return start.on(Model(other))
    return None
