"""The trigger's states, and every transition between them.

The trigger learns each channel's noise, and is then armed. When an element picks up, it waits for the first report
whose filter lies inside the disturbance, which gives the provisional window. A plain short circuit gets an early one
while it waits. It follows the disturbance to its end, which gives the final window. It is then blocked for one filter
length, so that the same edge cannot pick up again.
"""

from enum import Enum, auto


class State(Enum):
    LEARNING = auto()
    ARMED = auto()
    PICKED_UP = auto()
    IN_DISTURBANCE = auto()
    BLOCKED = auto()


class Signal(Enum):
    THRESHOLDS_SET = auto()
    PICKUP = auto()
    CLOCK_JUMP = auto()  # a PMU's angles turned, and nothing else changed
    DROPOUT = auto()  # what moved has gone absent, is a start-up transient, or is a cut-off feeder dying away
    CLEAN_REPORT = auto()
    ENDED = auto()
    SUPERSEDED = auto()  # another disturbance began meanwhile
    BLOCKING_OVER = auto()


TRANSITIONS: dict[tuple[State, Signal], State] = {
    (State.LEARNING, Signal.THRESHOLDS_SET): State.ARMED,
    (State.ARMED, Signal.PICKUP): State.PICKED_UP,
    (State.ARMED, Signal.CLOCK_JUMP): State.BLOCKED,
    (State.PICKED_UP, Signal.CLEAN_REPORT): State.IN_DISTURBANCE,
    (State.PICKED_UP, Signal.CLOCK_JUMP): State.BLOCKED,
    (State.PICKED_UP, Signal.DROPOUT): State.BLOCKED,
    (State.IN_DISTURBANCE, Signal.ENDED): State.BLOCKED,
    (State.IN_DISTURBANCE, Signal.SUPERSEDED): State.PICKED_UP,
    (State.BLOCKED, Signal.BLOCKING_OVER): State.ARMED,
}
