"""When each sample of a COMTRADE record was taken, from the sample rates, the samples' numbers and their stamps."""

import numpy as np

from faultlocus.phasors import Floats, Indices
from faultlocus.protocols.columns.recording import FASTEST_RMS_LOG_HZ
from faultlocus.protocols.comtrade.configuration import Configuration
from faultlocus.protocols.recording import NS_PER_S, Nanoseconds

STAMP_WRAP = 2**32
LONGEST_RECORD_NS = 366 * 86_400 * NS_PER_S
SHORTEST_GAP_NS = 5e6  # a smaller jump in the stamps may be the clock being set while the sampling runs on


class SampleClock:
    """Give it all rows in order, in batches of any size. A stretch is the samples of one rate."""

    def __init__(self, setup: Configuration) -> None:
        self._setup = setup
        self.count = 0
        self.first_gap = ""  # in words
        self._first_number = self._first_stamp = self._last_stamp = 0.0
        self._shift_ns = 0.0  # what the stamps have added so far to the time by the rates
        self._last_error_ns, self._last_was_regular = 0.0, False

    def read(self, numbers: Floats, stamps: Floats) -> tuple[Nanoseconds, Indices]:
        """Each row's time since the start, and its stretch. Raises ValueError for a row with no usable time."""
        setup = self._setup
        if not self.count:
            self._first_number, self._first_stamp, self._last_stamp = numbers[0], stamps[0], stamps[0]
        if setup.rates:
            # Numbers show where rows are missing, but some recorders leave them 0 or let them wrap.
            positions = numbers - self._first_number
            if not ((np.diff(positions, prepend=self.count - 1) > 0).all() and positions[-1] < setup.sample_count):
                positions = self.count + np.arange(len(numbers), dtype=float)
            elapsed_ns, stretches = self._by_rates(positions, (stamps - self._first_stamp) * setup.stamp_ns)
        else:
            if setup.sample_type:
                stamps = np.unwrap(np.append(self._last_stamp, stamps), period=STAMP_WRAP)[1:]
            elapsed_ns, stretches = stamps * setup.stamp_ns, np.zeros(len(stamps), dtype=np.intp)
            self._last_stamp = stamps[-1]
        if not (is_sound := np.abs(elapsed_ns) < LONGEST_RECORD_NS).all():
            raise ValueError(f"sample {self.count + is_sound.argmin() + 1} has no usable time")
        self.count += len(numbers)
        return np.rint(elapsed_ns).astype(np.int64), stretches

    def _by_rates(self, positions: Floats, stamped_ns: Floats) -> tuple[Floats, Indices]:
        """The rates count, as stamps are often coarse, absent or wrong. The last rate has no end.

        A credible stamp overrules them in two places. One is the first sample of a rate: recorders differ in when it
        is taken, and a fraction of a millisecond turns the phasors by degrees. The other is a gap: a jump ahead
        between two steps that agree with the rate.
        """
        rates_hz, lasts = np.array(self._setup.rates).T
        knots = np.concatenate([[0], np.maximum(lasts - 1, 0)])
        knots[-1] = max(knots[-1], positions[-1])
        elapsed_ns = np.interp(positions, knots, np.append(0, np.cumsum(np.diff(knots) / rates_hz))) * NS_PER_S
        stretches = np.searchsorted(lasts[:-1], positions, side="right")
        errors_ns, steps_ns = stamped_ns - elapsed_ns, NS_PER_S / rates_hz[stretches]
        jumps_ns = np.diff(errors_ns, prepend=self._last_error_ns)
        is_regular = np.concatenate([[self._last_was_regular], np.abs(jumps_ns) < 0.9 * steps_ns, [True]])
        is_first = np.isin(positions, lasts[:-1]) & (stamped_ns > 0)
        leeway_ns = 2 * NS_PER_S / rates_hz.min()  # for the first sample of a rate
        shortest_gap_ns = np.maximum(np.where(is_first, leeway_ns, steps_ns), SHORTEST_GAP_NS)
        is_gap = (jumps_ns > shortest_gap_ns) & is_regular[:-2] & is_regular[2:]
        self._last_error_ns, self._last_was_regular = errors_ns[-1], bool(is_regular[-2])

        shifts_ns = np.zeros(len(positions))
        shifts_ns[0] = self._shift_ns
        for row in np.flatnonzero(is_gap | is_first):
            # Where the waveform runs on, only this one step is taken from the stamps, which may drift.
            runs_on = is_gap[row] or rates_hz[stretches[row] - 1 : stretches[row] + 1].min() > FASTEST_RMS_LOG_HZ
            jump_ns = jumps_ns[row] if runs_on else errors_ns[row] - self._shift_ns
            if is_gap[row] or abs(jump_ns) < leeway_ns:
                shifts_ns[row] += jump_ns
                self._shift_ns += jump_ns
            if is_gap[row] and not self.first_gap:
                self.first_gap = (
                    f"its stamps show a gap of {jump_ns / NS_PER_S:.4g} s after sample {positions[row]:.0f}"
                )
        return elapsed_ns + np.cumsum(shifts_ns), stretches
