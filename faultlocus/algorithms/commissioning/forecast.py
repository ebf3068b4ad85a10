"""How much line a crew would have to patrol, for any set of PMUs.

It is the locator's own test, made cheap. For trial faults spread along the lines, every other point is asked
how well a fault there would explain the same readings, with a current of its own choice and no reactive power.
Errors are independent from channel to channel here, so each PMU adds its share to three sums.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from faultlocus.algorithms.location.likelihood.model import Model
from faultlocus.phasors import Complexes, Floats, Indices

POINTS, TRIALS = 1200, 240  # the work grows with their product
RESISTANCES_OHM = (0.1, 5.0, 0.5, 15.0, 1.5)
# Shares of a channel's change: its transformer's error, and the loads' answer as a share of the largest change.
INSTRUMENT_ERROR, LOAD_ERROR = 0.004, 0.003
LINE_ERRORS = 1.5  # a line's own error, with what all lines and their earth return share
# Gaussian weights of this many times the variance add up to the width that holds 99 %.
SEARCH_VARIANCE = 4.2


@dataclass(frozen=True)
class Outlook:
    """Means over faults that fall evenly along the lines."""

    patrol_m: float
    error_m: float


@dataclass(frozen=True)
class Evidence:
    """What some channels say of each trial fault. It adds up over channels."""

    total: Floats  # [trial, 1]: the χ² of no fault at all
    match: Complexes  # [trial, point]
    strength: Floats  # [trial, point]
    seen_ohm: Floats  # [trial, 1]: the reactance from the source to where the nearest PMU's path turns off

    def __add__(self, other: "Evidence") -> "Evidence":
        sums = self.total + other.total, self.match + other.match, self.strength + other.strength
        return Evidence(*sums, np.maximum(self.seen_ohm, other.seen_ohm))


class PhaseForecast:
    """For faults from one phase to earth."""

    def __init__(self, model: Model, phase: int, spacing_m: float, trials: int) -> None:
        self._model, lines, topology = model, model.lines, model.grid.topology
        able = np.array([n for n in live_lines(model) if lines.has_phase[n, phase]], np.intp)
        edges_m = np.concatenate([[0], np.cumsum(lines.exposure_m[able])])
        count = max(round(edges_m[-1] / spacing_m), 1)
        self.length_m, self._cell_m = float(edges_m[-1]), float(edges_m[-1]) / count
        along_m = (np.arange(count) + 0.5) * self._cell_m
        position = np.searchsorted(edges_m, along_m) - 1
        line = able[position]
        far = (along_m - edges_m[position]) / lines.exposure_m[line]
        self._shares, self._ports = np.stack([1 - far, far], axis=1), lines.ports[line, :, phase]
        self._trials: Indices = ((np.arange(trials) + 0.5) * count / trials).astype(np.intp)

        nodes = lines.nodes[line, :, phase]
        self._thevenin_ohm = np.einsum("pi,pij,pj->p", self._shares, model.flow.impedances_ohm(nodes), self._shares)
        self._thevenin_ohm += far * (1 - far) * lines.impedance_ohm[line, phase, phase]
        self._open_v = (model.flow.voltages_v[nodes] * self._shares).sum(axis=1)
        self._loop_ohm = (self._thevenin_ohm[self._trials] + np.resize(RESISTANCES_OHM, trials))[:, None]
        self._current_a = self._open_v[self._trials, None] / self._loop_ohm
        self._base_v = np.abs(self._open_v[self._trials, None])
        self._sag_pu = np.abs(self._thevenin_ohm[self._trials, None] / self._loop_ohm)

        ends = np.array([[topology.bus_numbers[bus] for bus in lines.elements[n].buses] for n in line])
        to_ends_m = self._shares[:, ::-1] * lines.exposure_m[line, None]
        self._apart_m = np.empty((trials, count))
        for row, point in enumerate(self._trials):
            by_end_m = [topology.distances_m(topology.buses[bus]) for bus in ends[point]]
            to_buses_m = (np.array(by_end_m) + to_ends_m[point, :, None]).min(axis=0)
            around_m = (to_buses_m[ends] + to_ends_m).min(axis=1)
            self._apart_m[row] = np.where(line == line[point], np.abs(along_m - along_m[point]), around_m)
        self._line_error = model.grid.site.model.line_error_percent / 100

    def at_points(self, response: Complexes) -> Complexes:
        """[point, channel] from [port, channel]."""
        return np.asarray(np.einsum("pe,pec->pc", self._shares, response[self._ports]))

    def evidence(self, response: Complexes, base_v: Floats) -> Evidence:
        """From the channels' `response` [point, channel] to one ampere. A current has a `base_v` of 0."""
        change, is_voltage = response[self._trials] * self._current_a, base_v > 0
        transfer_ohm = np.abs(response[self._trials].imag) * self._base_v / np.where(is_voltage, base_v, np.inf)
        largest = np.where(is_voltage, self._sag_pu * base_v, np.abs(self._current_a))
        # Each line errs by itself, so that their errors partly cancel along a path.
        own_error = np.hypot(INSTRUMENT_ERROR, is_voltage * self._line_error / 3)
        weight = 1 / ((own_error * np.abs(change)) ** 2 + (LOAD_ERROR * largest) ** 2)
        return Evidence(
            (weight * np.abs(change) ** 2).sum(axis=1, keepdims=True),
            (weight * change) @ response.conj().T,
            weight @ (np.abs(response) ** 2).T,
            transfer_ohm.max(axis=1, keepdims=True),
        )

    def outlook(self, evidence: Evidence) -> Floats:
        """The length to patrol and the error, each times the length of this phase."""
        match_squared = evidence.match.real**2 + evidence.match.imag**2 + 1e-30
        chi2 = evidence.total - match_squared / (evidence.strength + 1e-30)
        fault_ohm = self._open_v * evidence.match.conj() * (evidence.strength / match_squared) - self._thevenin_ohm
        beyond_ohm = np.maximum(self._thevenin_ohm[self._trials, None].imag - evidence.seen_ohm, 0)
        error_ohm = np.hypot(INSTRUMENT_ERROR * np.abs(self._loop_ohm), LINE_ERRORS * self._line_error * beyond_ohm)
        chi2 += (fault_ohm.imag**2 + np.minimum(fault_ohm.real, 0) ** 2) / error_ohm**2
        chi2 = np.minimum(chi2 - chi2.min(axis=1, keepdims=True), 200)
        patrol_m = np.exp(chi2 / (-2 * SEARCH_VARIANCE)).sum(axis=1) * self._cell_m
        weight = np.exp(chi2 / -2)
        error_m = (weight * np.minimum(self._apart_m, self.length_m)).sum(axis=1) / weight.sum(axis=1)
        return np.array([patrol_m.mean(), error_m.mean()]) * self.length_m


class Forecast:
    """Starts from the site's own PMUs. Any of `buses` may then get one, on the voltage of each of its phases."""

    def __init__(self, model: Model, buses: Sequence[str]) -> None:
        network, lines, live = model.grid.network, model.lines, live_lines(model)
        phase_m = lines.exposure_m[live] @ lines.has_phase[live]
        self._phases = [
            PhaseForecast(model, phase, phase_m.max() / POINTS, max(round(TRIALS * length_m / phase_m.sum()), 1))
            for phase, length_m in enumerate(phase_m)
            if length_m
        ]
        installed, base_v = model.flow.response[:, : len(model.base_v)], model.base_v * ~model.is_current
        self._installed = [each.evidence(each.at_points(installed), base_v) for each in self._phases]
        self._recent: tuple[tuple[str, ...], list[Evidence]] = (), self._installed
        self._offers: dict[str, tuple[list[Complexes], Floats]] = {}
        for bus in buses:
            nodes = [node for conductor, node in network.bus_nodes[bus].items() if conductor <= 3]
            weights = np.zeros((network.node_count, len(nodes)), complex)
            weights[nodes, np.arange(len(nodes))] = 1
            response = model.flow.response_of(weights)
            self._offers[bus] = [each.at_points(response) for each in self._phases], network.node_base_v[nodes]

    def outlook(self, buses: Sequence[str]) -> Outlook:
        """With PMUs at these as well. It is quickest if only the last differs from the call before."""
        if self._recent[0] != (first := tuple(buses[:-1])):
            self._recent = first, reduce(self._with, first, self._installed)
        evidence = reduce(self._with, buses[-1:], self._recent[1])
        sums = sum((each.outlook(its) for each, its in zip(self._phases, evidence, strict=True)), np.zeros(2))
        return Outlook(*(sums / sum(each.length_m for each in self._phases)).tolist())

    def _with(self, evidence: list[Evidence], bus: str) -> list[Evidence]:
        responses, base_v = self._offers[bus]
        return [
            known + each.evidence(response, base_v)
            for each, known, response in zip(self._phases, evidence, responses, strict=True)
        ]


def live_lines(model: Model) -> Indices:
    """Those that have a length and a voltage."""
    lines, base_v = model.lines, model.grid.network.node_base_v
    is_live = np.abs(model.flow.voltages_v[lines.nodes[:, 0]]).max(axis=1) > base_v[lines.nodes[:, 0].max(axis=1)] / 2
    return np.flatnonzero(is_live & [bool(line.length_m) for line in lines.elements])
