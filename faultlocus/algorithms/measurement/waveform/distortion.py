"""Find where a recorder clipped or a current transformer saturated: there the phasor is too small and turned."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from faultlocus.algorithms.measurement.waveform.estimators import EIGHTHS, REPORT_STEP
from faultlocus.phasors import Bools, Floats

# A sine stays within one step of its peak for less than this, provided that the peak is a hundred steps high.
SHORTEST_FLAT_CYCLES = 1 / 16
MIN_STEPS_TO_PEAK = 100
# Harmonics, as a share of the fundamental. Faults on cables ring at up to a tenth.
SATURATED_DISTORTION = 0.2
# A fault of up to a cycle distorts the eight windows that hold it. Saturation returns in every cycle.
MIN_SATURATED_REPORTS = 9
# A transformer saturates only far above load. Arcs and rectifiers distort smaller currents, which are measured well.
SATURATING_TIMES_LOAD = 3.0
MIN_SATURATING_A = 100.0


def flat_tops(cycles: Floats, samples: Floats) -> Floats:
    """The times, in cycles, of the samples of one channel that rest at the highest or lowest value near them."""
    steps = np.abs(np.diff(samples))
    edges = np.flatnonzero(np.diff(steps == 0, prepend=False, append=False))
    firsts, lasts = edges[::2], edges[1::2]
    # Two equal samples may merely stand on either side of a peak.
    is_long = (lasts - firsts > 1) & (cycles[lasts] - cycles[firsts] >= SHORTEST_FLAT_CYCLES)
    is_high = np.abs(samples[firsts]) > MIN_STEPS_TO_PEAK * steps[steps > 0].min(initial=np.inf)
    flat = [cycles[:0]]
    for first, last in zip(firsts[is_long & is_high], lasts[is_long & is_high], strict=True):
        start, stop = np.searchsorted(cycles, [cycles[first] - 0.5, cycles[last] + 0.5])
        level, near = abs(samples[first]), samples[start:stop] * np.sign(samples[first])
        # A dead channel rests too, at its converter's offset, but it does not swing or it swings far higher.
        if level == np.nanmax(near) and -2 * level < np.nanmin(near) < level / 2:
            flat.append(cycles[first : last + 1])
    return np.concatenate(flat)


def saturated(samples: Floats, magnitudes_a: Floats, load_a: float) -> Bools:
    """Which reports of one current, given as [eighth of a cycle, sample], come from a saturated transformer."""
    distorted = np.zeros(len(magnitudes_a), dtype=bool)
    large = np.flatnonzero(magnitudes_a > max(MIN_SATURATING_A, SATURATING_TIMES_LOAD * load_a))
    if len(large) < MIN_SATURATED_REPORTS:
        return distorted
    middle_cycles = samples[1 + REPORT_STEP * large[:, None] + np.arange(EIGHTHS)].reshape(len(large), -1)
    distorted[large] = _harmonics_rms(middle_cycles) > SATURATED_DISTORTION * magnitudes_a[large]
    lasting = sliding_window_view(distorted, MIN_SATURATED_REPORTS).all(axis=1)
    return np.convolve(lasting, np.ones(MIN_SATURATED_REPORTS)) > 0


def _harmonics_rms(cycles: Floats) -> Floats:
    """What is left of each cycle, [cycle, sample], without its fundamental and a sloping offset."""
    angle = np.linspace(-np.pi, np.pi, cycles.shape[1], endpoint=False)
    basis, _ = np.linalg.qr(np.column_stack([np.cos(angle), np.sin(angle), np.ones_like(angle), angle]))
    residual: Floats = (cycles - cycles @ basis @ basis.T).std(axis=1)
    return residual
