"""The long forms of the tests of crashes and outages, in real time on loopback. About twelve minutes in all.

uv run python -m benchmarks.crashes [kills] [two-ingests] [two-ingests-three-sites] [outage] [takeover] [storm]
"""

import sys
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from tests.service.harness import ExternalRedis, Listener, Service, wait_for
from tests.service.running.ordeals import PARTS, TWO_INGESTS, Tally, crash, gaps_of, storm, tally, wait_until_worked_off
from tests.service.scripted_pmus import ScriptedPmus

KILLS = 100
OUTAGE_S = 40
TAKEOVERS = 5
STORM_SITES, STORM_SECONDS = 50, 20


def kills(folder: Path, ingests: int = 1, sites: int = 3) -> Tally:
    options = TWO_INGESTS if ingests == 2 else ()
    with ScriptedPmus(folder, sites) as pmus, Service(folder, pmus.site_files, *options) as service:
        service.wait_until_watching()
        outcome, gaps = crash(service, pmus, KILLS // len(PARTS), 3, seed=1, limit_s=900, ingests=ingests)
    lengths_s = sorted(end - start for _, start, end in gaps)
    print(
        f"  {KILLS} kills, {KILLS // len(PARTS)} of them of ingest, left {len(gaps) / len(pmus.names):.0f} gaps a site"
    )
    if gaps:
        print(f"  gaps: median {lengths_s[len(gaps) // 2]:.2f} s, longest {lengths_s[-1]:.2f} s")
    return outcome


def outage(folder: Path) -> Tally:
    with (
        ExternalRedis(folder / "redis") as redis,
        ScriptedPmus(folder, 5) as pmus,
        Service(folder, pmus.site_files, "--redis", redis.url) as service,
    ):
        service.wait_until_watching()
        redis.kill()
        for site in pmus.names * (OUTAGE_S - 2):
            pmus.inject(site)
        time.sleep(OUTAGE_S)
        redis.start()
        back_s = time.monotonic()
        wait_until_worked_off(service, pmus, 600)
        caught_up_s = time.monotonic() - back_s
        print(f"  {OUTAGE_S} s without Redis; caught up within {caught_up_s:.0f} s; gaps: {len(gaps_of(service))}")
        return tally(service, pmus.injections)


def takeover(folder: Path) -> Tally:
    """Two triggers and two locators. One of each is killed in the middle of a fault, and started again later."""
    with ExitStack() as stack:
        redis = stack.enter_context(ExternalRedis(folder / "redis", "a-password"))
        pmus = stack.enter_context(ScriptedPmus(folder, 12, as_pdc=True))
        groups = [("api", "ingest"), ("trigger", "locator"), ("trigger", "locator")]
        api, *pairs = [
            stack.enter_context(
                Service(folder, pmus.site_files, "--redis", redis.url, "--role", one, "--role", other, name=f"{number}")
            )
            for number, (one, other) in enumerate(groups)
        ]
        api.wait_until_watching()
        listener, waits_s = stack.enter_context(Listener(api)), []
        for number in range(TAKEOVERS):
            wait_for(lambda: api.metric("workers", role="trigger") == api.metric("workers", role="locator") == 2)
            time.sleep(3)
            second = pmus.second + 2
            faults = [pmus.inject(site, second) for site in pmus.names]
            time.sleep(faults[0].time_s + 0.06 - time.time())
            killed_s = time.time()
            pairs[number % 2].kill()
            wait_until_worked_off(api, pmus)
            finals = [(at, event) for at, event in listener.heard if event["state"] == "final"]
            waits_s.append(max(min(at for at, e in finals if each.is_answered_by(e)) for each in faults) - killed_s)
            pairs[number % 2].start()
        print(f"  from a kill to the last final event: {', '.join(f'{wait_s:.1f}' for wait_s in waits_s)} s")
        return tally(api, pmus.injections, listener.heard)


def storm_of_faults(folder: Path) -> Tally:
    with ScriptedPmus(folder, STORM_SITES, as_pdc=True) as pmus, Service(folder, pmus.site_files) as service:
        service.wait_until_watching()
        outcome = storm(service, pmus, STORM_SECONDS, limit_s=900)
        print(f"  worked off at most {time.time() - pmus.injections[-1].time_s:.0f} s after its last fault")
        return outcome


def main() -> int:
    ordeals = {
        "kills": kills,
        "two-ingests": partial(kills, ingests=2, sites=1),
        "two-ingests-three-sites": partial(kills, ingests=2),
        "outage": outage,
        "takeover": takeover,
        "storm": storm_of_faults,
    }
    failures = 0
    for name in sys.argv[1:] or ordeals:
        print(name, flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            outcome = ordeals[name](Path(scratch))
        print(f"  {outcome}", flush=True)
        failures += not outcome.is_clean
    return failures


if __name__ == "__main__":
    sys.exit(main())
