"""`state-estimation`: the line, then the distance, that leaves the least residual (Hernández Díaz, 2019).

Unlike the paper, it works on the change from before the fault, weights every equation, estimates
the fault current, and lets every line compete with its own best distance.
"""

from dataclasses import dataclass

import numpy as np
from pydantic import JsonValue

from faultlocus.algorithms.location.base import Answer, Evidence, UnsuitableError
from faultlocus.algorithms.location.published.estimator import StateEstimator, likeliest, weights_of
from faultlocus.algorithms.location.published.needs import require_common_clock
from faultlocus.algorithms.location.published.search import carrying, fault_paths, sweep
from faultlocus.algorithms.network.linear import LinearNetwork, Thevenin, between
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import with_earth
from faultlocus.phasors import Complexes, Floats, Indices

ROUNDS = 4  # the loads' answer to the sag depends on where the fault is
SCREENING_ROUNDS = 2  # those in which all lines take part
SHORTLIST = 16
LINES_SHOWN = 5
COARSE_SWEEP, FINE_SWEEP = 3, 7  # rounds: steps of 2 % and 0.02 % of a line
# Standard deviations of the change in a current, in shares of its size times the sag.
LOAD_RESPONSE_ERROR, GENERATOR_RESPONSE_ERROR = 0.5, 5
REACTANCE_ERROR = 0.01  # of the voltage before the fault over the fault current
MIN_NOISE = 1e-6  # of a channel's level: keeps the weights finite on exact data
MAX_UNEXPLAINED = 0.25  # of the weighted change


@dataclass(frozen=True)
class Fit:
    """The least-squares fault current at any point of some lines."""

    gram: Complexes  # [line, end, end, path, path]
    projection: Complexes  # [line, end, path]
    unexplained: float  # the squared residual with no fault at all

    @classmethod
    def of(cls, signatures: Complexes, residual: Complexes) -> "Fit":
        """From whitened signatures [line, end, path, channel] and the whitened residual [channel]."""
        gram = signatures.conj()[:, :, None] @ signatures.swapaxes(-1, -2)[:, None]
        return cls(gram, signatures.conj() @ residual, float(np.vdot(residual, residual).real))

    def __getitem__(self, lines: Indices) -> "Fit":
        return Fit(self.gram[lines], self.projection[lines], self.unexplained)

    def at(self, fractions: Floats) -> tuple[Complexes, Floats]:
        """The currents [line, point, path] and the squared residuals [line, point]."""
        share = fractions[..., None, None]
        near, far = between(self.gram[:, 0], fractions), between(self.gram[:, 1], fractions)
        gram, projection = (1 - share) * near + share * far, between(self.projection, fractions)
        # A path that the line lacks, or that no channel sees, carries nothing.
        ridge = (1e-12 * np.einsum("...ii", gram).real + 1e-30)[..., None, None] * np.eye(gram.shape[-1])
        current_a = np.asarray(np.linalg.solve(gram + ridge, projection[..., None])[..., 0], complex)
        return current_a, self.unexplained - (projection.conj() * current_a).sum(axis=-1).real

    def residual(self, fractions: Floats) -> Floats:
        return self.at(fractions)[1]


@dataclass(frozen=True)
class ResistiveFit:
    """Adds that a fault draws no reactive power, which gives the distance where no PMU lies beyond it."""

    fit: Fit
    paths: Floats  # [phase, path]
    thevenin: Thevenin
    open_v: Complexes  # [line, end, phase]: the voltages if the fault drew nothing
    weight: float  # 0 where the channels cannot show the current of each phase

    def at(self, fractions: Floats) -> tuple[Complexes, Complexes, Floats]:
        """The currents [line, point, phase], the fault's impedances and the squared residuals [line, point]."""
        path_a, residual = self.fit.at(fractions)
        current_a, open_v = path_a @ self.paths.T, between(self.open_v, fractions)
        fault_v = open_v - (self.thevenin.at(fractions) @ current_a[..., None])[..., 0]
        squared_a = np.maximum((np.abs(current_a) ** 2).sum(axis=-1), 1e-12)
        fault_ohm = (fault_v * current_a.conj()).sum(axis=-1) / squared_a
        error_ohm = REACTANCE_ERROR * np.maximum(np.abs(open_v).max(axis=-1), 1) / np.sqrt(squared_a)
        not_resistive = fault_ohm.imag**2 + np.minimum(fault_ohm.real, 0) ** 2
        return current_a, fault_ohm, residual + self.weight * not_resistive / error_ohm**2

    def residual(self, fractions: Floats) -> Floats:
        return self.at(fractions)[2]


class StateEstimationLocator:
    """Needs impedances, a synchronised voltage and at least one more synchronised voltage or current."""

    def __init__(self, grid: MeteredNetwork) -> None:
        require_common_clock(grid.site)
        self._grid = grid
        self._require_enough(np.arange(len(grid.probes)))
        self._linear = linear = LinearNetwork(grid)
        self._estimator = StateEstimator(grid, linear)
        # [line, end, phase, channel]: what each channel reads for an ampere drawn at each end of each line.
        self._signatures = with_earth(self._estimator.transfer_ohm.T)[linear.ends]
        numbers = {line: number for number, line in enumerate(linear.lines)}
        for channel, probe in enumerate(grid.probes):
            if probe.element in numbers:  # a current on the faulted line also carries its end's share
                for node, weight in probe.weights.items():
                    line = numbers[probe.element]
                    self._signatures[line, linear.ends[line] == node, channel] += weight
        self._ratio_error = np.array([channel.accuracy_class for channel in grid.site.channels]) / 100

    def locate(self, evidence: Evidence) -> Answer:
        step, linear, estimator = evidence.step, self._linear, self._estimator
        channels = np.flatnonzero(step.usable & step.synchronised)
        self._require_enough(channels)
        lines = carrying(linear.ends, evidence.fault_type)
        if not len(lines):
            raise UnsuitableError(f"finds no line with the phases of a fault of type {evidence.fault_type}")
        paths, gain = fault_paths(evidence.fault_type), estimator.port_gain[channels]
        sees_phases = any(self._grid.site.channels[channel].phase != "pos" for channel in channels)
        before, change, ratio_error = step.before[channels], step.change[channels], self._ratio_error[channels]
        floor = MIN_NOISE * (np.abs(before) + 1)
        before_noise = np.hypot(step.before_noise[channels], ratio_error * np.abs(before)) + floor
        noise = np.hypot(step.change_noise[channels], ratio_error * np.abs(change)) + floor
        before_v, before_a = estimator.before(channels, before, before_noise)

        is_voltage = ~self._grid.site.is_current[channels]
        sag = np.linalg.norm(change[is_voltage]) / max(float(np.linalg.norm(before[is_voltage])), 1.0)
        expected_a, spread_a = self._response(before_v, before_a, before_v * (1 - sag))
        expected_a[:] = 0  # the first round knows only how deep the sag is, not where
        for number in range(ROUNDS):
            whitening, residual = weights_of(noise, gain * spread_a), change - gain @ expected_a
            signatures = paths.T @ self._signatures[lines][..., channels]
            whitened = (signatures.reshape(-1, len(channels)) @ whitening.T).reshape(signatures.shape)
            fit = Fit.of(whitened, whitening @ residual)
            kept = np.argsort(sweep(fit.residual, len(lines), COARSE_SWEEP)[1])[:SHORTLIST]
            open_v = with_earth(before_v + estimator.voltages(expected_a))[linear.ends[lines[kept]]]
            final = ResistiveFit(fit[kept], paths, linear.thevenin(lines[kept]), open_v, float(sees_phases))
            fractions, residuals = sweep(final.residual, len(kept), FINE_SWEEP)
            shortlist, best = lines[kept], int(residuals.argmin())
            current_a, fault_ohm, _ = (value[best, 0] for value in final.at(fractions[:, None]))

            ends_a = np.outer([1 - fractions[best], fractions[best]], current_a)
            residual -= np.einsum("ep,epc->c", ends_a, self._signatures[shortlist[best]][..., channels])
            fault_a = np.zeros(len(before_v) + 1, complex)
            fault_a[linear.ends[shortlist[best]]] = ends_a
            port_a = expected_a + spread_a * likeliest(whitening, gain * spread_a, residual)
            during_v = before_v + estimator.voltages(port_a) + linear.voltages(fault_a[:-1])
            expected_a, spread_a = self._response(before_v, before_a, during_v)
            if number + 1 >= SCREENING_ROUNDS:
                lines = shortlist

        if residuals[best] >= MAX_UNEXPLAINED * fit.unexplained:
            raise UnsuitableError("finds no line on which a fault explains the readings")
        ranking: list[JsonValue] = [
            {
                "element": linear.lines[shortlist[rank]].name,
                "fraction": round(float(fractions[rank]), 4),
                "residual": round(float(np.sqrt(max(residuals[rank], 0))), 3),
            }
            for rank in np.argsort(residuals)[:LINES_SHOWN]
        ]
        return Answer(
            self._grid.topology.locate(linear.lines[shortlist[best]], float(fractions[best])),
            current_a=float(np.abs(current_a).max()) if sees_phases else None,
            resistance_ohm=max(float(fault_ohm.real), 0.0) if sees_phases else None,
            details={"lines": ranking},
        )

    def _response(self, before_v: Complexes, before_a: Complexes, during_v: Complexes) -> tuple[Complexes, Floats]:
        """[port]: the change in current that the model expects at these voltages, and its standard deviation."""
        linear, estimator, devices = self._linear, self._estimator, self._grid.network.devices
        modelled_a, change_v = linear.device_a(before_v), linear.across(during_v - before_v)
        size = np.divide(before_a, modelled_a, np.zeros_like(before_a), where=modelled_a != 0)
        expected_a = size * linear.device_a(during_v) - before_a - linear.branch_s * change_v
        error = np.where(devices.is_generator, GENERATOR_RESPONSE_ERROR, LOAD_RESPONSE_ERROR)
        spread_a = error * np.abs(devices.power_va * change_v) / devices.base_v**2
        source_a = estimator.source_s * np.abs(estimator.source_v(during_v - before_v))
        return np.concatenate([expected_a, np.zeros(len(source_a))]), np.concatenate([spread_a, source_a])

    def _require_enough(self, channels: Indices) -> None:
        quantities = {(c.bus, c.element) for c in map(self._grid.site.channels.__getitem__, channels)}
        if len(quantities) < 2 or all(element for _, element in quantities):
            raise UnsuitableError("needs a synchronised voltage, and a current or a second voltage")
