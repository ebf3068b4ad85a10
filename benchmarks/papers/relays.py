"""Setting groups on the microgrid of Jiménez Prada (2022), and their recognition from PMUs.

python -m benchmarks.papers.relays
"""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from benchmarks.papers.cases import metered
from faultlocus.algorithms.protection.advisor import GroupAdvisor
from faultlocus.algorithms.protection.groups import SettingGroup, setting_groups
from faultlocus.algorithms.protection.task import Task
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.relay_study import Study, load_study
from faultlocus.grid.site_file import load_network
from faultlocus.network_state import NetworkState
from faultlocus.simulators.scenarios import FIELD, Simulator

STUDY = Path(__file__).with_name("relay_study.yaml")
# Table 4.6: each relay's pickup, and its current for a fault just in front of it.
PUBLISHED_PICKUPS_A = (322.95, 322.95, 78.27, 78.27, 95.23, 95.23, 35.23, 35.23, 112.74)
PUBLISHED_FAULTS_A = (5009, 756.1, 5070, 2227, 4899, 1586, 2459, 3600, 4686)
SEEDS = 20


def task_of(study: Study) -> Task:
    return Task.of(study, load_network(study.network))


def with_published_pickups(study: Study) -> Study:
    pairs = zip(study.relays.items(), PUBLISHED_PICKUPS_A, strict=True)
    relays = {name: relay.model_copy(update={"pickup_a": pickup_a}) for (name, relay), pickup_a in pairs}
    return study.model_copy(update={"relays": relays})


def largest_current_error(task: Task) -> float:
    """Against table 4.6, as a share."""
    computed_a = {duty.main: duty.main_a for duty in task.duties["1"]}.values()
    return max(abs(ours / theirs - 1) for ours, theirs in zip(computed_a, PUBLISHED_FAULTS_A, strict=True))


def watched_microgrid(study: Study, sources_metered: bool = True) -> MeteredNetwork:
    """A PMU at each source, or only at the first."""
    grid = (
        metered(study.network, ["1", "2", "4"])
        if sources_metered
        else metered(study.network, ["1"], [("1", "Line.l1")])
    )
    return MeteredNetwork(grid.site.model_copy(update={"relay_study": STUDY}), grid.network)


def recognition(grid: MeteredNetwork, study: Study, seeds: int) -> Counter[str]:
    """How often the advice is right, wrong or withheld, under field conditions in each way to switch the sources."""
    advisor, simulator = GroupAdvisor(study, grid), Simulator(grid)
    verdicts: Counter[str] = Counter()
    for group in advisor.groups:
        for scenario in (study.scenarios[name] for name in group.scenarios if not study.scenarios[name].output):
            conditions = replace(FIELD, state=NetworkState(switches=dict.fromkeys(scenario.open, False)))
            for seed in range(seeds):
                advice = advisor.recommend(simulator.run(conditions=conditions, seed=seed, seconds=0.25).block)
                verdicts[{group.group: "right", None: "withheld"}.get(advice.setting_group, "wrong")] += 1
    return verdicts


def report() -> list[str]:
    study = load_study(STUDY)
    derived, published = task_of(study), task_of(with_published_pickups(study))
    (base,) = setting_groups(replace(published, duties={"1": published.duties["1"]}), 1)
    return [
        f"Fault currents differ from table 4.6 by at most {largest_current_error(derived):.1%}.",
        f"Base scenario, the paper's pickups: main times sum to {base.main_times_s['1']:.2f} s (paper: 4.64 s).",
        *_described("Ten scenarios, the paper's pickups", setting_groups(published, study.max_groups)),
        *_described("Ten scenarios, pickups from the load", setting_groups(derived, study.max_groups)),
        f"Advice with a PMU at each source: {dict(recognition(watched_microgrid(study), study, SEEDS))}",
        f"Advice with one PMU: {dict(recognition(watched_microgrid(study, False), study, SEEDS))}",
    ]


def _described(title: str, groups: list[SettingGroup]) -> list[str]:
    problems = [problem for group in groups for problem in group.problems]
    return [
        f"{title}: {len(groups)} groups ({'; '.join(' '.join(group.scenarios) for group in groups)}), "
        f"least margin {min(group.least_margin_s for group in groups):.3f} s, "
        f"{sum(problem.kind == 'miscoordinated' for problem in problems)} miscoordinated pairs.",
        *(f"  {problem}" for problem in problems),
    ]


if __name__ == "__main__":
    print("\n".join(report()))
