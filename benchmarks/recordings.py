"""`faultlocus analyze` on ten PMUs: its speed and memory, for six minutes of data and for ten times as much.

    uv run python -m benchmarks.recordings [--minutes 60] [--formats c37 streams comtrade csv dated]

The PMUs stand on the demo feeder and send six phasors each, 120 times a second. A fault comes every ten minutes.
The command runs as a user would run it, with its start-up and every method's answer. "Times real time" is by processor
time. For CSV, the same run also times a process that only parses the files with pyarrow, and one that only reads
them into blocks of phasors, and gives the ratios to the first.
"""

import argparse
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path

SPEED_TARGET, MEMORY_TARGET_MB, PARSING_RATIO_TARGET = 200, 500, 1.5
PMUS, RATE_HZ = 10, 120
START_S = 1_800_000_000
FAULT_EVERY_MINUTES = 10
FORMATS = {
    "c37": "C37.118, one stream",
    "streams": "C37.118, a file for each PMU",
    "comtrade": "COMTRADE, 32-bit floats",
    "csv": "CSV, a file for each PMU",
    "dated": "CSV with written dates",
}
PARSE = "import sys, pyarrow.csv\nfor path in sys.argv[2:]: pyarrow.csv.read_csv(path)"
READ = """import sys
from pathlib import Path
from faultlocus.grid.site_file import load_site
from faultlocus.recordings.formats import open_recordings
from faultlocus.recordings.reader import SiteReader
site = load_site(Path(sys.argv[1]))
for block in SiteReader(site, open_recordings(map(Path, sys.argv[2:]), site.recordings.hints)).blocks(): pass"""


def ten_pmu_site():
    from faultlocus.grid.site import Site
    from faultlocus.simulators.scenarios import Simulator

    demo = Simulator.of().site
    measurements = [measurement.model_dump(exclude_defaults=True) for measurement in demo.measurements]
    for number in range(PMUS - len(set(demo.station_numbers))):
        station, bus = f"EXTRA{number}", f"m{number + 3}"
        voltages, currents = ({phase: quantity + phase for phase in "ABC"} for quantity in "VI")
        measurements.append({"station": station, "voltage": bus, "channels": voltages})
        measurements.append({"station": station, "current": f"Line.{bus}", "at": bus, "channels": currents})
    return Site(version=1, name="hour", network=demo.network, measurements=measurements)


def minutes_of(site, count):
    """Steady OpenDSS states with fresh noise and a wandering frequency, a minute at a time."""
    import numpy as np

    from faultlocus.grid.site_file import load_grid
    from faultlocus.phasors import Block
    from faultlocus.simulators.scenarios import EXACT, Fault, Simulator

    run = Simulator(load_grid(site)).run(
        Fault("Line.m5", 0.4, "AG", 1.0), conditions=replace(EXACT, frequency_offset_hz=0)
    )
    healthy, rng = run.block.phasors[0], np.random.default_rng(0)
    for minute in range(count):
        phasors = np.tile(healthy, (60 * RATE_HZ, 1))
        if minute % FAULT_EVERY_MINUTES == 0:
            phasors[1200 : 1200 + len(run.block)] = run.block.phasors
        times_s = 60 * minute + np.arange(len(phasors)) / RATE_HZ
        phasors *= np.exp(3j * np.sin(times_s / 20))[:, None]
        phasors += 1e-4 * np.abs(healthy) * rng.normal(size=(*phasors.shape, 2)).view(complex)[..., 0]
        yield Block.of(run.block.timing, (START_S + 60 * minute) * RATE_HZ, phasors)


def write_recordings(folder, form, minutes):
    import numpy as np

    from faultlocus.grid.site import Site
    from faultlocus.phasors import Block
    from faultlocus.recordings.export import window_comtrade
    from faultlocus.simulators.frames import recording

    site = ten_pmu_site()
    (folder / "site.yaml").write_text(site.model_dump_json(exclude_defaults=True))
    if form == "comtrade":
        (folder / "all.data").write_bytes(window_comtrade(site, Block.join(list(minutes_of(site, minutes)))))
        return
    stations = [None] if form == "c37" else {measurement.station for measurement in site.measurements}
    for block in minutes_of(site, minutes):
        for station in stations:
            measurements = [each for each in site.measurements if station in (None, each.station)]
            its_site = Site(version=1, name="part", measurements=measurements)
            columns = [station in (None, channel.station) for channel in site.channels]
            part = Block.of(block.timing, block.first_report, block.phasors[:, columns])
            with (folder / f"{station}.data").open("ab") as file:
                if form not in ("csv", "dated"):
                    file.write(recording(its_site, part, 60))
                    continue
                names = [f"{channel.source} {half}" for half in ("Mag", "Ang") for channel in its_site.channels]
                rows = np.column_stack([part.times_s, np.abs(part.phasors), np.angle(part.phasors, deg=True)])
                lines = [] if file.tell() else [",".join(["Time", *names])]
                stamps = np.datetime_as_string((part.times_s * 1e6).astype("datetime64[us]"), timezone="UTC")
                numbers = ",%.4f" * len(names)
                for stamp, (time_s, *values) in zip(stamps, rows.tolist(), strict=True):
                    lines.append((stamp if form == "dated" else f"{time_s:.4f}") + numbers % tuple(values))
                file.write("\n".join([*lines, ""]).encode())


@dataclass(frozen=True)
class Run:
    output: bytes
    processor_s: float
    wall_s: float
    memory_mb: float

    def over(self, other):
        return f"{self.processor_s / other.processor_s:.1f} by processor time, {self.wall_s / other.wall_s:.1f} by wall"


def run_python(*arguments):
    started_s = time.monotonic()
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE) as process:
        output, usage = process.stdout.read(), os.wait4(process.pid, 0)[2]
    memory_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Run(output, usage.ru_utime + usage.ru_stime, time.monotonic() - started_s, memory_mb)


def measure(form, minutes):
    """Prints the figures, and says whether they meet the targets."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        # In a process of its own: a child's peak memory would start from its parent's.
        writer = multiprocessing.Process(target=write_recordings, args=(folder, form, minutes))
        writer.start()
        writer.join()
        inputs = [folder / "site.yaml", *sorted(folder.glob("*.data"))]
        size_mb = sum(file.stat().st_size for file in inputs) / 1e6
        run = run_python("-m", "faultlocus", "analyze", *inputs, "--json")
        peers = [run_python("-c", code, *inputs) for code in (PARSE, READ) if form in ("csv", "dated")]
    events = [json.loads(line) for line in run.output.splitlines()]
    speed = 60 * minutes / run.processor_s
    located = sum((event["location"] or {}).get("element") == "Line.m5" for event in events)
    planted = len(range(0, minutes, FAULT_EVERY_MINUTES))
    print(
        f"{FORMATS[form]:30} {minutes:3} min {size_mb:4.0f} MB file  {run.processor_s:5.1f} s  "
        f"{speed:4.0f} times real time  {run.memory_mb:4.0f} MB memory  "
        f"{located} of {planted} faults located, {len(events) - located} other events",
        flush=True,
    )
    is_met = speed >= SPEED_TARGET and run.memory_mb < MEMORY_TARGET_MB and located == planted == len(events)
    if peers:
        parsing, reading = peers
        print(f"  pyarrow parses them in {parsing.processor_s:.1f} s")
        print(f"  analyze over that: {run.over(parsing)} (target {PARSING_RATIO_TARGET})")
        print(f"  reading alone over that: {reading.over(parsing)}", flush=True)
        return is_met and run.processor_s <= PARSING_RATIO_TARGET * parsing.processor_s
    return is_met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=int, default=60)
    parser.add_argument("--formats", nargs="+", choices=FORMATS, default=list(FORMATS))
    options = parser.parse_args()
    results = []
    for form in options.formats:
        measure(form, max(1, options.minutes // 10))  # mostly start-up, so the targets are for the full length
        results.append(measure(form, options.minutes))
    sys.exit(not all(results))
