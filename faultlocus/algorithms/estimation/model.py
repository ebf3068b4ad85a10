"""All that the estimator computes ahead of time, from the site and its network alone."""

import math

import numpy as np

from faultlocus.algorithms.estimation.learnt import Learnt, with_learnt_phases
from faultlocus.algorithms.estimation.parameters import InducedParameters, StaticParameters
from faultlocus.algorithms.network.admittance import Circuit
from faultlocus.algorithms.network.boundary import Zones
from faultlocus.algorithms.network.laterals import Laterals
from faultlocus.algorithms.network.lines import Lines
from faultlocus.algorithms.network.solution import Flow, Setting
from faultlocus.algorithms.network.spurs import Spurs
from faultlocus.algorithms.network.tree import Tree
from faultlocus.algorithms.unsuitable import NO_IMPEDANCES, UnsuitableError
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.phasors import Bools, Floats, Indices

# The work grows with the square of the channels, and the memory with channels times nodes.
MAX_CHANNELS = 1500
LINES_SAMPLED = 32


class Model:
    def __init__(self, grid: MeteredNetwork) -> None:
        grid = with_learnt_phases(grid)
        site, network = grid.site, grid.network
        if not grid.watched_lines:
            raise UnsuitableError("it needs a model with lines")
        if not network.has_impedances:
            raise UnsuitableError(NO_IMPEDANCES)
        if len(site.channels) > MAX_CHANNELS:
            raise UnsuitableError(f"it takes at most {MAX_CHANNELS} channels a site")
        self.grid, self.circuit = grid, Circuit(grid)
        circuit, ports = self.circuit, self.circuit.ports
        self.stations, self.is_current = site.station_numbers, site.is_current
        self.sees_phases = any(channel.phase != "pos" for channel in site.channels)
        self.is_residual: Bools = np.array([channel.phase == "residual" for channel in site.channels])
        self.accuracy_classes: Floats = np.array([channel.accuracy_class for channel in site.channels])
        self.base_v: Floats = network.node_base_v[[next(iter(probe.weights)) for probe in grid.probes]]  # [channel]

        self.device_owners: Indices = np.unique(network.devices.element, return_inverse=True)[1]  # [device branch]

        on_file = Setting.on_file(circuit)
        try:
            self.flow = Flow(circuit, on_file, Flow(circuit, on_file).converge().voltages_v).converge()
            zones = Zones(grid)
            self.lines = Lines(zones.searched_lines(), network, ports, every_loop=True)
            self.injections = tuple(zones.injections(self.flow))
        except (RuntimeError, np.linalg.LinAlgError):
            raise UnsuitableError("it needs line impedances with which the network can be solved") from None
        self.spurs = Spurs(grid, self.lines.elements)
        self.laterals = Laterals(grid, self.lines, self.spurs)
        self.tree = Tree(grid.topology, self.lines)
        self.line_admittance_s = self.lines.by_phase([group.series_s for group in self.lines.groups])
        self.line_base_v = float(network.node_base_v[self.lines.nodes[self.lines.nodes >= 0]].min())  # the lowest
        self.peak_load_a = float(np.abs(network.devices.power_va).sum()) / (3 * self.line_base_v) or math.inf
        self.usual_sag_per_va = self._usual_sag_per_va()
        self.largest_device_a = self._largest_device_a()
        self.static = StaticParameters(circuit, self.lines, self.injections, self.stations)
        self.learnt = Learnt.of(grid, self.static, self.lines)
        self.induced = InducedParameters(self.flow, self.injections, self.stations)

    def _usual_sag_per_va(self) -> float:
        """In per unit, for a current drawn on one phase at a typical place."""
        nodes = self.lines.nodes[:: 1 + len(self.lines) // LINES_SAMPLED, 1].max(axis=1)
        thevenin_ohm = np.abs(self.flow.impedances_ohm(nodes[:, None])[:, 0, 0])
        # Where the model is dead or unearthed, a node's impedance tells nothing of a short circuit.
        path_ohm = np.abs(self.lines.impedance_ohm).max(axis=(1, 2)).sum()
        return float(np.median(np.minimum(thevenin_ohm, path_ohm) / self.grid.network.node_base_v[nodes] ** 2))

    def is_beyond_all_load(self, current_a: float) -> bool:
        """Whether no energising of the whole network could draw this much, once its inrush is over."""
        return bool(current_a * self.line_base_v > np.abs(self.grid.network.devices.power_va).sum())

    def _largest_device_a(self) -> float:
        """The most that one phase of a load, generator or capacitor draws, seen from the lowest line voltage."""
        network = self.grid.network
        capacitors_va = [
            np.abs(each.admittance_s).max() * network.node_base_v[each.nodes.max()] ** 2
            for each in self.circuit.capacitors
        ]
        largest_va = np.abs([*network.devices.power_va, *capacitors_va]).max(initial=0)
        return float(largest_va / self.line_base_v)
