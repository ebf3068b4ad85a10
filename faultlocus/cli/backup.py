"""`faultlocus backup`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from faultlocus.cli.terminal import printable
from faultlocus.service.api.options import DEFAULT_DATA_DIR


def backup(
    target: Annotated[Path, Argument(metavar="FILE", help="A new file, or a folder for one named after the time.")],
    data_dir: Annotated[Path, Option(help="The service's data folder.")] = DEFAULT_DATA_DIR,
) -> None:
    """Copy the archive. Safe while the service runs."""
    from datetime import UTC, datetime

    from faultlocus.service.archive.backup import back_up
    from faultlocus.service.archive.schema import ARCHIVE_NAME, blaming
    from faultlocus.service.scada.table import ADDRESS_FILE

    if target.is_dir():
        target /= f"archive-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.sqlite"
    events = back_up(data_dir / ARCHIVE_NAME, target)
    print(f"Copied the archive to {printable(str(target))}. Events: {events}")
    if (addresses := data_dir / ADDRESS_FILE).is_file():
        beside = target.with_name(f"{target.stem}.{ADDRESS_FILE}")
        with blaming(beside), beside.open("xb") as copy:
            copy.write(addresses.read_bytes())
        print(f"Copied the SCADA addresses to {printable(str(beside))}.")
