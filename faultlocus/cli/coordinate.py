"""`faultlocus coordinate`"""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from faultlocus.cli.terminal import printable, warn
from faultlocus.errors import InputError

if TYPE_CHECKING:
    from faultlocus.algorithms.protection.groups import SettingGroup
    from faultlocus.algorithms.protection.task import Task


def coordinate(
    path: Annotated[Path, Argument(metavar="STUDY", help="Relays and scenarios, with fault currents or a network.")],
    max_groups: Annotated[
        int | None, Option(min=1, help="How many the relays can hold. [default: the study's]")
    ] = None,
    plot: Annotated[Path | None, Option(metavar="FILE.svg", help="Draw the time-current curves.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print each setting group as a line of JSON.")] = False,
) -> None:
    """Work out setting groups for overcurrent relays."""
    from faultlocus.algorithms.protection.task import Task
    from faultlocus.grid.relay_study import load_study
    from faultlocus.grid.site_file import load_network

    if plot and plot.suffix.lower() != ".svg":
        raise InputError(f"{plot}: the plot is SVG, so its name must end in .svg")
    study = load_study(path)
    network = load_network(study.network) if study.network else None
    try:
        task = Task.of(study, network)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

    from faultlocus.algorithms.protection.groups import setting_groups
    from faultlocus.cli.time_current_plot import time_current_svg

    groups = setting_groups(task, max_groups or study.max_groups)
    if as_json:
        for group in groups:
            print(json.dumps(asdict(group)))
    else:
        _print_tables(task, groups)
    for group in groups:
        for problem in group.problems:
            warn(str(problem))
    if plot:
        try:
            plot.write_bytes(time_current_svg(task, groups))
        except OSError as error:
            raise InputError(f"{plot}: cannot be written: {error.strerror}") from None


def _print_tables(task: "Task", groups: Sequence["SettingGroup"]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    def table(names: Sequence[str], figures: Sequence[str]) -> Table:
        columns = [Column(title, overflow="fold") for title in names]
        return Table(*columns, *(Column(title, justify="right", overflow="fold") for title in figures), box=box.SIMPLE)

    dials = table(["Relay"], ["Pickup", *(f"Dial in\ngroup {group.group}" for group in groups)])
    for name, relay in task.relays.items():
        settings = (f"{group.dials[name]:.10f}".rstrip("0").ljust(5, "0") for group in groups)
        dials.add_row(printable(name), f"{relay.pickup_a:g} A", *settings)
    scenarios = table(["Scenario"], ["Group", "Sum of main times", "Least margin", "Problems"])
    for group in groups:
        for name, total_s in group.main_times_s.items():
            margins_s = [task.margin_s(pair, group.dials) for pair in task.pairs(name)]
            problems = sum(problem.scenario == name for problem in group.problems)
            least = f"{min(margins_s):.3f} s" if margins_s else "-"
            scenarios.add_row(printable(name), str(group.group), f"{total_s:.2f} s", least, str(problems))
    Console(markup=False, emoji=False, highlight=False).print(dials, scenarios)
