import asyncio
import socket

import pytest
import websockets

from faultlocus.service.status import SiteStatus
from tests.service.api.rig import SITE, make_event, receive, running
from tests.service.harness import until


async def test_each_change_is_sent_once(api):
    await api.store(make_event(-5))
    async with api.stream() as stream:
        provisional, final = make_event(state="provisional"), make_event()
        await api.store(provisional, provisional, final, provisional, final)
        await api.send("POST", f"/events/{final.id}/acknowledge")
        messages = [await receive(stream) for _ in range(3)]
    assert [(m["type"], m["event"]["id"]) for m in messages] == [("event", final.id)] * 3
    assert [m["event"]["state"] for m in messages] == ["provisional", "final", "final"]
    assert [bool(m["event"]["review"]["acknowledged"]) for m in messages] == [False, False, True]


async def test_a_cursor_resumes_across_a_restart_with_nothing_missed(tmp_path):
    events = [make_event(100 - n) for n in range(90)]  # later changes are to earlier events
    async with running(tmp_path) as api:
        await api.store(make_event(-5))
        async with api.stream("?status=true") as stream:
            cursor = (await receive(stream))["cursor"]
        await api.store(*events[:50])
    async with running(tmp_path) as api:
        await api.store(*events[50:70])
        async with api.stream(f"?cursor={cursor}") as stream:
            await api.store(*events[70:])
            assert [(await receive(stream))["event"]["id"] for _ in events] == [event.id for event in events]


async def test_a_client_that_does_not_read_holds_up_nobody_and_misses_nothing(api, monkeypatch):
    monkeypatch.setattr("faultlocus.service.api.feed.RECENT_CHANGES", 8)
    events = [make_event(n, warnings=["x" * 100_000]) for n in range(120)]  # more than the kernel buffers
    narrow = socket.socket()
    narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
    narrow.connect(("127.0.0.1", api.port))
    async with api.stream(sock=narrow) as slow, api.stream() as quick:
        slow.transport.pause_reading()
        for event in events:
            api.pipeline.offer(event)
            assert (await receive(quick))["event"]["id"] == event.id
        slow.transport.resume_reading()
        assert [(await receive(slow))["event"]["id"] for _ in events] == [event.id for event in events]


async def test_one_site_can_be_followed(api):
    async with api.stream("?site=Millbrook") as stream:
        await api.store(make_event(1, site="other"), wanted := make_event(2))
        assert (await receive(stream))["event"]["id"] == wanted.id


async def test_the_setting_group_is_told_when_it_changes(api, monkeypatch):
    monkeypatch.setattr("faultlocus.service.api.routes.stream.TICK_S", 0.02)
    monkeypatch.setattr("faultlocus.service.api.context.STATUS_AGE_S", 0)
    async with api.stream() as stream:
        for group, scenario in ((2, "islanded"), (1, "base"), (None, None)):
            api.pipeline.present.sites = [SiteStatus(site=SITE, blind=False, setting_group=group, scenario=scenario)]
            wanted = {"type": "setting_group", "site": SITE, "setting_group": group, "scenario": scenario}
            assert await receive(stream) == wanted
            assert await api.get(f"/sites/{SITE}/setting-group") == wanted


async def test_refusals_come_with_the_handshake(api, monkeypatch):
    monkeypatch.setattr("faultlocus.service.api.limits.MAX_STREAM_CLIENTS", 1)

    async def refusal(query):
        with pytest.raises(websockets.InvalidStatus) as caught:
            await api.stream(query)
        return caught.value.response.status_code, bytes(caught.value.response.body).decode()

    assert await refusal("?site=milbrook") == (
        404,
        """{"detail":"There is no site 'milbrook'. Did you mean 'millbrook'?"}""",
    )
    assert (await refusal("?cursor=abc"))[0] == 422
    async with api.stream() as stream:
        assert (await refusal(""))[0] == 503
        await stream.send("x" * 2000)
        await asyncio.wait_for(stream.wait_closed(), 30)
        assert stream.close_code == 1009

    async def is_empty():
        return "faultlocus_websocket_clients 0.0" in (await api.http.get("/metrics")).text

    await until(is_empty)
