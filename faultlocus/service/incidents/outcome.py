"""How an incident ended, from the windows of its shots and the data that follow."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from faultlocus.algorithms.measurement.channels import Layout
from faultlocus.algorithms.window import Rows, Window
from faultlocus.events import Event
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Site
from faultlocus.phasors import Block
from faultlocus.service.archive.reviews import Outcome
from faultlocus.service.incidents.operation import Operation, find_operation
from faultlocus.service.incidents.supply import Interruption, Supply

SETTLED_S = 0.1  # the end of a window, where inrush has decayed furthest


@dataclass(frozen=True)
class Incident:
    site: Site
    grid: MeteredNetwork | None
    shots: Sequence[Event]  # oldest first
    window: Window  # of the last shot

    @property
    def end_s(self) -> float:
        return self.window.end_s or self.window.inception_s

    def outcome(self, restored_s: float | None = None) -> Outcome:
        last, ids = self.shots[-1], [shot.id for shot in self.shots]
        if (change := self._interruption()) is None:
            return Outcome(result="unknown", shots=ids)
        has_reclosed = restored_s is not None and restored_s - self.end_s <= self.site.detection.reclose_s
        operation = self._operation(last, change, has_reclosed=False)
        if has_reclosed:
            reclosing = self._operation(last, change, has_reclosed=True)
            has_reclosed = bool(reclosing.device) or not self._is_modelled_fuse(operation.device)
            operation = reclosing if has_reclosed else operation
        if operation.has_opened is None and restored_s is None:
            return Outcome(result="unknown", shots=ids)
        if operation.has_opened is False:
            # After a reclose on to the fault, supply is back although the fault then went out by itself.
            return Outcome(result="reclose_held" if self.window.earlier else "cleared_itself", shots=ids)
        lost_w = change.lost_w if Layout.of(self.site).buses else None
        return Outcome(
            result="supply_off" if restored_s is None else "reclose_held" if has_reclosed else "supply_restored",
            shots=ids,
            device=operation.device,
            lost_kw=None if lost_w is None else round(lost_w / 1e3, 1),
            restored=None if restored_s is None else datetime.fromtimestamp(restored_s, UTC),
        )

    def restored_by(self, window: Window) -> float | None:
        """When supply returned, if the window of a later event shows it."""
        change = self._interruption()
        if change is None or window.inception_s <= self.end_s:
            return None
        before = self._supply(window, window.before)
        settled = Supply.of(self.site, window.block[-max(window.block.timing.reports(SETTLED_S), 1) :])
        if change.is_over(before, None):
            return float(window.block.times_s[0])
        return window.inception_s if change.is_over(settled, before) else None

    def restored_in(self, block: Block) -> float | None:
        """The same from steady live data, since the trigger reports no step that looks like ordinary load."""
        change, time_s = self._interruption(), float(block.times_s[0])
        if change is None or time_s <= self.window.block.times_s[-1]:
            return None
        is_clear = change.exceeds_drift and time_s - self.end_s <= self.site.detection.reclose_s
        return time_s if change.is_over(Supply.of(self.site, block), change.after if is_clear else None) else None

    def _is_modelled_fuse(self, name: str | None) -> bool:
        device = self.grid.network.switching_devices.get(name.lower()) if self.grid and name else None
        return device is not None and device.kind == "fuse"

    def _operation(self, last: Event, change: Interruption, *, has_reclosed: bool) -> Operation:
        if last.open_phases:
            return Operation(True)
        found = find_operation(self.grid, last, change, has_reclosed=has_reclosed) if self.grid else None
        # The locator also finds fuses that the model lacks.
        if last.fuse and not has_reclosed and not (found and found.device):
            return Operation(True, last.fuse)
        if found is None or found.has_opened is None or (change.dead.any() and not found.has_opened):
            return Operation(True if change.is_supply_lost() else None if found else change.is_supply_lost())
        return found

    def _interruption(self) -> Interruption | None:
        """None if the fault was not seen to end. A broken conductor has no end: it is itself the interruption."""
        window = self.window
        after = window.after or (window.during[-1] if self.shots[-1].open_phases and window.during else None)
        first = window.earlier[0] if window.earlier else window
        return Interruption(self._supply(first, first.before), self._supply(window, after)) if after else None

    def _supply(self, window: Window, rows: Rows) -> Supply:
        return Supply.of(self.site, window.block[slice(*rows)])
