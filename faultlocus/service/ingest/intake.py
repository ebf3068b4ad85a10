"""One site's side of ingest: its streams' frames in, its aligned slots out."""

import logging
import time
from collections.abc import Callable
from functools import lru_cache

from faultlocus.grid.site import Site
from faultlocus.phasors import Quality
from faultlocus.protocols.c37118 import Client, Configuration
from faultlocus.protocols.c37118.frames import FRACTION_MASK
from faultlocus.protocols.c37118.quality import CLOCK_ERROR, WORST_CLOCK_ERROR, quality_by_stat
from faultlocus.service.broker.frames import frames_key
from faultlocus.service.broker.roster import SiteReport
from faultlocus.service.ingest.assembly import Arrival, Form
from faultlocus.service.ingest.concentrator import Concentrator, Lane, Slot
from faultlocus.service.ingest.outbox import Tray
from faultlocus.service.ingest.wiring import Wires, wire
from faultlocus.service.status import StreamStatus

STAMP_BYTES = slice(6, 14)  # SOC and FRACSEC
TIME_QUALITY_BYTE = 10
STAMPS_CACHED = 4096
HIGHEST_RATE_HZ = 1000  # buffers are sized by the rate, which is the device's word
REPLAY_MARGIN_S = 15  # Redis keeps this much beyond the buffer, for a trigger to rebuild its memory from
QUIET_S = 1.0

log = logging.getLogger(__name__)


class _Reports(dict[bytes, int]):
    """The site's report for each stamp. PMUs send the same stamps, so nearly every frame costs one look-up."""

    def __init__(self, time_base: int, rate_hz: float) -> None:
        self._time_base, self._rate_hz = time_base, rate_hz

    def __missing__(self, stamp: bytes) -> int:
        if len(self) > STAMPS_CACHED:
            self.clear()
        time_s = int.from_bytes(stamp[:4]) + (int.from_bytes(stamp[4:]) & FRACTION_MASK) / self._time_base
        report = self[stamp] = round(time_s * self._rate_hz)
        return report


_reports_for = lru_cache(64)(_Reports)


def utc_offset_s() -> float:
    return time.time() - time.monotonic()


class Inlet:
    """One stream as one site sees it."""

    def __init__(self, intake: "Intake", name: str) -> None:
        self._intake, self.name, self.lane = intake, name, Lane()
        self.configuration: Configuration | None = None
        self._wires: Wires | None = None
        self._reports = _reports_for(1, 1)
        self._last_frame = b""

    def configured(self, configuration: Configuration) -> None:
        self.configuration, self._last_frame = configuration, b""
        self._intake.rewire()

    def received(self, frames: list[bytes]) -> None:
        concentrator, lane, wires, now_s = self._intake.concentrator, self.lane, self._wires, time.monotonic()
        if wires is None or concentrator is None:
            lane.discarded += len(frames)
            return
        for frame in frames:
            if concentrator.add(lane, self._reports[frame[STAMP_BYTES]], (wires, frame), now_s):
                self._intake.on_slot(self._intake)
        self._last_frame = frames[-1]

    def connect(self, wires: Wires | None, rate_hz: float) -> None:
        self._wires = wires
        if self.configuration:
            self._reports = _reports_for(self.configuration.time_base, rate_hz)
            self.lane.step = rate_hz / self.configuration.rate_hz

    @property
    def is_idle(self) -> bool:
        """It has nothing that the site uses."""
        return self.configuration is not None and self._wires is None

    def status(self, client: Client, now_s: float) -> StreamStatus:
        lane, configuration, concentrator = self.lane, self.configuration, self._intake.concentrator
        latency_ms = None
        if (
            concentrator
            and lane.newest is not None
            and now_s - lane.heard_s < QUIET_S + lane.step / concentrator.rate_hz
        ):
            latency_ms = round(
                1000 * (lane.heard_s + concentrator.utc_offset_s - lane.newest / concentrator.rate_hz), 1
            )
        return StreamStatus(
            site=self._intake.site.name,
            name=self.name,
            connected=client.connected,
            frames=client.frames,
            discarded=lane.discarded + client.undecodable,
            corrupt=client.corrupt,
            missing=max(lane.missing, 0),
            rate_hz=configuration.rate_hz if configuration else None,
            latency_ms=latency_ms,
            synchronised=None if latency_ms is None else self._is_synchronised(),
            stations=[station.name for station in configuration.stations] if configuration else [],
            problem=client.problem or self._problem(is_heard=latency_ms is not None),
        )

    def _is_synchronised(self) -> bool | None:
        """From the words themselves: decoding one frame of every stream would hold up the slots."""
        configuration, frame = self.configuration, self._last_frame
        if configuration is None or not frame:
            return None
        by_stat = quality_by_stat(configuration.version)
        flags = (int(by_stat[frame[at] << 8 | frame[at + 1]]) for at in configuration.station_offsets)
        is_drifting = frame[TIME_QUALITY_BYTE] & CLOCK_ERROR > WORST_CLOCK_ERROR
        return not (self.lane.is_astray or is_drifting or int(Quality.UNSYNCHRONISED) in flags)

    def _problem(self, is_heard: bool) -> str | None:
        if self.configuration and self.configuration.rate_hz > HIGHEST_RATE_HZ:
            return f"it reports more than {HIGHEST_RATE_HZ} times a second"
        if self.is_idle:
            return "the site uses none of its channels"
        if not is_heard:
            return "no frames arrive"
        if self.lane.is_astray:
            return "its clock is far from the site's, so its frames are discarded"
        return None if self.lane.is_awaited else "its frames come too late for their slots; see concentrator.wait_ms"


class Intake:
    def __init__(self, site: Site, on_slot: Callable[["Intake"], None]) -> None:
        """`on_slot` is called whenever a slot may have become complete."""
        self.site, self.on_slot = site, on_slot
        self.inlets = [Inlet(self, stream.name) for stream in site.streams]
        self.tray = Tray(frames_key(site.name))
        self.concentrator: Concentrator[Arrival] | None = None
        self._form: Form | None = None
        self._drained: list[tuple[Form, Slot[Arrival]]] = []
        self._problems: list[str] = [] if site.streams else ["The site file names no streams."]
        self._complete = self._incomplete = 0

    def rewire(self) -> None:
        """The site runs at the rate of its fastest stream. Slower ones are missing between their reports."""
        known = [inlet.configuration for inlet in self.inlets]
        known = [each if each and each.rate_hz <= HIGHEST_RATE_HZ else None for each in known]
        all_wires, problems = wire(self.site, known)
        for problem in set(problems) - set(self._problems):
            log.warning("%s", problem)
        self._problems = problems
        used = [configuration for configuration, wires in zip(known, all_wires, strict=True) if configuration and wires]
        if used:
            stations = [station for configuration in used for station in configuration.stations]
            window_s = max(station.window_s or 0 for station in stations) or None
            timing = self.site.timing(max(each.rate_hz for each in used), stations[0].nominal_hz, window_s)
            if self._form is None or self._form.timing != timing:
                self.drain()
                self._form = Form(self.site, timing)
                self.concentrator = Concentrator(timing.rate_hz, self.site.concentrator, utc_offset_s())
                self._size_buffers(timing.rate_hz)
                for inlet in self.inlets:
                    inlet.lane.newest = None
        for inlet, wires in zip(self.inlets, all_wires, strict=True):
            inlet.connect(wires, self.concentrator.rate_hz if self.concentrator else 1)
        if self.concentrator:
            self.concentrator.lanes = [inlet.lane for inlet in self.inlets if not inlet.is_idle]

    def release(self, now_s: float) -> list[tuple[Form, Slot[Arrival]]]:
        released, self._drained = self._drained, []
        if self.concentrator and self._form:
            released += [(self._form, slot) for slot in self.concentrator.release(now_s)]
        complete = sum([slot.is_complete for _, slot in released])
        self._complete += complete
        self._incomplete += len(released) - complete
        return released

    def is_overdue(self, now_s: float) -> bool:
        return bool(self._drained) or (self.concentrator is not None and self.concentrator.is_overdue(now_s))

    def drain(self) -> None:
        """Let the next `release` give every open slot."""
        if self.concentrator and self._form:
            self._drained += [(self._form, slot) for slot in self.concentrator.drain()]

    def report(self) -> SiteReport:
        return SiteReport(
            warnings=self._problems,
            complete_slots=self._complete,
            incomplete_slots=self._incomplete,
            buffered_slots=len(self.tray.slots),
            dropped_slots=self.tray.dropped,
        )

    def _size_buffers(self, rate_hz: float) -> None:
        settings = self.site.concentrator
        self.tray.capacity = max(round(settings.buffer_s * rate_hz), 1)
        self.tray.stream_length = max(
            round(max(settings.retention_s, settings.buffer_s + REPLAY_MARGIN_S) * rate_hz), 1
        )
