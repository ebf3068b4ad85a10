"""Events on the demo feeder, with searches that the test lays out."""

from datetime import UTC, datetime, timedelta
from functools import cache

from scipy.stats import norm

from faultlocus.events import Event, MethodAnswer, Span
from faultlocus.grid.site_file import load_grid, load_site
from faultlocus.simulators.millbrook import DEMO_SITE

START = datetime(2026, 1, 1, tzinfo=UTC)


@cache
def grid():
    return load_grid(load_site(DEMO_SITE))


def fault(*spans, day=0.0, fault_type="AG", at=None, shared=None, **fields):
    """Each span is (line, from, to, probability). The location is `at`, or the middle of the first."""
    search = [
        Span(
            element=f"Line.{line}",
            from_fraction=start,
            to_fraction=stop,
            probability=probability,
            length_m=(stop - start) * grid().network.element(f"Line.{line}").length_m,
        )
        for line, start, stop, probability in spans
    ]
    line, fraction = at or (spans[0][0], (spans[0][1] + spans[0][2]) / 2)
    return Event(
        id=f"day-{day}",
        site="millbrook",
        state="final",
        time=START + timedelta(days=day),
        kind="fault",
        fault_type=fault_type,
        location=grid().topology.locate(grid().network.element(f"Line.{line}"), fraction),
        search=search,
        method="likelihood",
        methods=[MethodAnswer(method="likelihood", details={} if shared is None else {"shared_error_share": shared})],
        **{"current_a": 1500.0} | fields,
    )


def gaussian_fault(lines, mean_m, sigma_m, **fields):
    """The search of a Gaussian along consecutive lines, cut off at their ends."""
    lengths_m = [grid().network.element(f"Line.{line}").length_m for line in lines]
    total_m, density = sum(lengths_m), norm(mean_m, sigma_m)
    peak_m, spans, at, start_m = min(max(mean_m, 0), total_m), [], None, 0
    reach_m = ((peak_m - mean_m) ** 2 + (2.576 * sigma_m) ** 2) ** 0.5
    for line, length_m in zip(lines, lengths_m, strict=True):
        low_m, high_m = max(mean_m - reach_m, start_m), min(mean_m + reach_m, start_m + length_m)
        if low_m < high_m:
            probability = (density.cdf(high_m) - density.cdf(low_m)) / (density.cdf(total_m) - density.cdf(0))
            spans.append((line, (low_m - start_m) / length_m, (high_m - start_m) / length_m, probability))
        if start_m <= peak_m <= start_m + length_m:
            at = line, (peak_m - start_m) / length_m
        start_m += length_m
    return fault(*sorted(spans, key=lambda span: -span[3]), at=at, **fields)


def holds(search, line, fraction):
    return any(span.element == f"Line.{line}" and span.from_fraction <= fraction <= span.to_fraction for span in search)
