"""How long a site takes to load, to change state and to locate, in processor time.

    python -m benchmarks.locating [SITE.yaml ...] [--cases 20]

The first answer is timed as the service gives it: from the provisional windows, with the operating point prepared.
The last two columns are each site's first answer against the first site's: in all, and for each node.
"""

import argparse
import resource
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from faultlocus.algorithms.detection import Trigger
from faultlocus.analysis.analyst import Analyst
from faultlocus.grid.site_file import load_grid, load_site
from faultlocus.network_state import NetworkState
from faultlocus.simulators.feeders import RURAL_SITE, URBAN_SITE
from faultlocus.simulators.scenarios import FIELD, Simulator, random_fault

STEADY_REPORTS = 30


def timed(work, *arguments):
    start = time.process_time()
    return work(*arguments), time.process_time() - start


def answer_times_s(grid, analyst, cases):
    """The median times of a first and of a final answer."""
    simulator, rng, times_s = Simulator(grid), np.random.default_rng(1), {"provisional": [], "final": []}
    for seed in range(cases):
        block, trigger = simulator.run(random_fault(grid, rng), conditions=FIELD, seed=seed).block, Trigger(grid.site)
        analyst.prepare(block[:STEADY_REPORTS])
        spent_s, answered = dict.fromkeys(times_s, 0), set()
        for window in trigger.feed(block) + trigger.flush():
            events, took_s = timed(analyst.assess, window)
            spent_s[window.state] += took_s
            if events and window.state not in answered:
                answered.add(window.state)
                times_s[window.state].append(spent_s[window.state])
    return np.median(times_s["provisional"]), np.median(times_s["final"])


def measure(path: Path, cases: int):
    site = load_site(path)
    grid, read_s = timed(load_grid, site)
    analyst, build_s = timed(Analyst, site, grid)
    line = grid.watched_lines[-1]
    _, switch_s = timed(lambda: Analyst(site, grid.with_state(NetworkState(switches={line.name: False}))))
    return site.name, grid.network.node_count, read_s + build_s, switch_s, *answer_times_s(grid, analyst, cases)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sites", nargs="*", type=Path, default=[RURAL_SITE, URBAN_SITE])
    parser.add_argument("--cases", type=int, default=20)
    arguments = parser.parse_args()
    print("| site | nodes | load s | switch s | first answer ms | final answer ms | ratio | per node |")
    print("|---" * 8 + "|")
    firsts = []
    with threadpool_limits(1):
        for path in arguments.sites:
            name, nodes, load_s, switch_s, first_s, final_s = measure(path, arguments.cases)
            firsts.append(np.array([first_s, first_s / nodes]))
            ratio, per_node = firsts[-1] / firsts[0]
            times = f"{load_s:.2f} | {switch_s:.2f} | {first_s * 1000:.1f} | {final_s * 1000:.0f}"
            print(f"| {name} | {nodes} | {times} | {ratio:.2f} | {per_node:.2f} |")
    print(f"Peak memory, with the simulator: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MB")


if __name__ == "__main__":
    main()
