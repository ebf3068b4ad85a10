"""The best account of one step at one operating point: a harmless rival, or a current drawn on a line."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from faultlocus.algorithms.classification import causes
from faultlocus.algorithms.estimation.bad_data import Misfit
from faultlocus.algorithms.estimation.operating_point import OperatingPoint
from faultlocus.algorithms.estimation.wls import highest_chi2, widening
from faultlocus.algorithms.location.likelihood.fault_types import EACH_PHASE, modes_of, type_of_best
from faultlocus.algorithms.location.likelihood.fit import Fit, fit_fault
from faultlocus.algorithms.location.likelihood.residual import Change, OtherFault
from faultlocus.algorithms.location.likelihood.screening import Survey, survey
from faultlocus.algorithms.location.likelihood.switching import Rival, best_rival
from faultlocus.algorithms.window import Step
from faultlocus.events import FaultType

# A fault has up to seven numbers to fit with, and is far rarer than its rivals. It must beat them by this χ².
OVER_A_DEVICE, OVER_NOTHING = 15, 30
CLEAR_CHI2 = 100  # with less, the angle of a small current is too unsure to tell a fault from a load
MINOR_SAG_PU = 0.03
LIGHT_SAG_PU = 0.1  # networks are planned so that no load causes more


@dataclass(frozen=True)
class Question:
    others: Sequence[OtherFault] = ()
    most_rounds: int = 8
    presumed: FaultType | None = None  # saves trying every phase of every line
    earth_fault: FaultType | None = None  # shown by a neutral shift, however small its current


class Explanation:
    def __init__(self, point: OperatingPoint, step: Step, question: Question) -> None:
        self.point, self.step, self._question = point, step, question
        self.survey: Survey = survey(Change(point, step, question.others), question.presumed)

    @cached_property
    def rival(self) -> Rival | None:
        """The harmless account, if it does as well as a fault."""
        if self._question.earth_fault:
            return None
        rival = best_rival(self.survey)
        if self._is_beaten(rival):
            return None
        if (
            rival.cause == causes.LOAD
            and self.survey.null_chi2 - self.survey.chi2 > CLEAR_CHI2
            and self._fits_with_ease
        ):
            # The close fit has shown a current without reactive power, which only some loads can draw.
            rival = best_rival(self.survey, resistive_loads_only=True)
            if self._is_beaten(rival):
                return None
        # The survey's errors grow with the sag, so under a deep one a rival may pass only by their grace.
        has_open_sources = len(self.survey.change.open_sources) > 0
        least_sag_pu = MINOR_SAG_PU if has_open_sources else LIGHT_SAG_PU if rival.cause else math.inf
        if self.survey.sag_pu < least_sag_pu or not (self.survey.fits and self.fit.fits):
            return rival
        if has_open_sources:
            # With no CT towards the source, only small differences between the voltages speak for a fault.
            free = fit_fault(self.survey, self.fit.modes, self._question.most_rounds, frees_sources=True)
            if free.weights.residual @ free.weights.residual <= highest_chi2(free.freedom):
                return Rival(rival.chi2, causes.SAG_OF_UNKNOWN_ORIGIN)
        return None

    @property
    def _fits_with_ease(self) -> bool:
        return widening(self.fit.chi2, self.fit.freedom) == 1

    def _is_beaten(self, rival: Rival) -> bool:
        return rival.chi2 >= self.survey.chi2 + (OVER_A_DEVICE if rival.cause else OVER_NOTHING)

    @property
    def fault_type(self) -> FaultType | None:
        return self._typed_fit[0]

    @property
    def fit(self) -> Fit:
        return self._typed_fit[1]

    @cached_property
    def _typed_fit(self) -> tuple[FaultType | None, Fit]:
        survey, rounds, lines = self.survey, self._question.most_rounds, self.point.model.lines
        fault_type = self._question.earth_fault or survey.fault_type()
        fit = fit_fault(survey, modes_of(fault_type), rounds)
        may_differ = survey.modes is EACH_PHASE and survey.fits and not self._question.earth_fault
        if not (may_differ and widening(fit.chi2, fit.freedom) > 1 and lines.can_draw(EACH_PHASE).any()):
            return fault_type, fit
        # The loads' answer to a deep sag can hide a phase from the survey, but not from the close fit.
        closer_type = type_of_best(fit_fault(survey, EACH_PHASE, min(rounds, 2)).profile, lines)
        if closer_type == fault_type:
            return fault_type, fit
        closer = fit_fault(survey, modes_of(closer_type), rounds)
        return (closer_type, closer) if closer.chi2 < fit.chi2 - OVER_A_DEVICE else (fault_type, fit)

    @property
    def is_closely_fitted(self) -> bool:
        """Where even the survey does not fit, its residual tells more than a close fit at a wrong place would."""
        return self.survey.fits and self.rival is None

    @property
    def chi2(self) -> float:
        if self.rival:
            return min(self.rival.chi2, self.survey.chi2)
        return self.fit.chi2 if self.is_closely_fitted else self.survey.chi2

    @property
    def fits(self) -> bool:
        return self.chi2 <= highest_chi2(self.survey.change.freedom)

    def misfit(self) -> Misfit:
        measured, survey = self.survey.change.during, self.survey
        if self.is_closely_fitted:
            return Misfit(measured, self.fit.weights.white, self.fit.left, self.fit.signature[:-1])
        return Misfit(measured, survey.white, survey.left, survey.signature[:-1], gross_chi2=0)
