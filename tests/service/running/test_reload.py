"""SIGHUP, on real processes."""

import json
import shutil
import signal

from faultlocus.simulators.millbrook import DEMO_SITE
from tests.service.harness import Listener, Service, wait_for
from tests.service.running.ordeals import gaps_of, tally, wait_until_worked_off
from tests.service.scripted_pmus import ScriptedPmus


def test_site_file_and_model_are_reloaded_among_faults_and_a_bad_file_is_refused(tmp_path):
    def reload(text):
        site_file.write_text(text)
        service.process.send_signal(signal.SIGHUP)

    def refusals():
        return [alarm for alarm in service.status()["alarms"] if "reload was refused" in alarm]

    def keep_faulting():
        if not pmus.injections or pmus.injections[-1].time_s < pmus.second + 1:
            pmus.inject()
        return True

    model = shutil.copytree(DEMO_SITE.parent, tmp_path / "model") / "feeder.dss"
    settings = {"network": str(model), "concentrator": {"wait_ms": 2000}}
    with ScriptedPmus(tmp_path, settings=settings) as pmus, Service(tmp_path, pmus.site_files) as service:
        (site_file,), parts = pmus.site_files, set(service.wait_until_watching().family())
        described, channels = json.loads(site_file.read_text()), service.status()["sites"][0]["channels"]
        with Listener(service) as listener:
            reload("version: 1\nname: site0\nmeasurements: 7\n")
            assert "site0.yaml, line 3: measurements" in wait_for(lambda: keep_faulting() and refusals())[0]
            first_model = wait_for(lambda: listener.heard)[0][1]["model"]

            model.write_text(model.read_text() + "\nNew Load.added bus1=m1 kW=1 kV=12.47\n")
            reload(json.dumps(described | {"measurements": described["measurements"][-2::-1]}))
            wait_for(lambda: keep_faulting() and listener.heard[-1][1]["model"] != first_model)
            wait_until_worked_off(service, pmus)
        outcome, (site,) = tally(service, pmus.injections), service.status()["sites"]
        assert outcome.is_clean, outcome
        assert (site["channels"], site["usable_channels"]) == (channels - 3, channels - 3)
        assert (refusals(), gaps_of(service), set(service.family())) == ([], set(), parts)
        assert any("fault on Line.m5" in line["message"] for line in service.log())
