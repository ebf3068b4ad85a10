"""The fluctuation that all channels share while an arc burns.

The network is linear, so each channel follows the fault's current in step. That is no noise, as long as every
channel is read at the same instant. A mean over the reports will not do: the current moves along a circle as the
arc's resistance changes, and the mean lies inside that circle, where the fault would seem to draw reactive power.
"""

import numpy as np

from faultlocus.algorithms.measurement.spans import Spans
from faultlocus.algorithms.window import Step, Window
from faultlocus.phasors import Complexes, Floats

MAX_COURSES = 3  # one for each phase's arc
SIGNIFICANT = 1.5  # times the largest singular value that noise alone gives


LEVEL_SHARE = 0.01  # with the noise, the unit of a channel's change
ALIKE_COSINE = 0.98
UNSEEN_MULTIPLE = 2  # the filter hides the fastest part of it, and a median is two thirds of a standard deviation


def shared_courses(rows: Complexes, variance: Floats, offset_share: Floats) -> Complexes:
    """[report, course]: how `rows` [report, channel] move together, counted from the calmest of the later reports.

    `variance` [channel] is what a channel may stray on its own. `offset_share` [report] ranks the reports' offsets.
    """
    whole = rows[:, ~np.isnan(rows).any(axis=0)]
    if len(rows) < 3 or not whole.size:
        return np.zeros((len(rows), 0), complex)
    whitened = (whole - whole.mean(axis=0)) / np.sqrt(2 * variance[~np.isnan(rows).any(axis=0)])
    courses, strengths, _ = np.linalg.svd(whitened, full_matrices=False)
    count = min(int((strengths > SIGNIFICANT * np.sqrt(whole.shape).sum()).sum()), MAX_COURSES, len(rows) - 2)
    courses = courses[:, :count]  # one report more than they need is kept, to show what they do not explain
    # Within its filter, a report is a mean too: the less the arc moved meanwhile, the better.
    unrest = np.linalg.norm(np.gradient(courses * strengths[:count], axis=0), axis=1)
    calmest = np.argmin(unrest / (unrest.mean() + 1e-12) + offset_share / (offset_share.mean() + 1e-12))
    shifted: Complexes = courses - courses[calmest]
    return shifted


def flicker_of(window: Window, stage: int, step: Step) -> float:
    """How far the change fluctuates within one report's filter: an RMS share of it, and about 0 for a steady fault.

    Even one report is a mean, so the fault seems to draw `flicker² · X · |I|²` of reactive power, with X the
    network's reactance at the fault. It is judged from all reports of the same shape, since a stage is a calm spell.
    """
    block, spans = window.block, Spans.of(window.block.timing)
    stop = (
        len(block) if window.end_s is None else block.timing.reports(window.end_s) - block.first_report - spans.lag // 2
    )
    rows = block.phasors[window.during[stage][0] : stop]
    apart = max(1, spans.lag // 2)
    if len(rows) <= apart:
        return 0.0
    # Magnitudes, which no clock or frequency moves, in units that give each channel its say.
    scale = step.usable / (LEVEL_SHARE * np.abs(step.during) + step.before_noise)
    shape = (np.abs(step.during) - np.abs(step.before)) * scale
    changes = np.where(np.isnan(rows), shape, (np.abs(rows) - np.abs(step.before)) * scale)
    along = changes @ shape / (shape @ shape + 1e-12)
    alike = along * np.linalg.norm(shape) > ALIKE_COSINE * np.linalg.norm(changes, axis=1)
    moves = np.abs(along[apart:] - along[:-apart])[alike[apart:] & alike[:-apart]]
    return float(np.median(moves)) * UNSEEN_MULTIPLE if len(moves) else 0.0
