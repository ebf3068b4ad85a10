"""What a set of dials leaves unprotected or unselective, and why."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from faultlocus.algorithms.protection.task import Task
from faultlocus.grid.relay_study import Duty


@dataclass(frozen=True)
class Problem:
    scenario: str
    kind: Literal["miscoordinated", "no-trip", "no-backup", "trips-on-load"]
    main: str
    backup: str | None
    reason: str

    def __str__(self) -> str:
        relays = self.main if self.backup is None else f"{self.main} with backup {self.backup}"
        return f"scenario {self.scenario}: {relays}: {self.reason}"


def problems_in(task: Task, scenario: str, dials: Mapping[str, float], own_dials: Mapping[str, float]) -> list[Problem]:
    """`own_dials` are those that the scenario would get in a group by itself."""
    found = [problem for duty in task.duties[scenario] for problem in _of_duty(task, scenario, duty, dials, own_dials)]
    for relay, load_a in task.forward_load_a.get(scenario, {}).items():
        if load_a >= (pickup_a := task.relays[relay].pickup_a):
            reason = f"its load of {load_a:.0f} A is above its pickup of {pickup_a:g} A"
            found.append(Problem(scenario, "trips-on-load", relay, None, reason))
    return list(dict.fromkeys(found))


def _of_duty(
    task: Task, scenario: str, duty: Duty, dials: Mapping[str, float], own_dials: Mapping[str, float]
) -> Iterator[Problem]:
    main_s, backup_s = task.seconds_per_dial(duty)
    if math.isinf(main_s):
        reason = _below_pickup(task, duty.main, duty.main_a)
        yield Problem(scenario, "no-trip", duty.main, None, reason)
        if math.isfinite(backup_s):
            yield Problem(scenario, "miscoordinated", duty.main, duty.backup, f"only the backup operates, as {reason}")
    elif duty.backup is not None and math.isinf(backup_s):
        yield Problem(
            scenario, "no-backup", duty.main, duty.backup, _below_pickup(task, duty.backup, duty.backup_a or 0)
        )
    elif duty.backup is not None and (margin_s := task.margin_s(duty, dials)) < task.cti_s:
        needed_dial = (main_s * dials[duty.main] + task.cti_s) / backup_s
        if task.margin_s(duty, own_dials) >= task.cti_s:
            why = "it conflicts with other scenarios of its group. Allow more groups."
        elif needed_dial > task.dial.at(task.dial.steps):
            why = f"{duty.backup} would need a dial of {needed_dial:.3f}, above the highest, {task.dial.max:g}"
        else:
            why = f"slowing {duty.backup} enough would push the relays that back it up beyond the highest dial"
        reason = f"the margin is {margin_s:.3f} s instead of {task.cti_s:g} s: {why}"
        yield Problem(scenario, "miscoordinated", duty.main, duty.backup, reason)


def _below_pickup(task: Task, relay: str, current_a: float) -> str:
    return f"{relay} sees {current_a:.0f} A, too little for its pickup of {task.relays[relay].pickup_a:g} A"
