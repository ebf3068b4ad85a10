"""The pre-fault state estimate: the operating point, with bad data rejected and the errors inflated if need be."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from pydantic import JsonValue

from faultlocus.algorithms.estimation.bad_data import BadData, reject_bad_data
from faultlocus.algorithms.estimation.model import Model
from faultlocus.algorithms.estimation.operating_point import (
    OperatingPoint,
    alignment,
    estimate_point,
)
from faultlocus.algorithms.estimation.priors import INFLATED, NOMINAL
from faultlocus.algorithms.estimation.wls import explained
from faultlocus.algorithms.window import Step

DEAD_PU = 0.2
DISTURBED_PU = 0.15  # more than taps and load can move a voltage from the model's
# With no live state to go by, the model's own readings stand in for it, this far off.
ASSUMED_CURRENT_ERROR, ASSUMED_VOLTAGE_ERROR = 0.4, 0.02


@dataclass(frozen=True)
class PrefaultState:
    point: OperatingPoint
    rejected: tuple[BadData, ...] = ()

    @property
    def step(self) -> Step:
        """Without the rejected measurements."""
        return self.point.step

    def for_step(self, step: Step, within: float) -> "PrefaultState | None":
        """This estimate for newer data, if no reading has moved by more than the share `within`."""
        point = self.point.for_step(
            reduce(lambda step, bad_data: bad_data.rejected_from(step), self.rejected, step), within
        )
        return PrefaultState(point, self.rejected) if point else None

    def with_error_scale(self, error_scale: float) -> "PrefaultState":
        return PrefaultState(estimate_point(self.point.model, self.step, error_scale), self.rejected)

    def warnings(self) -> list[str]:
        if self.point.error_scale == NOMINAL:
            return []
        channels, whitening = self.point.model.grid.site.channels, self.point.whitening
        by_channel = whitening[: 2 * len(channels)].reshape(len(channels), 2, -1)
        worst = channels[int(explained(self.point.residual, by_channel * 1e6).argmax())]
        return [
            f"The steady data disagree with the model, most at {worst.label}. "
            "Check the switch states, and run `faultlocus check`."
        ]

    def estimates(self) -> dict[str, JsonValue]:
        """The demand as a share of the model's, the taps in steps, and the capacitors whose state is plain."""
        model, values, parameters = self.point.model, self.point.values, self.point.model.static
        taps = zip(model.grid.network.regulators, values[parameters.tap].tolist(), strict=True)
        shares, errors = values[parameters.capacitor].tolist(), self.point.sigma[parameters.capacitor]
        capacitors = zip(model.circuit.capacitors, shares, errors, strict=True)
        return {
            "demand": round(float(values[parameters.demand].sum()), 3),
            "taps": {each.transformer: round((ratio - 1) / each.step_ratio) for each, ratio in taps},
            "capacitors": {each.name: share > 0.5 if sigma < 0.5 else None for each, share, sigma in capacitors},
        }


def estimate_prefault(model: Model, step: Step) -> PrefaultState:
    def again(step: Step) -> OperatingPoint:
        return estimate_point(model, step, NOMINAL)

    point, rejected = reject_bad_data(model, again(step), again)
    prefault = PrefaultState(point, rejected)
    return prefault if point.fits else prefault.with_error_scale(INFLATED)


def was_dead(model: Model, step: Step) -> bool:
    modelled_v = np.abs(model.flow.readings[: len(step.before)])
    should_be_live = step.usable & ~model.is_current & (modelled_v > DEAD_PU * model.base_v)
    return bool(should_be_live.any() and np.median((np.abs(step.before) / model.base_v)[should_be_live]) < DEAD_PU)


def was_disturbed(model: Model, step: Step) -> bool:
    """Whether several voltages were already far from normal, as during a fault or while an island runs down."""
    is_voltage, modelled_v = step.usable & ~model.is_current, np.abs(model.flow.readings[: len(step.before)])
    is_off = is_voltage & (np.abs(np.abs(step.before) - modelled_v) > DISTURBED_PU * model.base_v)
    return len(set(model.stations[is_off])) > 1 and not was_dead(model, step)


def from_the_model(model: Model, step: Step) -> Step:
    """The step of a network that was switched on to a fault, as if it had been live before."""
    modelled = model.flow.readings[: len(step.before)] * step.usable
    before = modelled / alignment(model, replace(step, before=step.during), modelled)
    noise = np.abs(modelled) * np.where(model.is_current, ASSUMED_CURRENT_ERROR, ASSUMED_VOLTAGE_ERROR)
    return replace(step, before=before, before_noise=10 * noise, change_noise=np.hypot(step.change_noise, noise))
