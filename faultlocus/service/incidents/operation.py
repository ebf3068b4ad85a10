"""Which protective device opened, from the voltages that went and the load that was lost.

Each device between a span of `search` and the source is a hypothesis. So is each other line on that way, since
many models hold no fuses, and so is "none". A hypothesis predicts which PMUs go dead and how much power the
nearest CT on the way loses. It needs a radial network.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from faultlocus.algorithms.measurement.channels import Layout
from faultlocus.events import Event, Span
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import EARTH, Element
from faultlocus.grid.topology import JOINT_M
from faultlocus.phasors import Bools, Floats
from faultlocus.service.incidents.supply import WANDER_SHARE, Interruption

MAX_SPANS = 8
# Priors. Protection is graded so that the nearest device opens first.
NONE_OPENED, UNMODELLED, BACKUP = 0.4, 0.1, 0.3
GENERATION_TRIPS = 0.3
VOLTAGE_MISMATCH = 1e-3  # the chance that a PMU is dead or live against the hypothesis, as in a generator's island
LOAD_ERROR, GENERATION_ERROR = 0.25, 0.5  # standard deviations, as shares of the model's values
TAIL_FREEDOM = 4  # of Student's t: after a sag, motors and inverters are far from Gaussian
CONCLUSIVE = 0.8
NONE, UNNAMED = "none", "unnamed"


@dataclass(frozen=True)
class Operation:
    has_opened: bool | None  # None: the data do not tell
    device: str | None = None


def find_operation(grid: MeteredNetwork, event: Event, change: Interruption, *, has_reclosed: bool) -> Operation | None:
    """None if the model cannot help. A device that `has_reclosed` is no fuse."""
    spans = [span for span in event.search[:MAX_SPANS] if span.element.lower() in grid.network.elements]
    if not spans or not grid.topology.is_radial or not Layout.of(grid.site).buses:
        return None
    weights: defaultdict[str, float] = defaultdict(float)
    for span in spans:
        for name, weight in _Path(grid, span, change).hypotheses(event, has_reclosed):
            weights[name] += span.probability * weight
    if not (total := sum(weights.values())):
        return None
    best, weight = max(weights.items(), key=lambda each: each[1])
    if best == NONE:
        return Operation(False if weight > CONCLUSIVE * total else None)
    # More infeed with every PMU still live may as well be generation that the model lacks.
    is_seen = change.dead.any() or (change.lost_w or 0) > 0
    has_opened = True if is_seen and weights[NONE] < (1 - CONCLUSIVE) * total else None
    return Operation(has_opened, best if has_opened and best != UNNAMED and weight > total * 2 / 3 else None)


class _Path:
    """From a span to its source. A bus's depth is how far from the source its own way leaves this path."""

    def __init__(self, grid: MeteredNetwork, span: Span, change: Interruption) -> None:
        self._grid, self._change, topology = grid, change, grid.topology
        self._line = grid.network.element(span.element)
        self._fraction = (span.from_fraction + span.to_fraction) / 2
        near_bus, far_bus = sorted(self._line.buses, key=topology.from_source_m)
        self._elements = [self._line, *topology.path_to_source(near_bus)]
        from_source_m = np.array([topology.from_source_m(bus) for bus in topology.buses])
        apart_m = topology.distances_m(far_bus)
        is_joined = np.isfinite(apart_m + from_source_m)
        self._depth_m = np.full(len(apart_m), -np.inf)
        self._depth_m[is_joined] = (from_source_m[is_joined] - apart_m[is_joined] + topology.from_source_m(far_bus)) / 2
        self._channel_depth_m = self._depths_m([channel.bus for channel in grid.site.channels])
        self._loads, self._generators = (
            (self._depths_m([unit.bus for unit in units]), 1e3 * np.array([unit.power_kw for unit in units]))
            for units in (grid.network.loads, grid.network.generators)
        )
        self._meter = self._nearest_meter()

    def hypotheses(self, event: Event, has_reclosed: bool) -> Iterator[tuple[str, float]]:
        """Each one's name, and its prior times its likelihood."""
        faulted = (event.fault_type or "ABC").removesuffix("G")
        if not has_reclosed:
            yield NONE, NONE_OPENED * self._likelihood(None, "")
        devices = [
            device
            for device in self._grid.topology.upstream_devices(self._line, self._fraction)
            if device.is_protective and not (has_reclosed and device.kind == "fuse")
        ]
        for rank, device in enumerate(devices):
            element = self._grid.network.element(device.element)
            poles = [faulted] if device.kind == "fuse" else ["ABC", faulted]
            yield device.name, BACKUP**rank * max(self._likelihood(element, each) for each in poles)
        protected = {device.element for device in devices}
        others = [element for element in self._elements if element.name not in protected]
        prior = (UNMODELLED if devices else 1) / max(len(others), 1)
        # Where a lateral leaves with fewer phases there is usually a fuse, even if the model has none.
        counts = [self._phase_count(element) for element in self._elements]
        taps = [element for element, pair in zip(self._elements, pairwise(counts), strict=False) if pair[0] < pair[1]]
        for element in others:
            is_fused = element in taps and not devices and not has_reclosed
            yield (
                UNNAMED,
                (1 if is_fused else prior) * max(self._likelihood(element, each) for each in ("ABC", faulted)),
            )

    def _likelihood(self, opened: Element | None, poles: str) -> float:
        cut_m, change = self._cut_m(opened) if opened else np.inf, self._change
        is_behind = self._channel_depth_m >= cut_m
        on_pole: Bools = np.array([bool(set(each.phase_weights) & set(poles)) for each in self._grid.site.channels])
        mismatches = (change.dead & ~(is_behind & on_pole)).any() + int((change.live & is_behind & on_pole).any())
        likelihood = float(VOLTAGE_MISMATCH**mismatches)
        if self._meter is None:
            return likelihood
        terminal, sign, meter_m = self._meter
        flow_va = change.normal.power_va[terminal]
        flow_w, lost_w = sign * flow_va.real.sum(), sign * change.lost_va[terminal].real.sum()
        (load_w, all_load_w), (generated_w, all_generated_w) = (
            [power_w[depth_m >= max(each_m, meter_m)].sum() for each_m in (cut_m, meter_m)]
            for depth_m, power_w in (self._loads, self._generators)
        )
        # The loads are scaled to what the CT measured. So the error vanishes at both ends: nothing lost, and all.
        load_share = load_w / all_load_w if all_load_w else float(cut_m <= meter_m)
        share = min(len(poles) / self._phase_count(opened), 1) if opened else 0
        expected_w = share * (load_share * (flow_w + all_generated_w) - generated_w)
        load_error_w = LOAD_ERROR * min(share * load_share, 1 - share * load_share) * abs(flow_w + all_generated_w)
        generation_error_w = GENERATION_ERROR * share * (generated_w - load_share * all_generated_w)
        wander_w = WANDER_SHARE * np.abs(flow_va).sum() + 1
        sigma_w = math.hypot(wander_w, load_error_w, generation_error_w)
        # The sag may also have tripped any part of the generation that stays connected.
        rest_w = (all_generated_w - share * generated_w) / 2
        riding = _student((lost_w - expected_w) / wander_w, sigma_w / wander_w)
        tripping = _student((lost_w - expected_w + rest_w) / wander_w, math.hypot(sigma_w, rest_w / 2) / wander_w)
        return likelihood * ((1 - GENERATION_TRIPS) * riding + GENERATION_TRIPS * tripping)

    def _nearest_meter(self) -> tuple[int, int, float] | None:
        """The CT on the path nearest the fault: its terminal, +1 if it looks towards the fault, and its depth."""
        site, layout = self._grid.site, Layout.of(self._grid.site)
        source = self._grid.network.element(self._grid.network.sources[0].element)
        for element in (*self._elements, source):
            for number, terminal in enumerate(layout.terminals):
                if terminal.element == element.name.lower() and np.isfinite(self._change.lost_va[number]).all():
                    cut_m = self._cut_m(element)
                    bus = site.channels[layout.sources[terminal.currents.max()]].bus
                    at_far_end = self._depths_m([bus])[0] >= cut_m
                    return number, -1 if at_far_end else 1, cut_m
        return None

    def _cut_m(self, element: Element) -> float:
        """The depth from which buses lie behind an element."""
        return max(map(self._grid.topology.from_source_m, element.buses)) - JOINT_M / 4

    def _depths_m(self, buses: list[str]) -> Floats:
        return self._depth_m[[self._grid.topology.bus_numbers[bus] for bus in buses]]

    def _phase_count(self, element: Element) -> int:
        conductors = self._grid.network.node_conductors[element.nodes[0][element.nodes[0] != EARTH]]
        return max(int((conductors <= 3).sum()), 1)


def _student(error: float, scale: float) -> float:
    """Student's t density, but for a constant factor."""
    return float((1 + (error / scale) ** 2 / TAIL_FREEDOM) ** (-(TAIL_FREEDOM + 1) / 2) / scale)
