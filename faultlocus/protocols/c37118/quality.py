"""What STAT, the time quality and the values themselves say about a phasor's worth."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from faultlocus.phasors import Bools, Flags, Floats, Quality

# STAT. Its trigger bits are left alone: some devices always set them.
STAT_DATA_ERROR = 0xC000  # PMU error, test mode, or absent data filled in by a concentrator
STAT_UNSYNCHRONISED = 0x2000
STAT_SORTED_BY_ARRIVAL = 0x1000  # a concentrator has replaced the stamp
STAT_CONFIGURATION_CHANGE = 0x0400
STAT_TIME_ERROR = 0x01C0  # since 2011: 0 not given, 1 under 100 ns, 2 under 1 µs, 3 under 10 µs, ...
STAT_UNLOCKED_FOR = 0x0030  # 0 is locked, or unlocked for under 10 s
# The top byte of FRACSEC.
LEAP_SECOND_NEAR = 0x30  # pending for up to a minute before, occurred for a day after
CLOCK_ERROR = 0x0F  # 0 locked, 1 within 1 ns, ... 5 within 10 µs, ...

# 10 µs turns a phasor by 0.2°. The next class, 100 µs, is four times the standard's whole error budget.
WORST_STAT_TIME_ERROR, WORST_CLOCK_ERROR = 3 << 6, 5
SECONDS_PER_DAY = 86_400
LARGEST_MAGNITUDE = 1e7  # volts or amperes: ten times the highest voltage in service
LARGEST_DEVIATION_HZ = 5.0  # the standard's widest measuring range

MISSING, UNSYNCHRONISED = np.uint8(Quality.MISSING), np.uint8(Quality.UNSYNCHRONISED)


@cache
def quality_by_stat() -> Flags:
    """The `Quality` for each of the 65,536 STAT words.

    The frame's version does not matter: devices of 2011 may label their data frames version 1, and
    those of 2005 leave the bits of the time error at 0.
    """
    stat = np.arange(1 << 16)
    time_error = stat & STAT_TIME_ERROR
    unsynchronised = (stat & (STAT_UNSYNCHRONISED | STAT_SORTED_BY_ARRIVAL) != 0) | (time_error > WORST_STAT_TIME_ERROR)
    unsynchronised |= (stat & STAT_UNLOCKED_FOR != 0) & (time_error == 0)  # holding over, and silent on how well
    quality: Flags = (stat & STAT_DATA_ERROR != 0) * MISSING | unsynchronised * UNSYNCHRONISED
    return quality


def has_doubtful_stamp(time_quality: Flags, seconds: NDArray[np.int64]) -> Bools:
    """[frame]: the clock has drifted, or a leap second lets two seconds share one SOC."""
    at_midnight = (seconds + 1) % SECONDS_PER_DAY <= 1
    doubtful: Bools = (time_quality & CLOCK_ERROR > WORST_CLOCK_ERROR) | (
        time_quality & LEAP_SECOND_NEAR != 0
    ) & at_midnight
    return doubtful


def is_filler(is_zero: Bools, deviation_hz: Floats, phasor_slices: tuple[slice, ...]) -> Bools:
    """[frame, station]: nothing but zeros, and an impossible frequency.

    That is what an unconnected source sends under a good STAT. A dead feeder's 0 V comes with
    noise, or with a frequency that is held or absent, and is valid.
    """
    filler: Bools = np.abs(deviation_hz) > LARGEST_DEVIATION_HZ
    for station in np.flatnonzero(filler.any(axis=0)):
        filler[:, station] &= is_zero[:, phasor_slices[station]].all(axis=1)
    return filler
