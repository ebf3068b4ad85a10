"""The displacement of the neutral, which marks an earth fault where the network is not solidly earthed."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from faultlocus.algorithms.classification.phase_selection import TO_EARTH, sequences
from faultlocus.algorithms.thresholds import THRESHOLDS
from faultlocus.events import FaultType
from faultlocus.phasors import POSITIVE_SEQUENCE, Complexes


@dataclass(frozen=True)
class Neutral:
    """Phasors are in per unit of the phase voltage."""

    before: complex
    shift: complex
    line_change: float  # the change of the positive or the negative sequence, whichever is larger
    phases: Complexes  # [phase]: the pre-fault voltages, measured from the neutral
    is_calibrated: bool = True  # False: the three sensors had to be corrected against each other

    @classmethod
    def of(cls, before: Complexes, during: Complexes) -> Self:
        """Line sensors may be tens of per cent apart. A state with a sound neutral is balanced, and shows their gains.

        So the voltages are also read as if either state were that one, and the reading that leaves the line voltages
        clearly steadier holds.
        """
        if not (before.all() and during.all()):
            return cls(0, 0, 0, before)
        readings = [cls._read(before, during, is_calibrated=True)]
        if readings[0].is_pure:
            return readings[0]
        for state in before, during:
            _, forward, backward = sequences(state)
            gains = state / (POSITIVE_SEQUENCE.conj() if abs(forward) > abs(backward) else POSITIVE_SEQUENCE)
            least, _, largest = sorted(map(abs, gains.tolist()))
            if largest < THRESHOLDS.sensor_spread * least:
                gains /= sequences(gains)[0]
                readings.append(cls._read(before / gains, during / gains, is_calibrated=False))
        best = min(readings, key=lambda reading: reading.line_change / (abs(reading.shift) + 1e-12))
        is_clearly_steadier = readings[0].line_change > max(2 * best.line_change, THRESHOLDS.minor_voltage / 3)
        return best if is_clearly_steadier and best.dominates else readings[0]

    @classmethod
    def _read(cls, before: Complexes, during: Complexes, *, is_calibrated: bool) -> Self:
        neutral_v = sequences(before)[0]
        phases_v = before - neutral_v
        phase_v = sum(map(abs, phases_v.tolist())) / 3 + 1e-9
        shift, *between_phases = sequences((during - before) / phase_v)
        return cls(neutral_v / phase_v, shift, max(map(abs, between_phases)), phases_v / phase_v, is_calibrated)

    @property
    def is_pure(self) -> bool:
        """Whether all phases moved alike, so that the load sees nothing."""
        return self.dominates and self.line_change <= THRESHOLDS.line_voltage_change * abs(self.shift)

    @property
    def dominates(self) -> bool:
        is_large = abs(self.shift) >= THRESHOLDS.least_neutral_shift
        return is_large and self.line_change <= THRESHOLDS.disturbed_line_voltage * abs(self.shift)

    @property
    def returns(self) -> bool:
        return abs(self.before + self.shift) < abs(self.before)

    def earthed_phase(self, *, is_ringing_down: bool) -> FaultType:
        """The fault's resistance takes the rest of the faulted phase's voltage, so the shift opposes that voltage.

        It lags by up to 90° if the network is capacitive, and leads a little behind an over-tuned coil. Once
        the arc is out, it drifts either way.
        """
        displaced = self.shift + (self.before if abs(self.before) >= THRESHOLDS.neutral_shift else 0)
        expected = -displaced * np.exp(1j * np.radians(0 if is_ringing_down else THRESHOLDS.shift_lag_deg))
        return TO_EARTH[int((expected * self.phases.conj()).real.argmax())]
