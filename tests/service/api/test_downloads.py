import asyncio
import threading
from dataclasses import replace

import comtrade
import numpy as np
import pytest

from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Site
from tests.service.api.rig import fault_window, make_event, receive, running, simulator


async def test_traces_are_the_windows_phasors(api):
    window = fault_window()
    event = await api.store(make_event(), window=window)
    traces = await api.get(f"/events/{event.id}/traces")
    column = int(np.argmax(simulator().site.is_current))
    trace, during = traces["channels"][column], traces["during"][0]
    assert (trace["unit"], trace["phase"]) == ("A", "A")
    assert trace["magnitudes"] == pytest.approx(np.abs(window.block.phasors[:, column]), abs=1e-3)
    assert traces["times_ms"][traces["before"]["stop"] - 1] < 0 < traces["times_ms"][during["start"]]
    assert trace["during"]["magnitude"] == pytest.approx(trace["magnitudes"][during["stop"] - 1], rel=0.05)


async def test_comtrade_is_read_back_by_the_comtrade_package(api, tmp_path):
    event = await api.store(make_event(), window=fault_window())
    reply = await api.http.get(f"/api/v1/events/{event.id}/comtrade")
    assert f'filename="{event.id}.cff"' in reply.headers["content-disposition"]
    (tmp_path / "event.cff").write_bytes(reply.content)
    record = comtrade.load(str(tmp_path / "event.cff"))
    assert np.allclose(record.analog[0], np.abs(fault_window().block.phasors[:, 0]), rtol=1e-5)


async def test_a_window_keeps_its_labels_when_the_site_file_changes(tmp_path):
    site, network = simulator().site, simulator().grid.network
    async with running(tmp_path) as api:
        event = await api.store(make_event(), window=fault_window())
        before = (await api.http.get(f"/api/v1/events/{event.id}/csv")).content
    changed = Site(version=1, name=site.name, measurements=site.measurements[:0:-1])
    async with running(tmp_path, [(changed, MeteredNetwork(changed, network))]) as api:
        assert (await api.http.get(f"/api/v1/events/{event.id}/csv")).content == before


async def test_a_late_provisional_window_does_not_replace_the_final_one(api):
    final = fault_window()
    event = await api.store(make_event(), window=final)
    await api.store(make_event(state="provisional"), window=replace(final, block=final.block[:80], state="provisional"))
    await api.store(make_event(duration_ms=100.0))
    assert len((await api.get(f"/events/{event.id}/traces"))["times_ms"]) == len(final.block)


async def test_an_event_with_no_window_still_has_a_report(api):
    event = await api.store(make_event(warnings=["<script>alert(1)</script>"]))
    assert (await api.http.get(f"/api/v1/events/{event.id}/csv")).status_code == 404
    report = await api.http.get(f"/api/v1/events/{event.id}/report")
    assert "Phase A to earth" in report.text
    assert "<script>" not in report.text
    assert report.headers["content-security-policy"].startswith("default-src 'none'")


async def test_any_site_name_makes_a_safe_file_name(tmp_path):
    site = Site(version=1, name="Bogotá 2+3", measurements=simulator().site.measurements)
    async with running(tmp_path, [(site, None)]) as api:
        event = await api.store(make_event(site=site.name), window=fault_window())
        disposition = (await api.http.get(f"/api/v1/events/{event.id}/csv")).headers["content-disposition"]
    assert disposition.startswith('attachment; filename="Bogot__2+3-2026')
    assert "UTF-8''Bogot%C3%A1%202%2B3-2026" in disposition


async def test_slow_jobs_are_bounded_and_hold_up_no_event(api, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr("faultlocus.service.api.limits.MAX_SLOW_JOBS", 2)
    monkeypatch.setattr("faultlocus.service.console.report.render_report", lambda *_: str(release.wait(30)))
    event = await api.store(make_event())
    requests = [asyncio.create_task(api.http.get(f"/api/v1/events/{event.id}/report")) for _ in range(3)]
    assert (await next(asyncio.as_completed(requests))).status_code == 429
    async with api.stream() as stream:
        later = await api.store(make_event(5))
        assert (await receive(stream))["event"]["id"] == later.id
    release.set()
    assert sorted(reply.status_code for reply in await asyncio.gather(*requests)) == [200, 200, 429]
