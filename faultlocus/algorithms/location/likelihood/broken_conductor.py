"""The search for a conductor that has parted."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from faultlocus.algorithms.estimation.model import Model
from faultlocus.algorithms.estimation.wls import variance_inflation
from faultlocus.algorithms.location.likelihood.openings import OpeningTest
from faultlocus.algorithms.location.likelihood.posterior import Posterior
from faultlocus.algorithms.thresholds import THRESHOLDS
from faultlocus.algorithms.window import Step
from faultlocus.phasors import PHASES, Bools

MORE_POLES_PENALTY = 6.0  # -2 ln of their odds against one
STOPPED_SHARE = 0.2
WITNESS_SIGMAS, WITNESS_SHARE = 6, 0.005
UNEXPLAINED_SHARE = 0.05  # of χ². So much is let pass, as nothing models the far side well.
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
    """None unless one fits, and far better than no change does."""
    if test.null_chi2 < OVER_NOTHING:
        return None
    model, found = test.change.model, []
    for poles in (poles for count in (1, 2, 3) for poles in combinations(range(3), count)):
        phases = np.isin(np.arange(3), poles)
        chosen = np.flatnonzero(model.lines.has_phase[:, phases].all(axis=1))
        if len(chosen) and len((openings := test.scan(chosen, phases, may_be_downed=True)).lines):
            found.append(openings)
    best = min(found, key=lambda each: each.deviance.min() + MORE_POLES_PENALTY * (each.phases.sum() > 1), default=None)
    if best is None or best.chi2.min() > min(
        max(test.limit, UNEXPLAINED_SHARE * test.null_chi2), test.null_chi2 - OVER_NOTHING
    ):
        return None
    weights = np.exp((best.deviance.min() - best.deviance) / 2)
    is_whole = (model.lines.has_phase[best.lines] == best.phases).all(axis=1)
    inflation = variance_inflation(best.chi2.min(), test.change.degrees_of_freedom)
    posterior = Posterior.of_whole_lines(model.lines, best.lines, best.deviance, inflation)
    return OpenPoles(
        best.phases, posterior, float(best.chi2.min()), weights @ is_whole > LATERAL_PROBABILITY * weights.sum()
    )


def shows_a_gap(model: Model, step: Step) -> bool:
    """Whether a current stopped, or a phase's voltage moved much further at one bus than at another.

    Any less is a loss of load or a sag. A second channel must have changed too, or else it is a failed VT.
    """
    has_stopped = step.usable & model.is_current & (np.abs(step.during) < STOPPED_SHARE * np.abs(step.before))
    phases = np.array([channel.phase for channel in model.grid.site.channels])[
        is_voltage := step.usable & ~model.is_current
    ]
    moved_pu = (np.abs(step.change) / model.base_v)[is_voltage]
    spread_pu = max((np.ptp(moved_pu[phases == phase]) for phase in set(phases)), default=0)
    return bool((has_stopped.any() or spread_pu > THRESHOLDS.fault_sag) and _witnesses(step, WITNESS_SHARE).sum() > 1)


def rests_on_one_voltage(model: Model, step: Step) -> bool:
    """Whether all other channels changed by no more than wandering load could make them."""
    witnesses = _witnesses(step, THRESHOLDS.fault_sag)
    return bool(witnesses.sum() == 1 and not model.is_current[witnesses].any())


def _witnesses(step: Step, share: float) -> Bools:
    least = np.maximum(WITNESS_SIGMAS * step.change_noise, share * np.abs(step.before))
    return step.usable & (np.abs(step.change) > least)
