"""The fastest dials that keep every pair coordinated in some scenarios at once: an integer linear program."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from faultlocus.algorithms.protection.task import Task
from faultlocus.grid.relay_study import Duty

SOLVER_OPTIONS = {"mip_rel_gap": 0.0, "mip_feasibility_tolerance": 1e-9, "primal_feasibility_tolerance": 1e-9}
GUARD_S = 1e-7  # above the solver's tolerance, so that no margin ends just below the interval


class Constraint(NamedTuple):
    """A pair is coordinated if `backup_s` × the backup's steps − `main_s` × the main relay's ≥ `needed_s`.

    Relays are counted from 0, and steps from the lowest dial.
    """

    main: int
    backup: int
    main_s: float
    backup_s: float
    needed_s: float


def best_dials(task: Task, scenarios: Sequence[str]) -> dict[str, float]:
    """If no dials can serve all pairs, those that need the highest backup dial are left uncoordinated."""
    pairs = dict.fromkeys(pair for scenario in scenarios for pair in task.pairs(scenario))
    constraints = _attainable([_constraint(task, pair) for pair in pairs], len(task.relays), task.dial.steps)
    steps = _lowest_steps(constraints, len(task.relays), task.dial.steps) if constraints else [0] * len(task.relays)
    return {relay: task.dial.at(its) for relay, its in zip(task.relays, steps, strict=True)}


def _constraint(task: Task, pair: Duty) -> Constraint:
    (main_s, backup_s), dial, names = task.seconds_per_dial(pair), task.dial, list(task.relays)
    needed_s = task.cti_s + GUARD_S - (backup_s - main_s) * dial.min
    return Constraint(
        names.index(pair.main), names.index(pair.backup or ""), main_s * dial.step, backup_s * dial.step, needed_s
    )


def _lowest_steps(constraints: Sequence[Constraint], relay_count: int, max_steps: int) -> list[int]:
    # Raising a dial only ever forces others up, so one setting is the lowest for every relay at once.
    # The least sum of steps is therefore also the least sum of operating times.
    main, backup, main_s, backup_s, needed_s = map(np.array, zip(*constraints, strict=True))
    steps = cp.Variable(relay_count, integer=True, bounds=[0, max_steps])
    coordinated = cp.multiply(backup_s, steps[backup]) - cp.multiply(main_s, steps[main]) >= needed_s
    cp.Problem(cp.Minimize(cp.sum(steps)), [coordinated]).solve(solver=cp.HIGHS, **SOLVER_OPTIONS)
    return [round(its) for its in steps.value]


def _attainable(constraints: Sequence[Constraint], relay_count: int, max_steps: int) -> list[Constraint]:
    """A feasible set of constraints to which no other can be added. The largest such set takes too long to find."""
    kept: list[list[Constraint]] = [[] for _ in range(relay_count)]  # by main relay
    steps = [0] * relay_count
    for constraint in sorted(constraints, key=lambda constraint: constraint.main_s / constraint.backup_s):
        kept[constraint.main].append(constraint)
        if raised := _raised(steps, constraint, kept, max_steps):
            steps = raised
        else:
            kept[constraint.main].pop()
    return [constraint for its in kept for constraint in its]


def _raised(
    steps: Sequence[int], new: Constraint, kept: Sequence[Sequence[Constraint]], max_steps: int
) -> list[int] | None:
    """The steps once the new constraint's backup, and those behind it, wait long enough. None if a dial runs out."""
    raised, unchecked = list(steps), deque([new])
    while unchecked:
        constraint = unchecked.popleft()
        needed = math.ceil((constraint.needed_s + constraint.main_s * raised[constraint.main]) / constraint.backup_s)
        if needed > max_steps:
            return None
        if needed > raised[constraint.backup]:
            raised[constraint.backup] = needed
            unchecked += kept[constraint.backup]
    return raised
