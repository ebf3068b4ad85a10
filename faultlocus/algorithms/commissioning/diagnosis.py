"""The fewest and likeliest wiring errors that explain the data, for a given model and placing of the PMUs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from faultlocus.algorithms.commissioning.corrections import Correction, corrected
from faultlocus.algorithms.commissioning.expectation import Expectation
from faultlocus.algorithms.commissioning.wiring_errors import PLAIN_COST, Part, WiringErrors, parts_of
from faultlocus.algorithms.estimation.model import Model
from faultlocus.algorithms.estimation.operating_point import OperatingPoint, estimate_point
from faultlocus.algorithms.estimation.priors import NOMINAL
from faultlocus.algorithms.window import Step
from faultlocus.phasors import Bools, Complexes

MAX_ITERATIONS = 24
CANDIDATES_AN_ITERATION = 10
ALTERNATIVE_CHI2 = 5
MAX_ALTERNATIVES = 2

Corrections = dict[Part, Correction]  # applied in this order


@dataclass(frozen=True)
class Diagnosis:
    expectation: Expectation
    step: Step  # as measured
    corrections: Corrections

    @cached_property
    def phasors(self) -> Complexes:
        return corrected(self.step.before, list(self.corrections.values()))

    @cached_property
    def cost(self) -> float:
        return float(self.expectation.misfit(self.phasors)) + sum(
            correction.cost for correction in self.corrections.values()
        )

    @property
    def fits(self) -> bool:
        return self.expectation.fits(self.phasors)

    @property
    def named(self) -> list[tuple[str, Correction]]:
        return [(part.name, correction) for part, correction in self.corrections.items()]

    @property
    def worst_stations(self) -> list[Part]:
        """All stations, the one that fits worst first."""
        stations = [part for part in parts_of(self.expectation.model.grid.site, self.step.usable) if part.is_station]
        return sorted(stations, key=lambda station: -self.expectation.chi2_of(self.phasors, station.channels))

    def with_only(self, is_kept: Callable[[Correction], bool]) -> "Diagnosis":
        return replace(self, corrections={part: each for part, each in self.corrections.items() if is_kept(each)})

    def without(self, part: Part) -> "Diagnosis":
        return replace(
            self, corrections={other: correction for other, correction in self.corrections.items() if other is not part}
        )

    def on(self, model: Model) -> "Diagnosis":
        """The same corrections, judged by another model of the same channels."""
        return replace(self, expectation=Expectation(model, self.step, self.point(model, self.step)))

    def point(self, model: Model, step: Step) -> OperatingPoint:
        """The estimate from the corrected data, on the channels that `step` has."""
        phasors = self.phasors * step.usable
        noise = step.before_noise * np.abs(phasors) / np.maximum(np.abs(self.step.before), 1e-9)
        noise = np.minimum(noise, 0.01 * np.abs(phasors))
        return estimate_point(model, replace(step, before=phasors, during=phasors, before_noise=noise), NOMINAL)


def rough_diagnosis(model: Model, step: Step, silent: Bools) -> Diagnosis:
    """The gross wiring errors, which must be undone before the state of the network can be estimated."""
    return _descend(Diagnosis(Expectation(model, step), step, {}), parts_of(model.grid.site, step.usable), silent)


def close_diagnosis(rough: Diagnosis, silent: Bools) -> Diagnosis:
    model, step = rough.expectation.model, rough.step
    # What a scale and an angle make of line-to-line voltages is too rough for this.
    for correction in rough.corrections.values():
        if (
            correction.kind == "line-to-line"
            and correction.gain.imag.any()
            and len(correction.channels) < (~model.is_current).sum()
        ):
            step = replace(step, usable=step.usable & ~np.isin(np.arange(len(step.usable)), correction.channels))
    kept = {
        part: correction for part, correction in rough.corrections.items() if not step.usable[correction.channels].any()
    }
    known = {(part.name, part.is_station): part for part in rough.corrections}
    parts = [known.get((part.name, part.is_station), part) for part in parts_of(model.grid.site, step.usable)]
    diagnosis = rough
    for _ in range(2):
        expectation = Expectation(model, step, diagnosis.point(model, step))
        before, diagnosis = (
            diagnosis.corrections,
            _descend(Diagnosis(expectation, step, diagnosis.corrections), parts, silent),
        )
        if diagnosis.corrections == before:
            break
    return replace(diagnosis, corrections=kept | diagnosis.corrections)


def _descend(diagnosis: Diagnosis, parts: list[Part], silent: Bools) -> Diagnosis:
    """Add, exchange or drop one correction at a time, whichever lowers the cost most."""
    expectation = diagnosis.expectation
    errors = WiringErrors(expectation, silent, expectation.model.grid.network.nominal_hz)
    for _ in range(MAX_ITERATIONS):
        if diagnosis.cost < PLAIN_COST:
            break
        chi2 = {part: expectation.chi2_of(diagnosis.phasors, part.channels) for part in parts}
        # A reversed generator is told by the way that its power flows, which takes no χ².
        is_cheap = len(parts) <= 4 * CANDIDATES_AN_ITERATION
        candidates = parts if is_cheap else sorted(parts, key=lambda part: -chi2[part])[:CANDIDATES_AN_ITERATION]
        trials: list[tuple[float, Diagnosis, Part, Correction | None]] = []
        for part in dict.fromkeys([*(part for part in diagnosis.corrections if part in chi2), *candidates]):
            rest = diagnosis.without(part)
            trials.append((rest.cost, rest, part, None))
            if corrections := list(errors.of(part, rest.phasors, parts)):
                misfits = expectation.misfit(
                    np.array([correction.applied_to(rest.phasors) for correction in corrections])
                )
                costs = (
                    misfits
                    + [correction.cost for correction in corrections]
                    + sum(each.cost for each in rest.corrections.values())
                )
                trials += [(cost, rest, part, correction) for cost, correction in zip(costs, corrections, strict=True)]
        trials.sort(key=lambda trial: trial[0])
        cost, rest, part, correction = trials[0]
        if cost > diagnosis.cost - 0.1:
            break
        if correction is not None:
            near = [
                (other, alternative)
                for each, _, other, alternative in trials[1:]
                if alternative and each < cost + ALTERNATIVE_CHI2
            ]
            alternatives = [
                replace(alternative, words=f"{other.name}: {alternative.words}")
                for other, alternative in near
                if _differ(correction, alternative)
            ]
            rest = replace(
                rest,
                corrections=rest.corrections
                | {part: replace(correction, alternatives=tuple(alternatives[:MAX_ALTERNATIVES]))},
            )
        diagnosis = rest
    return diagnosis


def _differ(one: Correction, other: Correction) -> bool:
    is_alike = np.array_equal(one.sources, other.sources) and np.allclose(one.gain, other.gain, rtol=0.1)
    return not is_alike or (one.kind, other.kind) in (("clock", "ratio"), ("ratio", "clock"))
