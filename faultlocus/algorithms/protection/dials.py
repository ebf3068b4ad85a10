"""The fastest dials that keep every pair coordinated in some scenarios at once: an integer linear program."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from faultlocus.algorithms.protection.study import Duty
from faultlocus.algorithms.protection.task import Task

SOLVER_OPTIONS = {"mip_rel_gap": 0.0, "mip_feasibility_tolerance": 1e-9, "primal_feasibility_tolerance": 1e-9}
GUARD_S = 1e-7  # above the solver's tolerance, so that no margin ends a hair below the interval


class Rule(NamedTuple):
    """A pair is coordinated if `backup_s` × the backup's steps − `main_s` × the main relay's ≥ `needed_s`.

    Relays are counted from 0, and steps from the lowest dial.
    """

    main: int
    backup: int
    main_s: float
    backup_s: float
    needed_s: float


def best_dials(task: Task, scenarios: Sequence[str]) -> dict[str, float]:
    """If no dials can serve all pairs, those that ask most of their backup are given up."""
    pairs = dict.fromkeys(pair for scenario in scenarios for pair in task.pairs(scenario))
    rules = _attainable([_rule(task, pair) for pair in pairs], len(task.relays), task.dial.steps)
    steps = _least_steps(rules, len(task.relays), task.dial.steps) if rules else [0] * len(task.relays)
    return {relay: task.dial.at(its) for relay, its in zip(task.relays, steps, strict=True)}


def _rule(task: Task, pair: Duty) -> Rule:
    (main_s, backup_s), dial, names = task.seconds_per_dial(pair), task.dial, list(task.relays)
    needed_s = task.cti_s + GUARD_S - (backup_s - main_s) * dial.min
    return Rule(
        names.index(pair.main), names.index(pair.backup or ""), main_s * dial.step, backup_s * dial.step, needed_s
    )


def _least_steps(rules: Sequence[Rule], relay_count: int, most_steps: int) -> list[int]:
    # Raising a dial only ever forces others up, so one setting is the lowest for every relay at once.
    # The least sum of steps is therefore also the least sum of operating times.
    main, backup, main_s, backup_s, needed_s = map(np.array, zip(*rules, strict=True))
    steps = cp.Variable(relay_count, integer=True, bounds=[0, most_steps])
    coordinated = cp.multiply(backup_s, steps[backup]) - cp.multiply(main_s, steps[main]) >= needed_s
    cp.Problem(cp.Minimize(cp.sum(steps)), [coordinated]).solve(solver=cp.HIGHS, **SOLVER_OPTIONS)
    return [round(its) for its in steps.value]


def _attainable(rules: Sequence[Rule], relay_count: int, most_steps: int) -> list[Rule]:
    """Rules that can hold together, and to which no other can be added. The largest such set takes too long to find."""
    kept: list[list[Rule]] = [[] for _ in range(relay_count)]  # by main relay
    steps = [0] * relay_count
    for rule in sorted(rules, key=lambda rule: rule.main_s / rule.backup_s):
        kept[rule.main].append(rule)
        if raised := _raised(steps, rule, kept, most_steps):
            steps = raised
        else:
            kept[rule.main].pop()
    return [rule for its in kept for rule in its]


def _raised(steps: Sequence[int], new: Rule, kept: Sequence[Sequence[Rule]], most_steps: int) -> list[int] | None:
    """The steps once the new rule's backup, and those behind it, wait long enough. None if a dial runs out."""
    raised, unchecked = list(steps), deque([new])
    while unchecked:
        rule = unchecked.popleft()
        least = math.ceil((rule.needed_s + rule.main_s * raised[rule.main]) / rule.backup_s)
        if least > most_steps:
            return None
        if least > raised[rule.backup]:
            raised[rule.backup] = least
            unchecked += kept[rule.backup]
    return raised
