"""Compares the states that one disturbance goes through, to tell what each new one means."""

from functools import cached_property

import numpy as np

from faultlocus.algorithms.causes import Cause
from faultlocus.algorithms.classification.features import Features
from faultlocus.algorithms.classification.rules import apply_rules
from faultlocus.algorithms.detection.edges import RINGING_SHARE
from faultlocus.algorithms.detection.elements.change import ChangeDetector
from faultlocus.algorithms.measurement.channels import Layout
from faultlocus.algorithms.thresholds import THRESHOLDS
from faultlocus.algorithms.window import RuleResult
from faultlocus.phasors import Complexes, Floats

# Shares of the disturbance's own change.
GROWTH_SHARE = 0.05  # a rise of current by this much is a further stage
FLUCTUATION_SHARE = 0.15
SPREAD_SHARE = 0.25  # of the channel's own level
GONE_SHARE = 0.3  # with less left, it is over
SAME_SHAPE_COSINE = 0.95
SAME_ARC_COSINE = 0.995
FLICKER_MULTIPLE = 1.7
DWARFING_MULTIPLE = 3


def is_dying_away(
    layout: Layout, normal: Floats, start: Complexes, state: Complexes, below: float, ringing_a: float = 0
) -> bool:
    """Whether a voltage was `below` its `normal` share, and nothing has risen since.

    Motors and inverters hold up a feeder that was cut off, and let go of it over some tenths of a second.
    """
    is_voltage = ~layout.is_current & ~layout.is_residual
    was_low = is_voltage & (np.abs(start) < below * normal)
    limits = np.where(
        layout.is_current,
        max(THRESHOLDS.minor_current * normal[layout.is_current].max(initial=0), ringing_a),
        THRESHOLDS.fault_sag * normal,
    )
    return bool(was_low.any() and not (np.abs(state) - np.abs(start) > limits).any())


class StageComparator:
    """States are [channel], with NaN for what is missing. Sizes are in trigger thresholds, so that units mix."""

    def __init__(self, change: ChangeDetector, before: Complexes, first: Complexes) -> None:
        self._layout, self._rings = change.buffer.layout, change.buffer.spans.rings
        self._threshold, self._weights = change.threshold, change.weights
        self.before, self._first, self._peak = before, first, first

    @cached_property
    def zone(self) -> Features:
        return self._zone(self.before, self._first)

    @cached_property
    def result(self) -> RuleResult:
        return apply_rules(self.zone)

    @cached_property
    def may_be_fault(self) -> bool:
        """A network model may yet find a fault in what looks like a large load, or in a sag with no current seen."""
        overcurrent = self.zone.is_fed and not self.zone.is_minor
        return overcurrent or self.result.looks_like_fault or self.result.cause == Cause.SAG_OF_UNKNOWN_ORIGIN

    @property
    def is_plain_short_circuit(self) -> bool:
        is_heavy = self.zone.is_overcurrent and self.zone.sag >= THRESHOLDS.fault_sag
        return is_heavy and self.result.cause == Cause.SHORT_CIRCUIT and not self.result.warnings

    def difference(self, start: Complexes, end: Complexes) -> Floats:
        """How far each channel moved, apart from what a clock or the frequency could do."""
        return np.fmax(np.abs(end - start * self._layout.station_turns(start, end, self._weights)), 0)

    def note(self, state: Complexes) -> None:
        if self._size(self.before, state) > self._size(self.before, self._peak):
            self._peak = state

    def has_dropped_out(self, state: Complexes) -> bool:
        """Whether the network is back as it was, or has been cut off, or at least feeds no fault."""
        if self.persists(state):
            return False
        is_dead = ~self._layout.is_current & (np.abs(state) < THRESHOLDS.dead * np.abs(self.before))
        for before in self.before, np.where(is_dead, np.nan, self.before):  # a faulted bus may have been isolated
            if self._size(before, state) < GONE_SHARE * self._size(before, self._peak):
                return True
        zone = self._zone(self.before, state)
        if zone.is_interrupted and not self._zone(self.before, self._peak).is_interrupted:
            return not (zone.is_fed)
        if zone.is_local_sag and not zone.is_fed and self._zone(self._peak, state).has_falling_bus:
            return True  # a breaker that no CT watches has opened
        excess = self._excess(self.before, self._peak)
        return self.may_be_fault and excess > 1 and self._excess(self.before, state) < GONE_SHARE * excess

    def persists(self, state: Complexes) -> bool:
        """Whether `state` shows a fault that needs no overcurrent: a displaced neutral, or an open phase."""
        zone = self._zone(self.before, state)
        if zone.neutral.is_pure:
            return abs(zone.neutral.shift) > GONE_SHARE * abs(self._zone(self.before, self._peak).neutral.shift)
        was_short_circuit = self.result.kind == "fault" and self.zone.is_fed and not self.result.open_phases
        return not was_short_circuit and bool(apply_rules(zone).open_phases)

    def outlasts(self, pulse: Complexes, state: Complexes) -> bool:
        """Whether a pulse of current was only the transient of a disturbance that the voltages still show."""
        is_voltage = ~self._layout.is_current / self._threshold
        moved, lasting = (np.linalg.norm(self.difference(each, state) * is_voltage) for each in (pulse, self.before))
        return self.persists(state) or (not self.may_be_fault and bool(moved < lasting / 2))

    def restrikes(self, state: Complexes) -> bool:
        return self._size(self._peak, state) < self._size(self.before, self._peak) / 2

    def only_fluctuates(self, start: Complexes, state: Complexes) -> bool:
        """Whether `state` is close to `start`, or is what the same arc gives with another resistance."""
        if self._size(start, state) < FLUCTUATION_SHARE * self._size(self.before, start):
            return True
        ratio, cosine = self._likeness(start, state)
        return self.may_be_fault and 1 / FLICKER_MULTIPLE < ratio < FLICKER_MULTIPLE and cosine > SAME_ARC_COSINE

    def has_grown(self, start: Complexes, state: Complexes) -> bool:
        """Whether a current has risen further, or the change deepened without a breaker having begun to open."""
        excess = self._excess(self.before, start)
        if self.may_be_fault and self._excess(self.before, state) < (1 - 2 * GROWTH_SHARE) * excess - 1:
            return self._excess(start, state) > GONE_SHARE * excess
        deeper = self._size(self.before, state) > (1 + 2 * GROWTH_SHARE) * self._size(self.before, start)
        return deeper or self._spreads(start, state) or self._excess(start, state) > max(1, GROWTH_SHARE * excess)

    def builds_up(self, start: Complexes, state: Complexes) -> bool:
        """Whether `state` is the same change as `start`, only larger."""
        ratio, cosine = self._likeness(start, state)
        return ratio > 1 + FLUCTUATION_SHARE and cosine > SAME_SHAPE_COSINE

    def is_another_meanwhile(self, start: Complexes, state: Complexes, has_stood: bool) -> bool:
        """Whether a step that comes while the disturbance lasts is one of its own. `has_stood`: `start` was steady."""
        has_dropped_out = self.has_dropped_out(state)
        # If the data began during a fault, its clearing raised the voltage, and a return to `before` is a new fault.
        may_be_new = not has_dropped_out or self.zone.swell > self.zone.sag
        is_deep = has_stood and not self.may_be_fault and self._zone(start, state).sag >= THRESHOLDS.fault_sag
        if may_be_new and is_deep and self._is_fault(start, state):
            return True
        if has_dropped_out or (self.persists(state) and not has_stood):
            return False
        if not self.may_be_fault and self._is_fault(start, state) and self._is_fault(self.before, state):
            return True
        dwarfs = self._size(start, state) > DWARFING_MULTIPLE * self._size(self.before, self._peak)
        return self.zone.is_minor and dwarfs and (has_stood or not self.may_be_fault)

    def is_another_afterwards(self, start: Complexes, state: Complexes, has_stood: bool) -> bool:
        """Whether a step soon after the end is a disturbance of its own, and no restrike or late trip."""
        # An M-class filter rings after the fault's current has stopped.
        ringing = 0 if has_stood else RINGING_SHARE
        if self._rings and self._size(start, state) < ringing * self._size(self.before, self._peak):
            return False
        ringing_a = ringing * self._zone(self.before, self._peak).passing_a
        if is_dying_away(self._layout, np.abs(self.before), start, state, 1 - THRESHOLDS.fault_sag, ringing_a):
            return False
        was_off = self._zone(self.before, start).is_interrupted
        if not was_off and (self.restrikes(state) or self._zone(self.before, state).is_interrupted):
            return False
        step = self._zone(start, state)
        if self.result.cause == Cause.NEUTRAL_SHIFT and step.neutral.dominates:
            return False  # an arc that strikes in either half-cycle, and a neutral that rings down between
        result = apply_rules(step)
        is_large = self._size(start, state) > GONE_SHARE * self._size(self.before, self._peak)
        # A step from a state that never stood is the rest of the clearing, unless it brings a fault or the supply.
        return (result.kind == "fault" and not result.open_phases) or (is_large and (has_stood or was_off))

    def _spreads(self, start: Complexes, state: Complexes) -> bool:
        """Whether a current has moved far for its own size, however small that is beside the fault's."""
        least = np.fmax(SPREAD_SHARE * np.abs(start), DWARFING_MULTIPLE * self._threshold)
        rises = (np.abs(state) > np.abs(start)) & (self.difference(start, state) > least)
        return bool(rises[self._layout.is_current].any())

    def _likeness(self, start: Complexes, state: Complexes) -> tuple[float, float]:
        """Of the changes that lead to two states: the second's size over the first's, and the cosine between them."""
        first, second = (self.difference(self.before, each) / self._threshold for each in (start, state))
        first_size, second_size = np.linalg.norm([first, second], axis=1) + 1e-12
        return float(second_size / first_size), float(first @ second / (first_size * second_size))

    def _zone(self, start: Complexes, end: Complexes) -> Features:
        return Features.of(self._layout, start, end)

    def _is_fault(self, start: Complexes, end: Complexes) -> bool:
        return apply_rules(self._zone(start, end)).kind == "fault"

    def _size(self, start: Complexes, end: Complexes) -> float:
        return float(np.linalg.norm(self.difference(start, end) / self._threshold))

    def _excess(self, start: Complexes, end: Complexes) -> float:
        """The largest rise of a current's magnitude."""
        rises = np.fmax((np.abs(end) - np.abs(start)) / self._threshold, 0)
        return float(rises[self._layout.is_current].max(initial=0))
