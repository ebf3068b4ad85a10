"""Gathers a site's history for `faultlocus calibrate`, from recordings, data folders and the crews' findings."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from faultlocus.algorithms.calibration.history import Observation, fault_observation, selected
from faultlocus.algorithms.commissioning.steady import steady_samples, steady_step
from faultlocus.analysis.offline import Analysis
from faultlocus.cli.terminal import warn
from faultlocus.errors import InputError
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Site
from faultlocus.grid.site_file import load_grid
from faultlocus.network_state import NetworkState
from faultlocus.recordings.confirmed import ConfirmedFault, read_confirmed
from faultlocus.recordings.formats import open_recordings
from faultlocus.recordings.reader import SiteReader
from faultlocus.service.archive.history import History, read_history

FINDING_WITHIN_S = 60  # of its fault, since a spreadsheet may drop the seconds
ARCHIVE_SUFFIX = ".sqlite"


def gather(
    site: Site, sources: Sequence[Path], confirmed: Path | None, advance: Callable[[float], None]
) -> tuple[MeteredNetwork, list[Observation]]:
    """Whatever is left out is named in a warning."""
    archives = [path for path in sources if path.is_dir() or path.suffix == ARCHIVE_SUFFIX]
    paths = [path for path in sources if path not in archives]
    histories = [read_history(path, site) for path in archives]
    analysis = Analysis(site, open_recordings(paths, site.recordings.hints)) if paths else None
    grid = analysis.grid if analysis else load_grid(site, _nominal_hz(histories))
    assert grid is not None
    findings, warnings = read_confirmed(confirmed, grid.network, site.recordings.hints) if confirmed else ([], [])

    observations = [each for history in histories for each in _archived(site, history)]
    observations += _recorded(analysis, paths, advance) if analysis else ()
    warnings += analysis.warnings if analysis else grid.network.warnings
    warnings += [warning for history in histories for warning in history.warnings]
    observations = _that_fit_the_model(grid, observations, warnings)
    for finding in findings:
        warnings += _attach(finding, observations)
    for warning in warnings:
        warn(warning)
    if not observations:
        raise InputError(f"{sources[0]}: there are neither steady data nor faults to learn from")
    return grid, selected(observations)


def _nominal_hz(histories: Sequence[History]) -> float | None:
    blocks = [sample.block for history in histories for sample in history.samples]
    blocks += [fault.window.block for history in histories for fault in history.faults]
    return blocks[-1].timing.nominal_hz if blocks else None


def _archived(site: Site, history: History) -> Iterator[Observation]:
    for sample in history.samples:
        if step := steady_step(site, [sample.block]):
            yield Observation(float(sample.block.times_s[0]), step, state=sample.state)
    for fault in history.faults:
        if observation := fault_observation(site, fault.event, fault.window):
            yield replace(observation, found=(fault.found.element, fault.found.fraction) if fault.found else None)


def _recorded(analysis: Analysis, paths: Sequence[Path], advance: Callable[[float], None]) -> Iterator[Observation]:
    site, done = analysis.site, 0.0

    def on_progress(share: float) -> None:
        nonlocal done
        advance(share - done)
        done = share

    for finding in analysis.findings(compare=False, on_progress=on_progress):
        if observation := fault_observation(site, finding.event, finding.window):
            yield observation
    reader = SiteReader(site, open_recordings(paths, site.recordings.hints))
    digitals = reader.read_digitals()
    for time_s, step in steady_samples(site, reader.blocks()):
        yield Observation(time_s, step, state=NetworkState(switches=digitals.switches_at(time_s)))


def _that_fit_the_model(
    grid: MeteredNetwork, observations: list[Observation], warnings: list[str]
) -> list[Observation]:
    """An archived network state may name a switch that the model no longer has."""
    kept = []
    for _, group in groupby(observations, key=lambda each: each.state):
        alike = list(group)
        try:
            grid.network.with_state(alike[0].state)
            kept += alike
        except InputError as error:
            warnings.append(f"{len(alike)} windows are left out for their network state: {error}")
    return kept


def _attach(finding: ConfirmedFault, observations: list[Observation]) -> list[str]:
    """To the fault that is nearest in time. Returns the warnings."""
    apart_s = {number: abs(each.time_s - finding.time_s) for number, each in enumerate(observations) if each.is_fault}
    nearest = min(apart_s, key=apart_s.__getitem__, default=None)
    if nearest is None or apart_s[nearest] > FINDING_WITHIN_S:
        return [
            f"{finding.source}: left out, as the data hold no located short circuit within {FINDING_WITHIN_S} s of it. "
            "If its time is local, give --time-zone"
        ]
    earlier, place = observations[nearest].found, (finding.line, finding.fraction)
    observations[nearest] = replace(observations[nearest], found=place)
    return [f"{finding.source}: replaces an earlier finding of the same fault"] * (earlier not in (None, place))
