"""Memory over a simulated day: the demo's site, played as fast as the service takes it, with a fault every 300 s.

uv run python -m benchmarks.endurance [HOURS]
"""

import sys
import tempfile
import time
from pathlib import Path

from faultlocus.service.broker.checkpoints import Checkpoint
from faultlocus.service.broker.connection import Broker, key
from tests.service.harness import Service, wait_for
from tests.service.running.ordeals import tally, wait_until_worked_off
from tests.service.scripted_pmus import ScriptedPmus

PARTS = ("ingest", "valkey", "trigger", "locator", "advisor", "api")
FAULT_EVERY_S = 300
STRIDE_S = 15  # two of them fit into what Redis keeps
ROWS = 8


def main(hours: float) -> int:
    with (
        tempfile.TemporaryDirectory() as scratch,
        ScriptedPmus(Path(scratch), as_pdc=True) as pmus,
        Service(Path(scratch), pmus.site_files) as service,
    ):
        service.wait_until_watching()
        broker, rate = Broker(f"unix://{service.data_dir}/redis/socket"), round(pmus.timing.rate_hz)

        def report_read() -> int:
            """The last report that the trigger has saved its checkpoint for."""
            stored = pmus.call(broker.call("HGET", key("watch", "site0"), "checkpoint"))
            return round((Checkpoint.model_validate_json(stored or "{}").done_s or first) * rate)

        first, seconds = pmus.second, round(hours * 3600)
        for second in range(first + 10, first + seconds - 10, FAULT_EVERY_S):
            pmus.inject("site0", second)
        pmus.last_report, pmus.speed = pmus.report, 10_000
        print("hours", *(f"{part:>8}" for part in PARTS), " (resident MB)")
        for row in range(1, ROWS + 1):
            while pmus.second < first + row * seconds // ROWS:
                pmus.last_report = min(report_read() + 2 * STRIDE_S * rate, (first + seconds) * rate)
                time.sleep(0.02)
            sizes_mb = (service.part(part).memory_info().rss / 1e6 for part in PARTS)
            print(f"{row * hours / ROWS:5.1f}", *(f"{size_mb:8.0f}" for size_mb in sizes_mb), flush=True)
        pmus.speed, pmus.last_report = 1, float("inf")
        wait_for(service.is_ready)
        wait_until_worked_off(service, pmus)
        outcome = tally(service, pmus.injections)
        restarts, unseen_s = service.metric("restarts_total"), service.metric("unseen_seconds_total")
        print(outcome, f"restarts: {restarts:.0f}; unseen: {unseen_s:.1f} s")
        return bool(not outcome.is_clean or unseen_s)


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1]) if len(sys.argv) > 1 else 24))
