"""The function that outside programs call."""

import warnings
from os import PathLike
from pathlib import Path

from faultlocus.algorithms.location.registry import DEFAULT_METHOD
from faultlocus.analysis.offline import Analysis
from faultlocus.events import Event
from faultlocus.grid.site_file import load_site
from faultlocus.recordings.formats import open_recordings

FileName = str | PathLike[str]


def analyze(
    site_file: FileName, *recordings: FileName, method: str = DEFAULT_METHOD, compare: bool = False
) -> list[Event]:
    """The events in the recordings, in their final state and in order of time.

    `method` names the locator that fills `location` and `search`. `compare` adds every other
    method's answer, which is slow. What is odd about a recording is issued as a `UserWarning`.
    """
    site = load_site(Path(site_file))
    analysis = Analysis(site, open_recordings(map(Path, recordings), site.recordings.hints), method)
    events = [finding.event for finding in analysis.findings(compare)]
    for warning in analysis.warnings:
        warnings.warn(warning, stacklevel=2)
    return events
