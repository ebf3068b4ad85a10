"""Align recorders whose clocks disagree, on the fault that they all saw."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from faultlocus.grid.site import PHASE_WEIGHTS, Channel
from faultlocus.phasors import Block, Complexes, Floats
from faultlocus.recordings.source import Adjustment

SMALLEST_ONSET_SHARE = 0.2  # of the largest change that the recorder saw
SMALLEST_ONSET_TIMES_USUAL = 10  # of its median change, which is noise and off-nominal frequency
# Line ends clear at different times, so only the first change after this much quiet counts. A reclose comes later.
QUIET_BEFORE_ONSET_S = 0.25
MAX_ONSETS = 500  # all pairs are compared


@dataclass(frozen=True)
class Onset:
    report: float  # at which half of the change had arrived
    before: Complexes  # [channel]


def find_onsets(blocks: Iterable[Block], channels: Sequence[Channel], columns: Sequence[int]) -> list[Onset]:
    """When disturbances began in the `columns` of one station. Currents tell it best; voltages serve without them."""
    watched = [column for column in columns if channels[column].is_current] or list(columns)
    candidates: list[tuple[int, float, Complexes]] = []
    largest, lag, quiet = 0.0, 0, 0
    tail: Block | None = None
    for block in blocks:
        # Longer than the filter, so that the change reaches its full size.
        lag, quiet = block.timing.reports(block.timing.filter_s) + 1, block.timing.reports(QUIET_BEFORE_ONSET_S)
        joined = Block.join([tail, block]) if tail and tail.next_report == block.first_report else block
        tail = joined[-lag:]
        rows = np.flatnonzero(~np.isnan(joined.phasors[:, watched]).all(axis=1))
        earlier = np.searchsorted(rows, rows - lag, side="right") - 1
        is_near = (earlier >= 0) & (rows - rows[earlier] < quiet)
        rows, before = rows[is_near], joined.phasors[rows[earlier[is_near]]]
        if not len(rows):
            continue
        changes = np.nan_to_num(np.abs(joined.phasors[rows] - before)[:, watched]).max(axis=1)
        largest = max(largest, changes.max())
        floor = max(SMALLEST_ONSET_SHARE / 2 * largest, SMALLEST_ONSET_TIMES_USUAL * np.quantile(changes, 0.1))
        candidates = [candidate for candidate in candidates if candidate[1] > SMALLEST_ONSET_SHARE / 2 * largest]
        for row in np.flatnonzero(changes > floor):
            candidates.append((joined.first_report + int(rows[row]), changes[row], before[row].copy()))
    reports, sizes = np.array([c[0] for c in candidates]), np.array([c[1] for c in candidates])
    firsts = np.flatnonzero(np.diff(reports, prepend=-np.inf) > quiet)
    onsets = []
    for first, rise in zip(firsts, np.searchsorted(reports, reports[firsts] + lag, side="right"), strict=True):
        if sizes[first:rise].max() >= SMALLEST_ONSET_SHARE * largest:
            onsets.append(Onset(_half_way(reports[first:rise], sizes[first:rise]), candidates[first][2]))
    return onsets[:MAX_ONSETS]


def _half_way(reports: Floats, sizes: Floats) -> float:
    rising = np.maximum.accumulate(sizes)
    return float(np.interp(rising[-1] / 2, rising, reports))


def adjustment_to(reference: Sequence[Onset], onsets: Sequence[Onset], channels: Sequence[Channel]) -> Adjustment:
    """The shift that makes most onsets coincide, the earliest if several do, and a turn that brings the angles near."""
    pairs = [(round(theirs.report - ours.report), theirs, ours) for theirs in reference for ours in onsets]
    votes = Counter(pair[0] for pair in pairs)
    shift, theirs, ours = max(pairs, key=lambda pair: sum(votes[pair[0] + slack] for slack in (-1, 0, 1)))
    # The true angle between the stations stays unknown. It is small beside the arbitrary one that this removes.
    agreement = np.nansum(_voltages(theirs, channels) * _voltages(ours, channels).conj())
    return Adjustment(shift, complex(np.exp(1j * np.angle(agreement))))


def _voltages(onset: Onset, channels: Sequence[Channel]) -> Complexes:
    """A station's voltages, spread over the phases A, B and C that each senses, and summed."""
    sums = np.zeros(3, dtype=complex)
    for channel, phasor in zip(channels, np.nan_to_num(onset.before), strict=True):
        if not channel.is_current:
            sums += np.conj(PHASE_WEIGHTS[channel.phase]) * phasor
    return sums
