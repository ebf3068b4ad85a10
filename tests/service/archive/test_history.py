import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from faultlocus.errors import InputError
from faultlocus.grid.site import Site
from faultlocus.network_state import NetworkState
from faultlocus.service.api import sampler
from faultlocus.service.archive.history import read_history
from faultlocus.service.archive.records import Changes, Sample, StoredWindow
from faultlocus.service.archive.retention import SAMPLE_DAYS, Retention
from faultlocus.service.archive.schema import ARCHIVE_NAME, open_for_writing
from faultlocus.service.archive.store import Store
from tests.service.api.rig import SITE, fault_window, make_event, running, simulator
from tests.service.harness import until


async def test_one_steady_sample_an_hour_is_kept_and_read_with_todays_corrections(tmp_path, monkeypatch):
    monkeypatch.setattr(sampler, "RETRY_S", 0.01)
    monkeypatch.setattr(sampler, "SAMPLE_EVERY_S", 1800)  # keeps the hour's number clear of retention
    site, block = simulator().site, fault_window().block
    # First a stream that has stopped, then a fault, and then steady data.
    blocks = [block[:12]] * 3 + [block[66:78], block[12:24], block[18:30]]

    async def latest(_):
        return blocks.pop(0) if len(blocks) > 1 else blocks[0]

    async with running(tmp_path) as api:
        event = await api.store(make_event(), window=fault_window())
        await api.store(make_event(5))
        await api.send("PUT", f"/events/{event.id}/finding", {"element": "m5", "fraction": 0.5})
        await api.send("PUT", f"/sites/{SITE}/state", {"switches": {"Line.tie": True}})
        api.pipeline.latest = latest
        await until(lambda: read_history(tmp_path, site).samples)
    currents, voltages = site.measurements[1], site.measurements[0].model_copy(update={"scale": 2.0})
    history = read_history(tmp_path, Site(version=1, name=SITE, measurements=[currents, voltages]))
    (sample,), (fault,) = history.samples, history.faults
    assert sample.state.switches == {"Line.tie": True}
    assert np.allclose(sample.block.phasors, np.hstack([block.phasors[12:24, 3:6], 2 * block.phasors[12:24, :3]]))
    assert (fault.event, fault.found.fraction) == (event, 0.5)
    assert "1 faults are left out" in history.warnings[0]
    with pytest.raises(InputError, match="Did you mean 'millbrook'"):
        read_history(tmp_path, site.model_copy(update={"name": "milbrook"}))


def test_old_samples_are_let_go(tmp_path):
    now = Sample(SITE, int(time.time() // 3600), StoredWindow(b"", "{}"), NetworkState())
    with closing(open_for_writing(tmp_path / ARCHIVE_NAME)) as connection:
        store = Store(connection)
        for days in (0, 10, SAMPLE_DAYS + 1):
            store.save(Changes(samples={SITE: replace(now, hour=now.hour - 24 * days)}))
        for keep_days, left in ((730, 2), (5, 1)):
            Retention(keep_days, 2**30).prune(connection)
            assert len(store.samples(SITE, 10)) == left
