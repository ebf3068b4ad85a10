"""Compare ordinary data with a site file and its model, and say what would mend the site file."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from faultlocus.algorithms.commissioning.diagnosis import RIVAL_CHI2, Diagnosis, close_diagnosis, rough_diagnosis
from faultlocus.algorithms.commissioning.elsewhere import other_places
from faultlocus.algorithms.commissioning.feeder import feeder_head
from faultlocus.algorithms.commissioning.mends import Changes, Kind, Mend, changed_site, site_changes
from faultlocus.algorithms.commissioning.mistakes import AMOUNT_COST, PLAIN_COST, Part, dead, entry_name, parts_of
from faultlocus.algorithms.commissioning.steady import silent_channels, steady_step
from faultlocus.algorithms.commissioning.unmodelled import mends_without_model
from faultlocus.algorithms.estimation.model import Model
from faultlocus.algorithms.estimation.prefault import DEAD_PU
from faultlocus.algorithms.estimation.topology_errors import topology_hypotheses
from faultlocus.algorithms.unsuitable import NO_SOLUTION, UnsuitableError
from faultlocus.algorithms.window import Step
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Site
from faultlocus.phasors import Block, Bools

# Each other place costs a model of its own, so that large networks get fewer.
MOST_PLACES, MOST_NODES_OVER_ALL_PLACES = 8, 20_000
STATIONS_MOVED = 2
MOST_BUSES_NAMED = 4
SUBTLE_KINDS = ("ratio", "clock", "bus", "dead")
GROSS_VOLTAGE_ERROR = 0.15


@dataclass(frozen=True)
class Finding:
    kind: Kind
    message: str
    changes: Changes = field(default_factory=dict)  # each entry with all that is wrong with it mended


def check_data(site: Site, grid: MeteredNetwork | None, block: Block) -> list[Finding] | None:
    """What is wrong with the site. None if the block holds no steady data to judge by."""
    step = steady_step(site, [block])
    return check_step(site, grid, step) if step else None


def check_step(site: Site, grid: MeteredNetwork | None, step: Step) -> list[Finding]:
    findings = list(_flagged(site, step))
    silent, model = silent_channels(site, step), _model_of(grid)
    is_dead = silent & ~site.is_current
    if model:
        is_dead &= np.abs(model.flow.readings[: len(silent)]) > DEAD_PU * model.base_v
    if is_dead.any() and (silent | site.is_current | ~step.usable).all():
        return [*findings, Finding("dead", "No voltage is read anywhere, so nothing else can be checked.")]
    mends = [
        (entry_name(site, number), dead(site, channels))
        for number in range(len(site.measurements))
        if len(channels := np.flatnonzero(is_dead & [channel.measurement == number for channel in site.channels]))
    ]
    step = step.without(np.flatnonzero(is_dead), "dead")
    if model is None:
        return findings + _told(site, mends + list(mends_without_model(site, step, silent)))
    return findings + _against_model(model, step, silent & step.usable, mends)


def is_exporting(grid: MeteredNetwork, step: Step) -> bool:
    """Whether power is measured to leave the feeder at its head: one PMU cannot tell that from reversed CTs."""
    bus, _ = feeder_head(grid.network)
    feeding = {each.name.lower() for each in (*grid.topology.path_to_source(bus), *grid.network.of_kind("vsource"))}
    here = [(each, phasor) for each, phasor in zip(grid.site.channels, step.before, strict=True) if each.bus == bus]
    voltages_v = {each.phase: phasor for each, phasor in here if not each.is_current}
    drawn_w = sum(
        (voltages_v.get(each.phase, 0) * phasor.conjugate()).real * (-1 if each.element.lower() in feeding else 1)
        for each, phasor in here
        if each.element
    )
    return bool(drawn_w < 0)


def _model_of(grid: MeteredNetwork | None) -> Model | None:
    with suppress(UnsuitableError):
        return Model(grid) if grid else None
    return None


def _flagged(site: Site, step: Step) -> Iterator[Finding]:
    """What the PMUs say themselves, and no site file mends."""
    for station in parts_of(site, np.ones_like(step.usable)):
        if station.is_station:
            if missing := [str(site.channels[c].source) for c in station.channels if not step.usable[c]]:
                yield Finding("missing", f"{station.name}: no valid data on {', '.join(missing)}.")
            if site.synchronised and (step.usable & ~step.synchronised)[station.channels].any():
                yield Finding("unlocked", f"{station.name}: its clock is not locked, so its angles cannot be checked.")


def _against_model(model: Model, step: Step, silent: Bools, known: list[tuple[str, Mend]]) -> list[Finding]:
    site = model.grid.site
    diagnosis = rough = rough_diagnosis(model, step, silent)
    with suppress(*NO_SOLUTION):
        diagnosis = close_diagnosis(rough, silent)
    if not diagnosis.fits or any(_is_doubtful(site, mend) for mend in diagnosis.mends.values()):
        others = sorted(_other_networks(diagnosis), key=lambda other: other.cost)
        if others and others[0].cost < diagnosis.cost and others[0].diagnosis.fits:
            return _told_of_other(site, others, diagnosis, known)
        if diagnosis.fits and others and others[0].cost < diagnosis.cost + RIVAL_CHI2:
            return _told(site, known + _named(diagnosis), f"{others[0].subject}: {others[0].words}")
    if diagnosis.fits:
        return _told(site, known + _named(diagnosis))
    # With the rest unexplained, only what is gross is sure.
    sure = [(name, mend) for name, mend in _named(rough) if not _is_doubtful(site, mend)]
    unmended = replace(diagnosis, mends={part: mend for part, mend in rough.mends.items() if (part.name, mend) in sure})
    words = (
        f"The data disagree with the model, most at {_suspects(unmended)[0].name}, and no usual mistake explains it. "
        "Check the switch positions, the model's lines and loads, and where that PMU and its CTs are."
    )
    return [*_told(site, known + sure), Finding("model", words)]


def _is_doubtful(site: Site, mend: Mend) -> bool:
    """Whether a PMU on another bus, or a switch in another position, could pass for this mistake."""
    if mend.kind == "phases":
        return len(set(site.station_numbers[mend.channels])) > 1 or bool(site.is_current[mend.channels].all())
    if mend.kind == "ratio" and np.abs(np.log(np.abs(mend.gain))).max() > GROSS_VOLTAGE_ERROR:
        return bool(site.is_current[mend.channels].any())
    return mend.kind in SUBTLE_KINDS or (bool(site.is_current[mend.channels].any()) and len(set(mend.gain)) == 1)


@dataclass(frozen=True)
class _Other:
    """A network that differs from the one on file, by a station's place or by its switches."""

    kind: Kind
    subject: str
    words: str
    diagnosis: Diagnosis
    cost: float
    changes: Changes = field(default_factory=dict)
    bus: str = ""


def _other_networks(diagnosis: Diagnosis) -> Iterator[_Other]:
    grid = diagnosis.expectation.model.grid
    sure = {part: mend for part, mend in diagnosis.mends.items() if not _is_doubtful(grid.site, mend)}
    gross = replace(diagnosis, mends=sure)

    def diagnosed(other: MeteredNetwork, start: Diagnosis) -> Diagnosis | None:
        with suppress(UnsuitableError, *NO_SOLUTION):
            return start.on(Model(other))
        return None

    for guess in topology_hypotheses(grid):
        if found := diagnosed(guess.applied_to(grid), gross):
            words = (
                f"they fit the network with {guess}. If that is how it stands, correct the model or tell the service"
            )
            yield _Other("switches", "The data", words, found, found.cost + PLAIN_COST)
    count = max(min(MOST_PLACES, MOST_NODES_OVER_ALL_PLACES // grid.network.node_count), 1)
    for station in _suspects(gross)[:STATIONS_MOVED]:
        apart = {p: mend for p, mend in diagnosis.mends.items() if not np.isin(mend.channels, station.channels).any()}
        start = replace(gross, mends=sure | {p: mend for p, mend in apart.items() if mend.kind not in SUBTLE_KINDS})
        with suppress(*NO_SOLUTION):
            for bus, changes in islice(other_places(start, station), count):
                if found := diagnosed(MeteredNetwork(changed_site(grid.site, changes), grid.network), start):
                    words = f"it is not where the site file says. Its readings fit bus {bus}"
                    yield _Other("bus", station.name, words, found, found.cost + AMOUNT_COST, changes, bus)


def _told_of_other(
    site: Site, others: list[_Other], as_filed: Diagnosis, known: list[tuple[str, Mend]]
) -> list[Finding]:
    best, *rivals = [other for other in others if other.cost < others[0].cost + RIVAL_CHI2]
    message = f"{best.subject}: {best.words}"
    if buses := [rival.bus for rival in rivals if rival.subject == best.subject and rival.bus][:MOST_BUSES_NAMED]:
        message += f", and about as well {', '.join(buses)}: look up which it is"
    doubts = [f"{rival.subject}: {rival.words}" for rival in rivals if rival.subject != best.subject][:1]
    if as_filed.cost < best.cost + RIVAL_CHI2:
        doubts += [f"{name}: {mend.words}" for name, mend in _named(as_filed) if mend.kind in SUBTLE_KINDS]
    moved = changed_site(site, best.changes)
    mends = known + _named(best.diagnosis)
    mending = site_changes(moved, [mend for _, mend in mends])
    changes = {number: mending.get(number, entry) for number, entry in best.changes.items()}
    return [*_told(moved, mends), Finding(best.kind, _with_doubts(message, doubts), changes)]


def _suspects(diagnosis: Diagnosis) -> list[Part]:
    """The stations, the one that fits worst first."""
    expectation = diagnosis.expectation
    stations = [part for part in parts_of(expectation.model.grid.site, diagnosis.step.usable) if part.is_station]
    return sorted(stations, key=lambda station: -expectation.blame(diagnosis.phasors, station.channels))


def _named(diagnosis: Diagnosis) -> list[tuple[str, Mend]]:
    return [(part.name, mend) for part, mend in diagnosis.mends.items()]


def _told(site: Site, mends: list[tuple[str, Mend]], rival: str | None = None) -> list[Finding]:
    changes, findings = site_changes(site, [mend for _, mend in mends]), []
    for name, mend in mends:
        doubts = [each.words for each in mend.rivals] + ([rival] if rival and mend.kind in SUBTLE_KINDS else [])
        entries = sorted({site.channels[channel].measurement for channel in mend.channels})
        message = _with_doubts(f"{name}: {mend.words}", doubts)
        findings.append(Finding(mend.kind, message, {number: changes[number] for number in entries}))
    return findings


def _with_doubts(message: str, doubts: list[str]) -> str:
    """Each doubt is cut to its first sentence, which names the mistake."""
    return "".join([f"{message}.", *dict.fromkeys(f" Or else {doubt.partition('. ')[0]}." for doubt in doubts)])
