"""The state before a disturbance: the operating point, at the most trust that the data bear out."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from pydantic import JsonValue

from faultlocus.algorithms.estimation.bad_data import Suspect, without_culprits
from faultlocus.algorithms.estimation.model import Model
from faultlocus.algorithms.estimation.operating_point import (
    OperatingPoint,
    alignment,
    estimate_point,
    exact_point,
)
from faultlocus.algorithms.estimation.priors import LOOSE, USUAL, Trust
from faultlocus.algorithms.estimation.wls import explained
from faultlocus.algorithms.window import Step

DEAD_PU = 0.2
# With no live state to go by, the model's own readings stand in for it, this far off.
ASSUMED_CURRENT_ERROR, ASSUMED_VOLTAGE_ERROR = 0.4, 0.02


@dataclass(frozen=True)
class Baseline:
    point: OperatingPoint
    culprits: tuple[Suspect, ...] = ()

    @property
    def step(self) -> Step:
        """With the culprits distrusted."""
        return self.point.step

    def for_step(self, step: Step, within: float) -> "Baseline | None":
        """This baseline for newer data, if no reading has moved by more than the share `within`."""
        point = self.point.for_step(
            reduce(lambda step, culprit: culprit.distrusted_in(step), self.culprits, step), within
        )
        return Baseline(point, self.culprits) if point else None

    def with_trust(self, trust: Trust) -> "Baseline":
        return Baseline(estimate_point(self.point.model, self.step, trust), self.culprits)

    def warnings(self) -> list[str]:
        if self.point.trust is not LOOSE:
            return []
        channels, white = self.point.model.grid.site.channels, self.point.white
        by_channel = white[: 2 * len(channels)].reshape(len(channels), 2, -1)
        worst = channels[int(explained(self.point.residual, by_channel * 1e6).argmax())]
        return [
            f"The steady data disagree with the model, most at {worst.label}. "
            "Check the switch states, and run `faultlocus check`."
        ]

    def estimates(self) -> dict[str, JsonValue]:
        """The demand as a share of the model's, the taps in steps, and the capacitors whose state is plain."""
        model, values, doubts = self.point.model, self.point.values, self.point.model.standing
        taps = zip(model.grid.network.regulators, values[doubts.tap].tolist(), strict=True)
        shares, errors = values[doubts.capacitor].tolist(), self.point.error[doubts.capacitor]
        capacitors = zip(model.circuit.capacitors, shares, errors, strict=True)
        return {
            "demand": round(float(values[doubts.demand].sum()), 3),
            "taps": {each.transformer: round((ratio - 1) / each.step_ratio) for each, ratio in taps},
            "capacitors": {each.name: share > 0.5 if error < 0.5 else None for each, share, error in capacitors},
        }


def find_baseline(model: Model, step: Step) -> Baseline:
    if exact := exact_point(model, step):
        return Baseline(exact)

    def again(step: Step) -> OperatingPoint:
        return estimate_point(model, step, USUAL)

    point, culprits = without_culprits(model, again(step), again)
    baseline = Baseline(point, culprits)
    return baseline if point.fits else baseline.with_trust(LOOSE)


def was_dead(model: Model, step: Step) -> bool:
    modelled_v = np.abs(model.flow.readings[: len(step.before)])
    should_be_live = step.usable & ~model.is_current & (modelled_v > DEAD_PU * model.base_v)
    return bool(should_be_live.any() and np.median((np.abs(step.before) / model.base_v)[should_be_live]) < DEAD_PU)


def from_the_model(model: Model, step: Step) -> Step:
    """The step of a network that was switched on to a fault, as if it had been live before."""
    modelled = model.flow.readings[: len(step.before)] * step.usable
    before = modelled / alignment(model, replace(step, before=step.during), modelled)
    noise = np.abs(modelled) * np.where(model.is_current, ASSUMED_CURRENT_ERROR, ASSUMED_VOLTAGE_ERROR)
    return replace(step, before=before, before_noise=10 * noise, change_noise=np.hypot(step.change_noise, noise))
