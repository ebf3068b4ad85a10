"""Run a scenario on a site: OpenDSS solves each state of the network, and model PMUs measure it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

import numpy as np

from faultlocus.errors import InputError
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.opendss_engine import Engine, open_model
from faultlocus.grid.site_file import load_grid, load_site
from faultlocus.network_state import NetworkState
from faultlocus.phasors import Block, Complexes, Floats
from faultlocus.simulators.bench import Bench
from faultlocus.simulators.circuit import Circuit
from faultlocus.simulators.conditions import LAB, Conditions, draw, establish, true_state
from faultlocus.simulators.faults import Placed
from faultlocus.simulators.flaws import Flaw
from faultlocus.simulators.happening import LEAD_IN_S, Happening
from faultlocus.simulators.instruments import Instruments
from faultlocus.simulators.millbrook import DEMO_SITE
from faultlocus.simulators.model_errors import GAINS, ModelErrors, impose
from faultlocus.simulators.playing import play
from faultlocus.simulators.pmu import Estimator
from faultlocus.simulators.sensors import Sensors
from faultlocus.simulators.truth import Truth
from faultlocus.simulators.waveforms import Carrier, Stretch, Waveforms

START_S = round(datetime(2026, 1, 1, tzinfo=UTC).timestamp())
LEAD_OUT_S = 0.6
REPORTS_AT_ONCE = 1200  # bounds the samples that are in memory
# Each use of chance has a stream of its own, so that one seed gives one operating point whatever happens on it.
OPERATING_POINT, BENCH, HAPPENINGS, INSTRUMENTS = range(4)


@dataclass(frozen=True)
class Solution:
    """A scenario as the network lives it, before any PMU measures it."""

    stretches: list[Stretch]  # the first is the state before anything happens
    truths: list[Truth]  # by time
    state: NetworkState  # the true switches, taps and capacitors at the start
    errors: ModelErrors


@dataclass(frozen=True)
class Run:
    block: Block
    truths: list[Truth]  # by time
    state: NetworkState  # the true switches, taps and capacitors at the start
    steady: Complexes  # [state, channel]: OpenDSS's phasors at the start and after each joined change, with no error
    frequency_hz: float
    errors: ModelErrors  # a utility's lasting ones
    instruments: Instruments

    @property
    def truth(self) -> Truth:
        """The first thing that happened."""
        return self.truths[0]

    @property
    def gains(self) -> Complexes:
        """[channel]: what the CTs and VTs multiply a balanced reading by."""
        weights = np.abs(self.instruments.sensors.to_channels)
        return np.asarray(self.instruments.gains @ weights / weights.sum(axis=0))

    def samples(self, rate_hz: float, factors: Complexes | complex = 1) -> Floats:
        """[sample, channel]: the waveforms over the same time as `block`, with each channel's phasor times a factor."""
        count = round(len(self.block) / self.block.timing.rate_hz * rate_hz)
        return self.instruments.samples(np.arange(count) / rate_hz, factors)


class Simulator:
    """One site's simulator. It may be used again and again, from the thread that imported it.

    On a thread's first call, OpenDSS reads the environment from where it lay when the library was loaded.
    That crashes the process if a variable has been added since.
    """

    def __init__(self, grid: MeteredNetwork, rate_hz: int | None = None) -> None:
        self.grid, self.site = grid, grid.site
        if self.site.network is None or self.site.network.suffix.lower() == ".m":
            raise InputError(f"{self.site.place('network')}: the simulator needs an OpenDSS model")
        self._model = self.site.network
        self._engine: Engine | None = None
        self.sensors = Sensors(self.site)
        nominal_hz = grid.network.nominal_hz
        self.estimator = Estimator(self.site.timing(rate_hz or round(2 * nominal_hz), nominal_hz), self.site.pmu_class)

    @classmethod
    def of(cls, site_file: Path = DEMO_SITE, rate_hz: int | None = None) -> Self:
        if (grid := load_grid(load_site(site_file))) is None:
            raise InputError(f"{site_file}: network: the simulator needs an OpenDSS model")
        return cls(grid, rate_hz)

    def run(
        self,
        *happenings: Happening,
        conditions: Conditions = LAB,
        seed: int = 0,
        seconds: float | None = None,
        start_s: int = START_S,
    ) -> Run:
        """The site's reports from `start_s` since 1970, for `seconds` or until all has settled."""
        solution = self.solve(happenings, conditions, seed, datetime.fromtimestamp(start_s, UTC))
        instruments = self.instruments(solution.stretches, conditions, seed)
        instruments.flaws += [happening for happening in happenings if isinstance(happening, Flaw)]
        if seconds is None:
            seconds = max((happening.end_s for happening in happenings), default=LEAD_IN_S) + LEAD_OUT_S
        reports = range(max(self.estimator.timing.reports(seconds), 1))
        pieces = [reports[first : first + REPORTS_AT_ONCE] for first in reports[::REPORTS_AT_ONCE]]
        block = Block.join([instruments.report(piece, start_s) for piece in pieces])
        steady = (
            np.array([each.phasors for each in solution.stretches if not each.transient]) @ self.sensors.to_channels
        )
        frequency_hz = instruments.waveforms.frequency_hz
        return Run(block, solution.truths, solution.state, steady, frequency_hz, solution.errors, instruments)

    def solve(self, happenings: Sequence[Happening], conditions: Conditions, seed: int, start: datetime) -> Solution:
        self.check(happenings)
        circuit = Circuit(self._fresh_engine(), self.grid.network)
        errors = impose(conditions.utility, self.grid, circuit) if conditions.utility else ModelErrors()
        establish(conditions, circuit, np.random.default_rng([seed, OPERATING_POINT]))
        state = true_state(circuit)
        carrier = self._carrier(conditions, np.random.default_rng([seed, INSTRUMENTS]))
        bench = Bench(
            self.grid, circuit, self.sensors, conditions, errors, carrier, np.random.default_rng([seed, BENCH])
        )
        played = play(happenings, bench, np.random.default_rng([seed, HAPPENINGS]))
        truths = [truth for happening in played for truth in happening.truths(bench, start)]
        return Solution(bench.stretches, sorted(truths, key=lambda truth: truth.time), state, errors)

    def check(self, happenings: Sequence[Happening]) -> None:
        for happening in happenings:
            if isinstance(happening, Placed):
                happening.check(self.grid.network)
            elif isinstance(happening, Flaw):
                self.sensors.of_station(happening.station)

    def instruments(self, stretches: Sequence[Stretch], conditions: Conditions, seed: int) -> Instruments:
        rng = np.random.default_rng([seed, INSTRUMENTS])
        waveforms = Waveforms(stretches, self.sensors.is_current, self._carrier(conditions, rng))
        errors = self.sensors.class_errors(conditions.utility.rng(GAINS) if conditions.utility else rng)
        if conditions.utility:
            errors *= 1 + conditions.utility.drift * rng.standard_normal(2 * len(errors)).view(complex)
        gains = errors if conditions.instrument_errors else np.ones_like(errors)
        return Instruments(self.sensors, self.estimator, waveforms, gains, conditions.noise, rng)

    def _carrier(self, conditions: Conditions, rng: np.random.Generator) -> Carrier:
        frequency_hz = self.grid.network.nominal_hz + draw(conditions.frequency_offset_hz, rng)
        return Carrier(frequency_hz, rng.uniform(-np.pi, np.pi))

    def _fresh_engine(self) -> Engine:
        """The model as it is on file. One engine serves all runs, because dss-python never frees one."""
        self._engine = open_model(self._model, self._engine, self.grid.network.nominal_hz)
        return self._engine
