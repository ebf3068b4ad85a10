"""`faultlocus simulate`"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from faultlocus.cli.terminal import printable
from faultlocus.errors import InputError

if TYPE_CHECKING:
    from faultlocus.simulators.truth import Truth

MAX_REPORTS_A_SECOND = 480


def simulate(
    sites: Annotated[list[Path], Argument(metavar="SITE...", help="Site file with an OpenDSS model; several if live.")],
    output: Annotated[
        Path | None,
        Option(
            "--output", "-o", help="Write C37.118 frames here (waveforms, if it ends in .cff), and the truth beside."
        ),
    ] = None,
    live: Annotated[bool, Option("--live", help="Be the site's PMUs, on the ports of its streams.")] = False,
    fault: Annotated[str | None, Option(metavar="TYPE", help="AG BG CG AB BC CA ABG BCG CAG ABC or ABCG.")] = None,
    nature: Annotated[
        str, Option(metavar="NAME", help="steady, arcing, fuse, incipient, earth, restriking, broken or downed.")
    ] = "steady",
    at: Annotated[str | None, Option(metavar="PLACE", help="A line (Line.l55) or a bus.")] = None,
    fraction: Annotated[float | None, Option(min=0, max=1, help="Along the line, from its first bus.")] = None,
    resistance: Annotated[float | None, Option(metavar="OHMS", min=0, help="In each faulted phase.")] = None,
    arc: Annotated[float | None, Option(metavar="VOLTS", min=0, help="The arc's voltage in each phase.")] = None,
    duration: Annotated[float | None, Option(metavar="SECONDS", help="Until it ends.")] = None,
    trip: Annotated[bool, Option("--trip", help="The nearest switch towards the source clears the fault.")] = False,
    reclose: Annotated[
        list[float] | None, Option(metavar="SECONDS", help="Trip, then reclose after this. Repeat it for more shots.")
    ] = None,
    disturbance: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="No fault, but one of: load, capacitor, tap, generator, sag, energising, supply-loss, "
            "missing-data, clock-jump, flagged-clock-jump, motor-start, failed-vt, neighbour-fault.",
        ),
    ] = None,
    field: Annotated[
        bool, Option("--field", help="Let demand, taps, lines, CTs and VTs differ from the model.")
    ] = False,
    utility: Annotated[
        int | None, Option(metavar="N", min=0, help="Give the network the lasting errors of utility N, and transients.")
    ] = None,
    count: Annotated[int | None, Option(min=1, help="How many. [default: 1 to a file, no end if live]")] = None,
    every: Annotated[
        float, Option(metavar="SECONDS", min=0, help="Live: the pause before each; 0 for none at all.")
    ] = 15,
    host: Annotated[str, Option(help="Live: the address to listen on.")] = "127.0.0.1",
    rate: Annotated[
        int | None, Option(min=1, max=MAX_REPORTS_A_SECOND, help="Reports a second. [default: two a cycle]")
    ] = None,
    seed: Annotated[int, Option(min=0, help="Decides all that is random.")] = 0,
    as_json: Annotated[bool, Option("--json", help="Print each truth as a line of JSON.")] = False,
) -> None:
    """Make a recording of faults or disturbances, or serve them live. What you leave out is drawn at random."""
    if live == (output is not None):
        raise InputError("give either --output FILE or --live")
    if output and len(sites) > 1:
        raise InputError("a recording holds one site")
    if field and utility is not None:
        raise InputError("give either --field or --utility")
    if not math.isfinite(every):
        raise InputError("--every must be a number of seconds")

    import asyncio
    from contextlib import suppress

    from faultlocus.simulators.conditions import FIELD, LAB
    from faultlocus.simulators.conditions import utility as conditions_of
    from faultlocus.simulators.order import Order
    from faultlocus.simulators.simulator import Simulator
    from faultlocus.simulators.to_file import truth_file, write_cases
    from faultlocus.simulators.to_network import serve_sites
    from faultlocus.simulators.words import describe_truth

    def tell(truth: "Truth") -> None:
        words = f"{truth.time:%Y-%m-%d %H:%M:%S.%f}"[:-3] + f"  {truth.site}  {describe_truth(truth)}"
        print(truth.model_dump_json() if as_json else printable(words), flush=True)

    order = Order(disturbance, duration, fault, at, fraction, resistance, trip, tuple(reclose or ()), nature, arc)
    conditions = conditions_of(utility) if utility is not None else FIELD if field else LAB
    simulators = [Simulator.of(site, rate) for site in sites]
    if output:
        for truth in write_cases(simulators[0], order, conditions, seed, count or 1, output):
            tell(truth)
        typer.echo(f"Wrote {output} and {truth_file(output)}.", err=True)
    else:
        typer.echo(f"Simulating PMUs on {host}. Press Ctrl-C to stop.", err=True)
        with suppress(KeyboardInterrupt):
            asyncio.run(serve_sites(simulators, order, conditions, seed, host, every, count, tell))
