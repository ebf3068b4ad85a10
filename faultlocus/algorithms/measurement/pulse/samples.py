"""Measures a short fault from the recorded waveforms.

The fault current starts from zero and ends at zero. So the transform over just that time obeys the phasor equations,
and nothing that follows the clearing enters it.
"""

import numpy as np

from faultlocus.algorithms.measurement.channels import Layout, unit
from faultlocus.algorithms.measurement.pulse.loop import FaultLoop
from faultlocus.algorithms.measurement.pulse.pmu_filter import OMEGA
from faultlocus.algorithms.measurement.pulse.reports import (
    CLEAR_MULTIPLE,
    LEVEL_SHARE,
    MIN_SCALE_ERROR,
    POLE_SCATTER_CYCLES,
    PulseChange,
)
from faultlocus.algorithms.window import Pulse, Waveform
from faultlocus.phasors import Complexes, Floats

PRE_FAULT_CYCLES = 3
PULSE_SHARE = 0.25  # of the peak: the network's ringing after the fault stays below it
LONGEST_PAUSE = 0.75  # cycles; after a longer one the fault has struck again, and the largest burst is measured
RINGING_ERROR = 0.005  # of the change of a whole cycle: what shunt capacitance still holds when the fault ends
UNKNOWN_VOLTAGE_ERROR = 0.1  # cycles; of the length, if no fault current or no voltage is measured
MIN_ARC_SAMPLES = 12
MAX_ARC_SHARE = 0.4  # of the voltage's crest


def measure_from_samples(
    layout: Layout, waveform: Waveform, before: Complexes, span: tuple[float, float], frequency_share: float
) -> PulseChange | None:
    """`span` is in cycles from the first sample: it begins before the fault, and ends after it.

    `frequency_share` is the frequency over the nominal one. None if no channel shows a pulse.
    """
    per_cycle, is_whole = waveform.per_cycle, ~np.isnan(waveform.samples).any(axis=0)
    samples = np.where(is_whole, waveform.samples, 0) * waveform.real_gains
    carrier = np.sqrt(2) * np.exp(1j * OMEGA * frequency_share * np.arange(len(samples)) / per_cycle)
    first = round(span[0] * per_cycle)
    stop = min(round(span[1] * per_cycle), len(samples) - per_cycle)
    if not per_cycle <= first < stop:
        return None
    steady = slice(max(first - PRE_FAULT_CYCLES * per_cycle, 0), first)
    phasors = _phasors(samples[steady], carrier[steady])
    changes = samples - (carrier[:, None] * phasors).real
    # The load's harmonics repeat in every cycle.
    changes -= changes[first - per_cycle + (np.arange(len(samples)) - first) % per_cycle]
    lasting = _phasors(changes[stop : stop + per_cycle], carrier[stop : stop + per_cycle])
    unsettled = changes - (carrier[:, None] * lasting).real
    noise = _noise(changes[steady], unsettled[stop : stop + per_cycle])

    excursions = np.minimum(np.abs(changes), np.abs(unsettled))[first:stop]
    peaks = excursions.max(axis=0)
    standing = (peaks - CLEAR_MULTIPLE * noise) / (
        noise + LEVEL_SHARE * layout.largest_of_point(np.abs(phasors)) + 1e-9
    )
    if standing.max() <= 0:
        return None
    has_current = (standing > 0) & layout.is_current & (standing > standing.max() / 10)
    channel = int(np.argmax(np.where(has_current, standing, -np.inf) if has_current.any() else standing))
    large = first + np.flatnonzero(excursions[:, channel] > max(PULSE_SHARE * peaks[channel], 4 * noise[channel]))
    bursts = np.split(large, 1 + np.flatnonzero(np.diff(large) > LONGEST_PAUSE * per_cycle))
    large = max(bursts, key=lambda burst: excursions[burst - first, channel].max())
    start = _nearest_zero(changes[:, channel], large[0], -1, noise[channel])
    end = _nearest_zero(unsettled[:, channel], large[-1], 1, noise[channel])

    # Whole samples, so that the voltages' edges, which a recorder's filter smears, are inside.
    inside = slice(max(int(start) - 1, 0), int(end) + 3)
    transform = carrier[inside].conj() @ changes[inside] / per_cycle
    loop = FaultLoop.through(layout, transform, channel)
    voltage = complex(loop.voltage(phasors))
    length = (end - start) / per_cycle
    phase_rad = np.angle(voltage) + OMEGA * frequency_share * np.array([start, end]) / per_cycle
    share = length + bool(voltage) * complex(np.diff(np.exp(-2j * phase_rad))[0]) * 1j / (2 * OMEGA)
    share = share if abs(share) > length / 2 else length  # near a voltage zero, nothing drives a fault
    change = transform / share

    count = inside.stop - inside.start
    variance = noise**2 * (count + count**2 / per_cycle) / (per_cycle * abs(share)) ** 2
    variance += (RINGING_ERROR / min(length, 1) * layout.largest_of_point(np.abs(change))) ** 2
    leak = 1 / per_cycle + (0 if loop.is_alone else POLE_SCATTER_CYCLES)
    variance += (leak * layout.largest_of_point(np.abs(lasting)) / abs(share)) ** 2
    scale_sd = np.hypot(MIN_SCALE_ERROR / min(length, 1), (leak + (not voltage) * UNKNOWN_VOLTAGE_ERROR) / abs(share))
    duration_s = length / waveform.nominal_hz
    pulse = Pulse(
        duration_s=duration_s,
        duration_sd_s=float(duration_s * scale_sd),
        inception_deg=float((np.degrees(phase_rad[0]) + 90) % 180) if voltage else None,
        peak_a=float(np.abs(changes[inside, channel]).max()) if layout.is_current[channel] else None,
    )
    arc_v = None
    if voltage and loop.is_alone:
        burning = slice(int(start) + 3, int(end) - 1)
        arc_v = _arc_voltage(
            loop.voltage(samples[burning]), samples[burning, channel], changes[burning, channel], abs(voltage)
        )
    # The reports' angle reference, and their corrections of angle.
    turns = unit(waveform.gains / waveform.real_gains)
    turns *= unit(np.nansum(before * (phasors * turns).conj() * layout.angle_weights(np.abs(phasors)), keepdims=True))
    return PulseChange(np.where(is_whole, change * turns, np.nan), variance + 1e-12, pulse, arc_v)


def _phasors(samples: Floats, carrier: Complexes) -> Complexes:
    """[channel]: by least squares, beside a constant offset."""
    real, imaginary, _ = np.linalg.lstsq(
        np.column_stack([carrier.real, -carrier.imag, np.ones(len(carrier))]), samples
    )[0]
    phasors: Complexes = real + 1j * imaginary
    return phasors


def _noise(before: Floats, after: Floats) -> Floats:
    """[channel]: of one sample's change. The last pre-fault cycle was subtracted from itself, and shows none."""
    earlier = before[: -len(after)]
    noise: Floats = (earlier if len(earlier) >= len(after) // 2 else after).std(axis=0)
    return noise


def _nearest_zero(values: Floats, index: int, direction: int, noise: float) -> float:
    """Where `values` come to zero, going backwards (-1) or forwards (1) from `index`. In samples."""
    ahead = values[index::direction] * np.sign(values[index])
    low = max(2 * noise, 0.1 * ahead[0])
    last = int(np.argmax(np.append(ahead, 0)[1:] <= low))
    slope = max(ahead[max(last - 1, 0)] - ahead[last], ahead[last] - np.append(ahead, 0)[last + 1])
    return float(np.clip(index + direction * (last + min(ahead[last] / (slope + 1e-12), 3)), 0, len(values) - 3))


def _arc_voltage(voltage: Floats, current: Floats, fault_current: Floats, level_v: float) -> float | None:
    """An arc keeps a nearly constant voltage, with the sign of its current: v = R·i + L·di/dt + V·sign(i)."""
    if len(voltage) < MIN_ARC_SAMPLES:
        return None
    # Integrated, so that noise and ringing are not differentiated.
    resistive, arcing, flux = (np.cumsum(each) - each / 2 for each in (current, np.sign(fault_current), voltage))
    terms = np.column_stack([arcing, resistive, current, np.ones(len(current))])
    fitting = np.linalg.pinv(terms)
    values = fitting @ flux
    # The residuals of an integral are alike over about a quarter of the samples.
    sd = np.linalg.norm(fitting[0]) * np.linalg.norm(flux - terms @ values) / 2
    return float(values[0]) if 2 * sd < values[0] < MAX_ARC_SHARE * np.sqrt(2) * level_v else None
