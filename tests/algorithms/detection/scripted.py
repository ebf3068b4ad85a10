"""Reports made from a script of steady states, and shorthand for running the trigger."""

import numpy as np

from faultlocus.algorithms.detection import Trigger, classify, measure_step
from faultlocus.grid.site import Site
from faultlocus.phasors import Block, Timing

TIMING = Timing(120, 60)
START_S = 1_767_225_600
BALANCED = np.exp(-2j * np.pi / 3 * np.arange(3))
A, B, C = np.eye(3)
VOLTS = 7200 * BALANCED
LOAD = 200 * np.exp(-0.45j) * BALANCED
SOURCE_OHM = 0.2 + 1j
LINE_OHM = 0.4 + 0.8j


def site(far_end=True, **settings):
    """A feeder with no model: voltage and current at its head, and voltage at its far end."""
    voltage, current = {"A": "VA", "B": "VB", "C": "VC"}, {"A": "IA", "B": "IB", "C": "IC"}
    measurements = [
        {"station": "head", "voltage": "head", "channels": voltage},
        {"station": "head", "current": "feeder", "at": "head", "channels": current},
        {"station": "far", "voltage": "far", "channels": voltage},
    ]
    return Site(version=1, name="test", measurements=measurements[: 3 if far_end else 2], detection=settings)


def drawing(added_a=0, source=1):
    """The nine channels while the far end draws `added_a` [phase] more, and the source is scaled by `source`."""
    current = LOAD * source + added_a
    head = VOLTS * source - SOURCE_OHM * current
    return np.concatenate([head, current, head - LINE_OHM * current])


def to_earth(phase, amperes=2000, lag_rad=1.0):
    return drawing(phase * BALANCED * amperes * np.exp(-1j * lag_rad))


NORMAL = drawing()
TRIPPED = np.concatenate([VOLTS, np.zeros(6)])


def reports(steps=(), seconds=1.0, first=NORMAL, timing=TIMING, offset_hz=0.03, noise=1e-4, seed=0):
    """`steps` are (time, state). Each is smoothed by the P class's triangular filter."""
    times_s = np.arange(timing.reports(seconds)) / timing.rate_hz
    phasors, previous = np.tile(first.astype(complex), (len(times_s), 1)), first
    for time_s, state in steps:
        x = ((times_s - time_s) / (timing.filter_s / 2)).clip(-1, 1)
        phasors += (0.5 + x - x * np.abs(x) / 2)[:, None] * (state - previous)
        previous = state
    rng = np.random.default_rng(seed)
    scatter = rng.normal(size=phasors.shape) + 1j * rng.normal(size=phasors.shape)
    phasors += noise * np.maximum(np.abs(phasors), np.abs(first)) * scatter
    return Block.of(timing, timing.reports(START_S), phasors * np.exp(2j * np.pi * offset_hz * times_s)[:, None])


def without(block, rows, channels=slice(None)):
    phasors = block.phasors.copy()
    phasors[rows, channels] = np.nan
    return Block(block.timing, block.first_report, phasors, block.quality | np.isnan(phasors))


def windows_of(site, *blocks):
    trigger = Trigger(site)
    return [window for block in blocks for window in trigger.feed(block)] + trigger.flush()


def finals_of(site, *blocks):
    return [window for window in windows_of(site, *blocks) if window.state == "final"]


def verdict_of(site, window, stage=0):
    return classify(site, window, measure_step(site, window, stage))


def story(site, *blocks):
    """Each final window as (inception to a hundredth of a second, kind, cause)."""
    verdicts = [(window, verdict_of(site, window)) for window in finals_of(site, *blocks)]
    start_s = blocks[0].times_s[0]
    return [(round(window.inception_s - start_s, 2), verdict.kind, verdict.cause) for window, verdict in verdicts]
