"""Put meters on a network, and turn simulated faults into what a locator takes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from faultlocus.algorithms.detection import Trigger, classify, measure_step
from faultlocus.algorithms.location.base import Evidence, Locator, UnsuitableError
from faultlocus.algorithms.window import Step, Window
from faultlocus.events import Location
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Measurement, Site
from faultlocus.grid.site_file import load_network
from faultlocus.phasors import PHASES
from faultlocus.simulators.scenarios import Run

FOLDER = Path(__file__).parent


@dataclass(frozen=True)
class Figure:
    """One row of the table of results."""

    what: str
    paper: str
    measured: str


def metered(
    path: Path,
    voltages: Iterable[str] | None = None,
    currents: Sequence[tuple[str, str]] | None = None,
    pos: bool = False,
) -> MeteredNetwork:
    """PMUs that measure `voltages` (by default of every bus) and `currents` (by default of every source).

    A current is a pair of a bus and an element.
    """
    network = load_network(path)
    if currents is None:
        currents = [(network.element(source.element).buses[0], source.element) for source in network.sources]

    def channels(bus: str, prefix: str) -> dict[str, str]:
        phases = [phase for number, phase in enumerate(PHASES, 1) if number in network.bus_nodes[bus]]
        return {"pos": f"{prefix}1"} if pos else {phase: prefix + phase for phase in phases}

    buses = network.bus_nodes if voltages is None else voltages
    measurements = [Measurement(station=f"PMU{bus}", voltage=bus, channels=channels(bus, "V")) for bus in buses]
    measurements += [
        Measurement(station=f"PMU{bus}", current=element, at=bus, channels=channels(bus, f"I{number}"))
        for number, (bus, element) in enumerate(currents)
    ]
    return MeteredNetwork(Site(version=1, name=path.stem, network=path, measurements=measurements), network)


def exact_evidence(run: Run) -> Evidence:
    """OpenDSS's own phasors before and after the first change, with no PMU or detector between."""
    rounding, every = 1e-8 * np.abs(run.steady[0]), np.ones(run.steady.shape[1], bool)
    step = Step(*run.steady[:2], rounding, rounding, every, every, run.frequency_hz)
    return Evidence(Window(run.block, run.truth.time.timestamp(), "final", (0, 0), ()), step, run.truth.fault_type)


def first_window(site: Site, run: Run) -> Window:
    trigger = Trigger(site)
    return next(window for window in [*trigger.feed(run.block), *trigger.flush()] if window.state == "final")


def detected_evidence(site: Site, run: Run) -> Evidence:
    """What the product's detectors make of the PMUs' reports."""
    window = first_window(site, run)
    step = measure_step(site, window)
    return Evidence(window, step, classify(site, window, step).fault_type)


def only_at(buses: Iterable[str], site: Site, evidence: Evidence) -> Evidence:
    """As if only these buses had a PMU."""
    step, kept = evidence.step, np.isin([channel.bus for channel in site.channels], list(buses))
    return replace(evidence, step=replace(step, before=step.before * kept, during=step.during * kept, usable=kept))


def location_by(locator: Locator, evidence: Evidence) -> Location | None:
    try:
        return locator.locate(evidence).location
    except UnsuitableError:
        return None


def is_right(found: Location | None, run: Run) -> bool:
    """Whether it names the faulted bus, or for a fault on a line, that line and no bus."""
    true = run.truth.location
    if found is None or found.bus != true.bus:
        return False
    return true.bus is not None or found.element == true.element
