"""A mend: what undoes one mistake, on the data and in the site file."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self, TypeVar

import numpy as np

from faultlocus.grid.site import Measurement, Phase, Site
from faultlocus.phasors import Complexes, Indices

Kind = Literal[
    "phases", "polarity", "ratio", "line-to-line", "clock", "bus", "dead", "missing", "unlocked", "switches", "model"
]
Changes = dict[int, Measurement | None]  # by index into `Site.measurements`; None removes the entry
T = TypeVar("T")
# Line-to-line voltages lack the zero sequence, so that a scale and an angle mend them only while all is balanced.
LINE_TO_LINE_CLASS = 10


@dataclass(frozen=True, eq=False)
class Mend:
    """Channel `channels[k]` should read `gain[k]` times what channel `sources[k]` does, plus `fill[k]`."""

    kind: Kind
    words: str
    cost: float  # in χ²: how much less likely this mistake is than none
    channels: Indices
    sources: Indices
    gain: Complexes
    fill: Complexes | float = 0  # stands in for a dead channel, whose gain is 0
    rivals: tuple["Mend", ...] = field(default=(), repr=False)  # explain the data about as well

    @classmethod
    def of(cls, kind: Kind, words: str, cost: float, channels: Indices, gain: Complexes | complex = 1) -> Self:
        return cls(kind, words, cost, channels, channels, np.ones(len(channels), complex) * gain)

    def applied_to(self, phasors: Complexes) -> Complexes:
        mended = phasors.copy()
        mended[self.channels] = phasors[self.sources] * self.gain + self.fill
        return mended

    def followed_by(self, other: "Mend") -> Self:
        """Both at once, where `other` only scales the same channels."""
        words = f"{self.words}; {other.words}"
        return replace(self, words=words, cost=self.cost + other.cost, gain=self.gain * other.gain)


def mended(phasors: Complexes, mends: Sequence[Mend]) -> Complexes:
    for mend in mends:
        phasors = mend.applied_to(phasors)
    return phasors


def site_changes(site: Site, mends: Sequence[Mend]) -> Changes:
    """The entries of the site file that the mends touch, as they should be."""
    sources, corrections = np.arange(len(site.channels)), site.corrections
    for mend in mends:
        sources[mend.channels], corrections[mend.channels] = (
            sources[mend.sources],
            corrections[mend.sources] * mend.gain,
        )
    changes: Changes = {}
    for number in sorted({site.channels[channel].measurement for mend in mends for channel in mend.channels}):
        columns = [c for c, channel in enumerate(site.channels) if channel.measurement == number and corrections[c]]
        if not columns:
            changes[number] = None
            continue
        entry = _corrected(site.measurements[number], {site.channels[c].phase: corrections[c] for c in columns})
        wiring = {site.channels[c].phase: site.channels[sources[c]].source for c in columns}
        entry = entry.model_copy(update={"station": site.channels[sources[columns[0]]].station, "channels": wiring})
        if any(mend.kind == "line-to-line" and mend.gain.imag.any() and columns[0] in mend.channels for mend in mends):
            entry = entry.model_copy(update={"accuracy_class": LINE_TO_LINE_CLASS})
        changes[number] = entry
    return changes


def changed_site(site: Site, changes: Changes) -> Site:
    entries = [changes.get(number, entry) for number, entry in enumerate(site.measurements)]
    return Site(**{**dict(site.model_dump()), "measurements": [entry for entry in entries if entry]})


def _corrected(entry: Measurement, corrections: dict[Phase, complex]) -> Measurement:
    flipped = {phase: abs(cmath.phase(value)) > math.radians(179.9) for phase, value in corrections.items()}
    scales = {phase: float(f"{abs(value):.5g}") for phase, value in corrections.items()}
    angles = {p: 0 if flipped[p] else round(math.degrees(cmath.phase(value)), 2) for p, value in corrections.items()}
    is_reversed = _one_or_each(flipped, False)
    return entry.model_copy(
        update={
            "scale": _one_or_each(scales, 1),
            "angle_deg": _one_or_each(angles, 0),
            "reversed": list(is_reversed) if isinstance(is_reversed, dict) else is_reversed,
        }
    )


def _one_or_each(values: dict[Phase, T], default: T) -> T | dict[Phase, T]:
    if len(set(values.values())) == 1:
        return next(iter(values.values()))
    return {phase: value for phase, value in values.items() if value != default}
