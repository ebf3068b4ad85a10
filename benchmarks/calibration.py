"""The processor time and the memory of `faultlocus calibrate`, beside those of `analyze` on the same history.

    python -m benchmarks.calibration [--site SITE.yaml] [--samples 100] [--faults 20] [--confirmed 10] [--steady]

What calibration gains in accuracy is measured by `benchmarks.accuracy`.
"""

import argparse
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from faultlocus.simulators.feeders import URBAN_SITE
from faultlocus.simulators.frames import recording
from faultlocus.simulators.scenarios import FAULTS, Simulator, utility

FIRST_HOUR_S, HOUR_S = 1_767_225_600, 3600
CREW_ERROR_M = 15


def history(simulator, conditions, happenings, first_hour=0):
    """One run an hour: of each fault, and a steady half-second for each None."""
    for hour, fault in enumerate(happenings, first_hour):
        options = {"conditions": conditions, "seed": hour, "start_s": FIRST_HOUR_S + HOUR_S * hour}
        yield simulator.run(fault, **options) if fault else simulator.run(seconds=0.5, **options)


def write_recording(path, site, runs):
    with path.open("wb") as file:
        file.writelines(recording(site, run.block, run.frequency_hz) for run in runs)
    return path


def write_findings(path, network, truths, rng):
    rows = ["time,element,distance_m"]
    for truth in truths:
        length_m = network.element(truth.location.element).length_m
        found_m = np.clip(truth.location.distance_m + rng.normal(0, CREW_ERROR_M), 0, length_m)
        rows.append(f"{truth.time:%Y-%m-%dT%H:%M:%SZ},{truth.location.element},{found_m:.0f}")
    path.write_text("\n".join([*rows, ""]))
    return path


def cost_of(*words):
    """Seconds of processor time, and the peak memory in megabytes."""
    process = subprocess.Popen([sys.executable, "-m", "faultlocus", *map(str, words)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"faultlocus {words[0]} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--site", type=Path, default=URBAN_SITE)
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--faults", type=int, default=20)
    parser.add_argument("--confirmed", type=int, default=10)
    parser.add_argument("--steady", action="store_true", help="join steady states, which is quicker to simulate")
    arguments = parser.parse_args()
    simulator, rng = Simulator.of(arguments.site), np.random.default_rng(1)
    faults = [FAULTS["steady" if arguments.steady else "arcing"](simulator.grid, rng) for _ in range(arguments.faults)]
    conditions = replace(utility(1), transients=not arguments.steady)
    runs = list(history(simulator, conditions, faults + [None] * arguments.samples))
    with TemporaryDirectory() as name:
        folder, truths = Path(name), [run.truth for run in runs[: arguments.confirmed]]
        data = write_recording(folder / "history.c37", simulator.site, runs)
        found = write_findings(folder / "found.csv", simulator.grid.network, truths, rng)
        analyze = cost_of("analyze", arguments.site, data, "--no-compare")
        calibrate = cost_of("calibrate", arguments.site, data, "--confirmed", found, "-o", folder / "new.yaml")
    print("| command | processor, s | memory, MB |\n|---|---|---|")
    for command, (seconds, megabytes) in {"analyze": analyze, "calibrate": calibrate}.items():
        print(f"| {command} | {seconds:.0f} | {megabytes:.0f} |")
    print(f"| ratio | {calibrate[0] / analyze[0]:.1f} | {calibrate[1] / analyze[1]:.1f} |")


if __name__ == "__main__":
    main()
