"""A recording whose columns of real numbers are waveforms, or pair up as phasors."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from faultlocus.errors import InputError
from faultlocus.phasors import Complexes, Flags, Floats, Quality, Timing
from faultlocus.protocols.c37118.quality import quality_by_stat
from faultlocus.protocols.columns.angles import FULL_TURNS, angle_unit_of
from faultlocus.protocols.columns.labels import (
    DERIVED,
    PLAIN_SPELLINGS,
    STATUS,
    TERSE_SPELLINGS,
    Column,
    Pair,
    magnitudes_of,
    pair_up,
)
from faultlocus.protocols.columns.window_mark import PARTS
from faultlocus.protocols.recording import LARGEST_VALUE, Chunk, Hints, Nanoseconds, Recording, Signal, settle

FASTEST_PMU_HZ = 250
FASTEST_RMS_LOG_HZ = 120  # two values a cycle; a waveform needs four
FREQUENCY = re.compile(r"freq|frec|(?:^|[\W_])(?:fq?|hz)(?:$|[\W_])", re.IGNORECASE)
ALL_FLAGS = sum(Quality)
STAT_VALIDITY_AND_CLOCK = 0xE000  # historians put codes of their own in the lower bits


class ColumnRecording(Recording):
    """A format gives `_rows`, and calls `_interpret` once it knows its columns and its rate."""

    def _rows(self, places: Sequence[int]) -> Iterator[tuple[Nanoseconds, Floats]]:
        """The times, and the values as [row, place] in the columns' own units. Digital channels follow the columns."""
        raise NotImplementedError

    def chunks(self, wanted: Sequence[int]) -> Iterator[Chunk]:
        if self.is_waveform:
            scales = np.array([self._columns[index].scale for index in wanted])
            for times_ns, values in self._plausible_rows(wanted):
                yield Chunk(wanted, times_ns, values * scales)
            return
        pairs = [self._pairs[index] for index in wanted]
        statuses = [self._statuses_of(pair) for pair in pairs]
        status_places = sorted({place for places in statuses for place in places})
        halves = [pair.first for pair in pairs] + [pair.second for pair in pairs]
        for times_ns, values in self._plausible_rows(halves + status_places):
            firsts, seconds, words = np.split(values, [len(pairs), len(halves)], axis=1)
            flags = dict(zip(status_places, self._flags(words).T, strict=True)) if status_places else {}
            quality = np.zeros(firsts.shape, dtype=np.uint8, order="F")
            for position, places in enumerate(statuses):
                for place in places:
                    quality[:, position] |= flags[place]
            yield Chunk(wanted, times_ns, self._phasors(pairs, firsts, seconds), quality)

    def digital_chunks(self, wanted: Sequence[int]) -> Iterator[Chunk]:
        for times_ns, values in self._plausible_rows([len(self._columns) + index for index in wanted]):
            yield Chunk(wanted, times_ns, values)

    def _interpret(self, station: str, columns: Sequence[Column], hints: Hints, exported: Timing | None) -> None:
        self._columns = list(columns)
        if exported:
            self.nominal_hz, self.rate_hz = exported.nominal_hz, exported.rate_hz
            self.is_export, self.filter_s = True, exported.filter_s
            self._pairs = [
                Pair(column.name.removesuffix(PARTS[0]), place, place + 1, is_polar=True)
                for place, column in enumerate(columns[:-2])
                if column.name.endswith(PARTS[0])
            ]
        else:
            self._pairs = self._find_pairs()
        self._status_stems = {
            place: _words(column.name[: status.start()])
            for place, column in enumerate(columns)
            if (status := STATUS.search(column.name))
        }
        self.is_waveform = not self._pairs
        named = self._columns if self.is_waveform else [self._as_one_column(pair) for pair in self._pairs]
        derived = self._derived_places() if self.is_waveform else set()
        self.signals = [
            Signal(
                station,
                place + 1,
                column.name,
                column.quantity,
                phase=column.phase,
                circuit=column.circuit,
                aliases=column.aliases,
                skew_s=column.skew_s,
                is_derived=place in derived,
                has_ratio=column.has_ratio,
                doubt=column.doubt,
            )
            for place, column in enumerate(named)
        ]
        if not self.signals:
            raise InputError(f"{self.path}: holds no analog channel")
        if self._pairs:
            self._settle_angle_units(hints)
            self.nominal_hz = self.nominal_hz or self._reported_nominal_hz()

    def _find_pairs(self) -> list[Pair]:
        if not self._columns:
            return []
        if FASTEST_RMS_LOG_HZ < self.rate_hz <= FASTEST_PMU_HZ and self._has_four_samples_a_cycle():
            return []
        if self.rate_hz <= FASTEST_PMU_HZ:
            return pair_up(self._columns, PLAIN_SPELLINGS + TERSE_SPELLINGS) or self._lone_magnitudes()
        # A relay may store a few phasors beside its waveforms. The waveforms are the better source.
        pairs = pair_up(self._columns, PLAIN_SPELLINGS)
        paired = {place for pair in pairs for place in (pair.first, pair.second)}
        others = [column for place, column in enumerate(self._columns) if place not in paired]
        waveforms = sum(bool(c.quantity or re.fullmatch(r"[vui]_?l?[abc123]", c.name, re.I)) for c in others)
        return [] if waveforms >= 3 else pairs

    def _derived_places(self) -> set[int]:
        """Angles, what is named as computed, and what pairs up with an angle and is never negative."""
        places = {p for p, column in enumerate(self._columns) if column.angle_unit or DERIVED.search(column.name)}
        if paired := [pair.first for pair in pair_up(self._columns, PLAIN_SPELLINGS) if pair.second in places]:
            places |= {
                p for p, values in zip(paired, self._first_rows(paired).T, strict=True) if not (values < 0).any()
            }
        return places if len(places) < len(self._columns) else set()

    def _has_four_samples_a_cycle(self) -> bool:
        """Relays' filtered waveforms come at a PMU's rate, but change their sign every second row."""
        values = np.nan_to_num(self._first_rows(range(len(self._columns))))
        opposed = -(values[2:] * values[:-2]).sum(axis=0) > (values**2).sum(axis=0) / 2
        return bool(opposed.sum() >= 3)

    def _first_rows(self, places: Sequence[int]) -> Floats:
        return next((values for _, values in self._plausible_rows(places)), np.empty((0, len(places))))

    def _lone_magnitudes(self) -> list[Pair]:
        """A historian's RMS values are too slow for waveforms and never negative."""
        is_signed = (self._first_rows(range(len(self._columns))) < 0).any(axis=0)
        if self.rate_hz > FASTEST_RMS_LOG_HZ or is_signed.mean() >= 0.5:
            return []
        self.warn("no column pairs up with an angle, so all are read as RMS magnitudes with an angle of 0")
        return magnitudes_of(self._columns)

    def _as_one_column(self, pair: Pair) -> Column:
        first = self._columns[pair.first]
        shared = [pair.name.rpartition(":")[2]] if ":" in pair.name else []
        return replace(first, name=pair.name, aliases=(first.name, *first.aliases, *shared))

    def _settle_angle_units(self, hints: Hints) -> None:
        open_pairs = [pair for pair in self._pairs if pair.is_polar and pair.first != pair.second]
        open_pairs = [pair for pair in open_pairs if not self._columns[pair.second].angle_unit]
        if not open_pairs:
            return
        places = [pair.second for pair in open_pairs]
        unit = hints.angle_unit or angle_unit_of(angles for _, angles in self._plausible_rows(places))
        if unit is None:
            raise InputError(
                f"{self.path}: the angles in {self._columns[places[0]].name!r} may be degrees or radians. "
                + settle("angle_unit", "deg", "rad")
            )
        for place in places:
            self._columns[place] = replace(self._columns[place], unit=unit)

    def _reported_nominal_hz(self) -> float | None:
        if places := [place for place, column in enumerate(self._columns) if FREQUENCY.search(column.name)]:
            for _, values in self._plausible_rows(places):
                return next((hz for hz in (50.0, 60.0) if (np.abs(values - hz) < 2).mean(axis=0).max() > 0.5), None)
        return None

    def _plausible_rows(self, places: Sequence[int]) -> Iterator[tuple[Nanoseconds, Floats]]:
        try:
            for times_ns, values in self._rows(places):
                if len(times_ns):
                    is_plain = values.min(initial=0) > -LARGEST_VALUE and values.max(initial=0) < LARGEST_VALUE
                    yield times_ns, values if is_plain else np.where(np.abs(values) < LARGEST_VALUE, values, np.nan)
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}") from None

    def _statuses_of(self, pair: Pair) -> list[int]:
        """The columns that vouch for a phasor: those whose name, without the word "status", begins its own."""
        if self.is_export:
            return [pair.second + 1]
        names = [_words(self._columns[place].name) for place in (pair.first, pair.second)]
        return [place for place, stem in self._status_stems.items() if any(name[: len(stem)] == stem for name in names)]

    def _flags(self, words: Floats) -> Flags:
        whole = np.nan_to_num(words).astype(np.int64)
        if self.is_export:
            return (whole & ALL_FLAGS).astype(np.uint8)
        flags: Flags = quality_by_stat()[whole & STAT_VALIDITY_AND_CLOCK]
        return flags

    def _phasors(self, pairs: Sequence[Pair], firsts: Floats, seconds: Floats) -> Complexes:
        phasors = np.empty(firsts.shape, dtype=complex, order="F")
        for column, pair in enumerate(pairs):
            first, second = firsts[:, column] * self._columns[pair.first].rms_scale, seconds[:, column]
            if pair.is_polar:
                turns = second * (
                    (pair.first != pair.second) / FULL_TURNS[self._columns[pair.second].angle_unit or "deg"]
                )
                # Single precision is a PMU's own, and its sines are ten times as quick.
                angle_rad = ((turns - np.rint(turns)) * (2 * np.pi)).astype(np.float32)
                first[first < 0] = np.nan
                np.multiply(first, np.cos(angle_rad), out=phasors.real[:, column])
                np.multiply(first, np.sin(angle_rad), out=phasors.imag[:, column])
            else:
                phasors[:, column] = first + 1j * second * self._columns[pair.second].rms_scale
        # Historians fill a drop-out with zeros, where even a dead line would show noise.
        if not (self.is_export or firsts[:, 0].all()):
            phasors[~(firsts.any(axis=1) | seconds.any(axis=1))] = np.nan
        return phasors


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())
