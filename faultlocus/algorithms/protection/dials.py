"""The fastest dials that keep every pair coordinated in some scenarios at once: an integer linear program."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array, lil_array

from faultlocus.algorithms.protection.study import Duty
from faultlocus.algorithms.protection.task import Task
from faultlocus.phasors import Bools, Floats

SOLVER_OPTIONS = {"mip_rel_gap": 0.0, "mip_feasibility_tolerance": 1e-9, "primal_feasibility_tolerance": 1e-9}
GUARD_S = 1e-7  # above the solver's tolerance, so that no margin ends a hair below the interval
GIVING_UP_LIMIT_S = 10.0  # choosing which pairs to give up is a hard problem; after this, the best choice so far stands


def best_dials(task: Task, scenarios: Sequence[str]) -> dict[str, float]:
    """If no dials can serve all pairs, the fewest are given up."""
    pairs = list(dict.fromkeys(pair for scenario in scenarios for pair in task.pairs(scenario)))
    per_step_s, needed_s = _constraints(task, pairs)
    steps = _least_steps(per_step_s, needed_s, task.dial.steps)
    if steps is None:
        kept = _most_that_can_hold(per_step_s, needed_s, task.dial.steps)
        steps = _least_steps(per_step_s[kept], needed_s[kept], task.dial.steps)
        assert steps is not None
    return {relay: task.dial.at(round(its)) for relay, its in zip(task.relays, steps, strict=True)}


def _constraints(task: Task, pairs: Sequence[Duty]) -> tuple[csr_array, Floats]:
    """A pair is coordinated if its row [pair, relay], times the steps above the lowest dial, gives what is needed."""
    columns = {relay: column for column, relay in enumerate(task.relays)}
    per_dial_s = lil_array((len(pairs), len(columns)))
    for row, pair in enumerate(pairs):
        main_s, backup_s = task.seconds_per_dial(pair)
        per_dial_s[row, columns[pair.main]], per_dial_s[row, columns[pair.backup or ""]] = -main_s, backup_s
    rows = per_dial_s.tocsr()
    return rows * task.dial.step, task.cti_s + GUARD_S - rows @ np.full(len(columns), task.dial.min)


def _least_steps(per_step_s: csr_array, needed_s: Floats, most_steps: int) -> Floats | None:
    # Raising a dial only ever forces others up, so one setting is the lowest for every relay at once.
    # The least sum of steps is therefore also the least sum of operating times.
    if not len(needed_s):
        return np.zeros(per_step_s.shape[1])
    steps = cp.Variable(per_step_s.shape[1], integer=True, bounds=[0, most_steps])
    _solve(cp.sum(steps), per_step_s @ steps >= needed_s)
    return None if steps.value is None else np.asarray(steps.value)


def _most_that_can_hold(per_step_s: csr_array, needed_s: Floats, most_steps: int) -> Bools:
    steps = cp.Variable(per_step_s.shape[1], integer=True, bounds=[0, most_steps])
    given_up = cp.Variable(len(needed_s), boolean=True)
    worst_shortfall_s = needed_s - per_step_s.minimum(0).sum(axis=1) * most_steps
    relief_s = cp.multiply(np.maximum(worst_shortfall_s, 0), given_up)
    _solve(cp.sum(given_up), per_step_s @ steps + relief_s >= needed_s, time_limit=GIVING_UP_LIMIT_S)
    found = np.zeros(steps.size) if steps.value is None else np.round(steps.value)
    return np.asarray(per_step_s @ found >= needed_s)


def _solve(cost: Any, constraint: Any, **options: float) -> None:
    cp.Problem(cp.Minimize(cost), [constraint]).solve(solver=cp.HIGHS, **SOLVER_OPTIONS, **options)
