"""Narrow an event's `search` with field reports, by Bayes' rule."""

from collections.abc import Sequence

import numpy as np

from faultlocus.algorithms.refinement.cells import MISS_PROBABILITY, Cells, extent_of, lines_with_phases, patrol_m
from faultlocus.algorithms.refinement.predictions import Predictions, subject_of
from faultlocus.algorithms.refinement.records import FieldReport, NarrowedSearch, WeighedReport
from faultlocus.errors import InputError
from faultlocus.events import Event, Location
from faultlocus.grid.network import Element, Network
from faultlocus.grid.topology import Topology
from faultlocus.phasors import Floats

# Above this probability of lying outside its own search, the fault is also sought on the other lines.
MAX_OUTSIDE_PROBABILITY = 0.05
# The search leaves out this much of its own probability, even where the other lines already take up the whole 1 %.
MIN_LEFT_OUT = 0.002
# A smaller fault may pass indicators and protective devices unnoticed.
MIN_PICKUP_A = 200
KINDS = {"indicator": "the indicator on", "device": "the device", "outage": "the supply at"}


def narrow_search(network: Network, event: Event, reports: Sequence[FieldReport]) -> NarrowedSearch:
    """For the network as it stood before the fault. A later report on the same thing replaces an earlier one."""
    if not event.search:
        raise InputError("This event has no search to narrow.")
    latest = {}
    for given in reports:
        named = given.model_copy(update={"name": subject_of(network, given)})
        latest[named.kind, named.name, named.fraction if named.kind == "indicator" else 0] = given, named
    reports = [named for _, named in latest.values()]

    topology, cells = Topology(network), _cells_of(network, event, reports)
    prior = cells.spread(event.search)
    is_inside = prior > 0
    prior = _with_outside(prior, cells, topology, event)
    predictions = Predictions(network, cells, reports, is_open_conductor=bool(event.open_phases))
    below_pickup = _below_pickup(event, reports)
    agreements = [None if report in below_pickup else _agreement(predictions, report) for report in reports]
    joint = predictions.clearing_probability * prior  # [clearing, cell]
    fits_all = joint > 0
    for report, agreement in zip(reports, agreements, strict=True):
        if agreement is not None:
            joint = joint * _likelihood(report, agreement)
            joint, fits_all = joint / joint.sum(), fits_all & (agreement > 0)
    posterior = joint.sum(axis=0)

    outside = float(posterior[~is_inside].sum())
    fits_only_outside = fits_all.any() and not fits_all[:, is_inside].any()
    contradicted = bool(fits_only_outside or outside > MAX_OUTSIDE_PROBABILITY)
    support = posterior / prior.clip(1e-300)  # what the reports multiply each cell's probability by
    location, search = event.location, event.search
    if contradicted or support[is_inside].min() < 0.99 * support[is_inside].max():
        sought = posterior * (is_inside | contradicted)
        is_kept = cells.densest(
            sought, MISS_PROBABILITY if contradicted else max(MISS_PROBABILITY - outside, MIN_LEFT_OUT)
        )
        search = cells.search(posterior, is_kept)
        if not _stays_best(location, cells, posterior, support):
            location = topology.locate(*cells.peak(posterior))

    warnings = []
    if contradicted:
        warnings.append(
            "The reports contradict the PMUs. The chance that the fault lies outside the original search "
            f"is now {100 * outside:.0f} %."
        )
    weighed = []
    for (given, report), agreement in zip(latest.values(), agreements, strict=True):
        subject, wrong = f"The report on {KINDS[report.kind]} {report.name}", report.wrong_probability
        if report in below_pickup:
            warnings.append(f"{subject} is not used, as the fault's current may have been below its pickup.")
        elif agreement is None:
            warnings.append(f"{subject} is not used, as that is in a loop or had no supply before the fault.")
        elif (wrong := float((joint * wrong * (1 - agreement) / _likelihood(report, agreement)).sum())) > 0.5:
            warnings.append(f"{subject} disagrees with the other evidence. Check it.")
        weighed.append(WeighedReport(report=given, wrong_probability=round(wrong, 4)))
    return NarrowedSearch(
        location=location,
        search=search,
        patrol_m=patrol_m(search),
        patrol_before_m=patrol_m(event.search),
        outside_probability=round(outside, 4),
        contradicted=contradicted,
        reports=weighed,
        warnings=warnings,
    )


def _cells_of(network: Network, event: Event, reports: Sequence[FieldReport]) -> Cells:
    phases = (event.fault_type or "").removesuffix("G")
    cuts: dict[Element, list[float]] = {line: [] for line in lines_with_phases(network, phases)}
    for span in event.search:
        cuts.setdefault(network.element(span.element), []).extend(extent_of(span))
    for report in reports:
        if report.kind == "indicator" and (line := network.element(report.name)) in cuts:
            cuts[line].append(report.fraction)
    return Cells(cuts)


def _with_outside(inside: Floats, cells: Cells, topology: Topology, event: Event) -> Floats:
    """Adds the chance that the search is wrong. It falls off slowly with the distance from the likeliest span."""
    from_search_m = topology.distances_m(topology.network.element(event.search[0].element).buses[0])
    by_line_m = np.array([min(from_search_m[topology.bus_numbers[bus]] for bus in each.buses) for each in cells.lines])
    distance_m = np.minimum(by_line_m, cells.length_m.sum())[cells.line]
    weights = (inside == 0) * cells.length_m / (distance_m + cells.length_m[inside > 0].sum())
    miss = max(1 - inside.sum(), MISS_PROBABILITY) if weights.any() else 0
    return np.asarray((1 - miss) * inside / inside.sum() + miss * weights / (weights.sum() or 1))


def _below_pickup(event: Event, reports: Sequence[FieldReport]) -> list[FieldReport]:
    """The indicators and devices whose silence says nothing: the current was small, and none of their kind reacted."""
    if (event.current_a or 0) >= MIN_PICKUP_A:
        return []
    reacted = {"outage", *(report.kind for report in reports if report.observed)}
    return [report for report in reports if report.kind not in reacted]


def _agreement(predictions: Predictions, report: FieldReport) -> Floats | None:
    """The chance that what the report says is so."""
    chance = predictions.chance_of(report)
    return chance if report.observed or chance is None else 1 - chance


def _likelihood(report: FieldReport, agreement: Floats) -> Floats:
    return agreement * (1 - report.wrong_probability) + (1 - agreement) * report.wrong_probability


def _stays_best(location: Location | None, cells: Cells, posterior: Floats, support: Floats) -> bool:
    """The locator's own point is finer than a cell, so it stays unless the reports favour the densest cell over it."""
    if location is None:
        return False
    is_here = cells.within(location.element) & (cells.start <= location.fraction) & (cells.stop >= location.fraction)
    return bool(support[is_here].max(initial=0) >= 0.99 * support[np.argmax(posterior / cells.length_m)])
