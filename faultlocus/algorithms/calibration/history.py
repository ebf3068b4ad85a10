"""What calibration learns from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from faultlocus.algorithms.commissioning.steady import SAMPLE_SPACING_S
from faultlocus.algorithms.measurement.step import measure_step
from faultlocus.algorithms.window import Step, Window
from faultlocus.events import Event
from faultlocus.grid.site import Site
from faultlocus.network_state import NetworkState

SAME_FAULT_S = 30  # holds a reclose sequence
# With more, what changes with time outweighs what is left to learn.
MAX_SAMPLES, MAX_FAULTS = 200, 100

Place = tuple[str, float]  # a line's name, and a fraction of it


@dataclass(frozen=True, eq=False)
class Observation:
    """A steady sample, or a fault with the steady state before it."""

    time_s: float
    step: Step
    is_fault: bool = False
    found: Place | None = None  # by a crew
    state: NetworkState = field(default_factory=NetworkState)


def fault_observation(site: Site, event: Event, window: Window) -> Observation | None:
    """Only of a located short circuit that began its window, and that lasted long enough to give steady phasors."""
    is_first = abs(event.time.timestamp() - window.inception_s) < 1 / window.block.timing.rate_hz
    if event.kind != "fault" or event.location is None or event.open_phases or not is_first:
        return None
    if (step := measure_step(site, window)).pulse:
        return None
    step = replace(step, synchronised=step.synchronised & site.synchronised)
    return Observation(window.inception_s, step, is_fault=True, state=event.network_state or NetworkState())


def selected(observations: Sequence[Observation]) -> list[Observation]:
    """The confirmed faults, then the latest others, and steady samples spread evenly over the rest of the time."""
    faults, samples = list[Observation](), list[Observation]()
    in_time = sorted(observations, key=lambda each: each.time_s)
    for fault in (each for each in in_time if each.is_fault):
        if faults and fault.time_s - faults[-1].time_s < SAME_FAULT_S:
            # Only the first shot has a steady state before it.
            faults[-1] = replace(faults[-1], found=faults[-1].found or fault.found)
        else:
            faults.append(fault)
    faults = sorted(faults, key=lambda each: (not each.found, -each.time_s))[:MAX_FAULTS]
    for sample in (each for each in in_time if not each.is_fault):
        # A fault brings the steady state before it, so a sample beside one adds nothing.
        if all(abs(sample.time_s - other.time_s) >= SAMPLE_SPACING_S / 2 for other in (*faults, *samples[-1:])):
            samples.append(sample)
    spread = np.linspace(0, len(samples) - 1, min(len(samples), MAX_SAMPLES)).round().astype(int)
    return sorted([*faults, *(samples[number] for number in spread)], key=lambda each: each.time_s)
