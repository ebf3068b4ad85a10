"""The report's traces and phasor diagrams. They are plain SVG, so that the file prints and mails with no script."""

import math
from dataclasses import dataclass

import numpy as np

from faultlocus.algorithms.window import Rows, Window
from faultlocus.grid.site import Site
from faultlocus.phasors import Floats
from faultlocus.service.console.wording import short_name

WIDTH, HEIGHT = 480, 94
RADIUS = 50
# A long window is cut to the fault and this much on either side, so that the fault stays readable.
SHOWN_AROUND_S = 0.25


@dataclass(frozen=True)
class Curve:
    """One phase, in the figure's own pixels. The phasors' tips are relative to the diagram's centre."""

    phase: str
    trace: str
    before: tuple[float, float] | None
    during: tuple[float, float] | None


@dataclass(frozen=True)
class Plot:
    title: str
    curves: list[Curve]
    bands: list[tuple[str, float, float]]  # the reports that were used: name, left edge, width
    time_ticks: list[tuple[float, str]]
    value_ticks: list[tuple[float, str]]
    size: tuple[int, int] = (WIDTH, HEIGHT)
    radius: int = RADIUS


def draw_plots(site: Site, window: Window) -> list[Plot]:
    """The current that changed most, and the voltage at its bus or else the one that changed most."""
    phasors = window.block.phasors
    before_row, during_row = _compared_rows(window)
    change = np.nan_to_num(np.abs(np.abs(phasors[during_row]) - np.abs(phasors[before_row])))
    ranked = [site.channels[column] for column in np.argsort(-change, kind="stable")]
    current = next((channel for channel in ranked if channel.is_current), None)
    voltages = [channel for channel in ranked if not channel.is_current]
    voltages.sort(key=lambda channel: current is not None and channel.bus != current.bus)
    chosen = [channel.measurement for channel in (*voltages[:1], current) if channel]
    columns = [[c for c, channel in enumerate(site.channels) if channel.measurement == number] for number in chosen]
    reference_rad = float(np.nan_to_num(np.angle(phasors[before_row, columns[0][0]])))
    return [_plot(site, window, each, reference_rad) for each in columns]


def _compared_rows(window: Window) -> tuple[int, int]:
    """The last report before the event, and the last of its first steady stage."""
    before_row = max(window.before[1] - 1, 0)
    return before_row, min(window.during[0][1] - 1 if window.during else before_row + 2, len(window.block) - 1)


def _plot(site: Site, window: Window, columns: list[int], reference_rad: float) -> Plot:
    block, first = window.block, site.channels[columns[0]]
    times_s = block.times_s - window.inception_s
    before_row, during_row = _compared_rows(window)
    end_s = times_s[-1] if window.end_s is None else window.end_s - window.inception_s + SHOWN_AROUND_S
    start_s = max(times_s[0], min(-SHOWN_AROUND_S, times_s[before_row]))
    span_s = min(times_s[-1], end_s) - start_s or 1
    xs = (times_s - start_s) / span_s * WIDTH
    shown = (xs > -1) & (xs < WIDTH + 1)
    peak = float(np.nan_to_num(np.abs(block.phasors[shown][:, columns])).max(initial=0)) or 1
    step = _round_step(peak, 4)
    top = math.ceil(peak * 1.02 / step) * step
    unit, factor = ("k", 1000) if top >= 2000 else ("", 1)

    def tip(row: int, column: int) -> tuple[float, float] | None:
        phasor = block.phasors[row, column] * np.exp(-1j * reference_rad) * RADIUS / top
        return (round(phasor.real, 1), round(-phasor.imag, 1)) if np.isfinite(phasor) else None

    def band(name: str, rows: Rows) -> tuple[str, float, float]:
        half = WIDTH / span_s / block.timing.rate_hz / 2
        left, right = np.clip([xs[rows[0]] - half, xs[rows[1] - 1] + half], 0, WIDTH).round(1).tolist()
        return name, left, round(right - left, 1)

    used = [("before", window.before), *(("during", rows) for rows in window.during)]
    tick_s = _round_step(span_s, 8)
    what = f"Current into {short_name(first.element)} at" if first.element else "Voltage at"
    heights = HEIGHT * (1 - np.abs(block.phasors[shown]) / top)
    return Plot(
        title=f"{what} bus {first.bus.upper()}, {unit}{'A' if first.is_current else 'V'}"
        + (f" ({first.station})" if first.station else ""),
        curves=[
            Curve(site.channels[c].phase, _trace(xs[shown], heights[:, c]), tip(before_row, c), tip(during_row, c))
            for c in columns
        ],
        bands=[band(name, rows) for name, rows in used if rows[1] > rows[0]],
        time_ticks=[
            (round((n * tick_s - start_s) / span_s * WIDTH, 1), f"{n * tick_s * 1000:g}")
            for n in range(math.ceil(start_s / tick_s), math.floor((start_s + span_s) / tick_s) + 1)
        ],
        value_ticks=[
            (round(HEIGHT * (1 - n * step / top), 1), f"{n * step / factor:g}") for n in range(round(top / step) + 1)
        ],
    )


def _round_step(extent: float, most_steps: int) -> float:
    power = 10.0 ** math.floor(math.log10(extent / most_steps))
    return next(power * multiple for multiple in (1, 2, 5, 10, 20) if power * multiple * most_steps >= extent)


def _trace(xs: Floats, ys: Floats) -> str:
    """SVG path data that lifts the pen over missing reports."""
    present = np.isfinite(ys)
    starts = present & ~np.concatenate([[False], present[:-1]])
    points = zip(starts[present], xs[present], ys[present], strict=True)
    return "".join(f"{'M' if start else 'L'}{x:.1f} {y:.1f}" for start, x, y in points)
