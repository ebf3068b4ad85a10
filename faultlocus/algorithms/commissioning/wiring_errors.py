"""The errors that are made in wiring PMUs and in writing site files, each as the correction that undoes it."""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from faultlocus.algorithms.commissioning.corrections import Correction
from faultlocus.algorithms.commissioning.expectation import Expectation
from faultlocus.grid.site import Site
from faultlocus.phasors import Bools, Complexes, Indices

# In χ². A wiring error with an amount to choose fits by chance more easily, so it costs more.
PLAIN_COST, AMOUNT_COST, RARE_COST = 18.0, 26.0, 4.0
ROOT_3 = math.sqrt(3)
MIN_RATIO_ERROR = 0.03
# What transformer taps, 1 A and 5 A windings, and kilovolts make of a ratio. A measured one snaps to these.
USUAL_RATIOS = np.array([1.2, 1.25, 1.5, 2, 2.5, 3, 4, 5, 10, 100, 1000, math.sqrt(2), ROOT_3])
ORDERS = {
    "ACB": "phases B and C are swapped",
    "CBA": "phases A and C are swapped",
    "BAC": "phases A and B are swapped",
    "CAB": "the phases are rotated (A carries B)",
    "BCA": "the phases are rotated (A carries C)",
}


@dataclass(frozen=True, eq=False)
class Part:
    """Channels that one wiring error can spoil together: a measurement, a station, or all of a kind."""

    name: str
    channels: Indices
    trios: Indices  # [measurement, phase]: the channels of those that have all three phases
    is_station: bool = False


def parts_of(site: Site, usable: Bools) -> list[Part]:
    def part(name: str, is_in: Bools, is_station: bool = False) -> Part:
        columns: dict[int, dict[str, int]] = {}
        for column in np.flatnonzero(is_in & usable).tolist():
            columns.setdefault(site.channels[column].measurement, {})[site.channels[column].phase] = column
        trios = [[each[phase] for phase in "ABC"] for each in columns.values() if each.keys() >= set("ABC")]
        return Part(name, np.flatnonzero(is_in & usable), np.array(trios, np.intp).reshape(-1, 3), is_station)

    numbers, stations = np.array([channel.measurement for channel in site.channels]), site.station_numbers
    parts = [part(entry_name(site, number), numbers == number) for number in range(len(site.measurements))]
    for station, first in zip(*np.unique(stations, return_index=True), strict=True):
        parts.append(part(site.channels[first].station or "the PMU", stations == station, is_station=True))
    for name, is_in in (("all voltages", ~site.is_current), ("all currents", site.is_current), ("all PMUs", usable)):
        if len(set(stations[is_in])) > 1:
            parts.append(part(name, is_in))
    return [each for each in parts if len(each.channels)]


def entry_name(site: Site, number: int) -> str:
    entry = site.measurements[number]
    what = f"current into {entry.current}" if entry.current else f"voltage at {entry.voltage}"
    return f"{entry.station}, {what}" if entry.station else what


def reorderings(part: Part) -> Iterator[Correction]:
    for order, words in ORDERS.items() if len(part.trios) else ():
        sources = np.arange(part.channels.max() + 1)
        sources[part.trios] = part.trios[:, ["ABC".index(phase) for phase in order]]
        yield replace(Correction.of("phases", words, PLAIN_COST, part.channels), sources=sources[part.channels])


def reversals(site: Site, part: Part) -> Iterator[Correction]:
    channels, is_current = part.channels, site.is_current[part.channels[0]]
    device, cost = ("CT", PLAIN_COST) if is_current else ("VT", PLAIN_COST + RARE_COST)
    yield Correction.of("polarity", f"the {device}s are reversed", cost, channels, -1)
    if len({site.channels[channel].measurement for channel in channels}) == 1:
        for count in range(1, len(channels)):
            for some in combinations(channels, count):
                words = f"the {device} is reversed on phase {' and '.join(site.channels[each].phase for each in some)}"
                yield Correction.of(
                    "polarity", words, cost + count, channels, np.where(np.isin(channels, some), -1 + 0j, 1)
                )


class WiringErrors:
    """Proposes corrections for data that do not fit the expected readings."""

    def __init__(self, expectation: Expectation, silent: Bools, nominal_hz: float) -> None:
        self._expectation, self._silent, self._nominal_hz = expectation, silent, nominal_hz
        self._site = expectation.model.grid.site

    def of(self, part: Part, phasors: Complexes, others: Sequence[Part]) -> Iterator[Correction]:
        is_current = self._site.is_current[part.channels]
        if part.is_station:
            yield from reorderings(part)
            yield from self._clock(part, phasors)
            yield from self._exchanges(part, others)
        elif is_current.any() and not is_current.all():
            yield from reorderings(part)
        elif self._silent[part.channels].any():
            yield from self._dead(part, phasors)
        else:
            rewirings = [*reorderings(part), *reversals(self._site, part)]
            yield from rewirings
            yield from self._ratios(part, phasors)
            if not is_current.any():
                yield from self._line_to_line(part)
            for rewiring in rewirings:
                if ratio := self._ratio(part, rewiring.applied_to(phasors), np.ones(len(is_current), bool)):
                    yield rewiring.followed_by(ratio)
            for reordering in reorderings(part) if is_current.all() else ():
                yield from (reordering.followed_by(reversal) for reversal in reversals(self._site, part))

    def _ratios(self, part: Part, phasors: Complexes) -> Iterator[Correction]:
        count = len(part.channels)
        for is_wrong in np.vstack([np.ones(count, bool), *(np.eye(count, dtype=bool) if 1 < count <= 3 else ())]):
            if correction := self._ratio(part, phasors, is_wrong):
                yield correction

    def _ratio(self, part: Part, phasors: Complexes, is_wrong: Bools) -> Correction | None:
        expectation, channels = self._expectation, part.channels[is_wrong]
        aligned = expectation.aligned(phasors)
        direction = aligned[channels].view(float) @ expectation.rows_of(channels)
        gain = 1 - direction @ expectation.residual(aligned) / (direction @ direction)
        if not gain > 0 or abs(math.log(gain)) < MIN_RATIO_ERROR:
            return None
        which = "" if is_wrong.all() else f" on phase {self._site.channels[channels[0]].phase}"
        words, chosen = wrong_ratio(gain, 1 / (gain * float(np.linalg.norm(direction))), which)
        return Correction.of("ratio", words, AMOUNT_COST, part.channels, np.where(is_wrong, complex(chosen), 1))

    def _line_to_line(self, part: Part) -> Iterator[Correction]:
        words = "the magnitudes are line-to-line, √3 times those to earth"
        yield Correction.of("line-to-line", words, PLAIN_COST, part.channels, 1 / ROOT_3)
        words = (
            "these are line-to-line voltages. The change below holds only while the phases are balanced, "
            "so have the PMU send the voltages to earth if it can"
        )
        for angle_deg in (-30, 30):
            gain = cmath.rect(1 / ROOT_3, math.radians(angle_deg))
            yield Correction.of("line-to-line", words, PLAIN_COST + 1, part.channels, gain)

    def _clock(self, part: Part, phasors: Complexes) -> Iterator[Correction]:
        expectation, channels = self._expectation, part.channels
        if (
            expectation.is_unsynchronised[channels].any()
            or len(channels) == (expectation.step.usable & ~expectation.is_unsynchronised).sum()
        ):
            return
        is_voltage = ~self._site.is_current[channels]
        others = np.setdiff1d(np.flatnonzero(expectation.step.usable & ~expectation.is_unsynchronised), channels)
        agreement = np.exp(1j * np.angle(expectation.readings * phasors.conj())) * np.where(
            self._site.is_current, 1e-3, 1
        )
        angle = float(np.angle(agreement[channels].sum() / agreement[others].sum()))
        aligned = expectation.aligned(Correction.of("clock", "", 0, channels, cmath.rect(1, angle)).applied_to(phasors))
        direction = (1j * aligned[channels]).view(float) @ expectation.rows_of(channels)
        angle -= direction @ expectation.residual(aligned) / (direction @ direction)
        offset_us = abs(angle) / (2 * math.pi * self._nominal_hz) * 1e6
        words = (
            f"its angles {'lag' if angle > 0 else 'lead'} by {abs(math.degrees(angle)):.1f}°, as from a clock that is "
            f"{offset_us:.0f} µs off. Repair its time source: the change below holds only while the offset stays"
        )
        # Of two clocks that disagree, the first station's is taken to be the right one.
        cost = AMOUNT_COST + (channels[0] == 0) + RARE_COST * (not is_voltage.any())
        yield Correction.of("clock", words, cost, channels, cmath.rect(1, angle))

    def _exchanges(self, part: Part, others: Sequence[Part]) -> Iterator[Correction]:
        def shape(station: Part) -> list[tuple[bool, str]]:
            return [(self._site.channels[c].is_current, self._site.channels[c].phase) for c in station.channels]

        for other in others:
            if other.is_station and other is not part and shape(other) == shape(part):
                both = np.concatenate([part.channels, other.channels])
                correction = Correction.of("bus", f"it and {other.name} are each on the other's bus", AMOUNT_COST, both)
                yield replace(correction, sources=np.concatenate([other.channels, part.channels]))

    def _dead(self, part: Part, phasors: Complexes) -> Iterator[Correction]:
        """A current of nothing may be true, so it is dead only if the rest call for another value."""
        expectation, channels = self._expectation, part.channels[self._silent[part.channels]]
        aligned, rows = expectation.aligned(phasors), expectation.rows_of(channels)
        lacking = np.linalg.lstsq(rows.T, -expectation.residual(aligned))[0].view(complex)
        turns = expectation.aligned(np.where(phasors == 0, 1e-12, phasors)) / np.where(phasors == 0, 1e-12, phasors)
        correction = dead(self._site, channels, PLAIN_COST + 2 * len(channels))
        yield replace(correction, fill=(aligned[channels] + lacking) / turns[channels])


def wrong_ratio(factor: float, error: float, which: str = "") -> tuple[str, float]:
    """The words for readings that need this factor, and the factor rounded. `error` is a share of it."""
    usual = np.concatenate([USUAL_RATIOS, 1 / USUAL_RATIOS])
    nearest = float(usual[np.abs(np.log(usual / factor)).argmin()])
    words = (
        f"the ratio is wrong{which}: it reads {1 / factor:.3g} times what it should, give or take "
        f"{max(200 * error, 1):.0f} %. Take the exact figure from the nameplate"
    )
    return words, nearest if abs(math.log(nearest / factor)) < 2 * error else float(f"{factor:.3g}")


def dead(site: Site, channels: Indices, cost: float = 0) -> Correction:
    names = ", ".join(str(site.channels[channel].source) for channel in channels)
    words = f"nothing is read on {names}. Look at the wiring, the fuses and the test switches; until then, leave it out"
    return Correction.of("dead", words, cost, channels, 0)
