"""The steady value of each channel, from reports that still hold some of a fault's decaying offset.

An offset that decays with time constant τ shows in the reports as a term that shrinks by `exp(-t/τ)` and turns
backwards at the nominal frequency. Its size is unknown for each channel; τ is unknown and shared. Both are
averaged over, so that one report gives a wide variance and several give the offset itself.
"""

import numpy as np

from faultlocus.algorithms.measurement.channels import or_zero
from faultlocus.phasors import Complexes, Floats, Timing

# X/R of the fault loop, which is ωτ: from a resistive fault on a thin line to one beside a large transformer.
X_OVER_R = np.geomspace(0.4, 40, 81)
RIDGE = 1e-12  # keeps a channel with too few reports solvable; its variance then says so
_LOG_PRIOR = -0.5 * (np.log(X_OVER_R / 3) / 0.8) ** 2
_PRIOR = np.exp(_LOG_PRIOR) / np.exp(_LOG_PRIOR).sum()


def leakage(timing: Timing, age_s: Floats) -> Complexes:
    """[X/R, report]: the offset in a report `age_s` after inception, as an RMS share of the change in current.

    The filter is taken to be the P class's triangle, or its equal in length.
    """
    exponent = -2 * np.pi * timing.nominal_hz * (1 / X_OVER_R[:, None] + 1j)
    half_s = min(timing.filter_s / 2, 1 / timing.nominal_hz)
    gain = np.abs((1 - np.exp(exponent * half_s)) / (exponent * half_s)) ** 2
    shapes: Complexes = np.sqrt(2) * gain * np.exp(exponent * np.maximum(age_s - half_s, 0))
    return shapes


def remove_offset(
    rows: Complexes, shapes: Complexes, courses: Complexes, size: Floats, variance: Floats
) -> tuple[Complexes, Floats, Complexes]:
    """Each channel's value free of offset, its variance, and the residuals.

    `rows` [report, channel] may hold NaN, and `shapes` is `leakage` for them. Any mix of `courses` [report, course]
    may be in a channel too; the value is that at which they are 0. `size` [channel] is the change that drives the
    offset, and `variance` [channel] the noise of one report. Variances are of the real part.
    """
    if len(rows) == 1 and not courses.any():  # a provisional window: nothing of the offset shows
        return rows[0], variance + size**2 / 2 * (_PRIOR @ np.abs(shapes[:, 0]) ** 2), 0 * rows
    present = ~np.isnan(rows)
    terms = np.column_stack([np.ones(len(rows)), courses])
    seen = present.T[:, None, :] * terms.conj().T  # [channel, term, report]
    inverse = np.linalg.inv(seen @ terms + RIDGE * np.eye(terms.shape[1]))
    fitting = inverse @ seen  # takes a channel's reports to its terms
    fit = (fitting @ or_zero(rows).T[:, :, None])[:, :, 0]  # [channel, term]
    rest = or_zero(rows - terms @ fit.T)

    # From here on, [X/R, channel]: the part of the offset that passes for a value, and the part that shows.
    shape_fit = fitting @ shapes.T  # [channel, term, X/R]
    hidden = shape_fit[:, 0].T
    spread = np.maximum(np.abs(shapes) ** 2 @ present - ((seen @ shapes.T).conj() * shape_fit).real.sum(axis=1).T, 0)
    projection = shapes.conj() @ rest
    prior = size**2 / 2
    amplitude_variance = prior * variance / (variance + prior * spread)
    amplitude = amplitude_variance * projection / variance
    evidence = (amplitude * projection.conj()).real / (2 * variance) - np.log1p(prior * spread / variance)

    log_weights = _LOG_PRIOR + evidence.sum(axis=1)
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    shifts = amplitude * hidden
    shift = weights @ shifts
    added = weights @ (amplitude_variance * np.abs(hidden) ** 2 + np.abs(shifts - shift) ** 2 / 2)
    offset = shapes.T @ (weights[:, None] * amplitude)  # [report, channel]
    offset_fit = (fitting @ offset.T[:, :, None])[:, :, 0]
    residuals = rows - offset - terms @ (fit - offset_fit).T
    return fit[:, 0] - shift, variance * inverse[:, 0, 0].real + added, residuals
