"""The best account of one step at one operating point: a no-fault hypothesis, or a current drawn on a line."""

import cmath
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from faultlocus.algorithms.causes import Cause
from faultlocus.algorithms.estimation.bad_data import Misfit
from faultlocus.algorithms.estimation.operating_point import OperatingPoint
from faultlocus.algorithms.estimation.wls import chi2_limit, variance_inflation
from faultlocus.algorithms.location.likelihood.fault_types import EACH_PHASE, TO_EARTH, modes_of, type_of_best
from faultlocus.algorithms.location.likelihood.fit import Fit, fit_fault
from faultlocus.algorithms.location.likelihood.no_fault import (
    RESISTIVE_RAD,
    NoFaultHypothesis,
    best_no_fault_hypothesis,
)
from faultlocus.algorithms.location.likelihood.residual import Superimposed, UnclearedFault
from faultlocus.algorithms.location.likelihood.screening import Screening, screen
from faultlocus.algorithms.thresholds import THRESHOLDS
from faultlocus.algorithms.window import Step
from faultlocus.events import FaultType

# A fault has up to seven numbers to fit with, and is far rarer than a switching. It must beat them by this χ².
OVER_A_DEVICE, OVER_NOTHING = 15, 30
CLEAR_CHI2 = 100  # with less, the angle of a small current is too unsure to tell a fault from a load
MAX_ARC_OHM = 60  # between phases there is no soil or tree in the path


@dataclass(frozen=True)
class FitOptions:
    uncleared: Sequence[UnclearedFault] = ()
    is_quick: bool = False  # may start from the latest pre-fault estimate
    max_iterations: int = 8
    presumed: FaultType | None = None  # saves trying every phase of every line
    is_neutral_shift: bool = False  # so it is from one phase to earth, however small its current
    is_overcurrent: bool = False  # the CTs saw a short circuit's current, which no open conductor draws
    follows_a_fault: bool = False  # so that it may be that fault's clearing


class HypothesisTest:
    def __init__(self, point: OperatingPoint, step: Step, options: FitOptions) -> None:
        self.point, self.step, self._options = point, step, options
        self.screening: Screening = screen(Superimposed(point, step, options.uncleared), options.presumed)

    @cached_property
    def no_fault(self) -> NoFaultHypothesis | None:
        """The harmless account, if it does as well as a fault."""
        no_fault = best_no_fault_hypothesis(self.screening)
        if self._is_beaten(no_fault):
            return None
        if (
            no_fault.cause == Cause.LOAD
            and self.screening.null_chi2 - self.screening.chi2 > CLEAR_CHI2
            and self._fits_with_ease
        ):
            # The close fit has shown a current without reactive power, which only some loads can draw.
            no_fault = best_no_fault_hypothesis(self.screening, resistive_loads_only=True)
            if self._is_beaten(no_fault):
                return None
        # The screening's errors grow with the sag, so under a deep one a switching may fit for that reason alone.
        has_open_sources = len(self.screening.change.open_sources) > 0
        min_sag_pu = THRESHOLDS.minor_voltage if has_open_sources else THRESHOLDS.fault_sag
        if self.screening.sag_pu < min_sag_pu or not (self.screening.fits and self.fit.fits):
            return no_fault
        # With no CT towards the source, only small differences between the voltages speak for a fault.
        close = self.fit
        if has_open_sources:
            close = fit_fault(self.screening, self.fit.modes, self._options.max_iterations, frees_sources=True)
        # A neutral shift moves no load, so there is no answer of the loads that could pass for a fault.
        needed = self.fit.chi2 + OVER_NOTHING
        if not self._options.is_neutral_shift:
            needed = max(chi2_limit(close.degrees_of_freedom), self.fit.chi2 + CLEAR_CHI2)
        if close.null_chi2 > needed:
            return None
        return NoFaultHypothesis(no_fault.chi2, Cause.SAG_OF_UNKNOWN_ORIGIN if has_open_sources else None)

    @property
    def confirms_a_fault(self) -> bool:
        return self.screening.fits and not self.no_fault and not self.draws_like_a_load and self.fit.fits

    @cached_property
    def draws_like_a_load(self) -> bool:
        """A current that hardly moves the voltage, and that a resistor would not draw."""
        screening, model = self.screening, self.point.model
        if screening.sag_pu >= THRESHOLDS.fault_sag or not model.sees_phases:
            return False
        nodes = model.lines.nodes[screening.profile.lines[screening.profile.best], 0]
        power_va = complex(self.point.flow.voltages_v[nodes] @ screening.phase_currents_a.conj())
        is_between_phases = len((screening.fault_type() or "").rstrip("G")) > 1
        if is_between_phases and power_va.real > MAX_ARC_OHM * (np.abs(screening.phase_currents_a) ** 2).sum():
            return True
        # The network's own reactance turns a fault's current by up to about as many radians as the voltage sags.
        is_reactive = abs(cmath.phase(power_va)) > RESISTIVE_RAD + 2 * screening.sag_pu
        return is_reactive and not (screening.fits and self.fit.fits)

    @property
    def _fits_with_ease(self) -> bool:
        return variance_inflation(self.fit.chi2, self.fit.degrees_of_freedom) == 1

    def _is_beaten(self, no_fault: NoFaultHypothesis) -> bool:
        return no_fault.chi2 >= self.screening.chi2 + (OVER_A_DEVICE if no_fault.cause else OVER_NOTHING)

    @property
    def fault_type(self) -> FaultType | None:
        return self._typed_fit[0]

    @property
    def fit(self) -> Fit:
        return self._typed_fit[1]

    @cached_property
    def _typed_fit(self) -> tuple[FaultType | None, Fit]:
        screening, iterations, lines = self.screening, self._options.max_iterations, self.point.model.lines
        if self._options.is_neutral_shift and self.point.model.sees_phases:
            # The current is too small to show its phase, but only on the right one is the fault a resistance.
            able = [each for each in TO_EARTH if lines.can_draw(modes_of(each)).any()]
            fits = [(each, fit_fault(screening, modes_of(each), iterations)) for each in able]
            earthed = min(fits, key=lambda each: each[1].chi2)[0]
            return earthed, fit_fault(screening, modes_of(earthed), iterations, may_restrike=True)
        fault_type = screening.fault_type()
        fit = fit_fault(screening, modes_of(fault_type), iterations)
        may_differ = screening.modes is EACH_PHASE and screening.fits
        if not (
            may_differ and variance_inflation(fit.chi2, fit.degrees_of_freedom) > 1 and lines.can_draw(EACH_PHASE).any()
        ):
            return fault_type, fit
        # The loads' answer to a deep sag can hide a phase from the screening, but not from the close fit.
        closer_type = type_of_best(fit_fault(screening, EACH_PHASE, min(iterations, 2)).profile, lines)
        if closer_type == fault_type:
            return fault_type, fit
        closer = fit_fault(screening, modes_of(closer_type), iterations)
        return (closer_type, closer) if closer.chi2 < fit.chi2 - OVER_A_DEVICE else (fault_type, fit)

    @property
    def is_closely_fitted(self) -> bool:
        """Where even the screening does not fit, its residual tells more than a close fit at a wrong place would."""
        return self.screening.fits and self.no_fault is None

    @property
    def chi2(self) -> float:
        if self.no_fault:
            return min(self.no_fault.chi2, self.screening.chi2)
        return self.fit.chi2 if self.is_closely_fitted else self.screening.chi2

    @property
    def fits(self) -> bool:
        return self.chi2 <= chi2_limit(self.screening.change.degrees_of_freedom)

    def misfit(self) -> Misfit:
        measured, screening = self.screening.change.during, self.screening
        if self.is_closely_fitted:
            return Misfit(measured, self.fit.weights.whitening, self.fit.post_fit, self.fit.signature[:-1])
        return Misfit(measured, screening.whitening, screening.post_fit, screening.signature[:-1], gross_chi2=0)
