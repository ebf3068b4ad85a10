"""The whole service under load, in real time: frames lost, latency by stage, and each role's share of the machine.

    uv run python -m benchmarks.live_load [--site FILE] [--sites N] [--pdc] [--seconds S] [--switch ELEMENT] [--quiet]

It serves N copies of a site, by default the demo's, and gives one of them in turn a fault each second.
"""

import argparse
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from faultlocus.simulators.scenarios import DEMO_SITE, Fault, Simulator, random_fault
from tests.service.harness import Listener, Service, wait_for
from tests.service.running.ordeals import tally, wait_until_worked_off
from tests.service.scripted_pmus import ScriptedPmus, script

PARTS = ("ingest", "valkey", "trigger", "locator", "advisor", "api")
STAGES = ("acquire", "trigger", "locate", "deliver")
FAULT_KINDS = 7
SETTLE_S = 5


def self_clearing_faults(site_file: Path) -> tuple[Fault, ...]:
    grid, rng = Simulator.of(site_file).grid, np.random.default_rng(0)
    drawn = (random_fault(grid, rng) for _ in range(FAULT_KINDS))
    return tuple(replace(fault, at_s=0.6 + rng.uniform(0, 1 / 120), duration_s=0.1, breaker=None) for fault in drawn)


def cpu_seconds(service: Service) -> dict[str, float]:
    return {part: sum(service.part(part).cpu_times()[:2]) for part in PARTS} | {"(the sender)": time.process_time()}


def memory_bytes(service: Service) -> int:
    total = 0
    for process in service.family():
        with suppress(psutil.NoSuchProcess):  # Redis forks to compact its journal
            total += process.memory_full_info().pss
    return total


def written_bytes(service: Service) -> int:
    """To the journal and the archive, in whole pages as the kernel counts them."""
    return sum(service.part(part).io_counters().write_bytes for part in ("valkey", "api", "ingest"))


def counted(service: Service, counter: str) -> int:
    return sum(stream[counter] for stream in service.status()["streams"])


def measure_quiet(service: Service, seconds: int, phasors: int) -> None:
    before, written, start_s = cpu_seconds(service), written_bytes(service), time.monotonic()
    time.sleep(seconds)
    elapsed_s, after = time.monotonic() - start_s, cpu_seconds(service)
    gb_a_day = (written_bytes(service) - written) / 1e9 * 86_400 / elapsed_s
    print(f"disk writes {gb_a_day:.2f} GB a day, or {1000 * gb_a_day / phasors:.2f} for each 1,000 phasors")
    print(f"frames discarded {counted(service, 'discarded')}; unseen {service.metric('unseen_seconds_total'):.2f} s")
    print(f"memory {memory_bytes(service) / 1e6:.0f} MB (proportional set size, Redis included); share of a core:")
    for part, cpu_s in after.items():
        size = f"{service.part(part).memory_full_info().pss / 1e6:6.0f} MB" if part in PARTS else ""
        print(f"  {part:14} {100 * (cpu_s - before[part]) / elapsed_s:6.1f} % {size}")


def measure(service: Service, pmus: ScriptedPmus, seconds: int, switch: str | None) -> None:
    discarded, first = counted(service, "discarded"), pmus.second + 2
    with Listener(service) as listener:
        for number in range(seconds):
            pmus.inject(pmus.names[number % len(pmus.names)], first + number)
        before, start_s = cpu_seconds(service), time.monotonic()
        time.sleep(seconds / 2)
        if switch:
            service.http.put("/api/v1/sites/site0/state", json={"switches": {switch: True}}).raise_for_status()
        time.sleep(seconds / 2 + 2)
        elapsed_s, after = time.monotonic() - start_s, cpu_seconds(service)
        memory_mb = memory_bytes(service) / 1e6
        wait_until_worked_off(service, pmus, 600)
    outcome = tally(service, pmus.injections)
    pmus.last_report = pmus.report
    time.sleep(2)

    lost = pmus.sent.total() - counted(service, "frames") + counted(service, "discarded") - discarded
    print(f"frames sent {pmus.sent.total()}, lost {lost}; unseen {service.metric('unseen_seconds_total'):.2f} s")
    print(f"faults {outcome.faults}, lost {len(outcome.lost)}, false {len(outcome.false)}")
    if switch:
        print(f"located with the new state: {sum(switch in e['network_state']['switches'] for e in service.faults())}")
    waits_ms = [
        1000
        * (
            min((at for at, e in listener.heard if each.is_answered_by(e) and e["location"]), default=np.inf)
            - each.time_s
        )
        for each in pmus.injections
    ]
    median_ms, p90_ms, longest_ms = np.quantile(waits_ms, [0.5, 0.9, 1], method="higher")
    print(f"inception to WebSocket: median {median_ms:.0f} ms, 90th percentile {p90_ms:.0f}, longest {longest_ms:.0f}")
    for stage in STAGES:
        total_s, count = (service.metric(f"stage_seconds_{part}", stage=stage) for part in ("sum", "count"))
        print(f"  {stage:14} {1000 * total_s / max(count, 1):6.1f} ms on average")
    print(f"memory {memory_mb:.0f} MB (proportional set size, Redis included); share of a core:")
    for part, cpu_s in after.items():
        print(f"  {part:14} {100 * (cpu_s - before[part]) / elapsed_s:6.1f} %")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--site", type=Path, default=DEMO_SITE)
    parser.add_argument("--sites", type=int, default=1)
    parser.add_argument("--pdc", action="store_true", help="one stream for each site, not for each PMU")
    parser.add_argument("--seconds", type=int, default=70, help="the buffers are full after 20")
    parser.add_argument("--switch", metavar="ELEMENT", help="halfway, tell the first site that this is closed")
    parser.add_argument("--quiet", action="store_true", help="no faults: disk writes, memory and processor time only")
    options = parser.parse_args()
    played = script(options.site, self_clearing_faults(options.site))
    stations = len({channel.station for channel in played[0].channels})
    print(f"{options.sites * stations} PMUs, {options.sites * len(played[0].channels)} phasors, {options.sites} sites")
    with (
        tempfile.TemporaryDirectory() as scratch,
        ScriptedPmus(Path(scratch), options.sites, as_pdc=options.pdc, played=played) as pmus,
    ):
        start_s = time.monotonic()
        with Service(Path(scratch), pmus.site_files) as service:
            wait_for(service.is_ready, 600)
            print(f"ready after {time.monotonic() - start_s:.1f} s")
            service.wait_until_watching()
            time.sleep(SETTLE_S)
            if options.quiet:
                measure_quiet(service, options.seconds, options.sites * len(played[0].channels))
            else:
                measure(service, pmus, options.seconds, options.switch)


if __name__ == "__main__":
    main()
