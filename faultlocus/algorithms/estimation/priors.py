"""How large each parameter is, as a standard deviation."""

import math

import numpy as np

from faultlocus.algorithms.estimation.model import Model
from faultlocus.algorithms.window import Step
from faultlocus.phasors import Bools, Floats, Indices

# An accuracy class bounds the errors, which are taken to spread evenly within the bounds (IEC 61869).
RATIO_ERROR_PER_CLASS = 0.01 / math.sqrt(3)
VT_ANGLE_ERROR_PER_CLASS = math.radians(40 / 60) / math.sqrt(3)
CT_ANGLE_ERROR_PER_CLASS = math.radians(60 / 60) / math.sqrt(3)
RESIDUAL_ERROR_PER_CLASS = math.sqrt(3) * VT_ANGLE_ERROR_PER_CLASS
# A short fault is all offset, which drives a CT into saturation: by this share at this multiple of the peak load.
SATURATION_ERROR, SATURATION_MULTIPLE = 0.05, 10
NONLINEAR_SHARE = 0.1  # of an instrument's error: the part that differs between load and fault

USUAL_LINE_ERROR = 0.05
# As multiples of the site's `line_error_percent`, which is that of each line's length.
LINE_RESISTANCE_ERROR = 2.0  # now and then a span was restrung with another conductor
CODE_RESISTANCE_ERROR, CODE_REACTANCE_ERROR = 1.2, 0.7  # stranding and ageing; the spacing on the poles
ALL_LINES_ERROR = 0.6  # sag and slack, which a map leaves out
ALL_RESISTANCE_ERROR = 1.0  # 0.4 % for each kelvin
EARTH_RESISTANCE_ERROR, EARTH_REACTANCE_ERROR = 3.0, 2.0  # the neutral's earthing; soil of 10 to 1000 Ωm
LINE_CHARGING_ERROR = 1.2
CHARGING_ERROR, CHARGING_LOSS_RAD = 0.1, 0.015
TRANSFORMER_ERROR = 0.05
CAPACITOR_ERROR = 0.02
UNKNOWN_TAP_ERROR = 0.06

DEMAND_ERROR = 0.5
MIN_DEMAND = 0.25  # the loads scatter in proportion to the demand, down to this share of the model's
POWER_FACTOR_ERROR_RAD = 0.05
LOAD_ANGLE_SHARE = 0.3  # of a load's error: the part that lies across its current
# Generation that the model lacks may be beside any load, however small. This is its total, as a multiple of the
# site's `load_error_percent` of the model's demand.
UNRECORDED_GENERATION = 0.15
UNBALANCE_SHARE = 0.3  # of a three-phase load's error: the part that differs between its phases
USUAL_GENERATION, GENERATION_ERROR = 0.6, 0.4

# In the exponent with which power follows voltage: 0 for constant power, 2 for an impedance.
LOAD_EXPONENT_SIGMA = 0.4
DEMAND_EXPONENT_SIGMA = 0.15
IMPEDANCE_SHARE_SIGMA = 0.5  # a power-flow model's constant power says little of the first cycles of a sag
# In the load's own admittance. A locked rotor has five times it, and motors are up to half of a feeder's load.
MOTOR_SIGMAS, PHASE_MOTOR_SIGMA, LOAD_MOTOR_SIGMA = (1.0, 0.4), 0.15, 0.5
VOLTAGE_LEVEL_ERROR = 0.005  # of the estimated voltage, in a stretch between regulators
SOURCE_IMPEDANCE_ERROR = 1.0  # on each phase. Steady data say nothing of it, so it is never inflated.

FREE_PU = 0.5  # as good as unknown, yet small enough for double precision
FREE_TIMES_MEASURED = 3
FREE_RAD = 0.3
UNUSABLE_NOISE = 1e12
MIN_NOISE_PU, MIN_NOISE_A = 1e-6, 1e-4
CROSSTALK_SHARE = 1e-5  # of the largest current: beside a fault's, the milliamperes of an idle phase tell nothing


# The factor on every standard deviation: as stated, and where the data disagree with the model.
NOMINAL, INFLATED = 1.0, 3.0


def static_prior(model: Model, step: Step, error_scale: float) -> tuple[Floats, Floats]:
    """The mean and the standard deviation of each static parameter."""
    parameters, network, settings = model.static, model.grid.network, model.grid.site.model
    mean, sigma = parameters.as_modelled() + model.learnt.mean, np.zeros(parameters.count)
    sigma[parameters.gain_ratio] = model.accuracy_classes * RATIO_ERROR_PER_CLASS
    angle_errors = np.where(model.is_current, CT_ANGLE_ERROR_PER_CLASS, VT_ANGLE_ERROR_PER_CLASS)
    sigma[parameters.gain_angle] = model.accuracy_classes * angle_errors
    line_error = settings.line_error_percent / 100
    # A model that was surveyed better than usual has also had its conductors and its earthing checked.
    make_error = line_error * min(line_error / USUAL_LINE_ERROR, 1)
    sigma[parameters.line] = line_error
    sigma[parameters.all_lines] = line_error * ALL_LINES_ERROR
    sigma[parameters.line_resistance] = make_error * LINE_RESISTANCE_ERROR
    sigma[parameters.code_resistance] = make_error * CODE_RESISTANCE_ERROR
    sigma[parameters.code_reactance] = make_error * CODE_REACTANCE_ERROR
    sigma[parameters.all_resistance] = make_error * ALL_RESISTANCE_ERROR
    sigma[parameters.earth_resistance] = make_error * EARTH_RESISTANCE_ERROR
    sigma[parameters.earth_reactance] = make_error * EARTH_REACTANCE_ERROR
    sigma[parameters.charging] = CHARGING_ERROR
    sigma[parameters.line_charging] = line_error * LINE_CHARGING_ERROR
    sigma[parameters.charging_loss] = CHARGING_LOSS_RAD
    sigma[parameters.transformer] = TRANSFORMER_ERROR
    sigma[parameters.capacitor] = CAPACITOR_ERROR
    sigma[parameters.tap] = [UNKNOWN_TAP_ERROR * (regulator.known_ratio is None) for regulator in network.regulators]
    sigma[parameters.demand] = DEMAND_ERROR
    sigma[parameters.generation] = GENERATION_ERROR
    sigma[parameters.generation_angle] = POWER_FACTOR_ERROR_RAD
    sigma *= error_scale
    scatter_loads(model, sigma, 1, error_scale)
    mean[parameters.generation] = USUAL_GENERATION
    sigma[parameters.clock] = FREE_RAD * unsynchronised_stations(model, step)
    is_source = np.array([injection.kind == "source" for injection in model.injections], bool)
    sigma[parameters.injection] = np.repeat(np.where(is_source, FREE_PU, free_injection_sigmas(model, step)), 2)
    return mean, sigma


def scatter_loads(model: Model, sigma: Floats, demand: float, error_scale: float) -> None:
    """Set, in `sigma`, how far the loads stray from a demand that is this share of the model's."""
    parameters, size = model.static, max(abs(demand), MIN_DEMAND) * error_scale
    scatter = size * model.grid.site.model.load_error_percent / 100
    sigma[parameters.load] = np.hypot(scatter, error_scale * unrecorded_va(model) / (parameters.load_ratings_va + 1))
    sigma[parameters.load_unbalance] = scatter * UNBALANCE_SHARE
    sigma[parameters.load_angle] = sigma[parameters.load] * LOAD_ANGLE_SHARE
    sigma[parameters.demand_angle] = size * POWER_FACTOR_ERROR_RAD


def unrecorded_va(model: Model) -> float:
    """The standard deviation of the generation beside one load."""
    ratings_va, scatter = model.static.load_ratings_va, model.grid.site.model.load_error_percent / 100
    return float(UNRECORDED_GENERATION * scatter * ratings_va.sum() / math.sqrt(len(ratings_va) or 1))


def induced_sigmas(model: Model, step: Step, error_scale: float) -> Floats:
    """The standard deviation of each fault-induced parameter. That of a source which no CT cuts off is left at 0."""
    parameters = model.induced
    sigma = np.zeros(parameters.count)
    sigma[parameters.load_exponent] = LOAD_EXPONENT_SIGMA * error_scale
    sigma[parameters.demand_exponent] = DEMAND_EXPONENT_SIGMA * error_scale
    sigma[parameters.impedance_share] = IMPEDANCE_SHARE_SIGMA * error_scale
    sigma[parameters.motors] = sigma[parameters.unbalance] = np.multiply(MOTOR_SIGMAS, error_scale)
    sigma[parameters.phase_motors] = PHASE_MOTOR_SIGMA * error_scale
    sigma[parameters.load_motors] = LOAD_MOTOR_SIGMA * error_scale
    sigma[parameters.drop_out] = unrecorded_va(model) * error_scale
    sigma[parameters.level] = error_scale
    sigma[parameters.reaction] = error_scale
    sigma[parameters.injection] = np.repeat(free_injection_sigmas(model, step), 2)
    sigma[parameters.clock] = FREE_RAD * unsynchronised_stations(model, step)
    return sigma


def free_injection_sigmas(model: Model, step: Step) -> Floats:
    """[boundary injection]: a wide standard deviation where its CTs are usable, else 0."""
    sigma, largest = np.zeros(len(model.injections)), np.maximum(np.abs(step.before), np.abs(step.during))
    for number, injection in enumerate(model.injections):
        if injection.is_measured(step.usable):
            modelled_a = abs(model.flow.readings[injection.channels[0]])
            free_a = FREE_TIMES_MEASURED * max(largest[injection.channels[0]], modelled_a)
            sigma[number] = free_a if injection.kind == "branch" else FREE_PU
    return sigma


def open_sources(model: Model, step: Step) -> Indices:
    """The boundary injections that are sources with no usable CT around them."""
    return np.flatnonzero(
        [injection.kind == "source" and not injection.is_measured(step.usable) for injection in model.injections]
    )


def degrees_of_freedom(model: Model, step: Step) -> int:
    """How many real equations are left to test with, once each free boundary injection has taken its own channel's."""
    is_spent = np.zeros(len(step.usable), bool)
    for injection in model.injections:
        is_spent[list(injection.channels)] = True
    return max(2 * int((step.usable & ~is_spent).sum()), 2)


def unsynchronised_stations(model: Model, step: Step) -> Bools:
    """[station]. If no clock is good, the station with most currents stands as the reference."""
    is_off = np.bincount(model.stations, step.usable & ~step.synchronised) > 0
    if not (step.usable & ~is_off[model.stations]).any():
        is_off[np.bincount(model.stations, step.usable * (1 + model.is_current)).argmax()] = False
    return is_off


def channel_noise(model: Model, step: Step, noise: Floats, size: Floats, error_scale: float) -> Floats:
    """[2 × channel]: the stated noise, with what of an instrument's error no constant gain describes."""
    nonlinear = NONLINEAR_SHARE * error_scale * model.accuracy_classes * RATIO_ERROR_PER_CLASS * size
    if model.is_residual.any():
        # It is the sum of three transformers, whose errors go with their own phases and do not cancel.
        groups, largest = 2 * model.stations + model.is_current, np.zeros(2 * len(size))
        np.maximum.at(largest, groups, size * step.usable)
        summed = error_scale * model.accuracy_classes * RESIDUAL_ERROR_PER_CLASS * largest[groups]
        nonlinear = np.where(model.is_residual, summed, nonlinear)
    if step.pulse:
        saturated = SATURATION_ERROR * (size / (SATURATION_MULTIPLE * model.peak_load_a)) ** 2
        nonlinear = np.hypot(nonlinear, np.minimum(saturated, 1) * size * model.is_current)
    least_a = max(MIN_NOISE_A, CROSSTALK_SHARE * size[model.is_current & step.usable].max(initial=0))
    least = np.where(model.is_current, least_a, MIN_NOISE_PU * model.base_v)
    return np.repeat(np.where(step.usable, np.sqrt(noise**2 + nonlinear**2 + least**2), UNUSABLE_NOISE), 2)
