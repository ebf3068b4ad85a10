"""`sensitivity` on the five-bus microgrid, as in section 4.3 of Jiménez Prada (2022)."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from faultlocus.algorithms.location.published.sensitivity import SensitivityLocator
from faultlocus.simulators.scenarios import EXACT, LAB, Conditions, Fault, LoadChange, Simulator

from .cases import FOLDER, Figure, detected_evidence, exact_evidence, is_right, location_by, metered

RESISTANCES_OHM = (1.0, 30.0, 300.0)
# The paper has three of these: ABC on L2, AG on L3 and AB at bus 3.
PLACES = ("Line.l1", "Line.l2", "Line.l3", "Line.l4", "Line.l5", "1", "2", "3", "4", "5")
FAULT_TYPES = ("AG", "AB", "ABCG")
LOAD_CHANGES = [LoadChange(f"Load.c{load}", factor) for load in (1, 2, 3) for factor in (0.1, 0.5, 1.2, 2.0)]


class FiveBus:
    def __init__(self) -> None:
        self.grid = metered(FOLDER / "five_bus.dss")
        self.simulator, self.locator = Simulator(self.grid), SensitivityLocator(self.grid)

    def verdicts(self, ohm: float, conditions: Conditions = EXACT) -> list[bool | None]:
        """Grid-connected and islanded: whether each answer is right, or None where there is none."""
        verdicts = []
        for seed, (islanded, place, kind) in enumerate(product((False, True), PLACES, FAULT_TYPES)):
            fault = Fault(place, 0.5, kind, ohm, duration_s=0.2)
            run = self.simulator.run(fault, conditions=replace(conditions, islanded=islanded), seed=seed)
            evidence = detected_evidence(self.grid.site, run) if conditions.noise else exact_evidence(run)
            found = location_by(self.locator, evidence)
            verdicts.append(found and is_right(found, run))
        return verdicts

    def answers_to_load_changes(self) -> int:
        """The locator is asked, although the detectors would not call these faults."""
        runs = [
            self.simulator.run(change, conditions=replace(EXACT, islanded=islanded), seconds=0)
            for change, islanded in product(LOAD_CHANGES, (False, True))
        ]
        return sum(location_by(self.locator, exact_evidence(run)) is not None for run in runs)


def figures() -> Iterator[Figure]:
    system = FiveBus()
    for (name, conditions), ohm in product((("no noise", EXACT), ("lab", LAB)), RESISTANCES_OHM):
        verdicts = system.verdicts(ohm, conditions)
        measured = f"{verdicts.count(True)} right, {verdicts.count(False)} wrong, {verdicts.count(None)} declined"
        yield Figure(f"`sensitivity`, line or bus at {ohm:g} Ω, {name}", "" if conditions.noise else "right", measured)
    yield Figure(
        "`sensitivity`, answers to load changes", "", f"{system.answers_to_load_changes()} of {2 * len(LOAD_CHANGES)}"
    )
