"""How large each doubt is, as a standard deviation."""

import math
from dataclasses import dataclass

import numpy as np

from faultlocus.algorithms.estimation.model import Model
from faultlocus.algorithms.window import Step
from faultlocus.phasors import Bools, Floats, Indices

# An accuracy class bounds the errors, which are taken to spread evenly within the bounds (IEC 61869).
RATIO_ERROR_PER_CLASS = 0.01 / math.sqrt(3)
VT_ANGLE_ERROR_PER_CLASS = math.radians(40 / 60) / math.sqrt(3)
CT_ANGLE_ERROR_PER_CLASS = math.radians(60 / 60) / math.sqrt(3)
NONLINEAR_SHARE = 0.1  # of an instrument's error: the part that differs between load and fault

# As multiples of the site's `line_error_percent`: what all lines share, from temperature and soil.
ALL_LINES_ERROR = 1.0
EARTH_RETURN_ERROR = 1.5
CHARGING_ERROR = 0.1
TRANSFORMER_ERROR = 0.05
CAPACITOR_ERROR = 0.02
UNKNOWN_TAP_ERROR = 0.06

DEMAND_ERROR = 0.5
LEAST_DEMAND = 0.25  # the loads scatter in proportion to the demand, down to this share of the model's
POWER_FACTOR_ERROR_RAD = 0.05
UNBALANCE_SHARE = 0.3  # of a three-phase load's error: the part that differs between its phases
USUAL_GENERATION, GENERATION_ERROR = 0.6, 0.4

# In the exponent with which power follows voltage: 0 for constant power, 2 for an impedance.
LOAD_LAW_ERROR = 0.4
DEMAND_LAW_ERROR = 0.15
VOLTAGE_LEVEL_ERROR = 0.005  # of the estimated voltage, in a stretch between regulators
SOURCE_IMPEDANCE_ERROR = 1.0  # on each phase. Steady data say nothing of it, so no trust scales it.

FREE_PU = 0.5  # as good as unknown, yet small enough for double precision
FREE_TIMES_MEASURED = 3
FREE_RAD = 0.3
UNUSABLE_NOISE = 1e12
LEAST_NOISE_PU, LEAST_NOISE_A = 1e-6, 1e-4


@dataclass(frozen=True)
class Trust:
    """How far the model and the instruments are believed: every error is multiplied by `scale`."""

    scale: float
    law_scale: float


EXACT = Trust(0.01, 0.3)  # granted only where the data before the fault match the model beyond chance
USUAL = Trust(1, 1)
LOOSE = Trust(3, 3)  # where the data disagree with the model


def standing_prior(model: Model, step: Step, trust: Trust) -> tuple[Floats, Floats]:
    """The mean and the standard deviation of each standing doubt."""
    doubts, network, settings = model.standing, model.grid.network, model.grid.site.model
    mean, error = doubts.as_modelled(), np.zeros(doubts.count)
    error[doubts.gain_ratio] = model.accuracy_classes * RATIO_ERROR_PER_CLASS
    angle_errors = np.where(model.is_current, CT_ANGLE_ERROR_PER_CLASS, VT_ANGLE_ERROR_PER_CLASS)
    error[doubts.gain_angle] = model.accuracy_classes * angle_errors
    line_error = settings.line_error_percent / 100
    error[doubts.line] = line_error
    error[doubts.all_lines] = line_error * ALL_LINES_ERROR
    error[doubts.earth_return] = line_error * EARTH_RETURN_ERROR
    error[doubts.charging] = CHARGING_ERROR
    error[doubts.transformer] = TRANSFORMER_ERROR
    error[doubts.capacitor] = CAPACITOR_ERROR
    error[doubts.tap] = [UNKNOWN_TAP_ERROR * (regulator.known_ratio is None) for regulator in network.regulators]
    error[doubts.demand] = DEMAND_ERROR
    error[doubts.generation] = GENERATION_ERROR
    error[doubts.generation_angle] = POWER_FACTOR_ERROR_RAD
    error *= trust.scale
    scatter_loads(model, error, 1, trust)
    if trust is not EXACT:
        mean[doubts.generation] = USUAL_GENERATION
    error[doubts.clock] = FREE_RAD * unsynchronised_stations(model, step)
    is_source = np.array([inlet.kind == "source" for inlet in model.inlets], bool)
    error[doubts.inlet] = np.repeat(np.where(is_source, FREE_PU, free_inlets(model, step)), 2)
    return mean, error


def scatter_loads(model: Model, error: Floats, demand: float, trust: Trust) -> None:
    """Set, in `error`, how far the loads stray from a demand that is this share of the model's."""
    doubts, size = model.standing, max(abs(demand), LEAST_DEMAND) * trust.scale
    error[doubts.load] = size * model.grid.site.model.load_error_percent / 100
    error[doubts.load_unbalance] = size * model.grid.site.model.load_error_percent / 100 * UNBALANCE_SHARE
    error[doubts.load_angle] = error[doubts.demand_angle] = size * POWER_FACTOR_ERROR_RAD


def passing_errors(model: Model, step: Step, trust: Trust) -> Floats:
    """The standard deviation of each passing doubt. That of a source which no CT cuts off is left at 0."""
    doubts = model.passing
    error = np.zeros(doubts.count)
    error[doubts.load_law] = LOAD_LAW_ERROR * trust.law_scale
    error[doubts.demand_law] = DEMAND_LAW_ERROR * trust.law_scale
    error[doubts.level] = trust.scale
    error[doubts.reaction] = trust.law_scale
    error[doubts.inlet] = np.repeat(free_inlets(model, step), 2)
    error[doubts.clock] = FREE_RAD * unsynchronised_stations(model, step)
    return error


def free_inlets(model: Model, step: Step) -> Floats:
    """[inlet]: a wide standard deviation where its CTs are usable, else 0."""
    error, largest = np.zeros(len(model.inlets)), np.maximum(np.abs(step.before), np.abs(step.during))
    for number, inlet in enumerate(model.inlets):
        if inlet.is_measured(step.usable):
            modelled_a = abs(model.flow.readings[inlet.channels[0]])
            free_a = FREE_TIMES_MEASURED * max(largest[inlet.channels[0]], modelled_a)
            error[number] = free_a if inlet.kind == "branch" else FREE_PU
    return error


def open_sources(model: Model, step: Step) -> Indices:
    """The inlets that are sources with no usable CT around them."""
    return np.flatnonzero([inlet.kind == "source" and not inlet.is_measured(step.usable) for inlet in model.inlets])


def freedom(model: Model, step: Step) -> int:
    """How many real equations are left to test with, once each free inlet has taken its own channel's."""
    is_spent = np.zeros(len(step.usable), bool)
    for inlet in model.inlets:
        is_spent[list(inlet.channels)] = True
    return max(2 * int((step.usable & ~is_spent).sum()), 2)


def unsynchronised_stations(model: Model, step: Step) -> Bools:
    """[station]. If no clock is good, the station with most currents stands as the reference."""
    is_off = np.bincount(model.stations, step.usable & ~step.synchronised) > 0
    if not (step.usable & ~is_off[model.stations]).any():
        is_off[np.bincount(model.stations, step.usable * (1 + model.is_current)).argmax()] = False
    return is_off


def channel_noise(model: Model, step: Step, noise: Floats, size: Floats, trust: Trust) -> Floats:
    """[2 × channel]: the stated noise, with what of an instrument's error no constant gain describes."""
    nonlinear = NONLINEAR_SHARE * trust.scale * model.accuracy_classes * RATIO_ERROR_PER_CLASS * size
    least = np.where(model.is_current, LEAST_NOISE_A, LEAST_NOISE_PU * model.base_v)
    return np.repeat(np.where(step.usable, np.sqrt(noise**2 + nonlinear**2 + least**2), UNUSABLE_NOISE), 2)
