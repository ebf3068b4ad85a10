"""The service's detectors and locators, run on recordings."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from faultlocus.algorithms.detection import Trigger
from faultlocus.algorithms.detector_names import PARK_HAAR_WAVEFORM
from faultlocus.algorithms.location.registry import DEFAULT_METHOD, METHODS
from faultlocus.algorithms.window import Window
from faultlocus.analysis.analyst import Analyst
from faultlocus.errors import InputError, suggestion
from faultlocus.events import Event, rfc3339
from faultlocus.grid.site import Site
from faultlocus.grid.site_file import load_grid
from faultlocus.network_state import NetworkState
from faultlocus.protocols.recording import Recording
from faultlocus.recordings.reader import SiteReader

ALARM_CYCLES = (-1, 3)  # around an event's inception, in which an alarm from the waveforms belongs to it
MAX_LONE_ALARMS_NAMED = 3


@dataclass(frozen=True)
class Finding:
    event: Event
    window: Window


class Analysis:
    """Gives the events as they are found, with their windows, and what was odd about the files."""

    def __init__(self, site: Site, recordings: list[Recording], method: str = DEFAULT_METHOD) -> None:
        if method not in METHODS:
            raise InputError(f"there is no method {method!r}.{suggestion(method, METHODS)}")
        self.site = site
        self.reader = SiteReader(site, recordings)
        self.grid = load_grid(site, self.reader.timing.nominal_hz)
        self._method, self._digitals = method, self.reader.read_digitals()
        self._switches: dict[str, bool] = {}
        self._analyst = Analyst(site, self.grid, method)
        self._covered_s: list[tuple[float, float]] = []

    @property
    def warnings(self) -> list[str]:
        """What was odd about the model and the recordings. Complete once all findings have been taken."""
        lone_s = [
            alarm_s
            for alarm_s in self.reader.waveform_alarms_s
            if not any(start_s <= alarm_s <= end_s for start_s, end_s in self._covered_s)
        ]
        lone = [
            f"the current waveforms rise sharply at {rfc3339(datetime.fromtimestamp(alarm_s, UTC))}, "
            "but there are too few steady cycles before that to tell what happened"
            for alarm_s in lone_s[:MAX_LONE_ALARMS_NAMED]
        ]
        of_model = self.grid.network.warnings if self.grid else ()
        if self.grid and self.grid.calibration:
            of_model = (*of_model, *self.grid.calibration.warnings(self.site, self.grid.network))
        return [*of_model, *self.reader.warnings, *self._digitals.warnings(), *lone]

    def findings(self, compare: bool = True, on_progress: Callable[[float], None] | None = None) -> Iterator[Finding]:
        """Each event once, as soon as it is final. `on_progress` hears the share of the data that is done."""
        for window in self._windows(on_progress):
            if window.state != "final":
                continue
            self._covered_s.append((window.block.times_s[0], window.block.times_s[-1]))
            window = replace(self._with_waveform_alarm(window), waveform=self.reader.waveform(window.block))
            self._follow_switches(window)
            for event in self._analyst.assess(window):
                event = self._digitals.attached_to(event, float(window.block.times_s[-1]))
                event = event.model_copy(
                    update={"warnings": event.warnings + self.reader.doubts_at(window.inception_s)}
                )
                wants_comparing = compare and event.kind == "fault"
                yield Finding(self._analyst.compare(window, event) if wants_comparing else event, window)

    def _follow_switches(self, window: Window) -> None:
        """Locate with the declared switches as the recordings show them at inception."""
        switches = self._digitals.switches_at(window.inception_s)
        if self.grid and switches != self._switches:
            self._switches = switches
            try:
                grid = self.grid.with_state(NetworkState(switches=switches))
            except InputError as error:
                raise InputError(f"{self.site.place('switches')}: {error}") from None
            self._analyst = Analyst(self.site, grid, self._method)

    def _with_waveform_alarm(self, window: Window) -> Window:
        start_s, end_s = (window.inception_s + cycles / window.block.timing.nominal_hz for cycles in ALARM_CYCLES)
        if any(start_s <= alarm_s <= end_s for alarm_s in self.reader.waveform_alarms_s):
            return replace(window, detectors=(*window.detectors, PARK_HAAR_WAVEFORM))
        return window

    def _windows(self, on_progress: Callable[[float], None] | None) -> Iterator[Window]:
        trigger = Trigger(self.site)
        for block in self.reader.blocks():
            yield from trigger.feed(block)
            if on_progress:
                on_progress(self.reader.share_done)
        yield from trigger.flush()
