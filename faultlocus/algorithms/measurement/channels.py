"""A site's channels, sorted the ways that detection needs."""

from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from faultlocus.grid.site import LINE_TO_LINE, PHASE_WEIGHTS, Channel, Site
from faultlocus.phasors import PHASES, Complexes, Floats, Indices

Number = TypeVar("Number", np.float64, np.complex128)

ABSENT = -1
GENERATOR_CLASSES = ("generator.", "pvsystem.", "storage.")
SOURCE_CLASSES = ("vsource.", "isource.", *GENERATOR_CLASSES)
DEAD_BUS_SHARE = 0.005  # of the highest voltage: a bus below it is dead, whatever its voltage level
# Voltages below about 3 % of their level give no angle; this is that share squared.
FAINT_VOLTAGE_WEIGHT = 1e-3


@dataclass(frozen=True)
class Terminal:
    """A measured current and the voltage nearest to it, as columns of `Layout.by_phase`, or `ABSENT`."""

    currents: Indices
    voltages: Indices
    element: str  # lower case
    is_source: bool  # a model's source, whose measured current flows out of the network
    is_residual: bool  # only the sum of the phases is measured; it stands in the first place

    @property
    def is_generator(self) -> bool:
        return self.element.startswith(GENERATOR_CLASSES)


class Layout:
    @staticmethod
    def of(site: Site) -> "Layout":
        stations = tuple(site.station_numbers.tolist())
        return _cached_layout(site.channels, stations, site.network is not None, site.detection.min_fault_current_a)

    def __init__(
        self, channels: tuple[Channel, ...], stations: tuple[int, ...], has_model: bool, min_fault_a: float
    ) -> None:
        self.has_model = has_model
        self.min_fault_a = min_fault_a
        self.is_current = np.array([channel.is_current for channel in channels])
        self.stations = np.array(stations)
        self.in_station: Floats = np.eye(self.stations.max() + 1)[self.stations]  # [channel, station]
        self.is_residual = np.array([channel.phase == "residual" for channel in channels])
        # A positive-sequence channel is referred to phase A.
        self.phases = np.array([max(PHASES.find(channel.phase[0]), 0) for channel in channels])

        members: dict[tuple[str, str], list[int]] = {}  # by bus and element
        for number, channel in enumerate(channels):
            members.setdefault((channel.bus, (channel.element or "").lower()), []).append(number)
        numbers = {key: number for number, key in enumerate(members)}
        self.points = np.array([numbers[c.bus, (c.element or "").lower()] for c in channels])

        self._derived: list[tuple[Indices, Floats]] = []  # the channels, and their weights, that give a further column
        self.sources = np.arange(len(channels))  # [column of `by_phase`]: a channel that it comes from
        points = {key: self._columns(channels, numbers) for key, numbers in members.items()}
        points = {key: columns for key, columns in points.items() if columns.max() != ABSENT}
        # [column of `by_phase`]: it stands for all three phases, so it cannot tell which are faulted.
        self.is_lumped = np.array([channels[number].phase in ("pos", *LINE_TO_LINE) for number in self.sources])
        self.is_lumped[len(channels) :] = False
        self.buses = [by_phase for (_, element), by_phase in points.items() if not element]
        self.terminals = [
            Terminal(
                by_phase,
                points[bus, ""] if (bus, "") in points else self._nearest_voltages(by_phase),
                element,
                self.has_model and element.startswith(SOURCE_CLASSES),
                bool(self.is_residual[self.sources[by_phase.max()]] and np.count_nonzero(by_phase != ABSENT) == 1),
            )
            for (bus, element), by_phase in points.items()
            if element
        ]

        # [channel]: the channel of the voltage at which it is measured, or `ABSENT`
        self.own_voltages = np.arange(len(channels))
        for terminal in self.terminals:
            is_real = (terminal.currents != ABSENT) & (terminal.currents < len(channels))
            self.own_voltages[terminal.currents[is_real]] = np.append(self.sources, ABSENT)[terminal.voltages[is_real]]

    def _columns(self, channels: tuple[Channel, ...], numbers: list[int]) -> Indices:
        """[phase]: the columns of `by_phase` that hold one bus's voltages or one terminal's currents."""
        columns = np.full(3, ABSENT)
        real = [number for number in numbers if channels[number].phase != "pos"]
        for number in real:
            if channels[number].phase in tuple(PHASES):
                columns[self.phases[number]] = number
        weights = np.array([PHASE_WEIGHTS[channels[number].phase] for number in real]).real.reshape(-1, 3)
        rank = np.linalg.matrix_rank(weights) if real else 0
        # An open delta gives the phases without their zero sequence.
        is_open_delta = rank == 2 and not weights.sum(axis=1).any()
        if rank == 3 or is_open_delta:
            for phase in np.flatnonzero(columns == ABSENT):
                columns[phase] = len(self.sources)
                self._derived.append((np.array(real), np.linalg.pinv(weights)[phase]))
                self.sources = np.append(self.sources, real[0])
        elif columns.max() == ABSENT:
            columns[0] = next((n for n in numbers if self.is_current[n] or not self.is_residual[n]), ABSENT)
        return columns

    def _nearest_voltages(self, currents: Indices) -> Indices:
        stations = self.stations[self.sources]
        same_station = [bus for bus in self.buses if stations[bus.max()] == stations[currents.max()]]
        return (same_station or self.buses or [np.full(3, ABSENT)])[0]

    def by_phase(self, values: NDArray[Number]) -> NDArray[Number]:
        """`values` [..., channel] with further columns: the phases that follow from line-to-line and residual
        channels, and NaN for `ABSENT`. `buses` and `terminals` hold numbers of these columns.
        """
        derived: list[NDArray[Number]] = [
            values[..., channels] @ weights[:, None] for channels, weights in self._derived
        ]
        return np.concatenate([values, *derived, np.full((*values.shape[:-1], 1), np.nan)], axis=-1)

    def largest_of_point(self, values: Floats) -> Floats:
        """For each channel, the largest value among the phases of its bus or terminal. NaN counts as 0."""
        largest = np.zeros(self.points.max() + 1)
        np.fmax.at(largest, self.points, values)
        by_channel: Floats = largest[self.points]
        return by_channel

    def angle_weights(self, level: Floats) -> Floats:
        """Weights that put the channels which set the angle reference in per unit, and leave out the rest."""
        sets_angle = (~self.is_current if self.buses else self.is_current) & ~self.is_residual
        sets_angle = sets_angle & (level > DEAD_BUS_SHARE * level[sets_angle].max(initial=0))
        return np.divide(1, level**2, out=np.zeros(len(level)), where=sets_angle)

    def station_turns(self, start: Complexes, end: Complexes, weights: Floats) -> Complexes:
        """For each channel, the unit phasor by which its station as a whole turned between two states."""
        products = or_zero(end * start.conj()) * weights
        common = unit(products.sum() + FAINT_VOLTAGE_WEIGHT)
        turns: Complexes = unit(products @ self.in_station + FAINT_VOLTAGE_WEIGHT * common)[self.stations]
        return turns


_cached_layout = lru_cache(maxsize=256)(Layout)


def unit(phasors: Complexes) -> Complexes:
    """The same angles with a magnitude of 1. Zero gives 1."""
    turns: Complexes = np.exp(1j * np.angle(phasors))
    return turns


def or_zero(phasors: Complexes) -> Complexes:
    """With 0 for NaN. `np.nan_to_num` takes ten times as long on a few dozen values."""
    return np.where(np.isnan(phasors), 0, phasors)


def latest(rows: Complexes) -> Complexes:
    """[channel]: the last value of each column that is not NaN, if it has one."""
    last = len(rows) - 1 - np.argmax(~np.isnan(rows[::-1]), axis=0)
    values: Complexes = rows[last, np.arange(rows.shape[1])]
    return values
