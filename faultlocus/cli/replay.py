"""`faultlocus replay`"""

import math
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from faultlocus.cli.recording_options import Reading, reads_recordings
from faultlocus.cli.terminal import warn
from faultlocus.errors import InputError


class Stamps(StrEnum):
    ORIGINAL = "original"
    PRESENT = "present"


@reads_recordings
def replay(
    reading: Reading,
    recording: Annotated[Path, Argument(help="A capture, a COMTRADE record or a CSV file.")],
    port: Annotated[int, Option(min=0, max=65535, help="Further streams take the next ports. 0: any free one.")] = 4712,
    host: Annotated[str, Option(help="The local address.")] = "127.0.0.1",
    udp: Annotated[bool, Option("--udp", help="Take commands and send by UDP, not TCP.")] = False,
    send_to: Annotated[
        str | None, Option(metavar="ADDRESS", help="Wait for no command: send by UDP to --port of this host or group.")
    ] = None,
    speed: Annotated[float, Option(help="Times real time. inf: as fast as a TCP client reads.")] = 1,
    stamps: Annotated[Stamps, Option(help="As recorded, or beginning now.")] = Stamps.ORIGINAL,
    loop: Annotated[bool, Option("--loop", help="Repeat until stopped. The stamps count on.")] = False,
    idcode: Annotated[
        int | None,
        Option(min=0, max=65535, help="Play only this stream of a capture. Other formats get it [default: 1]."),
    ] = None,
) -> None:
    """Play a recording as a PMU. It begins when a client asks for data."""
    if not speed > 0:
        raise InputError("--speed must be above 0")
    if math.isinf(speed) and (udp or send_to):
        raise InputError("--speed inf needs TCP: over UDP nothing would hold the frames back, and most would be lost")
    if send_to and not port:
        raise InputError("--send-to needs the --port on which the receiver listens")

    import asyncio

    from faultlocus.simulators.replay.outlet import Outlet, play_through
    from faultlocus.simulators.replay.player import Playback, Player
    from faultlocus.simulators.replay.tapes import open_tape

    tape = open_tape(recording, idcode, reading.nominal_hz, reading.settings())
    player = Player(tape, Playback(speed, stamps is Stamps.PRESENT, loop))
    with suppress(KeyboardInterrupt, asyncio.CancelledError):
        asyncio.run(play_through(player, Outlet(host, port, udp, send_to), typer.echo))
    for warning in tape.warnings():
        warn(warning)
    typer.echo(f"Data frames played: {player.frames_sent}")
