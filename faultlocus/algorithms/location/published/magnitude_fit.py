"""The point and resistance of the fault whose voltage magnitudes come nearest to those measured."""

import math
from dataclasses import dataclass
from typing import get_args

import numpy as np

from faultlocus.algorithms.location.base import UnsuitableError
from faultlocus.algorithms.location.published.search import carrying, fault_paths, sweep
from faultlocus.algorithms.network.linear import LinearNetwork, Thevenin, between
from faultlocus.events import FaultType
from faultlocus.grid.network import Element, with_earth
from faultlocus.phasors import Complexes, Floats, Indices

FAULT_TYPES: tuple[FaultType, ...] = get_args(FaultType)
NEAREST_LINES, LINES_TO_SOURCE = 12, 8
MOVES = 3
TYPES_REFINED = 3
SWEEP_ROUNDS = 4  # steps of 0.6 % of a line
NEWTON_STEPS = 4
STEP = 1e-5  # of the solidity, for its derivative
# Standard deviations of a sag: a meter's resolution, and the share of the deepest that loads and inverters change.
MIN_ERROR, MODEL_ERROR = 2e-4, 0.01
MAX_UNEXPLAINED = 0.3  # of the norm of the weighted sags
# No answer is better than one of two that fit alike and lie this share of the feeder's length apart.
RIVAL_RESIDUAL, FAR_SHARE = 1.6, 0.25


@dataclass(frozen=True)
class Sags:
    channels: Indices
    depth: Floats  # [channel]: the drop in magnitude, as a share of the magnitude before
    noise: Floats

    @property
    def weights(self) -> Floats:
        return np.asarray(1 / np.sqrt(self.noise**2 + MIN_ERROR**2 + (MODEL_ERROR * self.depth.max()) ** 2))


@dataclass(frozen=True)
class Point:
    line: Element
    fraction: float
    fault_type: FaultType
    resistance_ohm: float
    current_a: Complexes  # [phase]
    residual: float


@dataclass(frozen=True)
class _Trial:
    """One type of fault on a few lines."""

    sags: Sags
    paths: Floats  # [phase, path]
    thevenin: Thevenin
    open_v: Complexes  # [line, end, phase]: the voltages if the fault drew nothing
    open_readings: Complexes  # [channel]: and the readings then, over those before
    gain: Complexes  # [line, end, channel, phase]

    def at(self, fractions: Floats) -> tuple[Floats, Complexes, Floats]:
        """The best resistances [line, point], their currents [line, point, phase] and their residuals."""
        # In the modes of the Thevenin impedance, the current is a voltage over an impedance plus the resistance.
        mode_ohm, modes = np.linalg.eig(self.paths.T @ self.thevenin.at(fractions) @ self.paths)
        mode_v = np.linalg.solve(modes, (between(self.open_v, fractions) @ self.paths)[..., None])[..., 0]
        gain, size_ohm = between(self.gain, fractions) @ self.paths @ modes, np.abs(mode_ohm).mean(axis=-1)
        weights = self.sags.weights

        def mode_a(solidity: Floats) -> Complexes:
            """Solidity is |Z| / (|Z| + R), in which a sag is nearly linear."""
            return np.asarray(mode_v / (mode_ohm + (size_ohm * (1 / solidity - 1))[..., None]))[..., None]

        def misfit(solidity: Floats) -> Floats:
            readings = self.open_readings + (gain @ mode_a(solidity))[..., 0]
            return np.asarray((1 - np.abs(readings) - self.sags.depth) * weights)

        solidity = np.full(fractions.shape, min(max(self.sags.depth.max(), 0.05), 0.9))
        for _ in range(NEWTON_STEPS):
            here = misfit(solidity)
            slope = (misfit(solidity + STEP) - here) / STEP
            solidity -= (slope * here).sum(axis=-1) / (slope**2).sum(axis=-1).clip(1e-30)
            solidity = solidity.clip(STEP, 1)
        current_a = (self.paths @ modes @ mode_a(solidity))[..., 0]
        return size_ohm * (1 / solidity - 1), current_a, np.linalg.norm(misfit(solidity), axis=-1)

    def residual(self, fractions: Floats) -> Floats:
        return self.at(fractions)[2]


class MagnitudeFit:
    def __init__(self, linear: LinearNetwork, gain: Complexes) -> None:
        """`gain` is [node, channel]: each channel's relative change for an ampere drawn from each node."""
        self._linear, self._gain = linear, gain
        self._topology = topology = linear.topology
        self._numbers = {line: number for number, line in enumerate(linear.lines)}
        self._buses = np.array([[topology.bus_numbers[bus] for bus in line.buses] for line in linear.lines])
        self._is_live = np.abs(with_earth(linear.normal_v)[linear.ends[:, 0]]).max(axis=1) > 1
        from_source_m = topology.distances_m(topology.main_source_bus)
        self._reach_m = from_source_m[np.isfinite(from_source_m)].max()

    def around(self, bus: str, sags: Sags, fault_type: FaultType | None) -> list[Point]:
        """The best points of a few lines, the best first. With no type given, the likeliest types compete."""
        response_a = np.zeros(len(self._linear.normal_v), complex)
        starts = [self._try(bus, sags, kind, response_a) for kind in ([fault_type] if fault_type else FAULT_TYPES)]
        starts = sorted(filter(None, starts), key=_least_residual)[:TYPES_REFINED]
        points = min((self._refine(start, sags) for start in starts), key=_least_residual, default=[])
        if not points or points[0].residual > MAX_UNEXPLAINED * np.linalg.norm(sags.depth * sags.weights):
            raise UnsuitableError("finds no fault in this network that explains the sags")
        self._refuse_far_rivals(points)
        return points

    def _refuse_far_rivals(self, points: list[Point]) -> None:
        best = points[0]
        for rival in points[1:]:
            if rival.residual <= RIVAL_RESIDUAL * best.residual:
                apart_m = self._topology.apart_m((best.line.name, best.fraction), (rival.line.name, rival.fraction))
                if apart_m > FAR_SHARE * self._reach_m:
                    raise UnsuitableError(
                        f"cannot tell {best.line.name} from {rival.line.name}, {apart_m / 1000:.2g} km away: "
                        "it needs a meter between them"
                    )

    def _refine(self, points: list[Point], sags: Sags) -> list[Point]:
        """Move on to the lines around the best point, with what loads and generators do in that fault's sag."""
        linear = self._linear
        response_a: Complexes = np.zeros(len(linear.normal_v), complex)
        for _ in range(MOVES):
            best = points[0]
            fault_a = np.zeros(len(response_a) + 1, complex)
            fault_a[linear.ends[self._numbers[best.line]]] = np.outer(
                [1 - best.fraction, best.fraction], best.current_a
            )
            during_v = linear.normal_v + linear.voltages(response_a + fault_a[:-1])
            response_a = linear.onto_nodes(linear.beyond_a(during_v) - linear.beyond_a(linear.normal_v))
            points = self._try(best.line.buses[round(best.fraction)], sags, best.fault_type, response_a)
        return points

    def _shortlist(self, bus: str, fault_type: FaultType) -> Indices:
        """The lines nearest to a bus, and some along its way to the source: faults there sag the same meters."""
        lines = carrying(self._linear.ends, fault_type)
        lines = lines[self._is_live[lines]]
        away_m = self._topology.distances_m(bus)[self._buses[lines]].min(axis=1)
        way = [self._numbers[line] for line in self._topology.path_to_source(bus) if line in self._numbers]
        spread = way[:: -max(math.ceil(len(way) / LINES_TO_SOURCE), 1)]
        nearest = lines[np.argsort(away_m, kind="stable")[:NEAREST_LINES]]
        return np.union1d(nearest, lines[np.isin(lines, spread)])

    def _try(self, bus: str, sags: Sags, fault_type: FaultType, response_a: Complexes) -> list[Point]:
        """`response_a` [node] is what the loads and generators draw in the sag, beyond an impedance's current."""
        linear, lines = self._linear, self._shortlist(bus, fault_type)
        if not len(lines):
            return []
        ends = linear.ends[lines]
        trial = _Trial(
            sags,
            fault_paths(fault_type),
            linear.thevenin(lines),
            open_v=with_earth(linear.normal_v + linear.voltages(response_a))[ends],
            open_readings=1 + (response_a @ self._gain[:-1])[sags.channels],
            gain=self._gain[ends][..., sags.channels].swapaxes(-1, -2),
        )
        fractions, _ = sweep(trial.residual, len(lines), SWEEP_ROUNDS)
        fitted = zip(lines, fractions, *(values[:, 0] for values in trial.at(fractions[:, None])), strict=True)
        points = [
            Point(linear.lines[line], float(fraction), fault_type, float(ohm), current_a, float(residual))
            for line, fraction, ohm, current_a, residual in fitted
        ]
        return sorted(points, key=lambda point: point.residual)


def _least_residual(points: list[Point]) -> float:
    return points[0].residual
