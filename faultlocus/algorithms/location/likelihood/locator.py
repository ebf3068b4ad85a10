"""The `likelihood` method, from a step to a finding."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from pydantic import JsonValue

from faultlocus.algorithms.classification import causes
from faultlocus.algorithms.estimation.bad_data import Suspect, without_culprits
from faultlocus.algorithms.estimation.model import Model
from faultlocus.algorithms.estimation.operating_point import estimate_point
from faultlocus.algorithms.estimation.prefault import Baseline, find_baseline, from_the_model, was_dead
from faultlocus.algorithms.estimation.priors import EXACT, LOOSE, USUAL, open_sources
from faultlocus.algorithms.estimation.topology_errors import Guess, guesses
from faultlocus.algorithms.estimation.wls import widening
from faultlocus.algorithms.location.base import UnsuitableError
from faultlocus.algorithms.location.likelihood.hypotheses import Explanation, Question
from faultlocus.algorithms.location.likelihood.judgement import is_light_load, judge
from faultlocus.algorithms.location.likelihood.posterior import Posterior
from faultlocus.algorithms.location.likelihood.result import Finding, Place
from faultlocus.algorithms.window import Step, Verdict
from faultlocus.grid.metering import MeteredNetwork

# How far the readings may have moved from the last estimate before it is made anew.
NEAR_FOR_PREPARING, NEAR_FOR_A_QUICK_ANSWER = 0.01, 0.05
SUPPLY_LOST = (causes.LOSS_OF_SUPPLY, causes.INTERRUPTION)
# A model of steady states has nothing to add to these.
BEYOND_THE_MODEL = (*SUPPLY_LOST, causes.ENERGISING, causes.INRUSH, causes.MOTOR_START, causes.FAULT_CLEARED)
NOTABLE_SAG_PU = 0.015  # more than two steps of a tap
NO_SOLUTION = (RuntimeError, np.linalg.LinAlgError)  # what SuperLU and LAPACK raise for a singular matrix
MISFIT_WARNING = "No single fault fits the data and the model, so the search has been widened."
UNSEEN_WARNING = "No current was measured towards the source. A fault upstream of the PMUs would look the same."
DEAD_WARNING = "The network was dead before the fault, so its demand and taps are taken from the model."


class LikelihoodLocator:
    def __init__(self, grid: MeteredNetwork) -> None:
        self.model = Model(grid)
        self._recent: Baseline | None = None
        self._guessed: dict[Guess, LikelihoodLocator] = {}

    def prepare(self, step: Step) -> Baseline | None:
        """Estimate the operating point from steady data, ready for a quick answer. None if the network is dead."""
        self._check(step)
        return None if was_dead(self.model, step) else self._baseline(step, NEAR_FOR_PREPARING)

    def _sees_the_supply(self, step: Step) -> bool:
        """Whether usable CTs cut off every source."""
        return not len(open_sources(self.model, step))

    def examine(self, step: Step, plain: Verdict, *, is_quick: bool = False, burning: Sequence[Place] = ()) -> Finding:
        """`plain` is the verdict of the measurements alone, and `burning` are faults that are known to last.

        Only a quick answer depends on what came before, so that a final one is the same live and from a file.
        """
        if plain.kind == "data" or (plain.cause in BEYOND_THE_MODEL and not self._may_be_bolted(step, plain)):
            return Finding(step, plain)
        finding = self._examine(step, plain, is_quick, burning)
        if plain.cause in BEYOND_THE_MODEL and not finding.place:
            return Finding(step, plain, warnings=finding.warnings)
        if is_quick or burning or not (finding.place and finding.is_strained):
            return finding
        return self._in_other_switch_states(step, plain, finding)

    def _may_be_bolted(self, step: Step, plain: Verdict) -> bool:
        """Without a model, a bolted fault can pass for an interruption, or near a stiff source for an energising."""
        if plain.cause == causes.ENERGISING:
            return self.model.is_beyond_all_load(np.abs(step.change[self.model.is_current]).max(initial=0))
        return plain.cause in SUPPLY_LOST and not self._sees_the_supply(step)

    def _in_other_switch_states(self, step: Step, plain: Verdict, as_told: Finding) -> Finding:
        """The finding in the state that fits best, if one fits with ease where the state as told does not."""
        fitting: list[tuple[Finding, Place, Guess]] = []
        for guess in guesses(self.model.grid):
            with suppress(UnsuitableError, *NO_SOLUTION):
                if guess not in self._guessed:
                    self._guessed[guess] = LikelihoodLocator(guess.applied_to(self.model.grid))
                finding = self._guessed[guess]._with_usual_trust(step, plain)
                if finding and finding.place and finding.is_confirmed and not finding.is_strained:
                    fitting.append((finding, finding.place, guess))
        if not fitting:
            return as_told
        fitting.sort(key=lambda each: each[1].fit.chi2)
        finding, place, guess = fitting[0]
        rivals = [rival for _, rival, _ in fitting[1:]]
        if as_told.place and as_told.is_confirmed:
            rivals.append(as_told.place)
        warning = f"The data disagree with the switch states as told, and were located with {guess}."
        return replace(finding, place=replace(place, rivals=tuple(rivals)), warnings=[warning])

    def _with_usual_trust(self, step: Step, plain: Verdict) -> Finding | None:
        point = estimate_point(self.model, step, USUAL)
        if point.fits and Explanation(point, step, Question()).fits:
            return self._finding(Baseline(point), Question(), plain, [])
        return None

    def _examine(self, step: Step, plain: Verdict, is_quick: bool, burning: Sequence[Place]) -> Finding:
        self._check(step)
        warnings = []
        if was_dead(self.model, step):
            if plain.kind != "fault":
                return Finding(step, plain)
            step, warnings = from_the_model(self.model, step), [DEAD_WARNING]
        question = Question([place.as_other_fault() for place in burning])
        if is_quick:
            question = replace(question, most_rounds=1, presumed=plain.fault_type)
        if plain.cause == causes.NEUTRAL_SHIFT:
            question = replace(question, earth_fault=plain.fault_type)
        try:
            baseline = self._baseline(step, NEAR_FOR_A_QUICK_ANSWER if is_quick else None)
            return self._finding(baseline, question, plain, warnings + baseline.warnings())
        except NO_SOLUTION as error:
            raise UnsuitableError(f"the model has no solution near these data ({error})") from None

    def _check(self, step: Step) -> None:
        if not step.usable.any():
            raise UnsuitableError("it needs at least one usable channel")
        angles = np.angle(step.before[step.usable & (step.before != 0)])
        phases = {channel.phase for channel in self.model.grid.site.channels}
        if len(phases) > 1 and len(angles) > 2 and np.ptp(angles) < 1e-6:
            raise UnsuitableError("it needs phase angles, and the data have magnitudes only")

    def _baseline(self, step: Step, within: float | None) -> Baseline:
        recent = self._recent
        if recent and within and (near := recent.for_step(step, within)):
            return near
        self._recent = baseline = find_baseline(self.model, step)
        return baseline

    def _explain(self, baseline: Baseline, question: Question) -> tuple[Explanation, tuple[Suspect, ...]]:
        """With ever less trust in the channels and the model, until something fits."""

        def explain(step: Step) -> Explanation:
            return Explanation(baseline.point, step, question)

        first = explain(baseline.step)
        if (first.survey.fits and not first.rival and is_light_load(first)) or first.fits:
            return first, ()
        if question.presumed or question.most_rounds == 1:
            return self._explain(baseline, replace(question, presumed=None, most_rounds=3))
        if baseline.point.trust is EXACT and first.survey.fits:
            return self._explain(baseline.with_trust(USUAL), question)
        explanation, culprits = without_culprits(self.model, first, explain)
        if explanation.fits or baseline.point.trust is LOOSE:
            return explanation, culprits
        return Explanation(baseline.with_trust(LOOSE).point, explanation.step, question), culprits

    def _finding(self, baseline: Baseline, question: Question, plain: Verdict, warnings: list[str]) -> Finding:
        explanation, culprits = self._explain(baseline, question)
        verdict = judge(explanation, culprits, plain, self.model.grid.site.detection.min_fault_current_a)
        is_confirmed, verdict = verdict is not None, verdict or plain
        if (
            verdict.kind != "fault"
            and explanation.survey.sag_pu > NOTABLE_SAG_PU
            and not self._sees_the_supply(explanation.step)
        ):
            warnings = [*warnings, UNSEEN_WARNING]
        if verdict.kind != "fault":
            return Finding(explanation.step, verdict, is_confirmed, warnings=warnings)

        fit, point = explanation.fit, explanation.point
        lost_trust = point.trust is LOOSE and baseline.point.trust is not LOOSE
        if lost_trust or not (fit.fits and explanation.survey.fits):
            warnings = [*warnings, MISFIT_WARNING]
        wider = max(fit.widening, explanation.survey.widening)
        place = Place(self.model, fit, Posterior.of(self.model.lines, fit.profile, wider))
        details: dict[str, JsonValue] = {
            "chi2": round(fit.chi2, 1),
            "degrees_of_freedom": fit.freedom,
            "error_scale": round(point.trust.scale * math.sqrt(wider), 2),
            **baseline.estimates(),
        }
        fault_type = explanation.fault_type if explanation.survey.fits else plain.fault_type or explanation.fault_type
        verdict = replace(verdict, fault_type=fault_type, current_a=place.current_a)
        blames_data = any(not culprit.is_clock for culprit in (*baseline.culprits, *culprits))
        is_strained = point.trust is LOOSE or blames_data or widening(fit.chi2, fit.freedom) > 1
        return Finding(explanation.step, verdict, is_confirmed, place, warnings, details, is_strained=is_strained)
