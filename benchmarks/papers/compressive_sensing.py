"""`sparse` on the trunk of IEEE 34, as in the paper on compressive sensing."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle, product
from pathlib import Path

import numpy as np

from faultlocus.algorithms.location.published.sparse import SparseLocator
from faultlocus.simulators.scenarios import EXACT, FAULT_TYPES, FIELD, Conditions, Fault, Simulator

from .cases import Figure, exact_evidence, location_by, metered, only_at

TRUNK = "800 802 806 808 812 814 850 816 824 828 830 854 852 832 858 834 860 836 840".split()  # noqa: SIM905
RESISTANCES_OHM = (0.0, 5.0, 10.0, 15.0, 20.0)
# The paper's meters are at its nodes 3, 6 and 9, on a drawing that is lost. These are spread evenly by distance.
METERS = {
    2: ("814", "840"),
    3: ("812", "830", "840"),
    5: ("808", "812", "824", "852", "840"),
    9: ("806", "808", "812", "814", "824", "830", "852", "834", "840"),
}


@dataclass(frozen=True)
class Errors:
    """Along the network, in per cent of the trunk's length."""

    of_bus: list[float]  # the paper's method: the bus of the largest entry
    of_point: list[float]  # the product's answers, where it gave one


def trunk_errors(
    model: Path, meter_counts: tuple[int, ...], conditions: Conditions = EXACT, every: int = 1
) -> dict[int, Errors]:
    """For each fault type at each bus of the trunk, with the resistances in turn; or for one in `every` of those."""
    grid = metered(model, TRUNK, currents=())
    simulator, locator, topology = Simulator(grid), SparseLocator(grid), grid.topology
    percent_per_m = 100 / topology.from_source_m(TRUNK[-1])
    errors = {count: Errors([], []) for count in meter_counts}
    places = list(product(TRUNK[1:], FAULT_TYPES))[::every]
    for seed, ((bus, kind), ohm) in enumerate(zip(places, cycle(RESISTANCES_OHM))):
        run = simulator.run(
            Fault(bus, fault_type=kind, resistance_ohm=ohm), conditions=conditions, seed=seed, seconds=0
        )
        true = run.truth.location
        for count, found in errors.items():
            evidence = only_at(METERS[count], grid.site, exact_evidence(run))
            step = evidence.step
            currents = locator.sparse_currents(
                locator.sags(abs(step.before), abs(step.during), step.change_noise), kind
            )
            named = topology.bus_numbers[max(currents, key=currents.get)]
            found.of_bus.append(percent_per_m * topology.distances_m(bus)[named])
            if point := location_by(locator, evidence):
                apart_m = topology.apart_m((true.element, true.fraction), (point.element, point.fraction))
                found.of_point.append(percent_per_m * apart_m)
    return errors


def figures(model: Path) -> Iterator[Figure]:
    for name, conditions, counts in ("exact model", EXACT, tuple(METERS)), ("stale model", FIELD, (3, 9)):
        for count, errors in trunk_errors(model, counts, conditions).items():
            yield Figure(
                f"`sparse`, mean error as a share of the trunk: {count} meters, {name}",
                "falls with more meters" if conditions is EXACT else "",
                f"ℓ1 alone {np.mean(errors.of_bus):.1f} %; with the fit {np.mean(errors.of_point):.2f} %, "
                f"answering {len(errors.of_point)} of {len(errors.of_bus)}",
            )
