"""The SCADA options that `serve` and `demo` share."""

from typing import Annotated

from typer import Option

Dnp3Port = Annotated[
    int | None, Option("--dnp3", metavar="PORT", min=1, max=65535, help="Serve DNP3 over TCP; 20000 is usual.")
]
Iec104Port = Annotated[
    int | None, Option("--iec104", metavar="PORT", min=1, max=65535, help="Serve IEC 60870-5-104; 2404 is usual.")
]
