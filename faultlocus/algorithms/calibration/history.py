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

SAME_FAULT_S = 1  # as when an archive and a recording both hold it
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
    by_worth = sorted(observations, key=lambda each: (not each.is_fault, not each.found, -each.time_s))
    faults, samples = list[Observation](), list[Observation]()
    for each in by_worth:
        # A fault brings the steady state before it, so a sample beside one adds nothing.
        neighbours = [*faults, *samples[-1:]]
        if all(abs(each.time_s - other.time_s) >= _spacing_s(each) for other in neighbours):
            (faults if each.is_fault else samples).append(each)
    spread = np.linspace(0, len(samples) - 1, min(len(samples), MAX_SAMPLES)).round().astype(int)
    return sorted([*faults[:MAX_FAULTS], *(samples[number] for number in spread)], key=lambda each: each.time_s)


def _spacing_s(observation: Observation) -> float:
    return SAME_FAULT_S if observation.is_fault else SAMPLE_SPACING_S / 2
