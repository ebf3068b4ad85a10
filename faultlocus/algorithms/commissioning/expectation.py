"""What a correct site's channels may read on an ordinary day, as a Gaussian.

The locator leaves the source and whatever lies behind a CT free, so that it needs no knowledge of them.
A check must do the opposite: it is by knowing that a supply is balanced, and that a generator
generates, that it tells a wiring error.
"""

from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy.special import ndtr

from faultlocus.algorithms.estimation import priors
from faultlocus.algorithms.estimation.model import Model
from faultlocus.algorithms.estimation.operating_point import SENSES_OTHERWISE, OperatingPoint
from faultlocus.algorithms.estimation.wls import chi2_limit, pairs, whitening_matrix
from faultlocus.algorithms.window import Step
from faultlocus.phasors import Complexes, Floats, Indices

SUPPLY_LEVEL_PU, SUPPLY_UNBALANCE_PU = 0.04, 0.01
REGULATOR_ERROR = 0.03  # of its target: wide enough for one that is on manual control
POWER_FACTOR_ERROR_RAD = 0.2
LOAD_SCATTER = 1.4  # times the site's own figure, as a load may hide generation that the model lacks
MIN_DEMAND, MIN_GENERATION = 0.1, -0.02  # of the model's; an idle generator draws a little
WRONG_WAY_ODDS = 1e-9  # that the demand or a generator's output lies below those
ALIGNING_ITERATIONS, ALIGNED_RAD = 3, 0.1


@dataclass(frozen=True)
class Slack:
    """What each channel is allowed beyond the parameters, as a share of its size."""

    voltage: float
    current: float


ROUGH = Slack(0.03, 0.15)  # around the model on file, far from which the parameters are not linear
CLOSE = Slack(0.001, 0.03)


class Expectation:
    """Around the estimate `point`, or else around the model on file."""

    def __init__(self, model: Model, step: Step, point: OperatingPoint | None = None) -> None:
        self.model, self.step, parameters, count = model, step, model.static, len(step.before)
        flow, slack = (point.flow, CLOSE) if point else (model.flow, ROUGH)
        self.readings, sensed_v = flow.readings[:count], flow.readings[count:]
        devices_a = flow.model_s * flow.across_devices(flow.voltages_v)
        moves = parameters.currents.times(
            parameters.drive(flow, flow.voltages_v, devices_a, self.readings), flow.response
        )
        jacobian = np.hstack([pairs(moves[:, :count]), (moves[:, count:] * np.exp(-1j * np.angle(sensed_v))).real])

        mean, error = _ordinary_day(model, step, float(point.values[parameters.demand].sum()) if point else 1)
        scaled = jacobian * error[:, None]
        turning = np.concatenate([pairs(1j * self.readings), np.zeros(len(sensed_v))]) * priors.FREE_RAD
        shared = np.vstack([scaled, turning, *_supply_levels(model, jacobian)])
        target_v = np.array([regulator.target_v for regulator in model.grid.network.regulators])
        is_held = np.abs(np.abs(model.flow.readings[count:]) - target_v) < SENSES_OTHERWISE * target_v
        noise = np.concatenate(
            [self._noise(slack), np.where(is_held, REGULATOR_ERROR * target_v, priors.UNUSABLE_NOISE)]
        )
        whitening = whitening_matrix(shared.T @ shared, noise)
        self.whitening: Floats = whitening[: 2 * count]
        expected = np.concatenate([pairs(self.readings), np.abs(sensed_v) - target_v])
        self._expected: Floats = (
            expected + (mean - (point.values if point else parameters.as_modelled())) @ jacobian
        ) @ whitening

        one_way, least = _one_way_parameters(model)
        self._one_way_jacobian = scaled[one_way] @ whitening
        self._margin = (mean[one_way] - least) / error[one_way]
        self._spread = np.sqrt(np.maximum(1 - (self._one_way_jacobian**2).sum(axis=1), 1e-9))
        is_unsynchronised = priors.unsynchronised_stations(model, step)[model.stations]
        clocks = np.where(is_unsynchronised, model.stations + 1, 0)
        self._same_clock = (clocks[:, None] == np.unique(clocks)).astype(float)  # [channel, clock]
        self.is_unsynchronised = is_unsynchronised

    def aligned(self, phasors: Complexes) -> Complexes:
        """[..., channel], turned to the model's angles by the majority of the voltages on each clock."""
        agreement = np.exp(1j * np.angle(self.readings * phasors.conj()))
        agreement *= self.step.usable * np.where(self.model.is_current, 1e-3, 1)
        turn = np.exp(1j * np.angle(agreement @ self._same_clock)) @ self._same_clock.T
        for _ in range(ALIGNING_ITERATIONS):
            weighted = agreement / (ALIGNED_RAD**2 + np.angle(agreement / turn) ** 2)
            turn = np.exp(1j * np.angle(weighted @ self._same_clock)) @ self._same_clock.T
        return np.asarray(phasors * turn)

    def residual(self, aligned: Complexes) -> Floats:
        """[..., row], whitened."""
        return pairs(aligned) @ self.whitening - self._expected

    def misfit(self, phasors: Complexes) -> Floats:
        """[...]: χ², and as much more as it is unlikely that power flows the way that it then would."""
        residual = self.residual(self.aligned(phasors))
        right_way = ndtr((self._margin + residual @ self._one_way_jacobian.T) / self._spread)
        return np.asarray((residual**2).sum(axis=-1) - 2 * np.log(right_way + WRONG_WAY_ODDS).sum(axis=-1))

    def fits(self, phasors: Complexes) -> bool:
        residual = self.residual(self.aligned(phasors))
        return float(residual @ residual) <= chi2_limit(2 * int(self.step.usable.sum()))

    def chi2_of(self, phasors: Complexes, channels: Indices) -> float:
        """The χ² that would go if these channels were left out."""
        residual, rows = self.residual(self.aligned(phasors)), self.rows_of(channels[self.step.usable[channels]])
        return float(((np.linalg.qr(rows.T)[0].T @ residual) ** 2).sum()) if len(rows) else 0

    def rows_of(self, channels: Indices) -> Floats:
        """[2 × channel, row]: the whitened effect of one volt or ampere, real and imaginary."""
        return self.whitening.reshape(len(self.readings), 2, -1)[channels].reshape(-1, self.whitening.shape[1])

    def _noise(self, slack: Slack) -> Floats:
        model, size = self.model, np.abs(self.readings)
        # A current that happens to be small now is no better known for that.
        size = np.maximum(size, np.abs(model.flow.readings[: len(size)]) / 3)
        noise = np.where(model.is_current, slack.current * size + 0.1, slack.voltage * model.base_v)
        return np.repeat(np.where(self.step.usable, noise, priors.UNUSABLE_NOISE), 2)


def _ordinary_day(model: Model, step: Step, demand: float) -> tuple[Floats, Floats]:
    """The mean and the standard deviation of each static parameter."""
    parameters = model.static
    mean, error = priors.static_prior(model, step, priors.NOMINAL)
    priors.scatter_loads(model, error, LOAD_SCATTER * np.clip(demand, 0.7, 1.5), priors.NOMINAL)
    error[parameters.load_angle] = error[parameters.demand_angle] = error[parameters.generation_angle] = (
        POWER_FACTOR_ERROR_RAD
    )
    error[parameters.injection] = np.repeat(
        [SUPPLY_UNBALANCE_PU * (injection.kind != "branch") for injection in model.injections], 2
    )
    reported = {name.lower() for name in model.grid.network.state.capacitors}
    is_unreported = np.array([capacitor.name.lower() not in reported for capacitor in model.circuit.capacitors], bool)
    mean[parameters.capacitor][is_unreported] = error[parameters.capacitor][is_unreported] = 0.5
    return mean, error


def _supply_levels(model: Model, jacobian: Floats) -> list[Floats]:
    """For each source, the effects of its voltage and its angle, on all phases together."""
    by_source: dict[str, Floats] = {}
    for injection, rows in zip(
        model.injections, jacobian[model.static.injection].reshape(len(model.injections), 2, -1), strict=True
    ):
        if injection.kind == "source":
            by_source[injection.element] = by_source.get(injection.element, 0) + rows * SUPPLY_LEVEL_PU
    return list(by_source.values())


def _one_way_parameters(model: Model) -> tuple[Indices, Floats]:
    """The parameters that have a least value, and that value. Storage may go either way."""
    parameters, devices = model.static, model.grid.network.devices
    least = dict.fromkeys(range(parameters.count)[parameters.demand], MIN_DEMAND)
    generators = dict.fromkeys(compress(devices.element, devices.is_generator))
    for parameter, name in enumerate(generators, parameters.generation.start):
        if not name.lower().startswith("storage."):
            least[parameter] = MIN_GENERATION
    return np.array(list(least), np.intp), np.array(list(least.values()))
