"""`faultlocus analyze`"""

import json
import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from faultlocus.cli.recording_options import Reading, reads_recordings
from faultlocus.cli.terminal import warn
from faultlocus.errors import InputError

SITE_KEY = re.compile(r"""(?:^|[{,])\s*["']?measurements["']?\s*:""", re.MULTILINE)
SNIFFED_BYTES = 20_000


@reads_recordings
def analyze(
    reading: Reading,
    files: Annotated[
        list[Path],
        Argument(
            metavar="[SITE] RECORDING...",
            help="C37.118 captures, COMTRADE, SEL .cev or CSV. A recording of one bay needs no site file.",
        ),
    ],
    as_json: Annotated[bool, Option("--json", help="Print each event as a line of JSON.")] = False,
    method: Annotated[
        str,
        Option(metavar="NAME", help="The locator: likelihood, cutset, state-estimation, sparse, pca or sensitivity."),
    ] = "likelihood",
    compare: Annotated[bool, Option(help="Add every other method's answer to each fault, which is slow.")] = True,
    report: Annotated[Path | None, Option(metavar="FILE", help="Write an HTML report, a page for each event.")] = None,
    export: Annotated[
        Path | None, Option(metavar="FOLDER", help="Write events.csv, and each event's window as COMTRADE and CSV.")
    ] = None,
) -> None:
    """Detect and locate the faults in recordings, merged by time."""
    from faultlocus.analysis.offline import Analysis
    from faultlocus.cli.analyze_output import Outputs, print_table, progress_bar, tell_guesses
    from faultlocus.grid.site_file import load_site
    from faultlocus.recordings.formats import open_recordings
    from faultlocus.recordings.plain_site import plain_site

    site, paths = (load_site(files[0]), files[1:]) if _is_site_file(files[0]) else (None, files)
    if not paths:
        raise InputError(f"{files[0]} is a site file; name a recording after it")
    settings = reading.settings(site.recordings if site else None)
    if misplaced := next(filter(_is_site_file, paths), None):
        raise InputError(f"{misplaced} is a site file; name just one, before the recordings")
    recordings = open_recordings(paths, settings.hints)
    if site is None:
        if len(recordings) > 1:
            raise InputError("several recordings need a site file, named before them; `faultlocus init` drafts one")
        site, guesses = plain_site(recordings[0])
        tell_guesses(guesses)

    analysis = Analysis(reading.applied_to(site), recordings, method)
    outputs = Outputs(analysis, report, export, inputs=[*files, *(path for each in recordings for path in each.files)])
    events = []
    try:
        with progress_bar(is_printing=as_json) as on_progress:
            for finding in analysis.findings(compare, on_progress):
                if as_json:
                    print(json.dumps(finding.event.model_dump(mode="json")), flush=True)
                events.append(finding.event)
                outputs.add(finding)
    finally:
        # What was found before a file turned out to be damaged is still worth having.
        if events and not as_json:
            print_table(events)
        for warning in analysis.warnings:
            warn(warning)
    if not events and not as_json:
        print("No events.")
    outputs.finish(events)


def _is_site_file(path: Path) -> bool:
    from faultlocus.protocols.text import decode_text

    if path.suffix.lower() in (".yaml", ".yml", ".json"):
        return True
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            text = decode_text(file.read(SNIFFED_BYTES))
    except OSError:
        return False
    return bool(SITE_KEY.search(text)) and "channels" in text
