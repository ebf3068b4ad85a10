"""The wordings of an event's `cause`, which also say why a channel was left out."""

from enum import StrEnum


class Cause(StrEnum):
    # fault
    SHORT_CIRCUIT = "short circuit"
    HIGH_IMPEDANCE = "high-impedance earth fault"
    NEUTRAL_SHIFT = "earth fault seen as a neutral shift"
    RECLOSE = "reclose on to a fault"
    BROKEN_CONDUCTOR = "broken conductor"

    # external
    UPSTREAM_SAG = "upstream sag"
    UPSTREAM_SWELL = "upstream voltage rise"
    SAG_OF_UNKNOWN_ORIGIN = "sag of unknown origin"
    OUTSIDE_EARTH_FAULT = "earth fault on another feeder"
    THROUGH_FAULT = "fault beyond the watched network"
    LOSS_OF_SUPPLY = "loss of supply"
    POWER_SWING = "power swing"

    # switching
    LOAD = "load switching"
    CAPACITOR = "capacitor switching"
    TAP = "tap change"
    VOLTAGE_STEP = "voltage step"
    GENERATOR = "generator switching"
    ENERGISING = "energising"
    INRUSH = "inrush"
    MOTOR_START = "motor start"
    INTERRUPTION = "supply interrupted"
    FAULT_CLEARED = "fault cleared"

    # data
    MISSING_DATA = "missing data"
    CLOCK_UNSYNCHRONISED = "clock unsynchronised"
    CLOCK_JUMP = "clock jump"
    BAD_CHANNEL = "bad channel"
    OUTLIER = "outlier"
    CLIPPED = "clipped or saturated"
