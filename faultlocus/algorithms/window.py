"""What the trigger hands to the locators."""

from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from faultlocus.events import FaultType, Kind
from faultlocus.phasors import Block, Bools, Complexes, Floats, Indices

Rows = tuple[int, int]  # the first row of a block, and the one after the last


@dataclass(frozen=True)
class Waveform:
    """The recorded samples behind a window's reports, evenly spaced from its first stamp on."""

    samples: Floats  # [sample, channel], as recorded
    per_cycle: int
    nominal_hz: float
    gains: Complexes  # [channel]: the site's corrections

    @property
    def real_gains(self) -> Floats:
        """The part of them that can be applied to samples: the scale and the polarity."""
        return np.copysign(np.abs(self.gains), self.gains.real)


@dataclass(frozen=True)
class Window:
    """The reports around one disturbance. It alone, with the site, decides the event."""

    block: Block
    inception_s: float  # since 1970
    state: Literal["provisional", "final"]
    before: Rows  # steady reports, wholly before inception
    during: tuple[Rows, ...]  # reports wholly inside it: one stretch for each steady stage, the first first
    after: Rows | None = None  # settled reports after its end
    end_s: float | None = None
    detectors: tuple[str, ...] = ()
    earlier: tuple["Window", ...] = ()  # on a reclose, the final windows of the sequence so far, the first first
    waveform: Waveform | None = None  # only where recordings are analysed; it is not stored
    is_early: bool = False  # a provisional one whose report is not yet wholly inside the disturbance
    redated_ms: int = 0  # by how much its inception is later than its first window had it

    @property
    def first_dated_s(self) -> float:
        """The same in all windows of one disturbance, as the event's id needs."""
        return self.inception_s - self.redated_ms / 1000

    def first_dated(self, time_s: float) -> "Window":
        return replace(self, redated_ms=round((self.inception_s - time_s) * 1000))


@dataclass(frozen=True)
class Pulse:
    """A fault too short for any report to lie wholly inside it.

    `Step.change` is then the sum of the changes over the whole pulse. It is scaled to the phasors
    that the same fault would have if it lasted. The error of that scale is one complex factor on every channel's
    change, with `scale_sd` in each part. It is not part of `Step.change_noise`.
    """

    duration_s: float
    duration_sd_s: float
    inception_deg: float | None = None  # point on wave: the faulted loop's pre-fault voltage as a sine, 0 to 180
    peak_a: float | None = None  # the largest sample of the added current; from waveforms only

    @property
    def scale_sd(self) -> float:
        return self.duration_sd_s / self.duration_s


@dataclass(frozen=True)
class Step:
    """Every channel before and during a disturbance. All arrays are [channel].

    Both states share one angle reference: the turning due to off-nominal frequency and the
    currents' decaying offset are taken out. A channel that is not `usable` holds 0.
    """

    before: Complexes
    during: Complexes
    # Standard deviations of the real part, and alike of the imaginary part, in volts or amperes.
    before_noise: Floats
    change_noise: Floats  # of `during - before`, with ordinary load noise and what is left of the offset
    usable: Bools
    synchronised: Bools  # False: its station's angles may be turned as a whole, differently before and during
    frequency_hz: float
    excluded: dict[int, str] = field(default_factory=dict)  # by channel: why it is not usable or synchronised
    flicker: float = 0  # RMS share by which the change fluctuates within one report; about 0 for a steady fault
    pulse: Pulse | None = None
    after: Complexes | None = None  # settled post-fault phasors; `before` for a channel that has none
    after_noise: Floats | None = None  # of `after - before`
    arc_v: float | None = None  # the height of the arc's square-wave voltage, where waveforms show it
    stages: int = 1  # how many of the window's stages it stands for; more only for a restriking arc

    @property
    def change(self) -> Complexes:
        return self.during - self.before

    def without(self, channels: Indices, reason: str, *, angles_only: bool = False) -> Self:
        is_kept = ~np.isin(np.arange(len(self.usable)), channels)
        excluded = self.excluded | {int(channel): reason for channel in channels if self.usable[channel]}
        if angles_only:
            return replace(self, synchronised=self.synchronised & is_kept, excluded=excluded)
        before, during = self.before * is_kept, self.during * is_kept
        after = None if self.after is None else self.after * is_kept
        return replace(self, before=before, during=during, after=after, usable=self.usable & is_kept, excluded=excluded)


@dataclass(frozen=True)
class RuleResult:
    """What kind of disturbance the measurements alone show, with no network model."""

    kind: Kind
    cause: str | None = None  # a `Cause`
    fault_type: FaultType | None = None
    current_a: float | None = None
    rule: str = ""  # the row of `classification.rules` that applied
    looks_like_fault: bool = False  # the data could be a fault, even if `kind` says otherwise
    open_phases: tuple[str, ...] = ()  # of a broken conductor
    warnings: tuple[str, ...] = ()  # whole sentences, for the event
