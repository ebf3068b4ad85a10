"""How much line a crew would have to patrol, for any set of PMUs.

It is the locator's own test, made cheap by taking one phase at a time. For trial faults spread along the
lines, every other point is asked how well a fault there would explain the same readings, with a current of
its own choice and no reactive power. PMUs that share a path share its errors, so that two side by side
tell little more than one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from faultlocus.algorithms.estimation import priors
from faultlocus.algorithms.estimation.model import Model
from faultlocus.grid.network import EARTH
from faultlocus.grid.site import Site
from faultlocus.phasors import PHASES, Complexes, Floats, Indices

POINTS, TRIALS = 1000, 240  # the work grows with their product
RESISTANCES_OHM = (0.1, 5.0, 0.5, 15.0, 1.5)
INSTRUMENT_ERROR = 0.004  # of a channel's change, for class 0.5
MIN_ERROR = 3e-4  # of the largest change
SOURCE_ERROR = 0.5  # of its impedance
LINE_ERRORS = 1.5  # times a line's own error, with what all lines and their earth return share
SEARCH_VARIANCE = 4.2  # Gaussian weights of this many times the variance add up to the width that holds 99 %
UNKNOWN_SHARE = 0.015  # of the current's variance by one phase alone: the steady data and other phases tell more
NEGLIGIBLE_CHI2 = 200


@dataclass(frozen=True)
class Outlook:
    """Means over faults that fall evenly along the lines."""

    patrol_m: float
    error_m: float


@dataclass(frozen=True)
class Senses:
    """How some channels answer a current on one phase. The last axis is the channel."""

    to_points: Complexes  # [point, channel], for one ampere
    to_supply: Complexes  # [channel], for one ampere at the feeder's head
    to_loads: Complexes  # [parameter, channel], for the loads' uncertain answer to a sag of 1 pu
    base_v: Floats  # 0 for a current

    @classmethod
    def joined(cls, some: Sequence["Senses"]) -> "Senses":
        return cls(*(np.concatenate([getattr(each, part.name) for each in some], axis=-1) for part in fields(cls)))


class PhaseForecast:
    """For faults from one phase to earth."""

    def __init__(self, model: Model, phase: int, spacing_m: float, trials: int) -> None:
        self.phase, lines, flow, topology = phase, model.lines, model.flow, model.grid.topology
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

        nodes, line_ohm = lines.nodes[line, :, phase], lines.impedance_ohm[line, phase, phase]
        self._thevenin_ohm = np.einsum("pi,pij,pj->p", self._shares, flow.impedances_ohm(nodes), self._shares)
        self._thevenin_ohm += far * (1 - far) * line_ohm
        self._open_v = (flow.voltages_v[nodes] * self._shares).sum(axis=1)
        self._loop_ohm = (self._thevenin_ohm[self._trials] + np.resize(RESISTANCES_OHM, trials))[:, None]
        self._usual_line_ohm = float(np.abs(line_ohm).mean())
        self._line_error = model.grid.site.model.line_error_percent / 100

        ends = np.array([[topology.bus_numbers[bus] for bus in lines.elements[n].buses] for n in line])
        from_source_m = np.array([topology.from_source_m(bus) for bus in topology.buses])
        self._head = nodes.ravel()[from_source_m[ends].argmin()]
        to_ends_m = self._shares[:, ::-1] * lines.exposure_m[line, None]
        self._apart_m = np.empty((trials, count))
        for row, point in enumerate(self._trials):
            by_end_m = [topology.distances_m(topology.buses[bus]) for bus in ends[point]]
            to_buses_m = (np.array(by_end_m) + to_ends_m[point, :, None]).min(axis=0)
            around_m = (to_buses_m[ends] + to_ends_m).min(axis=1).clip(max=self.length_m)
            self._apart_m[row] = np.where(line == line[point], np.abs(along_m - along_m[point]), around_m)

        self._device_ports = model.circuit.device_ports
        self._devices_a = flow.model_s * flow.across_devices(flow.voltages_v)

    def senses(self, response: Complexes, base_v: Floats) -> Senses:
        """From the channels' `response` [port, channel]."""
        by_device = (response[self._device_ports[:, 0]] - response[self._device_ports[:, 1]]) * self._devices_a[:, None]
        to_loads = np.vstack(
            [priors.LOAD_EXPONENT_SIGMA * by_device, priors.DEMAND_EXPONENT_SIGMA * by_device.sum(axis=0)]
        )
        return Senses(
            np.einsum("pe,pec->pc", self._shares, response[self._ports]), response[self._head], to_loads, base_v
        )

    def outlook(self, senses: Senses) -> Floats:
        """The length to patrol and the error, each times the length of this phase."""
        signatures, own = senses.to_points, senses.to_points[self._trials]
        trial_v = np.abs(self._open_v[self._trials, None])
        turns = np.where(senses.base_v > 0, senses.base_v / trial_v, 0)  # [trial, channel]: across transformers
        per_turn = np.divide(1, turns, out=np.zeros_like(turns), where=turns > 0)
        inverse = np.linalg.inv(self._covariance(senses, turns, per_turn))
        weighted = (inverse @ own[..., None])[..., 0]
        match = weighted @ signatures.conj().T
        products = (signatures[:, :, None] * signatures.conj()[:, None, :]).reshape(len(signatures), -1)
        strength = inverse.reshape(len(own), -1).view(float) @ products.view(float).T + 1e-30
        match_squared = match.real**2 + match.imag**2 + 1e-30
        chi2 = -match_squared / strength

        current_a = self._open_v[self._trials, None] / self._loop_ohm
        fault_ohm = self._open_v * match.conj() * (strength / match_squared) / current_a - self._thevenin_ohm
        seen_ohm = (np.abs(own.imag) * per_turn).max(axis=1, keepdims=True, initial=0)
        beyond_ohm = np.maximum(self._thevenin_ohm[self._trials, None].imag - seen_ohm, 0)
        current_variance = UNKNOWN_SHARE / (weighted * own.conj()).real.sum(axis=1, keepdims=True)
        current_error = np.sqrt(INSTRUMENT_ERROR**2 + current_variance)
        error_ohm = np.hypot(current_error * np.abs(self._loop_ohm), LINE_ERRORS * self._line_error * beyond_ohm)
        chi2 += (fault_ohm.imag**2 + np.minimum(fault_ohm.real, 0) ** 2) / error_ohm**2

        chi2 = np.minimum(chi2 - chi2.min(axis=1, keepdims=True), NEGLIGIBLE_CHI2)
        patrol_m = np.exp(chi2 / (-2 * SEARCH_VARIANCE)).sum(axis=1) * self._cell_m
        weight = np.exp(chi2 / -2)
        error_m = (weight * self._apart_m).sum(axis=1) / weight.sum(axis=1)
        return np.asarray(np.array([patrol_m.mean(), error_m.mean()]) * self.length_m)

    def _covariance(self, senses: Senses, turns: Floats, per_turn: Floats) -> Complexes:
        """[trial, channel, channel]: of the changes, for each ampere of the fault's current."""
        own, thevenin_ohm = senses.to_points[self._trials], np.abs(self._thevenin_ohm[self._trials, None])
        # The part of the fault current's path that lies on the way to each voltage channel.
        shared = (own - senses.to_supply) * (turns > 0)
        shared_ohm, direction = np.abs(shared) * per_turn, np.exp(1j * np.angle(shared)) * turns
        each_line = (
            np.minimum(shared_ohm[:, :, None], shared_ohm[:, None, :]) * self._usual_line_ohm * _outer(direction)
        )
        covariance = self._line_error**2 * (each_line + (LINE_ERRORS**2 - 1) * _outer(shared))
        covariance += SOURCE_ERROR**2 * _outer(senses.to_supply)
        sag_per_a = thevenin_ohm / np.abs(self._open_v[self._trials, None])
        covariance += sag_per_a[..., None] ** 2 * (senses.to_loads.T @ senses.to_loads.conj())
        alone = np.hypot(INSTRUMENT_ERROR * np.abs(own), MIN_ERROR * np.where(turns > 0, thevenin_ohm * turns, 1))
        return np.asarray(covariance + alone[..., None] ** 2 * np.eye(own.shape[1]))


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
        self._installed: list[Senses] = []
        self._offers: list[dict[str, Senses]] = []
        self._known: dict[tuple[int, frozenset[str]], Floats] = {}
        for each in self._phases:
            its = _channels_for(model.grid.site, PHASES[each.phase])
            self._installed.append(each.senses(model.flow.response[:, its], (model.base_v * ~model.is_current)[its]))
            self._offers.append({})
            for bus in buses:
                nodes = (network.bus_nodes[bus].get(conductor, EARTH) for conductor in (each.phase + 1, 1, 2, 3))
                if (node := next((node for node in nodes if node != EARTH), EARTH)) != EARTH:
                    response = model.flow.response_of((np.arange(network.node_count) == node)[:, None].astype(complex))
                    self._offers[-1][bus] = each.senses(response, network.node_base_v[[node]])

    def outlook(self, buses: Sequence[str]) -> Outlook:
        """With PMUs at these as well."""
        sums = np.zeros(2)
        for number, (each, offers) in enumerate(zip(self._phases, self._offers, strict=True)):
            its = [bus for bus in buses if bus in offers]
            if (key := (number, frozenset(its))) not in self._known:
                self._known[key] = each.outlook(Senses.joined([self._installed[number], *map(offers.__getitem__, its)]))
            sums += self._known[key]
        return Outlook(*(sums / sum(each.length_m for each in self._phases)).tolist())


def live_lines(model: Model) -> Indices:
    """Those that have a length and a voltage."""
    lines, base_v = model.lines, model.grid.network.node_base_v
    is_live = np.abs(model.flow.voltages_v[lines.nodes[:, 0]]).max(axis=1) > base_v[lines.nodes[:, 0].max(axis=1)] / 2
    return np.flatnonzero(is_live & [bool(line.length_m) for line in lines.elements])


def _channels_for(site: Site, phase: str) -> list[int]:
    """Of each measurement, the channel of this phase or else another, which sees it through the lines' coupling."""
    chosen: dict[int, int] = {}
    for column, channel in enumerate(site.channels):
        if channel.phase == phase or channel.measurement not in chosen:
            chosen[channel.measurement] = column
    return list(chosen.values())


def _outer(vectors: Complexes) -> Complexes:
    return vectors[..., :, None] * vectors.conj()[..., None, :]
