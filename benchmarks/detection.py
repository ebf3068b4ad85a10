"""What detection costs, and whether its noise figures are honest.

    python -m benchmarks.detection [--cases 200] [--seed 1]

Times are CPU time of one core. The site is the demo feeder: six PMUs, 36 channels, 120 reports a second.
"""

import argparse
import time
from collections import defaultdict
from dataclasses import replace

import numpy as np

from faultlocus.algorithms.detection import Trigger, classify, measure_step
from faultlocus.phasors import Block
from faultlocus.simulators.feeders import URBAN_SITE
from faultlocus.simulators.scenarios import FAULTS, FIELD, Simulator, random_fault, utility

LONG_BLOCK = 7200


def quiet(simulator: Simulator, seconds: int) -> Block:
    """One quiet second, over and over."""
    second = simulator.run(conditions=replace(FIELD, frequency_offset_hz=0), seconds=1).block
    return Block.of(second.timing, second.first_report, np.tile(second.phasors, (seconds, 1)))


def cpu_s(simulator: Simulator, block: Block, rows: int) -> float:
    trigger, pieces = Trigger(simulator.site), [block[k : k + rows] for k in range(0, len(block), rows)]
    start = time.process_time()
    windows = sum(len(trigger.feed(piece)) for piece in pieces)
    assert windows <= 1  # a PMU that goes absent
    return time.process_time() - start


def costs(simulator: Simulator) -> None:
    block = quiet(simulator, 600)
    minute = block[:LONG_BLOCK]
    print(f"quiet, one report at a time: {1e6 * cpu_s(simulator, minute, 1) / len(minute):.0f} µs a report")
    absent = Block.of(
        block.timing, block.first_report, np.where(simulator.site.station_numbers == 2, np.nan, minute.phasors)
    )
    print(f"the same with one PMU absent: {1e6 * cpu_s(simulator, absent, 1) / len(absent):.0f} µs a report")
    print(f"quiet, a minute at a time: {6 * cpu_s(simulator, block, LONG_BLOCK):.1f} s an hour")


def honesty(simulator: Simulator, cases: int, seed: int) -> None:
    """Errors against OpenDSS's exact phasors. They are taken relative to `before`, so that CT and VT errors cancel."""
    rng, site = np.random.default_rng(seed), simulator.site
    scores, late_ms, waits_ms, measuring_s = defaultdict(list), [], [], []
    for case in range(cases):
        fault = replace(
            random_fault(simulator.grid, rng), at_s=rng.uniform(0.5, 0.55), duration_s=rng.uniform(3, 10) / 60
        )
        run = simulator.run(fault, conditions=FIELD, seed=seed + case, seconds=1)
        trigger = Trigger(site)
        for window in trigger.feed(run.block) + trigger.flush():
            if window.is_early:  # `first_answers` judges those
                continue
            start = time.process_time()
            step = measure_step(site, window)
            classify(site, window, step)
            measuring_s.append(time.process_time() - start)
            gains = step.before / run.steady[0]
            noise = np.hypot(step.change_noise, step.before_noise * np.abs(run.steady[1] / run.steady[0] - 1))
            errors = (step.during - gains * run.steady[1]) / noise
            scores[window.state, "voltages"].append(errors[~site.is_current])
            scores[window.state, "currents"].append(errors[site.is_current])
            inception_s = run.truth.time.timestamp()
            if window.state == "provisional":
                late_ms.append(1000 * abs(window.inception_s - inception_s))
                waits_ms.append(1000 * (window.block.times_s[-1] - inception_s))
    for (state, channels), errors in scores.items():
        rms = np.sqrt(np.mean(np.abs(np.concatenate(errors)) ** 2) / 2)
        print(f"error over stated noise, {state} {channels}: {rms:.2f} RMS")
    print(f"inception: off by {np.median(late_ms):.1f} ms (median), {max(late_ms):.1f} ms at most")
    print(f"provisional report: stamped {np.median(waits_ms):.0f} ms after inception, {max(waits_ms):.0f} ms at most")
    print(f"measuring and classifying a window: {1000 * np.median(measuring_s):.1f} ms")


def short_faults(cases: int, seed: int) -> None:
    """The duration of faults shorter than the filter, against the circuit stepped through time."""
    simulator = Simulator.of(URBAN_SITE)
    for nature in "fuse", "incipient":
        rng, errors_ms = np.random.default_rng(seed), []
        for case in range(cases):
            run = simulator.run(
                FAULTS[nature](simulator.grid, rng, None), conditions=utility(case), seed=seed, seconds=1
            )
            trigger = Trigger(simulator.site)
            final = next(window for window in trigger.feed(run.block) + trigger.flush() if window.state == "final")
            if (pulse := measure_step(simulator.site, final).pulse) and run.truth.duration_ms:
                errors_ms.append(abs(1000 * pulse.duration_s - run.truth.duration_ms))
        median, high = np.percentile(errors_ms, [50, 90])
        print(f"{nature}: {len(errors_ms)} of {cases} are pulses; duration off by {median:.1f} ms, {high:.1f} at 90 %")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    simulator = Simulator.of()
    costs(simulator)
    honesty(simulator, arguments.cases, arguments.seed)
    short_faults(max(arguments.cases // 10, 1), arguments.seed)


if __name__ == "__main__":
    main()
