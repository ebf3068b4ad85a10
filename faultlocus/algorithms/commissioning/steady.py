"""Find a stretch of ordinary data, and take its mean."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, groupby

import numpy as np

from faultlocus.algorithms.measurement.step import measure_step
from faultlocus.algorithms.window import Step, Window
from faultlocus.grid.site import Site
from faultlocus.phasors import Block, Bools

STRETCH_S = 0.25
SAMPLE_SPACING_S = 1800  # nearer samples see much the same loads, and would count as more than they tell
MIN_REPORTS = 6
# How far a magnitude may move within the stretch, as a share of the largest of its quantity.
VOLTAGE_UNREST, CURRENT_UNREST = 0.02, 0.15
MAX_STRETCHES_TRIED = 40  # in search of one in which no channel is missing
SILENT_SIGMAS = 5
SILENT_SHARE = 0.03  # of the strongest phase of the same measurement


def steady_step(site: Site, blocks: Iterable[Block]) -> Step | None:
    """The first steady stretch with every channel, or else the fullest. Only its `before` is of use."""
    fullest: Step | None = None
    tried, left = 0, None
    for block in blocks:
        left = Block.join([left, block]) if left and left.next_report == block.first_report else block
        length = max(left.timing.reports(STRETCH_S), MIN_REPORTS)
        while len(left) >= MIN_REPORTS and tried < MAX_STRETCHES_TRIED:
            stretch = _steady_start(site, left[:length])
            left = left[max(len(stretch), MIN_REPORTS) :]
            if len(stretch) >= MIN_REPORTS:
                step, tried = _mean(site, stretch), tried + 1
                if step.usable.all():
                    return step
                if step.usable.sum() > (fullest.usable.sum() if fullest else 0):
                    fullest = step
        if tried >= MAX_STRETCHES_TRIED:
            break
    return fullest


def steady_samples(site: Site, blocks: Iterable[Block]) -> Iterator[tuple[float, Step]]:
    """One for each half hour that has steady data, with the time at which those data begin."""
    for _, group in groupby(blocks, key=lambda block: block.times_s[0] // SAMPLE_SPACING_S):
        its_blocks = iter(group)
        first = next(its_blocks)
        if step := steady_step(site, chain([first], its_blocks)):
            yield float(first.times_s[0]), step


def silent_channels(site: Site, step: Step) -> Bools:
    """Those that read nothing but noise, or next to nothing beside their fellow phases."""
    size, measurements = np.abs(step.before), np.array([channel.measurement for channel in site.channels])
    strongest = np.zeros(len(site.measurements))
    np.maximum.at(strongest, measurements, size)
    least = np.maximum(SILENT_SIGMAS * step.before_noise, SILENT_SHARE * strongest[measurements])
    is_residual = np.array([channel.phase == "residual" for channel in site.channels])  # about 0 when all is well
    return np.asarray(step.usable & (size <= least) & ~is_residual)


def _steady_start(site: Site, block: Block) -> Block:
    size, is_current = np.abs(block.phasors), site.is_current
    first = np.nan_to_num(size[0])
    largest_a, largest_v = first[is_current].max(initial=0), first[~is_current].max(initial=0)
    allowed = np.where(is_current, CURRENT_UNREST * largest_a + 1, VOLTAGE_UNREST * largest_v)
    has_moved = (np.fmax.accumulate(size) - np.fmin.accumulate(size) > allowed).any(axis=1)
    if not has_moved.any():
        return block
    # The filter spreads a disturbance over the reports before the one that shows it.
    return block[: max(int(has_moved.argmax()) - block.timing.reports(block.timing.filter_s), 0)]


def _mean(site: Site, block: Block) -> Step:
    middle = len(block) // 2
    step = measure_step(site, Window(block, block.times_s[0] - 1, "final", (0, middle), ((middle, len(block)),)))
    return replace(step, during=step.before, synchronised=step.synchronised & site.synchronised)
