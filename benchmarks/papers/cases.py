"""Put meters on a network, and turn simulated faults into what a locator takes."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from faultlocus.algorithms.location.locator import Evidence
from faultlocus.algorithms.window import Step, Window
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import Network
from faultlocus.grid.site import Measurement, Site
from faultlocus.phasors import PHASES
from faultlocus.simulators.scenarios import Run

FOLDER = Path(__file__).parent
BEFORE_REPORTS = 36


def metered(
    path: Path, network: Network, voltages: Iterable[str], currents: Sequence[tuple[str, str]] = (), pos: bool = False
) -> MeteredNetwork:
    """A PMU at each bus of `voltages`. `currents` are pairs of a bus and an element."""

    def channels(bus: str, prefix: str) -> dict[str, str]:
        phases = [phase for number, phase in enumerate(PHASES, 1) if number in network.bus_nodes[bus]]
        return {"pos": f"{prefix}1"} if pos else {phase: prefix + phase for phase in phases}

    measurements = [Measurement(station=f"PMU{bus}", voltage=bus, channels=channels(bus, "V")) for bus in voltages]
    measurements += [
        Measurement(station=f"PMU{bus}", current=element, at=bus, channels=channels(bus, f"I{number}"))
        for number, (bus, element) in enumerate(currents)
    ]
    return MeteredNetwork(Site(version=1, name=path.stem, network=path, measurements=measurements), network)


def exact_evidence(run: Run) -> Evidence:
    """OpenDSS's own phasors before and after the first change, with no PMU or detector between."""
    count, timing = run.steady.shape[1], run.block.timing
    rounding = 1e-8 * np.abs(run.steady[0])
    step = Step(*run.steady[:2], rounding, rounding, np.ones(count, bool), np.ones(count, bool), timing.nominal_hz)
    first = timing.reports(run.truth.time.timestamp()) - run.block.first_report
    window = Window(run.block, run.truth.time.timestamp(), "final", (first - BEFORE_REPORTS, first - 2), ())
    return Evidence(window, step, run.truth.fault_type)
