"""Reads what a data folder knows of one site, for calibration. It changes nothing, and the service may be running."""

from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from faultlocus.algorithms.window import Window
from faultlocus.errors import InputError, suggestion
from faultlocus.events import Event, Location
from faultlocus.grid.site import Channel, Site
from faultlocus.network_state import NetworkState
from faultlocus.phasors import Block, Quality
from faultlocus.service.archive.records import EventFilter, StoredWindow
from faultlocus.service.archive.schema import ARCHIVE_NAME, blaming, open_for_reading
from faultlocus.service.archive.store import Store
from faultlocus.service.packing import unpack_window

MAX_SAMPLES = 2000  # the newest; twelve weeks of hours
MAX_FAULTS = 500


@dataclass(frozen=True)
class SteadySample:
    block: Block
    state: NetworkState  # as SCADA and the digital channels reported it


@dataclass(frozen=True)
class ArchivedFault:
    event: Event
    window: Window
    found: Location | None  # where the crew found it


@dataclass(frozen=True)
class History:
    """Oldest first. Blocks have the columns and corrections of the site as it is now, not as it was then."""

    samples: list[SteadySample] = field(default_factory=list)
    faults: list[ArchivedFault] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_history(data_dir: Path, site: Site, max_samples: int = MAX_SAMPLES, max_faults: int = MAX_FAULTS) -> History:
    """Faults that a crew has found are taken before the others."""
    path = data_dir / ARCHIVE_NAME if data_dir.is_dir() else data_dir
    if not path.is_file():
        raise InputError(f"{path}: there is no archive. Give the service's --data-dir.")
    with blaming(path), closing(open_for_reading(path)) as connection:
        store, reader = Store(connection), _WindowReader(site)
        if site.name not in (names := store.site_names()):
            raise InputError(f"{path}: the archive holds nothing of site {site.name!r}.{suggestion(site.name, names)}")
        samples = [
            SteadySample(window.block, sample.state)
            for sample in reversed(store.samples(site.name, max_samples))
            if (window := reader.read(sample.window, "steady samples"))
        ]
        found, newest = (store.page(EventFilter(site.name, "fault", found=flag), max_faults) for flag in (True, False))
        entries = list({entry.event.id: entry for entry in found + newest}.values())[:max_faults]
        faults = [
            ArchivedFault(entry.event, window, entry.review.finding.location if entry.review.finding else None)
            for entry in sorted(entries, key=lambda entry: entry.position)
            if entry.event.state == "final" and (window := reader.read(store.window(entry.event.id), "faults"))
        ]
    return History(samples, faults, [f"{path}: {count} {cause}" for cause, count in reader.skipped.items()])


class _WindowReader:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._sites: dict[str, Site] = {}
        self.skipped: Counter[str] = Counter()

    def read(self, stored: StoredWindow | None, what: str) -> Window | None:
        if stored is None:
            self.skipped[f"{what} are left out, as their measurements are no longer kept."] += 1
            return None
        if stored.site_json not in self._sites:
            self._sites[stored.site_json] = Site.model_validate_json(stored.site_json)
        window = as_measured_now(unpack_window(stored.packed), self._sites[stored.site_json], self._site)
        if np.isnan(window.block.phasors).all():
            self.skipped[f"{what} are left out, as they have none of the site file's present channels."] += 1
            return None
        return window


def as_measured_now(window: Window, then: Site, now: Site) -> Window:
    """The window in the columns and with the corrections of `now`. A channel that is new since `then` is missing."""
    numbers = {_identity(channel): number for number, channel in enumerate(then.channels)}
    columns = np.array([numbers.get(_identity(channel), -1) for channel in now.channels])
    phasors = np.where(columns < 0, np.nan, (window.block.phasors / then.corrections)[:, columns] * now.corrections)
    quality = np.where(columns < 0, Quality.MISSING, window.block.quality[:, columns]).astype(np.uint8)
    earlier = tuple(as_measured_now(each, then, now) for each in window.earlier)
    return replace(window, block=replace(window.block, phasors=phasors, quality=quality), earlier=earlier)


def _identity(channel: Channel) -> tuple[str, str]:
    """The PMU's own name for it, which stays when the site file's phase or bus is corrected."""
    return (channel.station or "").lower(), str(channel.source).lower()
