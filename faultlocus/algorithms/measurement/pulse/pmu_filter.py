"""The reference filters of IEEE C37.118.1, annex C."""

import numpy as np

from faultlocus.phasors import Floats, Timing

OMEGA = 2 * np.pi  # radians per cycle
# The M class's cut-off, over the reporting rate. It differs between rates and makes, so it is fitted to each fault.
CUTOFF, CUTOFF_SD = 0.3, 0.05


def impulse_response(timing: Timing, lags: Floats, cutoff: Floats | float = CUTOFF) -> Floats:
    """The weight, per cycle, that a report gives to the waveform `lags` cycles from its stamp."""
    half = timing.filter_cycles / 2
    if not timing.is_m_class:
        return np.maximum(1 - np.abs(lags) / half, 0) / half
    bandwidth = 2 * cutoff * timing.rate_hz / timing.nominal_hz
    hamming = (0.54 + 0.46 * np.cos(np.pi * lags / half)) * (np.abs(lags) < half)
    weights: Floats = bandwidth * np.sinc(bandwidth * lags) * hamming
    return weights


def step_response(timing: Timing, lags: Floats, cutoff: float = CUTOFF) -> Floats:
    """The share of a step that shows in a report stamped `lags` cycles after it."""
    grid = np.linspace(-0.5, 0.5, 129) * timing.filter_cycles
    areas = np.cumsum(np.append(0, impulse_response(timing, (grid[1:] + grid[:-1]) / 2, cutoff)))
    shares: Floats = np.interp(lags, grid, areas / areas[-1])
    return shares
