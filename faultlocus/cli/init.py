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
    sources: Annotated[
        list[str],
        Argument(
            metavar="[MODEL] SOURCE...",
            help="An OpenDSS, CIM or MATPOWER model, if there is one. Then recordings, or streams as tcp://HOST:4712.",
        ),
    ],
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="A new file. [default: standard output]")
    ] = None,
    idcode: Annotated[
        list[int] | None, Option(min=0, max=65535, help="Of each stream, in their order. [default: 1]")
    ] = None,
    at: Annotated[list[str] | None, Option(metavar="STATION=BUS", help="Where a PMU is. Repeat it for more.")] = None,
) -> None:
    """Draft a site file from the PMUs' data and a model. What is doubtful is marked CHECK."""
    urls = [source for source in sources if "://" in source]
    if idcode and len(idcode) != len(urls):
        raise InputError(f"--idcode: give one for each stream; there are {len(urls)}")
    if not all("=" in pair for pair in at or ()):
        raise InputError("--at: write it as STATION=BUS")
    if output and output.exists():
        raise InputError(f"{output}: exists already; remove it, or name another file")

    from faultlocus.cli.drafting import read_sources, site_text
    from faultlocus.grid.formats import is_model
    from faultlocus.grid.settings.streams import Stream
    from faultlocus.grid.site_file import load_network
    from faultlocus.recordings.draft import draft

    paths = [Path(source) for source in sources if source not in urls]
    model = paths.pop(0) if sources[0] not in urls and is_model(paths[0]) else None
    if not (paths or urls):
        raise InputError(f"{model} is a model. Name a recording or a stream after it.")
    streams = [
        Stream(name=f"stream-{number}", url=url, idcode=code)
        for number, (url, code) in enumerate(zip(urls, idcode or [USUAL_IDCODE] * len(urls), strict=True), 1)
    ]
    found = read_sources(paths, streams, reading)
    network = load_network(model, nominal_hz=found.nominal_hz) if model else None
    buses = {pair.rpartition("=")[0]: pair.rpartition("=")[2].strip().lower() for pair in at or ()}
    try:
        drafted = draft(network, found.levels, buses)
    except InputError as error:
        raise InputError(f"{[*paths, *urls][0]}: {error}") from None
    text = site_text(model, output, network, found, drafted, reading)
    if output is None:
        print(text, end="")
        return
    try:
        with output.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{output}: {error.strerror}") from None
    echo(f"Wrote {output}. Read its {text.count('# CHECK')} lines marked CHECK, then run `faultlocus check`.", err=True)
