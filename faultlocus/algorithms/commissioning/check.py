"""Compare ordinary data with a site file and its model, and say how to correct the site file."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from faultlocus.algorithms.commissioning.diagnosis import ALTERNATIVE_CHI2, close_diagnosis, rough_diagnosis
from faultlocus.algorithms.commissioning.drift import drift_finding
from faultlocus.algorithms.commissioning.energisation import energisation_finding
from faultlocus.algorithms.commissioning.feeder import feeder_head
from faultlocus.algorithms.commissioning.findings import Finding, Named, findings_of
from faultlocus.algorithms.commissioning.other_networks import findings_in, is_doubtful, other_networks
from faultlocus.algorithms.commissioning.steady import silent_channels, steady_step
from faultlocus.algorithms.commissioning.unmodelled import corrections_without_model
from faultlocus.algorithms.commissioning.wiring_errors import dead, entry_name, parts_of
from faultlocus.algorithms.estimation.model import Model
from faultlocus.algorithms.estimation.prefault import DEAD_PU
from faultlocus.algorithms.unsuitable import NO_SOLUTION, UnsuitableError
from faultlocus.algorithms.window import Step
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Site
from faultlocus.phasors import Block, Bools

__all__ = ["Finding", "check_data", "check_step", "is_exporting", "model_of"]


def check_data(site: Site, grid: MeteredNetwork | None, block: Block) -> list[Finding] | None:
    """What is wrong with the site. None if the block holds no steady data to judge by."""
    step = steady_step(site, [block])
    return check_step(site, grid, step) if step else None


def check_step(site: Site, grid: MeteredNetwork | None, step: Step) -> list[Finding]:
    findings, silent = list(_flagged(site, step)), silent_channels(site, step)
    if grid and grid.calibration:
        findings += [Finding("drift", warning) for warning in grid.calibration.warnings(site, grid.network)]
    if grid and (wrong_state := energisation_finding(grid, step, silent)):
        return [*findings, wrong_state]
    model = model_of(grid)
    is_dead = silent & ~site.is_current
    if model:
        is_dead &= np.abs(model.flow.readings[: len(silent)]) > DEAD_PU * model.base_v
    if is_dead.any() and (silent | site.is_current | ~step.usable).all():
        return [*findings, Finding("dead", "No voltage is read anywhere, so nothing else can be checked.")]
    corrections = [
        (entry_name(site, number), dead(site, channels))
        for number in range(len(site.measurements))
        if len(channels := np.flatnonzero(is_dead & [channel.measurement == number for channel in site.channels]))
    ]
    step = step.without(np.flatnonzero(is_dead), "dead")
    if model is None:
        return findings + findings_of(site, corrections + list(corrections_without_model(site, step, silent)))
    errors = _against_model(model, step, silent & step.usable, corrections)
    if model.grid.calibration and {each.kind for each in errors} <= {"model"}:
        with suppress(*NO_SOLUTION):
            errors += filter(None, [drift_finding(model, step)])
    return findings + errors


def is_exporting(grid: MeteredNetwork, step: Step) -> bool:
    """Whether power is measured to leave the feeder at its head: one PMU cannot tell that from reversed CTs."""
    bus, _ = feeder_head(grid.network)
    feeding = {each.name.lower() for each in (*grid.topology.path_to_source(bus), *grid.network.of_kind("vsource"))}
    here = [(each, phasor) for each, phasor in zip(grid.site.channels, step.before, strict=True) if each.bus == bus]
    voltages_v = {each.phase: phasor for each, phasor in here if not each.is_current}
    drawn_w = sum(
        (voltages_v.get(each.phase, 0) * phasor.conjugate()).real * (-1 if each.element.lower() in feeding else 1)
        for each, phasor in here
        if each.element and each.phase != "residual"
    )
    return bool(drawn_w < 0)


def model_of(grid: MeteredNetwork | None) -> Model | None:
    with suppress(UnsuitableError):
        return Model(grid) if grid else None
    return None


def _flagged(site: Site, step: Step) -> Iterator[Finding]:
    """What the PMUs say themselves, and no site file corrects."""
    for station in parts_of(site, np.ones_like(step.usable)):
        if station.is_station:
            if missing := [str(site.channels[c].source) for c in station.channels if not step.usable[c]]:
                yield Finding("missing", f"{station.name}: no valid data on {', '.join(missing)}.")
            if site.synchronised and (step.usable & ~step.synchronised)[station.channels].any():
                yield Finding("unlocked", f"{station.name}: its clock is not locked, so its angles cannot be checked.")


def _against_model(model: Model, step: Step, silent: Bools, known: list[Named]) -> list[Finding]:
    site = model.grid.site
    diagnosis = rough = rough_diagnosis(model, step, silent)
    with suppress(*NO_SOLUTION):
        diagnosis = close_diagnosis(rough, silent)
    if not diagnosis.fits or any(is_doubtful(site, each) for each in diagnosis.corrections.values()):
        others = other_networks(diagnosis)
        if others and others[0].cost < diagnosis.cost and others[0].diagnosis.fits:
            return findings_in(others, diagnosis, known)
        if diagnosis.fits and others and others[0].cost < diagnosis.cost + ALTERNATIVE_CHI2:
            return findings_of(site, known + diagnosis.named, str(others[0]))
    if diagnosis.fits:
        return findings_of(site, known + diagnosis.named)
    # With the rest unexplained, only what is gross is sure.
    sure = rough.with_only(lambda each: not is_doubtful(site, each))
    worst = replace(diagnosis, corrections=sure.corrections).worst_stations[0]
    words = (
        f"The data disagree with the model, most at {worst.name}, and no usual wiring error explains it. "
        "Check the switch positions, the model's lines and loads, and where that PMU and its CTs are."
    )
    return [*findings_of(site, known + sure.named), Finding("model", words)]
