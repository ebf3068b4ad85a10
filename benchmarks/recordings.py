"""`faultlocus analyze` on an hour of ten PMUs: how many times real time, and in how much memory.

    uv run python -m benchmarks.recordings [--minutes 60] [--formats c37 streams comtrade csv]

The PMUs stand on the demo feeder and send six phasors each, 120 times a second. A fault comes every ten minutes.
The command runs as a user would run it, with its start-up and every method's answer. Time is processor time.
"""

import argparse
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

SPEED_TARGET, MEMORY_TARGET_MB = 200, 500
PMUS, RATE_HZ = 10, 120
START_S = 1_800_000_000
FAULT_EVERY_MINUTES = 10
FORMATS = {
    "c37": "C37.118, one stream",
    "streams": "C37.118, a file for each PMU",
    "comtrade": "COMTRADE, 32-bit floats",
    "csv": "CSV, a file for each PMU",
}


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
                if form != "csv":
                    file.write(recording(its_site, part, 60))
                    continue
                names = [f"{channel.source} {half}" for half in ("Mag", "Ang") for channel in its_site.channels]
                rows = np.column_stack([part.times_s, np.abs(part.phasors), np.angle(part.phasors, deg=True)])
                header = "" if file.tell() else ",".join(["Time", *names])
                np.savetxt(file, rows, "%.4f", ",", header=header, comments="")


def measure(form, minutes):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        # In a process of its own: a child's peak memory would start from its parent's.
        writer = multiprocessing.Process(target=write_recordings, args=(folder, form, minutes))
        writer.start()
        writer.join()
        files = sorted(folder.glob("*.data"))
        command = [sys.executable, "-m", "faultlocus", "analyze", folder / "site.yaml", *files, "--json"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            events = [json.loads(line) for line in process.stdout]
            usage = os.wait4(process.pid, 0)[2]
        size_mb = sum(file.stat().st_size for file in files) / 1e6
    speed = 60 * minutes / (usage.ru_utime + usage.ru_stime)
    memory_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    located = sum((event["location"] or {}).get("element") == "Line.m5" for event in events)
    planted = len(range(0, minutes, FAULT_EVERY_MINUTES))
    print(
        f"{FORMATS[form]:30} {size_mb:4.0f} MB file  {speed:4.0f} times real time  {memory_mb:4.0f} MB memory  "
        f"{located} of {planted} faults located, {len(events) - located} other events",
        flush=True,
    )
    return speed >= SPEED_TARGET and memory_mb < MEMORY_TARGET_MB and located == planted == len(events)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=int, default=60)
    parser.add_argument("--formats", nargs="+", choices=FORMATS, default=list(FORMATS))
    options = parser.parse_args()
    results = [measure(form, options.minutes) for form in options.formats]
    sys.exit(not all(results))
