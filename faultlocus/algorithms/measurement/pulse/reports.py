"""Measures a short fault from phasor reports."""

from dataclasses import dataclass

import numpy as np

from faultlocus.algorithms.measurement.channels import Layout
from faultlocus.algorithms.measurement.pulse.loop import FaultLoop
from faultlocus.algorithms.measurement.pulse.pmu_filter import step_response
from faultlocus.algorithms.measurement.pulse.shape import Trace
from faultlocus.algorithms.measurement.pulse.weights import ErrorModel, voltage_shares
from faultlocus.algorithms.window import Pulse
from faultlocus.phasors import Complexes, Floats, Timing

CLEAR_MULTIPLE = 5  # of the noise: a smaller pulse has no shape to fit
RINGING_SHARE = 0.03  # of a lasting step: the filter's overshoot
LEVEL_SHARE = 0.01  # with the noise, the unit in which voltages and currents are compared
POLE_SCATTER_CYCLES = 0.15  # between the ends of the phases of one fault
MIN_SCALE_ERROR = 0.01
FILTER_SHAPE_ERROR = 0.002  # the length shows only in how a fault widens the filter, whose make is not known
SOUND_PHASE_SHARE = 0.3  # of the errors of a faulted phase reach the other phases of its bus or terminal
FAULT_LAG_RAD = np.radians([-15, 100])


@dataclass(frozen=True)
class Noise:
    """Variances [channel] of the real part."""

    white: Floats  # of one report
    before: Floats  # of the pre-fault value
    wander: Floats  # gained from one report to the next


@dataclass(frozen=True)
class PulseChange:
    change: Complexes  # [channel], NaN where it is not known
    variance: Floats
    pulse: Pulse
    arc_v: float | None = None


def measure_from_reports(
    layout: Layout,
    timing: Timing,
    before: Complexes,
    changes: Complexes,
    noise: Noise,
    span: tuple[float, float],
    fullest: int,
) -> PulseChange | None:
    """`changes` [report, channel] run from before the fault to after it. `span` is roughly when it lasted, in cycles
    from the first report. Row `fullest` holds most of it. None if no channel shows a pulse that ended.
    """
    stamps = np.arange(len(changes)) * timing.nominal_hz / timing.rate_hz
    levels = layout.largest_of_point(np.abs(before))
    is_whole = ~np.isnan(changes).any(axis=0)
    changes = np.where(is_whole, changes, 0)
    lasting, excursions = np.abs(changes[-1]), _excursions(changes)[: fullest + 1]  # later, a cut-off feeder wanders
    peaks = excursions.max(axis=0)
    report_sd = np.sqrt(noise.white + noise.before + noise.wander * len(changes))
    unclear = report_sd + RINGING_SHARE * lasting
    channel = int(((peaks - CLEAR_MULTIPLE * unclear) / (unclear + LEVEL_SHARE * levels)).argmax())
    if peaks[channel] < CLEAR_MULTIPLE * unclear[channel]:
        return None
    peak = changes[excursions[:, channel].argmax()]
    loop = FaultLoop.through(layout, peak, channel)
    voltage = complex(loop.voltage(before))
    if not FAULT_LAG_RAD[0] < np.angle(voltage * peak[channel].conjugate()) < FAULT_LAG_RAD[1]:
        voltage = 0
    trace = Trace(timing, stamps, changes[:, channel], float(report_sd[channel]), voltage, abs(before[channel]))
    shape = trace.fit(*span)

    errors = ErrorModel.of(timing, stamps, shape)
    if errors.area.max() < LEVEL_SHARE:
        return None
    ages = np.arange(len(stamps))
    walk = np.minimum.outer(ages, ages)
    # The report that holds most of the fault and least of what follows gives each channel's size well enough.
    row = (errors.area - step_response(timing, stamps - shape.start - shape.length)).argmax()
    sizes = layout.largest_of_point(np.abs(changes[row])) / max(errors.area[row], LEVEL_SHARE)
    sees = sizes >= CLEAR_MULTIPLE * report_sd
    sees[channel] = True

    def typical(values: Floats) -> float:
        return float(np.median(values[sees] / (sizes[sees] ** 2 + 1e-12)))

    covariance = typical(noise.white) * np.eye(len(ages)) + typical(noise.before) + typical(noise.wander) * walk
    weights = errors.best_weights(np.sqrt(typical(layout.largest_of_point(lasting) ** 2)), covariance)
    shares = voltage_shares(timing, stamps, weights, shape)
    share = shape.probabilities @ shares
    change = weights @ changes / share

    def per_phase(values: Floats) -> Floats:
        return np.maximum(values, SOUND_PHASE_SHARE * layout.largest_of_point(values))

    variance = noise.white * (weights @ weights) + noise.before * weights.sum() ** 2
    variance += noise.wander * (weights @ walk @ weights)
    variance += per_phase(np.abs(change)) ** 2 * (weights @ errors.slope @ weights)
    variance += per_phase(lasting) ** 2 * (weights @ errors.leak @ weights)
    scale_variance = shape.probabilities @ np.abs(shares / share - 1) ** 2 / 2 + MIN_SCALE_ERROR**2
    if not loop.is_alone:
        scale_variance += (POLE_SCATTER_CYCLES / shape.length) ** 2
    if timing.is_m_class:
        scale_variance += (FILTER_SHAPE_ERROR * (timing.filter_cycles / shape.length) ** 2) ** 2
    duration_s = shape.length / timing.nominal_hz
    pulse = Pulse(
        duration_s=duration_s,
        duration_sd_s=duration_s * float(np.sqrt(scale_variance)),
        inception_deg=None if timing.is_m_class else float(np.degrees(shape.inception_rad) % 180),
    )
    return PulseChange(np.where(is_whole, change, np.nan), variance / abs(share) ** 2, pulse)


def _excursions(changes: Complexes) -> Floats:
    """[report, channel]: the distance from the straight way to the last report, which a lasting step would take."""
    along = np.clip((changes * changes[-1].conj()).real / (np.abs(changes[-1]) ** 2 + 1e-12), 0, 1)
    distances: Floats = np.abs(changes - along * changes[-1])
    return distances
