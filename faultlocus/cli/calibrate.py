"""`faultlocus calibrate`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from faultlocus.cli.recording_options import Reading, reads_recordings
from faultlocus.cli.terminal import warn
from faultlocus.errors import InputError


@reads_recordings
def calibrate(
    reading: Reading,
    site_file: Annotated[Path, Argument(metavar="SITE")],
    sources: Annotated[
        list[Path],
        Argument(metavar="RECORDING...", help="With steady hours and earlier faults, or the service's data folder."),
    ],
    output: Annotated[
        Path, Option("--output", "-o", metavar="NEW_SITE", help="The site file to write. It must not exist yet.")
    ],
    confirmed: Annotated[
        Path | None, Option(metavar="CSV", help="Where crews found faults: the columns time, element and distance_m.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print the report as a line of JSON.")] = False,
) -> None:
    """Learn the lasting errors of a site's instruments, lines, loads and phases from its history."""
    from faultlocus.algorithms.calibration import calibrator
    from faultlocus.algorithms.calibration.report import report_of
    from faultlocus.algorithms.calibration.validation import MAX_TRIALS, leave_one_out
    from faultlocus.algorithms.unsuitable import UnsuitableError
    from faultlocus.cli.calibrate_input import gather
    from faultlocus.cli.calibrate_output import NewSite, print_report, progress
    from faultlocus.grid.site_file import load_site

    site = reading.applied_to(load_site(site_file)).model_copy(update={"calibration": None})
    if site.network is None:
        raise InputError(f"{site.place('network')}: calibration needs a model")
    new_site = NewSite(site_file, output)
    with progress("Reading the history", 1) as advance:
        grid, observations = gather(site, sources, confirmed, advance)
    try:
        with progress(f"Fitting {len(observations)} windows", calibrator.PASSES * len(observations)) as advance:
            learnt = calibrator.calibrate(grid, observations, lambda: advance(1))
    except UnsuitableError as error:
        raise InputError(f"{site_file}: it cannot be calibrated, as {error}") from None
    trial_count = min(sum(bool(each.found) for each in observations), MAX_TRIALS)
    with progress(f"Locating {trial_count} confirmed faults, each left out in turn", trial_count) as advance:
        trials = list(leave_one_out(grid, learnt, lambda: advance(1)))
    calibration = learnt.calibration()
    report = report_of(grid, observations, learnt, calibration, trials)
    new_site.write(calibration)
    for warning in report.warnings:
        warn(warning)
    print_report(report, new_site, as_json)
