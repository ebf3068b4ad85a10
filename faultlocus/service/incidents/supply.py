"""The supply as the PMUs show it before and after a fault, in quantities that need no common angle."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from faultlocus.algorithms.measurement.channels import ABSENT, DEAD_BUS_SHARE, Layout, unit
from faultlocus.grid.site import Site
from faultlocus.phasors import Block, Bools, Complexes, Floats

DEAD_PU, LIVE_PU = 0.6, 0.85  # of the pre-fault voltage; back-feed through delta windings holds about half
# Of a terminal's load: what it wanders by across a fault, and what no load does unless it is switched off.
WANDER_SHARE, INTERRUPTED_SHARE = 0.005, 0.3
DRIFT_SHARE = 0.05  # of a phase's load, within a minute
MAX_PICKUP = 2.5  # load that returns, over what was lost: cold load pickup and motors that restart
MATCH_SHARE = 0.35  # how far a returning load may differ from the lost one, phase by phase


@dataclass(frozen=True)
class Supply:
    """NaN where unknown."""

    voltage_v: Floats  # [channel], magnitudes; NaN for a current
    power_va: Complexes  # [terminal, phase], into its element; in amperes where the site measures no voltage

    @classmethod
    def of(cls, site: Site, block: Block) -> Self:
        layout = Layout.of(site)
        phasors = layout.by_phase(block.phasors)
        phasors[:, ABSENT] = 0
        power_va = np.zeros((len(layout.terminals), 3), complex)
        for number, terminal in enumerate(layout.terminals):
            amperes = phasors[:, terminal.currents]
            volts = phasors[:, terminal.voltages] if layout.buses else unit(amperes)
            phases = 3 if layout.is_lumped[terminal.currents.max()] else 1
            power_va[number] = phases * _mean(volts * amperes.conj())
        is_voltage = [not channel.is_current and channel.phase != "residual" for channel in site.channels]
        return cls(np.where(is_voltage, _mean(np.abs(block.phasors)).real, np.nan), power_va)


@dataclass(frozen=True)
class Interruption:
    """What a fault left changed."""

    normal: Supply
    after: Supply

    @property
    def dead(self) -> Bools:
        """[channel]: the voltages that have gone."""
        return self._was_live & (self.after.voltage_v < DEAD_PU * self.normal.voltage_v)

    @property
    def live(self) -> Bools:
        return self._was_live & (self.after.voltage_v >= DEAD_PU * self.normal.voltage_v)

    @property
    def lost_va(self) -> Complexes:
        """[terminal, phase]"""
        return self.normal.power_va - self.after.power_va

    @property
    def main_terminal(self) -> int | None:
        """The one that carried most."""
        load_va = np.abs(self.normal.power_va).sum(axis=1) * np.isfinite(self.lost_va).all(axis=1)
        return int(np.nanargmax(load_va)) if (load_va > 0).any() else None

    @property
    def lost_w(self) -> float | None:
        """The drop of the power through the main terminal, in the direction in which it flowed."""
        if (main := self.main_terminal) is None:
            return None
        return float(np.sign(self.normal.power_va[main].real.sum()) * self.lost_va[main].real.sum())

    @property
    def exceeds_drift(self) -> bool:
        """Whether more load was lost than ordinary drift could make up for."""
        if (main := self.main_terminal) is None:
            return False
        return bool(np.abs(self.lost_va[main]).max() > DRIFT_SHARE * np.abs(self.normal.power_va[main]).max())

    def is_supply_lost(self) -> bool | None:
        """With no help from a model, only a large loss or none at all is conclusive."""
        if self.dead.any():
            return True
        if (main := self.main_terminal) is None:
            return None
        before, after = np.abs(self.normal.power_va[main]), np.abs(self.after.power_va[main])
        if (before - after).max() > INTERRUPTED_SHARE * before.max():
            return True
        return False if np.abs(self.lost_va[main]).max() < 2 * WANDER_SHARE * before.max() else None

    def is_over(self, present: Supply, just_before: Supply | None) -> bool:
        """Whether supply is back. Load drifts, so lost load is recognised only by a step from `just_before`."""
        if self.dead.any():
            return bool((present.voltage_v > LIVE_PU * self.normal.voltage_v)[self.dead].all())
        if just_before is None or (main := self.main_terminal) is None:
            return False
        lost_w, gained_w = self.lost_va[main].real, (present.power_va - just_before.power_va)[main].real
        if not lost_w.any():
            return False
        pickup = np.clip(gained_w @ lost_w / (lost_w @ lost_w), 1, MAX_PICKUP)
        return bool(np.linalg.norm(gained_w / pickup - lost_w) < MATCH_SHARE * np.linalg.norm(lost_w))

    @property
    def _was_live(self) -> Bools:
        return self.normal.voltage_v > DEAD_BUS_SHARE * float(np.fmax.reduce(self.normal.voltage_v))


def _mean(rows: Complexes | Floats) -> Complexes:
    """Of each column's values that are not NaN."""
    counts = np.isfinite(rows).sum(axis=0)
    return np.where(counts, np.nan_to_num(rows).sum(axis=0) / np.maximum(counts, 1), np.nan)
