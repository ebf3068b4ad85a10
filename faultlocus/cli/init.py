"""`faultlocus init`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, echo

from faultlocus.cli.recording_options import Reading, reads_recordings
from faultlocus.errors import InputError

USUAL_IDCODE = 1


@reads_recordings
def init(
    reading: Reading,
    model: Annotated[Path, Argument(metavar="MODEL", help="An OpenDSS or MATPOWER file.")],
    sources: Annotated[
        list[str], Argument(metavar="SOURCE...", help="Recordings, or live streams such as tcp://HOST:4712.")
    ],
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="A new file. [default: standard output]")
    ] = None,
    idcode: Annotated[
        list[int] | None, Option(min=0, max=65535, help="Of each stream, in their order. [default: 1]")
    ] = None,
    at: Annotated[list[str] | None, Option(metavar="STATION=BUS", help="Where a PMU is. Repeat it for more.")] = None,
) -> None:
    """Draft a site file from a model and the PMUs' data. What is doubtful is marked CHECK."""
    urls = [source for source in sources if "://" in source]
    if idcode and len(idcode) != len(urls):
        raise InputError(f"--idcode: give one for each stream; there are {len(urls)}")
    if not all("=" in pair for pair in at or ()):
        raise InputError("--at: write it as STATION=BUS")
    if output and output.exists():
        raise InputError(f"{output}: exists already; remove it, or name another file")

    from tempfile import TemporaryDirectory

    from faultlocus.cli.drafting import site_text
    from faultlocus.cli.listening import listen
    from faultlocus.grid.settings.streams import Stream
    from faultlocus.grid.site_file import load_network
    from faultlocus.recordings.draft import draft
    from faultlocus.recordings.formats import open_recordings

    settings = reading.settings()
    network = load_network(model)
    told = {pair.rpartition("=")[0]: pair.rpartition("=")[2].strip().lower() for pair in at or ()}
    streams = [
        Stream(name=f"stream-{number}", url=url, idcode=code)
        for number, (url, code) in enumerate(zip(urls, idcode or [USUAL_IDCODE] * len(urls), strict=True), 1)
    ]
    with TemporaryDirectory(prefix="faultlocus-") as folder:
        paths = [Path(source) for source in sources if source not in urls]
        for tape in listen(streams):
            if tape.problem:
                raise InputError(tape.problem)
            paths.append(tape.save(Path(folder, tape.stream.name)))
        drafted = draft(network, open_recordings(paths, settings.hints), told)
    text = site_text(model, output, network, streams, drafted, settings, reading.nominal_hz)
    if output is None:
        print(text, end="")
        return
    try:
        with output.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{output}: {error.strerror}") from None
    echo(f"Wrote {output}. Read its {text.count('# CHECK')} lines marked CHECK, then run `faultlocus check`.", err=True)
