"""The service's detectors and locators, run on recordings."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from faultlocus.algorithms.analyst import Analyst
from faultlocus.algorithms.detection.trigger import Trigger
from faultlocus.algorithms.location.registry import DEFAULT_METHOD, METHODS
from faultlocus.algorithms.window import Window
from faultlocus.errors import InputError, suggestion
from faultlocus.events import Event
from faultlocus.grid.site import Site
from faultlocus.grid.site_file import load_grid
from faultlocus.protocols.recording import Recording
from faultlocus.recordings.formats import open_recordings
from faultlocus.recordings.reader import SiteReader


@dataclass(frozen=True)
class Finding:
    event: Event
    window: Window


def analyze(site: Site, paths: Iterable[Path], method: str = DEFAULT_METHOD, compare: bool = True) -> list[Event]:
    """Every event in the recordings, in its final state. `compare` adds the other methods' answers, which is slow."""
    analysis = Analysis(site, open_recordings(paths, site.recordings.hints), method)
    return [finding.event for finding in analysis.findings(compare)]


class Analysis:
    """For callers who also want the windows, the files' warnings, or the events as they are found."""

    def __init__(self, site: Site, recordings: list[Recording], method: str = DEFAULT_METHOD) -> None:
        if method not in METHODS:
            raise InputError(f"there is no method {method!r}.{suggestion(method, METHODS)}")
        self.site = site
        self.reader = SiteReader(site, recordings)
        self.grid = load_grid(site)
        self._analyst = Analyst(site, self.grid, method)

    def findings(self, compare: bool = True, on_progress: Callable[[float], None] | None = None) -> Iterator[Finding]:
        """Each event once, as soon as it is final. `on_progress` hears the share of the data that is done."""
        for window in self._windows(on_progress):
            if window.state == "final":
                for event in self._analyst.assess(window):
                    wants_comparing = compare and event.kind == "fault"
                    yield Finding(self._analyst.compare(window, event) if wants_comparing else event, window)

    def _windows(self, on_progress: Callable[[float], None] | None) -> Iterator[Window]:
        trigger = Trigger(self.site)
        for block in self.reader.blocks():
            yield from trigger.feed(block)
            if on_progress:
                on_progress(self.reader.share_done)
        yield from trigger.flush()
