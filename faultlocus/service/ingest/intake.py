"""One site's side of ingest: its streams' frames in, its aligned slots out."""

import logging
import math
import time
from collections.abc import Callable
from functools import partial

from faultlocus.grid.settings.streams import Stream
from faultlocus.grid.site import Site
from faultlocus.service.broker.layouts import layout_of
from faultlocus.service.broker.roster import SiteReport
from faultlocus.service.ingest.assembly import Arrival, Form
from faultlocus.service.ingest.concentrator import Concentrator, Slot
from faultlocus.service.ingest.copies import CopyCheck
from faultlocus.service.ingest.inlet import MAX_RATE_HZ, Inlet
from faultlocus.service.ingest.tray import Tray
from faultlocus.service.ingest.wiring import wire

log = logging.getLogger(__name__)


def utc_offset_s() -> float:
    return time.time() - time.monotonic()


class Intake:
    def __init__(self, site: Site, on_slot: Callable[["Intake"], None]) -> None:
        """`on_slot` is called whenever a slot may have become complete."""
        self.site, self._on_slot = site, partial(on_slot, self)
        self.inlets = [self._new_inlet(stream) for stream in site.streams]
        self.tray = Tray(site.name, site.concentrator)
        self.prompt_until_s = -math.inf  # its slots are published at once until then
        self.concentrator: Concentrator[Arrival] | None = None
        self._form: Form | None = None
        self._drained: list[tuple[Form, Slot[Arrival]]] = []
        self._problems: list[str] = []
        self._copy_checks: list[CopyCheck] = []
        self._unequal: set[tuple[str, str]] = set()
        self._complete = self._incomplete = 0

    def reload(self, site: Site) -> None:
        """Streams that stay the same lose no frame."""
        kept = list(zip(self.site.streams, self.inlets, strict=True))
        self.inlets = [
            next((inlet for old, inlet in kept if _source(old) == _source(stream)), None) or self._new_inlet(stream)
            for stream in site.streams
        ]
        self.site, self.tray.settings = site, site.concentrator
        if self.concentrator:
            self.concentrator.configure(site.concentrator)
        self._unequal.clear()
        self._rewire()

    def release(self, now_s: float) -> list[tuple[Form, Slot[Arrival]]]:
        released, self._drained = self._drained, []
        if self.concentrator and self._form:
            for slot in self.concentrator.release(now_s):
                released.append((self._form, slot))
        for _, slot in released:
            self._complete += slot.is_complete
            self._incomplete += not slot.is_complete
            if self._copy_checks:
                self._check_copies(slot)
        return released

    def is_overdue(self, now_s: float) -> bool:
        return bool(self._drained) or (self.concentrator is not None and self.concentrator.is_overdue(now_s))

    def drain(self) -> None:
        """Let the next `release` give every open slot."""
        if self.concentrator and self._form:
            self._drained += [(self._form, slot) for slot in self.concentrator.drain()]

    def mind_clocks(self, now_s: float, offset_s: float) -> None:
        if self.concentrator:
            self.concentrator.utc_offset_s = offset_s
            if (step_s := self.concentrator.mind_clocks(now_s)) is not None:
                log.warning("the PMUs' clock jumped by %+.1f s", step_s, extra={"site": self.site.name})

    def streams_heard(self, now_s: float) -> int:
        return sum([inlet.is_delivering(now_s) for inlet in self.inlets])

    def report(self) -> SiteReport:
        return SiteReport(
            warnings=self._problems if self.site.streams else ["The site file names no streams."],
            is_standby=not self.tray.is_leased,
            complete_slots=self._complete,
            incomplete_slots=self._incomplete,
            buffered_slots=self.tray.buffered_slots,
            dropped_slots=self.tray.dropped,
        )

    def _new_inlet(self, stream: Stream) -> Inlet:
        return Inlet(self.site.name, stream.name, self._rewire, self._on_slot)

    def _rewire(self) -> None:
        """The site runs at the rate of its fastest stream. Slower ones are missing between their reports."""
        known = [inlet.configuration for inlet in self.inlets]
        known = [each if each and each.rate_hz <= MAX_RATE_HZ else None for each in known]
        wiring = wire(self.site, known, self._unequal)
        for problem in set(wiring.problems) - set(self._problems):
            log.warning("%s", problem)
        self._problems, self._copy_checks = wiring.problems, [CopyCheck(*pair) for pair in wiring.presumed_copies]
        used = [(each, wires) for each, wires in zip(known, wiring.wires, strict=True) if each and wires]
        if used:
            # A concentrator may also carry the stations of other sites, with other filters.
            stations = [station for _, wires in used for station in wires.stations.values()]
            window_s = max(station.window_s or 0 for station in stations) or None
            timing = self.site.timing(max(each.rate_hz for each, _ in used), stations[0].nominal_hz, window_s)
            if self._form is None or self._form.rate_hz != timing.rate_hz:
                self.drain()
                self.concentrator = Concentrator(timing.rate_hz, self.site.concentrator, utc_offset_s())
            if self._form is None or (self._form.timing, self._form.layout.id) != (timing, layout_of(self.site)):
                self._form = Form(self.site, timing)
        for inlet, wires in zip(self.inlets, wiring.wires, strict=True):
            inlet.connect(wires, self.concentrator)
        if self.concentrator:
            self.concentrator.lanes = [inlet.lane for inlet in self.inlets if not inlet.is_idle]

    def _check_copies(self, slot: Slot[Arrival]) -> None:
        now_s = time.monotonic()
        for check in [check for check in self._copy_checks if now_s >= check.due_s]:
            inlets = self.inlets[check.original.stream], self.inlets[check.copy.stream]
            arrivals = [(slot.frames.get(inlet.lane), inlet.wires) for inlet in inlets]
            frames = [arrival[1] for arrival, wires in arrivals if arrival and arrival[0] is wires]
            if len(frames) == 2 and check.is_refuted_by(frames[0], frames[1], now_s):
                self._unequal.add((inlets[1].name, check.copy.station.name))
                self._rewire()
                return


def _source(stream: Stream) -> Stream:
    return stream.model_copy(update={"redundant": False})
