"""The roles as separate services around one Redis, with a password and TLS."""

import time
from contextlib import ExitStack

import trustme

from faultlocus.service.broker import roster
from faultlocus.service.broker.connection import Broker
from tests.service.harness import HOST, ExternalRedis, Service, TlsFront, wait_for
from tests.service.running.ordeals import tally, wait_until_worked_off
from tests.service.scripted_pmus import ScriptedPmus

PASSWORD = "correct-horse-battery"
WORKERS = ("ingest", "trigger", "trigger", "locator", "locator")


def test_workers_take_over_from_dead_ones_and_ride_out_an_outage_of_redis(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with ExitStack() as stack:
        redis = stack.enter_context(ExternalRedis(tmp_path / "redis", PASSWORD))
        front = TlsFront(authority, redis.port)
        stack.callback(front.close)
        env = {"FAULTLOCUS_REDIS_URL": f"rediss://:{PASSWORD}@{HOST}:{front.port}/0?ssl_ca_certs={tmp_path}/ca.pem"}
        pmus = stack.enter_context(ScriptedPmus(tmp_path, 4, as_pdc=True, copies=2))
        api, *workers = services = [
            stack.enter_context(Service(tmp_path, pmus.site_files, "--role", role, env=env, name=f"{role}{number}"))
            for number, role in enumerate(("api", *WORKERS))
        ]
        broker = Broker(redis.url)

        def shares():
            return sorted(len(report.sites) for report in front.call(roster.alive(broker, "trigger")))

        def inject(seconds):
            for site in pmus.names * seconds:
                pmus.inject(site)

        api.wait_until_watching()
        wait_for(lambda: shares() == [2, 2] and api.metric("workers", role="locator") == 2)
        inject(4)
        time.sleep(1.65)
        workers[1].kill()
        workers[3].kill()
        pmus.muted |= {(site, "stream0") for site in pmus.names}  # the redundant streams remain
        wait_for(lambda: shares() == [4])

        redis.kill()
        inject(1)
        wait_for(lambda: api.http.get("/readyz").status_code == 503)
        assert "Redis does not answer" in api.get("/readyz")["reasons"][0]
        assert (api.metric("redis_up"), api.metric("site_blind")) == (0, 4)
        time.sleep(2)
        redis.start()
        wait_until_worked_off(api, pmus)

        outcome = tally(api, pmus.injections)
        assert outcome.is_clean, outcome
        assert api.metric("unseen_seconds_total") == 0
        assert not any(PASSWORD in service.log_file.read_text() for service in services)
