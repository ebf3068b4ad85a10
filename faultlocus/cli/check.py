"""`faultlocus check`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from faultlocus.cli.recording_options import Reading, reads_recordings
from faultlocus.cli.terminal import warn
from faultlocus.errors import InputError

FINDINGS_STATUS = 1


@reads_recordings
def check(
    reading: Reading,
    site_file: Annotated[Path, Argument(metavar="SITE")],
    recordings: Annotated[
        list[Path] | None, Argument(metavar="[RECORDING]...", help="With a stretch of ordinary data.")
    ] = None,
    live: Annotated[bool, Option("--live", help="Take the data from the site's streams.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print each finding as a line of JSON.")] = False,
) -> None:
    """Validate a site file, and find wiring errors from ordinary data. The status is 1 if there are any."""
    if live and recordings:
        raise InputError("give either recordings or --live")

    from faultlocus.cli import checking
    from faultlocus.grid.site_file import load_site
    from faultlocus.service.validation import validate_streams, validated_grid

    site = reading.applied_to(load_site(site_file))
    validate_streams(site)
    grid = validated_grid(site)
    for warning in grid.network.warnings if grid else ():
        warn(warning)
    if not as_json:
        print(checking.summary(site, grid))
    notes = checking.model_notes(grid)
    checking.print_notes(notes, as_json)
    if not (live or recordings):
        for warning in grid.calibration.warnings(site, grid.network) if grid and grid.calibration else ():
            warn(warning)
        if not as_json:
            print("To compare it with data, name a recording or add --live.")
        return
    findings = checking.check_recordings(site, grid, recordings) if recordings else checking.check_live(site, grid)
    if as_json:
        checking.print_json(site, findings)
    else:
        checking.print_findings(site, findings, has_model=grid is not None, has_notes=bool(notes))
    if findings:
        raise Exit(FINDINGS_STATUS)
