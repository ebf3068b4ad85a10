"""A correction: what undoes one wiring error, on the data and in the site file."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self, TypeVar

import numpy as np

from faultlocus.grid.site import Measurement, Phase, Site
from faultlocus.phasors import Complexes, Indices

Kind = Literal[
    "phases",
    "polarity",
    "ratio",
    "line-to-line",
    "clock",
    "bus",
    "dead",
    "missing",
    "unlocked",
    "switches",
    "model",
    "drift",
    "stations",
]
Changes = dict[int, Measurement | None]  # by index into `Site.measurements`; None removes the entry
T = TypeVar("T")
# Line-to-line voltages lack the zero sequence, so that a scale and an angle correct them only while all is balanced.
LINE_TO_LINE_CLASS = 10


@dataclass(frozen=True, eq=False)
class Correction:
    """Channel `channels[k]` should read `gain[k]` times what channel `sources[k]` does, plus `fill[k]`."""

    kind: Kind
    words: str
    cost: float  # in χ²: how much less likely this wiring error is than none
    channels: Indices
    sources: Indices
    gain: Complexes
    fill: Complexes | float = 0  # stands in for a dead channel, whose gain is 0
    alternatives: tuple["Correction", ...] = field(default=(), repr=False)  # explain the data about as well

    @classmethod
    def of(cls, kind: Kind, words: str, cost: float, channels: Indices, gain: Complexes | complex = 1) -> Self:
        return cls(kind, words, cost, channels, channels, np.ones(len(channels), complex) * gain)

    def applied_to(self, phasors: Complexes) -> Complexes:
        result = phasors.copy()
        result[self.channels] = phasors[self.sources] * self.gain + self.fill
        return result

    def followed_by(self, other: "Correction") -> Self:
        """Both at once, where `other` only scales the same channels."""
        words = f"{self.words}; {other.words}"
        return replace(self, words=words, cost=self.cost + other.cost, gain=self.gain * other.gain)


def corrected(phasors: Complexes, corrections: Sequence[Correction]) -> Complexes:
    for correction in corrections:
        phasors = correction.applied_to(phasors)
    return phasors


def site_changes(site: Site, corrections: Sequence[Correction]) -> Changes:
    """The entries of the site file that the corrections touch, as they should be."""
    sources, factors = np.arange(len(site.channels)), site.corrections
    for correction in corrections:
        sources[correction.channels], factors[correction.channels] = (
            sources[correction.sources],
            factors[correction.sources] * correction.gain,
        )
    changes: Changes = {}
    for number in sorted(
        {site.channels[channel].measurement for correction in corrections for channel in correction.channels}
    ):
        columns = [c for c, channel in enumerate(site.channels) if channel.measurement == number and factors[c]]
        if not columns:
            changes[number] = None
            continue
        entry = _with_factors(site.measurements[number], {site.channels[c].phase: factors[c] for c in columns})
        wiring = {site.channels[c].phase: site.channels[sources[c]].source for c in columns}
        entry = entry.model_copy(update={"station": site.channels[sources[columns[0]]].station, "channels": wiring})
        if any(
            correction.kind == "line-to-line" and correction.gain.imag.any() and columns[0] in correction.channels
            for correction in corrections
        ):
            entry = entry.model_copy(update={"accuracy_class": LINE_TO_LINE_CLASS})
        changes[number] = entry
    return changes


def changed_site(site: Site, changes: Changes) -> Site:
    entries = [changes.get(number, entry) for number, entry in enumerate(site.measurements)]
    return Site(**{**dict(site.model_dump()), "measurements": [entry for entry in entries if entry]})


def _with_factors(entry: Measurement, factors: dict[Phase, complex]) -> Measurement:
    flipped = {phase: abs(cmath.phase(value)) > math.radians(179.9) for phase, value in factors.items()}
    scales = {phase: float(f"{abs(value):.5g}") for phase, value in factors.items()}
    angles = {p: 0 if flipped[p] else round(math.degrees(cmath.phase(value)), 2) for p, value in factors.items()}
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
