"""What the quick tests and the long benchmarks both put the service through."""

import random
import time
from dataclasses import dataclass
from datetime import UTC, datetime

from faultlocus.service.roles import Role
from tests.service.harness import Listener, wait_for

TWO_INGESTS = [word for role in ("ingest", *Role) for word in ("--role", str(role))]
PARTS = ("ingest", "trigger", "locator", "api", "valkey")
NEEDED_BEFORE_S, NEEDED_AFTER_S = 0.4, 0.15  # the data around its inception that a fault needs


@dataclass
class Tally:
    """Each list names what went wrong."""

    faults: int
    in_gaps: int  # faults whose frames had not all reached Redis, by the service's own account
    lost: list
    doubled: list
    provisional: list
    false: list
    vanished: list  # seen by a client, and not in the archive
    unlocated: list

    @property
    def is_clean(self):
        return not (self.lost or self.doubled or self.provisional or self.false or self.vanished or self.unlocated)


def gaps_of(service):
    return {
        (site["site"], *(datetime.fromisoformat(gap[end]).timestamp() for end in ("start", "end")))
        for site in service.status().get("sites", [])
        for gap in site["gaps"]
    }


def tally(service, injections, heard=(), gaps=()):
    events = service.faults()
    by_site = {}
    for event in events:
        by_site.setdefault(event["site"], []).append(event)
    answers = {each: [e for e in by_site.get(each.site, []) if each.is_answered_by(e)] for each in injections}

    def is_near_gap(site, time_s):
        return any(site == s and start - NEEDED_AFTER_S < time_s < end + NEEDED_BEFORE_S for s, start, end in gaps)

    def circumstances(lost):
        since, until = (datetime.fromtimestamp(lost.time_s + reach_s, UTC).isoformat() for reach_s in (-0.9, 0.9))
        near = service.get("/api/v1/events", site=lost.site, since=since, until=until)["events"]
        holes = [(start - lost.time_s, end - lost.time_s) for s, start, end in gaps if s == lost.site]
        nearest = min(holes, key=lambda hole: min(map(abs, hole)), default=None)
        return lost.site, lost.time_s, [(e["time"], e["kind"], e["cause"]) for e in near], f"nearest gap {nearest}"

    whole = [each for each in injections if not is_near_gap(each.site, each.time_s)]
    answered = {event["id"] for found in answers.values() for event in found}
    unstored = {event["id"] for _, event in heard} - {event["id"] for event in events}
    return Tally(
        faults=len(injections),
        in_gaps=len(injections) - len(whole),
        lost=[circumstances(each) for each in whole if not answers[each]],
        doubled=[each for each in injections if len(answers[each]) > 1],
        provisional=[event["id"] for event in events if event["state"] != "final"],
        false=[event["id"] for event in events if event["id"] not in answered],
        vanished=[id_ for id_ in unstored if service.get(f"/api/v1/events/{id_}").get("state") != "final"],
        unlocated=[e["id"] for each in whole for e in answers[each] if not e["location"]],
    )


def wait_until_worked_off(service, pmus, limit_s=90):
    """Until the triggers are past the last fault, and every window has become an archived event."""
    last_s = max(each.time_s for each in pmus.injections)
    wait_for(lambda: pmus.second > last_s + 1, limit_s)
    calm_looks = 0

    def is_calm():
        nonlocal calm_looks
        time.sleep(0.3)
        is_idle = service.is_ready() and not any(site["blind"] for site in service.status()["sites"])
        is_idle = is_idle and not any(
            (sample.name == "faultlocus_queue_length" and sample.labels["queue"] != "comparisons" and sample.value)
            or (sample.name == "faultlocus_trigger_lag_seconds" and sample.value > 0.5)
            or (sample.name == "faultlocus_slots_buffered" and sample.value > 60)
            for sample in service.samples()
        )
        calm_looks = calm_looks + 1 if is_idle else 0
        return calm_looks >= 3

    wait_for(is_calm, limit_s)


def crash(service, pmus, rounds, longest_pause_s, seed=0, limit_s=150, ingests=1):
    """SIGKILL every part once a round, at random moments, while each site has a fault a second.

    Of several ingests one is killed, and only while the others hear the PMUs.
    """
    chance, gaps, planned = random.Random(seed), set(), pmus.second + 1
    with Listener(service) as listener:
        for part in [part for _ in range(rounds) for part in chance.sample(PARTS, len(PARTS))]:
            for second in range(max(planned, pmus.second + 1) + 1, pmus.second + 5):
                for site in pmus.names:
                    pmus.inject(site, planned := second)
            time.sleep(chance.uniform(0.1, longest_pause_s))
            gaps |= gaps_of(service)
            if part == "ingest" and ingests > 1:
                wait_for(lambda: _ingests_hearing_all(service, pmus) == ingests)
                chance.choice(list(service.parts(part))).kill()
            else:
                service.kill_part(part)
        wait_until_worked_off(service, pmus, limit_s)
    gaps |= gaps_of(service)
    return tally(service, pmus.injections, listener.heard, gaps), gaps


def _ingests_hearing_all(service, pmus):
    return pmus.fewest_clients if len(list(service.parts("ingest"))) == pmus.fewest_clients else 0


def storm(service, pmus, seconds, limit_s=90):
    """A fault on every site in each of so many seconds."""
    first = pmus.second + 2
    for second in range(first, first + seconds):
        for site in pmus.names:
            pmus.inject(site, second)
    wait_until_worked_off(service, pmus, limit_s)
    return tally(service, pmus.injections)
