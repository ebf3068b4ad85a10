"""The fewest and likeliest mistakes that explain the data, for a given model and placing of the PMUs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from faultlocus.algorithms.commissioning.expectation import Expectation
from faultlocus.algorithms.commissioning.mends import Mend, mended
from faultlocus.algorithms.commissioning.mistakes import PLAIN_COST, Mistakes, Part, parts_of
from faultlocus.algorithms.estimation.model import Model
from faultlocus.algorithms.estimation.operating_point import OperatingPoint, estimate_point
from faultlocus.algorithms.estimation.priors import NOMINAL
from faultlocus.algorithms.window import Step
from faultlocus.phasors import Bools, Complexes

MOST_ROUNDS = 24
SUSPECTS_A_ROUND = 10
RIVAL_CHI2 = 5
MOST_RIVALS = 2

Mends = dict[Part, Mend]  # applied in this order


@dataclass(frozen=True)
class Diagnosis:
    expectation: Expectation
    step: Step  # as measured
    mends: Mends

    @cached_property
    def phasors(self) -> Complexes:
        return mended(self.step.before, list(self.mends.values()))

    @cached_property
    def cost(self) -> float:
        return float(self.expectation.surprise(self.phasors)) + sum(mend.cost for mend in self.mends.values())

    @property
    def fits(self) -> bool:
        return self.expectation.fits(self.phasors)

    def without(self, part: Part) -> "Diagnosis":
        return replace(self, mends={other: mend for other, mend in self.mends.items() if other is not part})

    def on(self, model: Model) -> "Diagnosis":
        """The same mends, judged by another model of the same channels."""
        return replace(self, expectation=Expectation(model, self.step, self.point(model, self.step)))

    def point(self, model: Model, step: Step) -> OperatingPoint:
        """The estimate from the mended data, on the channels that `step` has."""
        phasors = self.phasors * step.usable
        noise = step.before_noise * np.abs(phasors) / np.maximum(np.abs(self.step.before), 1e-9)
        noise = np.minimum(noise, 0.01 * np.abs(phasors))
        return estimate_point(model, replace(step, before=phasors, during=phasors, before_noise=noise), NOMINAL)


def rough_diagnosis(model: Model, step: Step, silent: Bools) -> Diagnosis:
    """The gross mistakes, which must be undone before the state of the network can be estimated."""
    return _descend(Diagnosis(Expectation(model, step), step, {}), parts_of(model.grid.site, step.usable), silent)


def close_diagnosis(rough: Diagnosis, silent: Bools) -> Diagnosis:
    model, step = rough.expectation.model, rough.step
    # What a scale and an angle make of line-to-line voltages is too rough for this.
    for mend in rough.mends.values():
        if mend.kind == "line-to-line" and mend.gain.imag.any() and len(mend.channels) < (~model.is_current).sum():
            step = replace(step, usable=step.usable & ~np.isin(np.arange(len(step.usable)), mend.channels))
    kept = {part: mend for part, mend in rough.mends.items() if not step.usable[mend.channels].any()}
    known = {(part.name, part.is_station): part for part in rough.mends}
    parts = [known.get((part.name, part.is_station), part) for part in parts_of(model.grid.site, step.usable)]
    diagnosis = rough
    for _ in range(2):
        expectation = Expectation(model, step, diagnosis.point(model, step))
        before, diagnosis = diagnosis.mends, _descend(Diagnosis(expectation, step, diagnosis.mends), parts, silent)
        if diagnosis.mends == before:
            break
    return replace(diagnosis, mends=kept | diagnosis.mends)


def _descend(diagnosis: Diagnosis, parts: list[Part], silent: Bools) -> Diagnosis:
    """Add, exchange or drop one mend at a time, whichever lowers the cost most."""
    expectation = diagnosis.expectation
    mistakes = Mistakes(expectation, silent, expectation.model.grid.network.nominal_hz)
    for _ in range(MOST_ROUNDS):
        if diagnosis.cost < PLAIN_COST:
            break
        blame = {part: expectation.blame(diagnosis.phasors, part.channels) for part in parts}
        # A reversed generator is told by the way that its power flows, which takes no χ².
        is_cheap = len(parts) <= 4 * SUSPECTS_A_ROUND
        suspects = parts if is_cheap else sorted(parts, key=lambda part: -blame[part])[:SUSPECTS_A_ROUND]
        trials: list[tuple[float, Diagnosis, Part, Mend | None]] = []
        for part in dict.fromkeys([*(part for part in diagnosis.mends if part in blame), *suspects]):
            rest = diagnosis.without(part)
            trials.append((rest.cost, rest, part, None))
            if mends := list(mistakes.of(part, rest.phasors, parts)):
                surprises = expectation.surprise(np.array([mend.applied_to(rest.phasors) for mend in mends]))
                costs = surprises + [mend.cost for mend in mends] + sum(each.cost for each in rest.mends.values())
                trials += [(cost, rest, part, mend) for cost, mend in zip(costs, mends, strict=True)]
        trials.sort(key=lambda trial: trial[0])
        cost, rest, part, mend = trials[0]
        if cost > diagnosis.cost - 0.1:
            break
        if mend is not None:
            near = [(other, rival) for each, _, other, rival in trials[1:] if rival and each < cost + RIVAL_CHI2]
            rivals = [
                replace(rival, words=f"{other.name}: {rival.words}") for other, rival in near if _differ(mend, rival)
            ]
            rest = replace(rest, mends=rest.mends | {part: replace(mend, rivals=tuple(rivals[:MOST_RIVALS]))})
        diagnosis = rest
    return diagnosis


def _differ(one: Mend, other: Mend) -> bool:
    is_alike = np.array_equal(one.sources, other.sources) and np.allclose(one.gain, other.gain, rtol=0.1)
    return not is_alike or (one.kind, other.kind) in (("clock", "ratio"), ("ratio", "clock"))
