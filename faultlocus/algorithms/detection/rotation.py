"""Takes the turning out of a steady stretch of reports: off-nominal frequency, its wander, and clock jumps."""

from dataclasses import dataclass

import numpy as np

from faultlocus.algorithms.detection.layout import FAINT_VOLTAGE_WEIGHT, Layout, latest, unit
from faultlocus.phasors import Bools, Complexes, Floats

# No steady network moves one PMU's angles this far against the others', or all of them within one report.
JUMP_RAD = np.radians(1.5)


@dataclass(frozen=True)
class Stilled:
    rows: Complexes  # [report, channel]: all turned to the angle of the stretch's end
    angle_rad: Floats  # [report]: what was taken out of the trusted stations; NaN where none had a voltage
    jumped: Bools  # [station]: its angles moved against the others'


def still(layout: Layout, rows: Complexes, weights: Floats, doubted: Bools, rad_per_report: float) -> Stilled:
    """Turn each row so that the voltages stand still. Stations that are `doubted` or jump are turned on their own."""
    steady_rad = rad_per_report * np.arange(1 - len(rows), 1)
    rows = rows * np.exp(-1j * steady_rad)[:, None]
    sums = (np.nan_to_num(rows * latest(rows).conj()) * weights) @ layout.in_station  # [report, station]
    sums[np.abs(sums) < FAINT_VOLTAGE_WEIGHT] = 0
    seen = sums != 0

    # The station that moved least, among those that reported most, shows what the network did.
    unrest = np.abs(np.angle(sums)).max(axis=0) + JUMP_RAD * (1 - seen.mean(axis=0))
    anchor = np.argmin(unrest + 2 * np.pi * doubted + 4 * np.pi * ~seen.any(axis=0))
    apart = np.where(seen & seen[:, [anchor]], sums * sums[:, [anchor]].conj(), 1)
    jumped = np.abs(np.angle(apart)).max(axis=0) > JUMP_RAD
    alone = jumped | doubted
    alone[anchor] = False
    common = sums[:, ~alone].sum(axis=1)
    turns = unit(np.where(alone & seen, sums, common[:, None]))
    angle_rad = np.where(common != 0, steady_rad + np.angle(common), np.nan)
    return Stilled(rows * turns.conj()[:, layout.stations], angle_rad, jumped)


def rough_rate(rows: Complexes, weights: Floats) -> float:
    """The turning in radians per report, by a median that no jump moves."""
    present = np.flatnonzero(~np.isnan(rows[:, weights > 0]).all(axis=1))
    sums = np.nan_to_num(rows[present[1:]] * rows[present[:-1]].conj()) @ weights
    rates = (np.angle(sums) / np.diff(present))[np.abs(sums) > FAINT_VOLTAGE_WEIGHT]
    return float(np.sort(rates)[len(rates) // 2]) if len(rates) else 0.0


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
