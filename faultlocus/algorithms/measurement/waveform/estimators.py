"""The phasor estimators of protective relays (Hernández Díaz 2019, §2.6).

Each takes samples as [eighth of a cycle, sample, channel] and gives RMS phasors as [report, channel]. A report sees ten
eighths and the next begins two later. Angles count from the start of the first eighth; samples stand in the middle
of their intervals.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from faultlocus.phasors import Bools, Complexes, Floats

EIGHTHS = 8
REPORTS_PER_CYCLE = 4
REPORT_STEP = EIGHTHS // REPORTS_PER_CYCLE
WINDOW_EIGHTHS = 10  # a cycle, and the quarter that the cosine filter and the offset's slope need
FILTER_CYCLES = WINDOW_EIGHTHS / EIGHTHS
# A cycle's mean below this share of the RMS value is off-nominal frequency or noise, which a correction would amplify.
MIN_OFFSET = 0.02
FASTEST_DECAY_PER_CYCLE = 4.0  # a time constant of a quarter cycle: X/R below 2 leaves no offset worth removing


def fourier(samples: Floats, is_current: Bools) -> Complexes:
    """The full-cycle Fourier filter, with the currents' decaying offset taken out."""
    _, middle, _ = windows(cycle_sums(_correlations(samples)))
    return middle - is_current * _offset_error(samples, middle)


def recursive_fourier(samples: Floats, is_current: Bools) -> Complexes:
    """The same filter as a running sum: the newest samples come in and those of a cycle ago go out."""
    terms = _correlations(samples)
    changes = np.nan_to_num(terms)
    changes[EIGHTHS:] -= np.nan_to_num(terms[:-EIGHTHS])
    running = np.cumsum(changes, axis=0)[EIGHTHS - 1 :]
    # Absent samples are kept out of the sum, where they would stay for ever.
    running[cycle_sums(np.isnan(terms)) > 0] = np.nan
    _, middle, _ = windows(running)
    return middle - is_current * _offset_error(samples, middle)


def cosine(samples: Floats, is_current: Bools) -> Complexes:
    """Two cosine correlations a quarter cycle apart. The cosine itself rejects a decaying offset."""
    early, _, late = windows(cycle_sums(_correlations(samples)))
    turn = _turn_at(REPORT_STEP * np.arange(len(early)))
    phasors: Complexes = ((early * turn).real - 1j * (late * turn * 1j).real) / turn
    return phasors


ESTIMATORS: dict[str, Callable[[Floats, Bools], Complexes]] = {
    "fourier": fourier,
    "recursive": recursive_fourier,
    "cosine": cosine,
}


def cycle_sums(eighths: NDArray[np.generic]) -> Complexes:
    """The sum over the cycle that begins with each eighth."""
    sums: Complexes = sliding_window_view(eighths, EIGHTHS, axis=0).sum(axis=-1)
    return sums


def windows(cycles: Complexes) -> tuple[Complexes, Complexes, Complexes]:
    """Of the values for all cycles, those of the first, the middle and the last cycle in each report's window."""
    return cycles[:-2:REPORT_STEP], cycles[1:-1:REPORT_STEP], cycles[2::REPORT_STEP]


def _turn_at(eighths: NDArray[np.number]) -> Complexes:
    turns: Complexes = np.exp(2j * np.pi / EIGHTHS * (eighths % EIGHTHS))[:, None]
    return turns


def _correlations(samples: Floats) -> Complexes:
    """Each eighth's share of a full-cycle phasor."""
    count, length, _ = samples.shape
    kernel = _turn_at((np.arange(length) + 0.5) / length)[:, 0].conj() * np.sqrt(2) / (EIGHTHS * length)
    shares: Complexes = (kernel.real @ samples + 1j * (kernel.imag @ samples)) / _turn_at(np.arange(count))
    return shares


def _offset_error(samples: Floats, phasors: Complexes) -> Complexes:
    """What a decaying exponential adds to full-cycle phasors. A cycle's mean holds it alone, free of all harmonics."""
    early, mean, late = (part.real / EIGHTHS for part in windows(cycle_sums(samples.mean(axis=1))))
    drop_per_cycle = (early - late) * REPORTS_PER_CYCLE
    floor = mean**2 + (MIN_OFFSET * np.abs(phasors)) ** 2 + np.finfo(float).tiny
    decay_per_cycle = np.clip(drop_per_cycle * mean / floor, 0, FASTEST_DECAY_PER_CYCLE)
    start = _turn_at(1 + REPORT_STEP * np.arange(len(mean)))
    size = mean**2 / floor * np.sqrt(2) * drop_per_cycle / (decay_per_cycle**2 + 4 * np.pi**2)
    error: Complexes = size * (decay_per_cycle - 2j * np.pi) / start
    return error
