"""Share the scenarios out among a few setting groups, after Jiménez Prada (2022), sections 3.2 and 3.3."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from faultlocus.algorithms.protection.clustering import cluster, elbow
from faultlocus.algorithms.protection.dials import best_dials
from faultlocus.algorithms.protection.problems import Problem, problems_in
from faultlocus.algorithms.protection.task import Task
from faultlocus.phasors import Floats, Indices

# A scenario may share a group if that slows its main relays by less than this share.
TOLERATED_SLOWING = 0.1

Members = tuple[str, ...]  # scenarios, in the study's order


@dataclass(frozen=True)
class SettingGroup:
    group: int  # counted from 1; the first serves the base scenario
    scenarios: Members
    dials: dict[str, float]
    pickups_a: dict[str, float]
    main_times_s: dict[str, float]  # by scenario: the sum of the main relays' operating times
    least_margin_s: float | None  # from a main relay to its backup, over all pairs and scenarios
    problems: list[Problem]


class Cost(NamedTuple):
    """Of sharing dials, against each member having its own. Compares in order of importance."""

    lost_pairs: int
    slowing: float  # of the member that is slowed most

    @property
    def is_tolerable(self) -> bool:
        return self.lost_pairs <= 0 and self.slowing <= TOLERATED_SLOWING


def setting_groups(task: Task, max_groups: int) -> list[SettingGroup]:
    search = _Search(task)
    groups = search.merged(search.split(search.clustered(), max_groups), max_groups)
    groups.sort(key=lambda members: list(task.duties).index(members[0]))
    return [search.describe(number, members) for number, members in enumerate(groups, 1)]


class _Search:
    def __init__(self, task: Task) -> None:
        self.task = task
        self.dials = cache(lambda members: best_dials(task, members))
        self.cost = cache(self._cost)

    def clustered(self) -> list[Members]:
        """By which pairs the base scenario's dials would miscoordinate, and by how much."""
        everyone = tuple(self.task.duties)
        shortfalls_s = self._shortfalls_s(self.dials(everyone[:1]))
        return _parts(everyone, cluster(shortfalls_s, elbow(shortfalls_s)))

    def split(self, groups: list[Members], max_groups: int) -> list[Members]:
        """Halve the worst group while there is room for another, and in any case while it loses pairs."""
        while not (cost := self.cost(worst := max(groups, key=self.cost))).is_tolerable:
            if len(groups) >= max_groups and not cost.lost_pairs:
                break
            own_dials = np.log([list(self.dials((member,)).values()) for member in worst])
            halves = _parts(worst, cluster(own_dials, 2))
            groups = [group for group in groups if group != worst]
            groups += halves if len(halves) == 2 else [worst[:1], worst[1:]]
        return groups

    def merged(self, groups: list[Members], max_groups: int) -> list[Members]:
        """Merge the pair of groups that costs least, while there are too many or the cost is tolerable."""
        while len(groups) > 1:
            one, other = min(combinations(groups, 2), key=lambda two: self._joining_cost(*two))
            if len(groups) <= max_groups and not self._joining_cost(one, other).is_tolerable:
                break
            groups = [group for group in groups if group not in (one, other)] + [self._in_order(one + other)]
        return groups

    def describe(self, number: int, members: Members) -> SettingGroup:
        task, dials = self.task, self.dials(members)
        margins_s = [task.margin_s(pair, dials) for member in members for pair in task.pairs(member)]
        return SettingGroup(
            number,
            members,
            dials,
            pickups_a={name: relay.pickup_a for name, relay in task.relays.items()},
            main_times_s={member: round(task.main_times_s(member, dials), 4) for member in members},
            least_margin_s=round(min(margins_s), 4) if margins_s else None,
            problems=[found for m in members for found in problems_in(task, m, dials, own_dials=self.dials((m,)))],
        )

    def _cost(self, members: Members) -> Cost:
        shared, lost, slowing = self.dials(members), 0, 0.0
        for member in members:
            own = self.dials((member,))
            lost += self._miscoordinated(member, shared) - self._miscoordinated(member, own)
            if own_s := self.task.main_times_s(member, own):
                slowing = max(slowing, self.task.main_times_s(member, shared) / own_s - 1)
        return Cost(max(lost, 0), slowing)

    def _joining_cost(self, one: Members, other: Members) -> Cost:
        lost, slowing = self.cost(self._in_order(one + other))
        return Cost(lost - self.cost(one).lost_pairs - self.cost(other).lost_pairs, slowing)

    def _miscoordinated(self, scenario: str, dials: dict[str, float]) -> int:
        return sum(self.task.margin_s(pair, dials) < self.task.cti_s for pair in self.task.pairs(scenario))

    def _shortfalls_s(self, dials: dict[str, float]) -> Floats:
        """[scenario, pair of relays]: the paper's miscoordination times."""
        pairs = [self.task.pairs(scenario) for scenario in self.task.duties]
        names = list(dict.fromkeys((pair.main, pair.backup) for its in pairs for pair in its))
        shortfalls_s = np.zeros((len(pairs), max(len(names), 1)))
        for row, its in zip(shortfalls_s, pairs, strict=True):
            for pair in its:
                column = names.index((pair.main, pair.backup))
                row[column] = min(row[column], self.task.margin_s(pair, dials) - self.task.cti_s)
        return shortfalls_s

    def _in_order(self, members: Iterable[str]) -> Members:
        chosen = set(members)
        return tuple(scenario for scenario in self.task.duties if scenario in chosen)


def _parts(members: Members, labels: Indices) -> list[Members]:
    return [tuple(members[number] for number in np.flatnonzero(labels == label)) for label in np.unique(labels)]
