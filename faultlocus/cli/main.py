"""The `faultlocus` command. Each command imports its machinery when it runs, so that `--help` is quick."""

import os
import sys

import typer

from faultlocus.cli.analyze import analyze
from faultlocus.cli.backup import backup
from faultlocus.cli.calibrate import calibrate
from faultlocus.cli.check import check
from faultlocus.cli.coordinate import coordinate
from faultlocus.cli.decode import decode
from faultlocus.cli.demo import demo
from faultlocus.cli.init import init
from faultlocus.cli.place import place
from faultlocus.cli.replay import replay
from faultlocus.cli.serve import serve
from faultlocus.cli.simulate import simulate
from faultlocus.cli.stdout import reserve_stdout
from faultlocus.cli.token import token
from faultlocus.errors import InputError

BAD_INPUT_STATUS = 2

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command()(init)
app.command()(check)
app.command()(calibrate)
app.command()(place)
app.command()(analyze)
app.command()(decode)
app.command()(replay)
app.command()(demo)
app.command()(serve)
app.command()(simulate)
app.command()(coordinate)
app.command()(backup)
app.add_typer(token, name="token")


@app.callback()
def overview() -> None:
    """Detect and locate faults on power networks from synchrophasors."""


def main() -> None:
    # The matrices are small and the workers are processes, so BLAS threads only get in each other's way.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    reserve_stdout()
    try:
        app()
    except InputError as error:
        print(f"faultlocus: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT_STATUS)
