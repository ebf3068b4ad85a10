"""`faultlocus place`"""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, echo

from faultlocus.cli.terminal import printable, warn
from faultlocus.errors import InputError

MAX_PMUS = 50
MAX_SPOTS_LISTED = 5


def place(
    file: Annotated[Path, Argument(metavar="MODEL|SITE", help="A model, or a site file with the PMUs so far.")],
    count: Annotated[int, Option("--count", "-n", min=0, max=MAX_PMUS, help="How many more PMUs.")] = 4,
    installed: Annotated[
        list[str] | None, Option(metavar="BUS", help="Has a PMU on its voltage. Repeat it for more.")
    ] = None,
    candidate: Annotated[
        list[str] | None, Option(metavar="BUS", help="Choose only among these. Repeat it for each.")
    ] = None,
    drawing: Annotated[
        Path | None, Option(metavar="FILE.svg", help="Draw the PMUs, and what they cannot tell apart.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print each step as a line of JSON.")] = False,
) -> None:
    """Propose the buses at which PMUs leave the least line to patrol."""
    if drawing and drawing.suffix.lower() != ".svg":
        raise InputError(f"{drawing}: a drawing's name must end in .svg")

    from faultlocus.algorithms.commissioning.feeder import blind_spots, phases_at
    from faultlocus.algorithms.commissioning.placement import propose
    from faultlocus.cli.placing import draw, installed_grid

    grid = installed_grid(file, [bus.lower() for bus in installed or ()])
    for warning in grid.network.warnings:
        warn(warning)
    proposals = propose(grid, count, [bus.lower() for bus in candidate or ()])
    if len(proposals) <= count:
        warn(f"there are only {len(proposals) - 1} buses to choose from")
    present = list(dict.fromkeys(channel.bus for channel in grid.site.channels))
    proposed = [proposal.bus for proposal in proposals if proposal.bus]
    spots = blind_spots(grid, present + proposed)

    if not as_json:
        print(printable(f"Installed: {', '.join(present)}"))
        print(f"\n{'PMUs':>4}  {'add at bus':<24}{'phases':<8}{'mean patrol':>12}{'mean error':>12}")
    for pmus, proposal in enumerate(proposals, len(present)):
        phases = "".join(phases_at(grid.network, proposal.bus)) if proposal.bus else None
        patrol_m, error_m = round(proposal.outlook.patrol_m), round(proposal.outlook.error_m)
        if as_json:
            print(
                json.dumps(
                    {"pmus": pmus, "bus": proposal.bus, "phases": phases, "patrol_m": patrol_m, "error_m": error_m}
                )
            )
        else:
            print(f"{pmus:>4}  {printable(proposal.bus or ''):<24}{phases or '':<8}{patrol_m:>10} m{error_m:>10} m")
    if spots and not as_json:
        print("\nBranches that may still be mistaken for each other:")
        for spot in spots[:MAX_SPOTS_LISTED]:
            print(f"  {spot.ends} behind bus {printable(spot.bus)}, {spot.length_m:.0f} m in all")
    if drawing:
        try:
            drawing.write_text(draw(grid, present, proposed, spots), encoding="utf-8")
        except OSError as error:
            raise InputError(f"{drawing}: {error.strerror}") from None
        echo(f"Wrote {drawing}.", err=True)
