"""Compares an event with where the crew found the fault."""

import math
from datetime import UTC, datetime

from faultlocus.errors import InputError
from faultlocus.events import Event, Span
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import Element, Network
from faultlocus.service.api.models.events import NewFinding
from faultlocus.service.archive.reviews import Finding

ROUNDING_M = 0.5  # distances are shown, and so entered, to the metre
ROUNDING_FRACTION = 1e-6


def judge(grid: MeteredNetwork, event: Event, reported: NewFinding, by: str) -> Finding:
    network, located = grid.network, event.location
    line = _line_named(network, reported.element or "")
    fraction = reported.fraction if reported.fraction is not None else _fraction_at(line, reported.distance_m or 0)
    error_m = math.inf
    if located and line.length_m is not None and located.element.lower() in network.elements:
        error_m = grid.topology.apart_m((located.element, located.fraction), (line.name, fraction))
    return Finding(
        by=by,
        time=datetime.now(UTC),
        location=grid.topology.locate(line, fraction),
        error_m=round(error_m, 1) if math.isfinite(error_m) else None,
        same_line=located is not None and located.element.lower() == line.name.lower(),
        in_search=any(_holds(network, span, line, fraction) for span in event.search),
        cause=reported.cause,
    )


def _line_named(network: Network, name: str) -> Element:
    """`L55`, as on the console, will do for `Line.l55`."""
    element = network.elements.get(f"line.{name.lower()}") or network.element(name if "." in name else f"Line.{name}")
    if element.kind != "line":
        raise InputError(f"{element.name} is not a line. Give a line that ends at its bus.")
    return element


def _fraction_at(line: Element, distance_m: float) -> float:
    if line.length_m is None:
        raise InputError(f"the model gives {line.name} no length: give `fraction`.")
    if distance_m > line.length_m + ROUNDING_M:
        raise InputError(f"{line.name} is only {line.length_m:.0f} m long, counted from bus {line.buses[0]}.")
    return min(distance_m / line.length_m, 1) if line.length_m else 0


def _holds(network: Network, span: Span, line: Element, fraction: float) -> bool:
    """Also when the two name the same bus through different lines."""
    if (patrolled := network.elements.get(span.element.lower())) is None:
        return False
    if patrolled.name == line.name:
        return _within(span, line, fraction)
    at_buses = {bus for end, bus in enumerate(line.buses) if abs(fraction - end) <= _slack(line)}
    return any(bus in at_buses and _within(span, patrolled, end) for end, bus in enumerate(patrolled.buses))


def _within(span: Span, line: Element, fraction: float) -> bool:
    return span.from_fraction - _slack(line) <= fraction <= span.to_fraction + _slack(line)


def _slack(line: Element) -> float:
    return ROUNDING_FRACTION if line.length_m is None else ROUNDING_M / max(line.length_m, ROUNDING_M)
