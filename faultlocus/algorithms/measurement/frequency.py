"""Takes the rotation out of a steady stretch of reports: off-nominal frequency, its wander, and clock jumps."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from faultlocus.algorithms.measurement.channels import FAINT_VOLTAGE_WEIGHT, Layout, latest, or_zero, unit
from faultlocus.phasors import Block, Bools, Complexes, Floats, Quality

# No steady network moves one PMU's angles this far against the others', or all of them within one report.
JUMP_RAD = np.radians(1.5)
NOISE_SPREAD_RAD = 0.5  # between the quartiles of the rotation from report to report


@dataclass(frozen=True)
class Derotated:
    rows: Complexes  # [report, channel]: all turned to the angle of the stretch's end
    angle_rad: Floats  # [report]: what was taken out of the trusted stations; NaN where none had a voltage
    steady_rad: Floats  # [report]: the part of it that the frequency explains
    jumped: Bools  # [station]: its angles moved against the others'


@dataclass(frozen=True)
class Baseline:
    """A steady stretch, at the angle that it had at its last report."""

    rows: Complexes  # [report, channel], standing still
    mean: Complexes  # NaN for a channel with no report
    weights: Floats  # of the angle reference
    rad_per_report: float  # 0 if the network was dead
    jumped: Bools  # [station]

    @classmethod
    def of(cls, layout: Layout, block: Block, weights: Floats | None = None) -> Self:
        rows = block.phasors
        if weights is None:
            weights = layout.angle_weights(layout.largest_of_point(np.fmax.reduce(np.abs(rows))))
        rough = rough_rate(rows, weights)
        if rough is None:
            rough, weights = 0.0, weights * (len(rows) == 1)
        derotated = derotate(layout, rows, weights, unsynchronised_stations(layout, block), rough)
        rad_per_report, last_rad = fit_rotation(derotated.angle_rad, rough)
        rows = derotated.rows * np.exp(1j * last_rad)
        return cls(rows, mean_of(rows), weights, rad_per_report, derotated.jumped)


def mean_of(rows: Complexes) -> Complexes:
    """[channel]: of the values that are not NaN, if there are any."""
    missing = np.isnan(rows)
    count = len(rows) - missing.sum(axis=0)
    return np.where(count > 0, np.where(missing, 0, rows).sum(axis=0) / np.maximum(count, 1), np.nan)


def unsynchronised_stations(layout: Layout, block: Block) -> Bools:
    return (block.quality & int(Quality.UNSYNCHRONISED)).any(axis=0) @ layout.in_station > 0


def derotate(layout: Layout, rows: Complexes, weights: Floats, flagged: Bools, rad_per_report: float) -> Derotated:
    """Turn each row so that the voltages stand still. Stations that are `flagged` or jump are turned on their own."""
    steady_rad = rad_per_report * np.arange(1 - len(rows), 1, dtype=np.float64)
    rows = rows * np.exp(-1j * steady_rad)[:, None]
    if len(rows) == 1:  # a provisional window, whose answer is waited for
        return Derotated(rows, steady_rad, steady_rad, np.zeros(len(flagged), bool))
    sums = (or_zero(rows * latest(rows).conj()) * weights) @ layout.in_station  # [report, station]
    sums[np.abs(sums) < FAINT_VOLTAGE_WEIGHT] = 0
    seen = sums != 0

    # The station that moved least, among those that reported most, shows what the network did.
    unrest = np.abs(np.angle(sums)).max(axis=0) + JUMP_RAD * (1 - seen.mean(axis=0))
    anchor = np.argmin(unrest + 2 * np.pi * flagged + 4 * np.pi * ~seen.any(axis=0))
    apart = sums * unit(sums[:, [anchor]]).conj()
    jumped = np.zeros(len(flagged), bool)
    for station in np.flatnonzero(
        np.abs(np.angle(np.where(seen & seen[:, [anchor]], apart, 1))).max(axis=0) > JUMP_RAD
    ):
        jumped[station] = _jumps(apart[seen[:, station] & seen[:, anchor], station])
    alone = jumped | flagged
    alone[anchor] = False
    common = sums[:, ~alone].sum(axis=1)
    turns = unit(np.where(alone & seen, sums, common[:, None]))
    angle_rad = np.where(common != 0, steady_rad + np.angle(common), np.nan)
    return Derotated(rows * turns.conj()[:, layout.stations], angle_rad, steady_rad, jumped)


def _jumps(phasors: Complexes) -> bool:
    """Whether they turn far at one stroke and keep their size. An arc moves the size too."""
    steps = np.log(phasors[1:] / phasors[:-1])
    return bool(((np.abs(steps.imag) > JUMP_RAD) & (np.abs(steps.real) < 0.2 * np.abs(steps.imag))).any())


def rough_rate(rows: Complexes, weights: Floats) -> float | None:
    """The rotation in radians per report, by a median that no jump moves. None if the angles are only noise."""
    present = np.flatnonzero(~np.isnan(rows[:, weights > 0]).all(axis=1))
    sums = or_zero(rows[present[1:]] * rows[present[:-1]].conj()) @ weights
    rates = np.sort((np.angle(sums) / np.diff(present))[np.abs(sums) > FAINT_VOLTAGE_WEIGHT])
    if not len(rates) or rates[3 * len(rates) // 4] - rates[len(rates) // 4] > NOISE_SPREAD_RAD:
        return None
    return float(rates[len(rates) // 2])


def fit_rotation(angle_rad: Floats, rough: float) -> tuple[float, float]:
    """The line through the angles: its slope in radians per report, and its value at the last report."""
    reports = np.flatnonzero(~np.isnan(angle_rad)) - (len(angle_rad) - 1)
    if len(reports) < 2:
        return rough, 0.0
    rest = angle_rad[~np.isnan(angle_rad)] - rough * reports
    steps = np.diff(rest, append=rest[-1])
    rest = rest + np.cumsum(np.where(np.abs(steps) > JUMP_RAD, steps, 0)[::-1])[::-1]
    centred = reports - reports.mean()
    slope = float(centred @ rest / (centred @ centred))
    return rough + slope, float(rest.mean() - slope * reports.mean())
