"""One stream as one site sees it: its frames into the concentrator, and its status."""

import logging
import time
from collections.abc import Callable
from functools import lru_cache

from faultlocus.phasors import Quality
from faultlocus.protocols.c37118 import Client, Configuration
from faultlocus.protocols.c37118.frames import FRACTION_MASK
from faultlocus.protocols.c37118.quality import CLOCK_ERROR, WORST_CLOCK_ERROR, quality_by_stat
from faultlocus.service.ingest.assembly import Arrival
from faultlocus.service.ingest.clocks import Lane
from faultlocus.service.ingest.concentrator import Concentrator
from faultlocus.service.ingest.wiring import Wires
from faultlocus.service.logs import Condition
from faultlocus.service.status import StreamStatus

STAMP_BYTES = slice(6, 14)  # SOC and FRACSEC
TIME_QUALITY_BYTE = 10
STAMPS_CACHED = 4096
MAX_RATE_HZ = 1000  # buffers are sized by the rate, which is the device's word
QUIET_S = 1.0
HEARD_S = 0.3  # an ingest that has not heard a stream for so long gives way to one that has
TALLY_S = 3.0  # over which lost frames and bad stamps are counted
MAX_LOST_SHARE = 0.2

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


class Inlet:
    def __init__(self, site: str, name: str, on_configured: Callable[[], None], on_slot: Callable[[], None]) -> None:
        self._site, self.name, self._on_configured, self._on_slot = site, name, on_configured, on_slot
        self.lane: Lane[Arrival] = Lane()
        self.configuration: Configuration | None = None
        self.wires: Wires | None = None
        self._wired: Configuration | None = None
        self._concentrator: Concentrator[Arrival] | None = None
        self._reports = _reports_for(1, 1)
        self._last_frame = b""
        self._missing = 0
        self._tally = time.monotonic(), 0, 0, 0  # when it began; the frames, missing reports and bad stamps by then
        self._flaw: str | None = None  # what the last tally showed
        self._condition = Condition(log, f"stream {name} is in order again", site=site)

    def configured(self, configuration: Configuration) -> None:
        self.configuration, self._last_frame = configuration, b""
        self._on_configured()

    def received(self, frames: list[bytes]) -> None:
        concentrator, lane, wires, now_s = self._concentrator, self.lane, self.wires, time.monotonic()
        if wires is None or concentrator is None:
            lane.discarded += len(frames)
            return
        for frame in frames:
            if concentrator.add(lane, self._reports[frame[STAMP_BYTES]], (wires, frame), now_s):
                self._on_slot()
        self._last_frame = frames[-1]

    def connect(self, wires: Wires | None, concentrator: Concentrator[Arrival] | None) -> None:
        if self.wires and self._wired is self.configuration:
            self.wires.become(wires or Wires(self.wires.decoder, layout_id=-1))
            wires = self.wires if wires else None
        self.wires, self._wired = wires, self.configuration
        if concentrator is not self._concentrator:
            self.lane = Lane(discarded=self.lane.discarded, bad_stamps=self.lane.bad_stamps, skipped=self.lane.skipped)
        self._concentrator = concentrator
        if self.configuration and concentrator:
            self._reports = _reports_for(self.configuration.time_base, concentrator.rate_hz)
            self.lane.step = concentrator.rate_hz / self.configuration.rate_hz

    @property
    def is_idle(self) -> bool:
        """It has nothing that the site uses."""
        return self.configuration is not None and self.wires is None

    def is_delivering(self, now_s: float) -> bool:
        return self.lane.is_awaited and self._is_heard(now_s, HEARD_S)

    def status(self, client: Client) -> StreamStatus:
        lane, configuration, concentrator, now_s = self.lane, self.configuration, self._concentrator, time.monotonic()
        latency_ms = None
        if concentrator and lane.newest is not None and self._is_heard(now_s, QUIET_S):
            latency_s = lane.heard_s + concentrator.utc_offset_s - lane.newest / concentrator.rate_hz
            latency_ms = round(1000 * latency_s, 1)
        self._missing = max(self._missing, lane.skipped)  # a counter never falls
        self._keep_tally(client.frames, now_s)
        flags = self._station_flags()
        problem = client.problem or self._problem(latency_ms is not None, flags)
        self._condition.note(problem and f"stream {self.name}: {problem}", now_s)
        return StreamStatus(
            site=self._site,
            name=self.name,
            connected=client.connected,
            frames=client.frames,
            discarded=lane.discarded + client.undecodable,
            corrupt=client.corrupt,
            missing=self._missing,
            rate_hz=configuration.rate_hz if configuration else None,
            latency_ms=latency_ms,
            synchronised=None if latency_ms is None else self._is_synchronised(flags),
            stations=[station.name for station in configuration.stations] if configuration else [],
            problem=problem,
        )

    def _is_heard(self, now_s: float, within_s: float) -> bool:
        period_s = 1 / self.configuration.rate_hz if self.configuration else 0
        return now_s - self.lane.heard_s < within_s + period_s

    def _keep_tally(self, frames: int, now_s: float) -> None:
        since_s, *before = self._tally
        if now_s - since_s >= TALLY_S:
            self._tally = now_s, frames, self._missing, self.lane.bad_stamps
            came, missing, bad_stamps = (now - then for now, then in zip(self._tally[1:], before, strict=True))
            if bad_stamps > 1:
                self._flaw = "some of its stamps are out of sequence, and those frames are discarded"
            elif missing > MAX_LOST_SHARE * (came + missing):
                self._flaw = "many of its reports never come: the link loses them, or its rate is not as configured"
            else:
                self._flaw = None

    def _station_flags(self) -> dict[str, int]:
        """Of the stations that the site uses, from STAT itself: decoding every stream would hold up the slots."""
        configuration, frame, by_stat = self.configuration, self._last_frame, quality_by_stat()
        if configuration is None or self.wires is None or not frame:
            return {}
        offsets = {station.name: configuration.station_offsets[n] for n, station in self.wires.stations.items()}
        return {name: by_stat.item(frame[at] << 8 | frame[at + 1]) for name, at in offsets.items()}

    def _is_synchronised(self, flags: dict[str, int]) -> bool | None:
        if not flags:
            return None
        is_drifting = self._last_frame[TIME_QUALITY_BYTE] & CLOCK_ERROR > WORST_CLOCK_ERROR
        return not (self.lane.is_astray or is_drifting or int(Quality.UNSYNCHRONISED) in flags.values())

    def _problem(self, is_heard: bool, flags: dict[str, int]) -> str | None:
        if self.configuration and self.configuration.rate_hz > MAX_RATE_HZ:
            return f"it reports more than {MAX_RATE_HZ} times a second"
        if self.is_idle:
            return "the site uses none of its channels"
        if not is_heard:
            return "its stamps do not advance" if self.lane.suspects else "no frames arrive"
        if self.lane.is_astray:
            return "its clock disagrees with the site's, so its frames are discarded"
        if not self.lane.is_awaited:
            return "its frames come too late for their slots; see concentrator.wait_ms"
        if invalid := [name for name, flag in flags.items() if flag & int(Quality.MISSING)]:
            return f"STAT marks the data of {', '.join(invalid)} as invalid (an error, test mode, or absent)"
        return self._flaw
