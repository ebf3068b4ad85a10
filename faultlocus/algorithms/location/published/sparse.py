"""`sparse`: compressive sensing on voltage magnitudes alone, for smart meters and PMUs with no clock.

The sags are `Z x` for a sparse vector `x` of currents, whose largest entry names the bus.
The paper stops there. `MagnitudeFit` goes on from that bus to a point on a line.
"""

import warnings

import numpy as np
from pydantic import JsonValue

from faultlocus.algorithms.location.base import Answer, Evidence, UnsuitableError
from faultlocus.algorithms.location.published.magnitude_fit import MagnitudeFit, Sags
from faultlocus.algorithms.location.published.search import carrying, fault_paths
from faultlocus.algorithms.network.linear import LinearNetwork
from faultlocus.events import FaultType
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import with_earth
from faultlocus.phasors import PHASES, Floats, Indices

MIN_METERS = 2  # one cannot tell a near fault of high resistance from a far and solid one
MIN_SAG = 0.002  # a smaller one is a meter's resolution or ordinary load
MIN_LIVE_PU = 0.5
EPSILONS = (0.1, 0.03, 0.01)  # one for each reweighting, in shares of the sags' norm
RELAXATION = 0.002  # of the sags' norm, beyond what no currents at all can explain
MAX_COLUMNS = 300  # on larger networks the buses whose columns are most like the sags compete
BUSES_SHOWN = 5
LINES_SHOWN = 5

# Neighbouring buses have nearly equal columns, at which the solver may stop early. The fit needs only a start.
warnings.filterwarnings("ignore", "Solution may be inaccurate", module=__name__)


def sparsest(columns: Floats, sags: Floats) -> Floats:
    """[bus]: a sparse, non-negative `x` with `columns @ x` near `sags`, by reweighted ℓ1. All have norm 1."""
    import cvxpy  # these two take seconds
    from scipy.optimize import nnls

    unknown, weights = cvxpy.Variable(columns.shape[1], nonneg=True), cvxpy.Parameter(columns.shape[1], nonneg=True)
    allowed = nnls(columns, sags, maxiter=30 * columns.shape[1])[1] + RELAXATION
    problem = cvxpy.Problem(cvxpy.Minimize(weights @ unknown), [cvxpy.norm(columns @ unknown - sags) <= allowed])
    currents = np.zeros(columns.shape[1])
    for epsilon in (1, *EPSILONS):
        weights.value = 1 / (currents + epsilon)
        try:
            problem.solve(cvxpy.CLARABEL)
        except cvxpy.SolverError as error:
            raise UnsuitableError("finds no solution of its ℓ1 problem") from error
        if unknown.value is None:
            raise UnsuitableError("finds no solution of its ℓ1 problem")
        currents = np.maximum(unknown.value, 0)
    return currents


class SparseLocator:
    """Needs impedances and the voltage magnitudes of at least two buses. It uses no angle and no current."""

    def __init__(self, grid: MeteredNetwork) -> None:
        self._grid = grid
        self._voltages = np.flatnonzero(~grid.site.is_current)
        self._require_meters(self._voltages)
        self._linear = linear = LinearNetwork(grid)
        normal_v = np.asarray(grid.readout @ linear.normal_v)
        self._base_v = np.array([grid.network.node_base_v[next(iter(probe.weights))] for probe in grid.probes])
        self._is_live = ~grid.site.is_current & (np.abs(normal_v) > MIN_LIVE_PU * self._base_v)
        # [node, channel]: the change, as a share of the channel's normal phasor, for an ampere drawn from a node.
        self._gain = with_earth(linear.transfer_ohm(grid.readout).T / np.where(self._is_live, normal_v, np.inf))
        self._fit = MagnitudeFit(linear, self._gain)

    def locate(self, evidence: Evidence) -> Answer:
        step = evidence.step
        sags = self.sags(np.abs(step.before), np.abs(step.during), step.change_noise)
        return self.from_sags(sags, evidence.fault_type)

    def sags(self, before_v: Floats, during_v: Floats, noise_v: Floats) -> Sags:
        """From magnitudes [channel], which are 0 where a channel has no reading."""
        channels = np.flatnonzero(self._is_live & (before_v > MIN_LIVE_PU * self._base_v))
        self._require_meters(channels)
        sags = Sags(channels, 1 - during_v[channels] / before_v[channels], noise_v[channels] / before_v[channels])
        if sags.depth.max() < MIN_SAG:
            raise UnsuitableError(f"needs a sag of at least {MIN_SAG:.1%}")
        return sags

    def from_sags(self, sags: Sags, fault_type: FaultType | None) -> Answer:
        currents = self.sparse_currents(sags, fault_type)
        bus = max(currents, key=currents.__getitem__)
        points = self._fit.around(bus, sags, fault_type)
        best = points[0]
        lines: list[JsonValue] = [
            {"element": point.line.name, "fraction": round(point.fraction, 4), "residual": round(point.residual, 3)}
            for point in points[:LINES_SHOWN]
        ]
        return Answer(
            self._grid.topology.locate(best.line, best.fraction),
            current_a=float(np.abs(best.current_a).max()),
            resistance_ohm=best.resistance_ohm,
            details={"bus": bus, "shares": dict(currents), "fault_type": best.fault_type, "lines": lines},
        )

    def sparse_currents(self, sags: Sags, fault_type: FaultType | None) -> dict[str, float]:
        """The largest entries of `x` by bus, each as its share of the sags."""
        linear, network = self._linear, self._grid.network
        ends = linear.ends[carrying(linear.ends, fault_type)].reshape(-1, len(PHASES))
        if not len(ends):
            raise UnsuitableError(f"finds no line with the phases of a fault of type {fault_type}")
        nodes = np.unique(ends, axis=0)  # [bus, phase]
        paths = fault_paths(fault_type)
        current_a = with_earth(linear.normal_v / network.node_base_v.clip(1))[nodes] @ paths @ paths.T
        # The mean over a meter's three phases makes this the paper's positive-sequence impedance.
        meters = self._meters(sags.channels, fault_type)
        columns = np.abs(meters @ np.einsum("bp,bpc->cb", current_a, self._gain[nodes][..., sags.channels]))
        columns /= np.linalg.norm(columns, axis=0).clip(1e-30)
        mean_sags = meters @ sags.depth
        if not len(meters) or mean_sags.max() <= 0:
            raise UnsuitableError("needs a sag on the faulted phases")
        mean_sags /= np.linalg.norm(mean_sags)
        kept = np.argsort(-mean_sags @ columns)[:MAX_COLUMNS]
        shares = sparsest(columns[:, kept], mean_sags)
        currents: dict[str, float] = {}
        for column in np.argsort(-shares)[:BUSES_SHOWN]:
            currents.setdefault(network.node_buses[nodes[kept[column]].max()], round(float(shares[column]), 4))
        return currents

    def _meters(self, channels: Indices, fault_type: FaultType | None) -> Floats:
        """[meter, channel]: the mean over each bus's channels, for the buses that see a faulted phase."""
        used = [self._grid.site.channels[channel] for channel in channels]
        buses = dict.fromkeys(c.bus for c in used if c.phase == "pos" or c.phase in (fault_type or PHASES))
        rows = np.array([[channel.bus == bus for channel in used] for bus in buses], float).reshape(-1, len(used))
        return np.asarray(rows / rows.sum(axis=1, keepdims=True))

    def _require_meters(self, channels: Indices) -> None:
        if len({self._grid.site.channels[channel].bus for channel in channels}) < MIN_METERS:
            raise UnsuitableError(f"needs the voltage magnitudes of at least {MIN_METERS} live buses")
