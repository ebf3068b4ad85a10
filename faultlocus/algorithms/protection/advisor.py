"""Recognise the present scenario from the PMUs, and recommend its setting group. Nothing is sent to a relay."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, softmax

from faultlocus.algorithms.protection.scenarios import scenario_grids
from faultlocus.algorithms.protection.signature import MIN_CURRENT_ERROR_A, Signature
from faultlocus.algorithms.protection.task import Task
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.relay_study import Study
from faultlocus.phasors import Block, Bools, Quality

MIN_GROUP_PROBABILITY = 0.95
MISFIT_PROBABILITY = 1e-6  # that the χ² test rejects the true scenario
STEADY_SHARE = 0.2  # a magnitude that swings by more within one block is in a transient
STEADY_FLOOR = 10 * MIN_CURRENT_ERROR_A  # volts or amperes; keeps a dead channel's noise from counting as a swing


@dataclass(frozen=True)
class Advice:
    setting_group: int | None = None  # counted from 1
    scenario: str | None = None  # the likeliest of that group
    reason: str | None = None  # why there is no advice


class GroupAdvisor:
    def __init__(self, study: Study, grid: MeteredNetwork) -> None:
        from faultlocus.algorithms.protection.groups import setting_groups  # cvxpy takes seconds to import

        self.groups = setting_groups(Task.of(study, grid.network), study.max_groups)
        self._signatures = {name: Signature(its) for name, its in scenario_grids(study, grid).items()}
        numbers = {scenario: group.group for group in self.groups for scenario in group.scenarios}
        self._group_numbers = np.array([numbers[name] for name in self._signatures])
        self._last = Advice()

    def recommend(self, block: Block) -> Advice:
        """From a fraction of a second of data. While they are not steady, the last advice stands."""
        is_good = block.quality == Quality.GOOD
        if not is_good.any():
            self._last = _no_advice("there is no usable data")
        elif _is_steady(block, is_good):
            self._last = self._recognise(block, is_good)
        return self._last

    def _recognise(self, block: Block, is_good: Bools) -> Advice:
        row = len(block) - 1 - int(np.argmax(is_good.sum(axis=1)[::-1]))  # the latest report with most usable channels
        phasors, usable = block.phasors[row], is_good[row]
        chi2, log_likelihoods = np.array([its.fit(phasors, usable) for its in self._signatures.values()]).T
        names, best = list(self._signatures), int(np.argmax(log_likelihoods))
        if chi2[best] > chdtri(2 * usable.sum(), MISFIT_PROBABILITY):
            return _no_advice("the network is in none of the study's scenarios")
        probabilities, in_group = softmax(log_likelihoods), self._group_numbers == self._group_numbers[best]
        if probabilities[in_group].sum() < MIN_GROUP_PROBABILITY:
            runner_up = names[int(np.argmax(probabilities * ~in_group))]
            return _no_advice(f"the PMUs cannot tell the scenarios {names[best]!r} and {runner_up!r} apart")
        return Advice(int(self._group_numbers[best]), names[best])


def _is_steady(block: Block, is_good: Bools) -> bool:
    magnitudes = np.abs(block.phasors)
    highest, lowest = (
        magnitudes.max(axis=0, where=is_good, initial=0),
        magnitudes.min(axis=0, where=is_good, initial=np.inf),
    )
    return bool(np.all(highest - lowest <= STEADY_SHARE * highest + STEADY_FLOOR))


def _no_advice(why: str) -> Advice:
    return Advice(reason=f"No relay setting group is recommended: {why}.")
