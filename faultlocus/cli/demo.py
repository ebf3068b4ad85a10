"""`faultlocus demo`"""

from pathlib import Path
from typing import Annotated

from typer import Option

from faultlocus.cli.scada_options import Dnp3Port, Iec104Port


def demo(
    port: Annotated[int, Option(min=1, max=65535, help="Of the console and the API, on this machine only.")] = 8000,
    data_dir: Annotated[
        Path | None, Option(metavar="DIR", help="Keep the events here. [default: a temporary folder]")
    ] = None,
    seed: Annotated[int, Option(min=0, help="Decides the operating point and the faults.")] = 0,
    dnp3: Dnp3Port = None,
    iec104: Iec104Port = None,
) -> None:
    """Run the whole service on a simulated feeder, and print each answer beside the truth."""
    from contextlib import nullcontext
    from tempfile import TemporaryDirectory

    from faultlocus.service.api.options import ApiOptions
    from faultlocus.service.scada.options import ScadaOptions
    from faultlocus.simulators.demo.show import run_demo

    with nullcontext(data_dir) if data_dir else TemporaryDirectory(prefix="faultlocus-demo-") as folder:
        run_demo(ApiOptions(port=port, data_dir=Path(folder), scada=ScadaOptions(dnp3, iec104)), seed)
