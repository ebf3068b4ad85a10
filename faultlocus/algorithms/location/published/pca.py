"""`pca`: the element that protection took out, from principal components of voltage angles (González Rocha, 2015).

It uses no impedance, so it names a line or a bus but no distance.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import permutations

import numpy as np
from pydantic import JsonValue

from faultlocus.algorithms.location.base import Answer, Evidence, UnsuitableError
from faultlocus.algorithms.location.published.needs import GIVE_PHASE_VALUES, require_common_clock, some
from faultlocus.algorithms.location.published.search import at_bus, line_between
from faultlocus.algorithms.window import Window
from faultlocus.events import Location
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.phasors import PHASES, POSITIVE_SEQUENCE, Complexes, Floats, Quality

REPORTS = 5  # from each of the two states; the moving window is twice as long
MIN_CHANGE_DEG = 1.0
OUTSTANDING = 10  # times the next score. The paper's bus faults have 50 or more, and its line faults under 2.
MIN_JUMP_DEG, STANDS_OUT = 0.3, 1.3  # across a line when one breaker opens: at least, and times the next line's
RIVAL_SHARE = 0.85  # of the whole spread: a closed line does not take so much of it
PEAK_SHARE = 0.01  # of the whole spread: by this much a peak exceeds all its neighbours
DEAD_SHARE = 0.1  # of the voltage before
SCORES_SHOWN = 10

Pair = tuple[str, str]


def first_component(angles_deg: Floats) -> Floats:
    """[row]: the scores of a matrix [row, report], scaled to the degrees by which each row moved."""
    left, strengths, right = np.linalg.svd(angles_deg - angles_deg.mean(axis=1, keepdims=True), full_matrices=False)
    course = right[0]
    return np.asarray(left[:, 0] * strengths[0] * np.copysign(np.ptp(course), course[-1] - course[0]))


def faulted_rows(scores: Floats) -> tuple[int, ...]:
    """The paper's rule: one outstanding bus, or else the highest and the lowest as the ends of a line."""
    sizes = np.abs(scores - np.median(scores))
    second, first = np.argsort(sizes)[-2:]
    if sizes[first] > OUTSTANDING * sizes[second]:
        return (int(first),)
    return int(scores.argmax()), int(scores.argmin())


def drift_free_deg(voltages: Complexes) -> Floats:
    """[bus, report]: unwrapped angles since the first report, less the turning that all buses share."""
    turned = voltages * voltages[:, :1].conj() / np.abs(voltages[:, :1]) ** 2
    angles_deg = np.degrees(np.unwrap(np.angle(turned * turned.sum(axis=0).conj())))
    return np.asarray(angles_deg - np.median(angles_deg, axis=0))


@dataclass(frozen=True)
class Voltages:
    """Positive-sequence voltages [bus, report] of the buses whose PMUs were sound."""

    buses: list[str]
    before: Complexes
    during: Complexes
    after: Complexes


class PcaLocator:
    """Needs a meshed network, the voltages of the faulted element's buses and their neighbours, and a trip."""

    def __init__(self, grid: MeteredNetwork) -> None:
        require_common_clock(grid.site)
        if grid.topology.is_radial:
            raise UnsuitableError("needs a meshed network: on a radial one no angle is left beyond an open breaker")
        self._grid = grid
        self._channels: dict[str, dict[int, complex]] = defaultdict(dict)  # by bus: each channel's weight
        for number, channel in enumerate(grid.site.channels):
            if not channel.is_current and channel.phase in GIVE_PHASE_VALUES:
                weight = 1 if channel.phase == "pos" else POSITIVE_SEQUENCE[PHASES.index(channel.phase)]
                self._channels[channel.bus][number] = weight
        self._neighbours: dict[str, set[str]] = defaultdict(set)
        for element in grid.network.elements.values():
            for one, other in permutations(set(element.buses), 2) if element.closed else ():
                self._neighbours[one].add(other)
        self._lines = {(line.buses[0], line.buses[1]): line.name for line in grid.watched_lines}
        if all(self._unseen(line, set(self._channels)) for line in self._lines):
            raise UnsuitableError("needs the voltages at both ends of a line and at their neighbours")

    def locate(self, evidence: Evidence) -> Answer:
        voltages = self._voltages(evidence.window)
        normal_v = np.abs(voltages.before).mean(axis=1)
        is_live = np.abs(voltages.after).mean(axis=1) > DEAD_SHARE * normal_v
        live = [bus for bus, alive in zip(voltages.buses, is_live, strict=True) if alive]
        dead = sorted(set(voltages.buses) - set(live))
        if len(live) < 2:
            raise UnsuitableError("needs live buses after the fault")
        scores = first_component(drift_free_deg(np.hstack([voltages.before, voltages.after])[is_live]))
        by_bus = dict(zip(live, scores.tolist(), strict=True))
        if not dead and np.ptp(scores) < MIN_CHANGE_DEG:
            raise UnsuitableError(f"needs a trip that moves the angles by {MIN_CHANGE_DEG:g}°")
        named = tuple(live[row] for row in faulted_rows(scores))
        lost = dead or (list(named) if len(named) == 1 else [])
        opened = [line for line in self._lines if set(line) & set(lost)] if lost else self._opened(by_bus)

        first = self._first_to_open(voltages)
        buses: tuple[str, ...]
        if first in opened:
            buses = first
        elif len(lost) == 1 and len(self._neighbours[lost[0]]) > 1:
            buses = (lost[0],)
        elif len(opened) == 1:
            buses = opened[0]
        else:
            names = some([self._lines[line] for line in opened])
            raise UnsuitableError(
                f"finds lines that went out together: {names}" if opened else "finds no line that opened"
            )
        if unseen := self._unseen(buses, set(voltages.buses)):
            raise UnsuitableError(f"needs the voltage of bus {min(unseen)}")
        # The angles show what tripped. Only the sag shows that the fault was there.
        if (deepest := voltages.buses[np.argmin(np.abs(voltages.during[:, 0]) / normal_v)]) not in buses:
            raise UnsuitableError(f"finds a trip at bus {' and '.join(buses)}, but the deepest sag at bus {deepest}")

        by_line = {
            self._lines[line]: by_bus[line[0]] - by_bus[line[1]] for line in self._lines if by_bus.keys() >= set(line)
        }
        details: dict[str, JsonValue] = {
            "bus_scores_deg": _largest(by_bus),
            "element_scores_deg": _largest(by_line),
            "dead_buses": list(dead),
            "first_to_open": self._lines[first] if first in opened else None,
            "also_opened": [self._lines[line] for line in opened if line != buses and len(buses) > 1],
        }
        return Answer(self._location(buses), details=details)

    def _voltages(self, window: Window) -> Voltages:
        block = window.block
        lag = block.timing.reports(block.timing.filter_s)
        # An end is not always recognised where a bus stays dead, but the last steady stage has still given way.
        after_rows = window.after or (window.during[-1][1] + 2 * lag, len(block))
        before, after = np.arange(*window.before)[-REPORTS:], np.arange(*after_rows)[-REPORTS:]
        if not len(after):
            raise UnsuitableError("needs the settled state after the fault is cleared")
        first = window.during[0][0]
        is_flawed = block.quality & (Quality.MISSING | Quality.UNSYNCHRONISED) != 0
        is_sound = ~is_flawed[np.concatenate([before, [first], after])].any(axis=0)
        phasors, by_bus = np.where(is_flawed, np.nan, block.phasors), {}
        for bus, weights in self._channels.items():
            if is_sound[list(weights)].all():
                voltage = phasors[:, list(weights)] @ np.array(list(weights.values()))
                base_v = self._grid.network.node_base_v[min(self._grid.network.bus_nodes[bus].values())]
                if np.abs(voltage[before]).min() > DEAD_SHARE * base_v:
                    by_bus[bus] = voltage
        rows = np.array(list(by_bus.values())).reshape(len(by_bus), len(phasors))
        if window.end_s is not None:
            cleared = block.timing.reports(window.end_s - block.timing.filter_s / 2) - block.first_report
        else:
            is_dead = np.abs(rows) < DEAD_SHARE * np.abs(rows[:, before[:1]])
            cleared = max(int(is_dead.any(axis=0).argmax()) - lag, window.during[-1][1])
        during = np.arange(first, max(cleared, first + 1))
        during = during[~np.isnan(rows[:, during]).any(axis=0)]
        return Voltages(list(by_bus), rows[:, before], rows[:, during], rows[:, after])

    def _opened(self, scores: dict[str, float]) -> list[Pair]:
        """The lines from about the highest score to about the lowest, or between two peaks of the scores.

        Where no line opened, a bus's angle moves by a weighted mean of its neighbours', so it is no peak.
        """
        spread = max(scores.values()) - min(scores.values())
        margin = PEAK_SHARE * spread

        def peak(bus: str) -> int:
            rises = [scores[bus] - scores[other] for other in self._neighbours[bus] if other in scores]
            return (min(rises, default=0) > margin) - (max(rises, default=0) < -margin)

        lines = [(one, other) for one, other in self._lines if one in scores and other in scores]
        return [
            (one, other)
            for one, other in lines
            if abs(scores[one] - scores[other]) > RIVAL_SHARE * spread or peak(one) * peak(other) < 0
        ]

    def _first_to_open(self, voltages: Voltages) -> Pair | None:
        """The line whose angle first jumps in a window that moves through the fault: its own breaker is quickest."""
        has_angle = np.abs(voltages.during).min(axis=1) > DEAD_SHARE * np.abs(voltages.before[:, 0])
        rows = {bus: row for row, bus in enumerate(voltages.buses) if has_angle[row]}
        lines = [line for line in self._lines if rows.keys() >= set(line)]
        if len(lines) < 2 or voltages.during.shape[1] < 2:
            return None
        near, far = ([rows[line[end]] for line in lines] for end in (0, 1))
        across_deg = np.degrees(np.unwrap(np.angle(voltages.during[near] * voltages.during[far].conj())))
        for start in range(0, across_deg.shape[1] - 1, REPORTS):
            sizes = np.abs(first_component(across_deg[:, start : start + 2 * REPORTS]))
            second, first = np.argsort(sizes)[-2:]
            if sizes[first] > max(MIN_JUMP_DEG, STANDS_OUT * sizes[second]):
                return lines[int(first)]
        return None

    def _unseen(self, buses: tuple[str, ...], seen: set[str]) -> set[str]:
        return set(buses).union(*(self._neighbours[bus] for bus in buses)) - seen

    def _location(self, buses: tuple[str, ...]) -> Location:
        if len(buses) == 1:
            return at_bus(self._grid, buses[0])
        middle = self._grid.topology.locate(line_between(self._grid, *buses), 0.5)
        return middle.model_copy(update={"distance_m": None, "from_source_m": None})


def _largest(scores: dict[str, float]) -> JsonValue:
    return {name: round(scores[name], 2) for name in sorted(scores, key=lambda name: -abs(scores[name]))[:SCORES_SHOWN]}
