"""The search for a conductor that has parted."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from faultlocus.algorithms.estimation.wls import chi2_limit
from faultlocus.algorithms.location.likelihood.openings import OpeningTest
from faultlocus.algorithms.location.likelihood.posterior import Posterior
from faultlocus.algorithms.thresholds import THRESHOLDS
from faultlocus.algorithms.window import Step
from faultlocus.phasors import PHASES, Bools

MORE_POLES_PENALTY = 6.0  # -2 ln of their odds against one
STOPPED_SHARE = 0.2
LATERAL_PROBABILITY = 0.9
OVER_NOTHING = 100  # χ²


@dataclass(frozen=True)
class OpenPoles:
    """The opening that explains a change best."""

    phases: Bools
    posterior: Posterior
    chi2: float
    is_whole_line: bool  # the line very probably has no other phase, so that a fuse or a switch looks the same

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(phase for phase, is_open in zip(PHASES, self.phases, strict=True) if is_open)


def find_open_poles(test: OpeningTest) -> OpenPoles | None:
    """On any line with a PMU beyond it; None unless one fits, and far better than no change does.

    With no PMU beyond, an open conductor is only a loss of load.
    """
    if test.null_chi2 < OVER_NOTHING:
        return None
    model, found = test.change.model, []
    for poles in (poles for count in (1, 2, 3) for poles in combinations(range(3), count)):
        phases = np.isin(np.arange(3), poles)
        chosen = np.flatnonzero(model.lines.has_phase[:, phases].all(axis=1) & ~model.spurs.is_on_spur)
        if len(chosen) and len((openings := test.scan(chosen, phases, may_be_downed=True)).lines):
            found.append(openings)
    best = min(found, key=lambda each: each.deviance.min() + MORE_POLES_PENALTY * (each.phases.sum() > 1), default=None)
    if best is None or best.chi2.min() > min(test.limit, test.null_chi2 - OVER_NOTHING):
        return None
    weights = np.exp((best.deviance.min() - best.deviance) / 2)
    is_whole = (model.lines.has_phase[best.lines] == best.phases).all(axis=1)
    posterior = Posterior.of_whole_lines(model.lines, best.lines, best.deviance)
    return OpenPoles(
        best.phases, posterior, float(best.chi2.min()), weights @ is_whole > LATERAL_PROBABILITY * weights.sum()
    )


def shows_a_gap(step: Step, is_current: Bools) -> bool:
    """Whether a voltage moved far or a current stopped. Any less is a mere loss of load."""
    before = np.abs(step.before)
    has_stopped = np.abs(step.during) < STOPPED_SHARE * before
    has_moved = np.abs(step.change) > THRESHOLDS.fault_sag * before
    return bool((step.usable & np.where(is_current, has_stopped, has_moved)).any()) and _has_second_witness(step)


def _has_second_witness(step: Step) -> bool:
    """Whether the channels changed beyond their noise, apart from the one that changed most, as a failed VT would."""
    chi2 = np.sort(np.abs(step.change / step.change_noise)[step.usable] ** 2)[:-1]
    return bool(chi2.sum() > chi2_limit(2 * len(chi2)))
