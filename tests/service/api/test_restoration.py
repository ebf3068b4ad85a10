"""The routes around isolation, evidence from the field and recurring faults. The calculations have their own tests."""

import time

from faultlocus.service.incidents import recurrence
from tests.service.api.rig import SITE, receive, running
from tests.service.console.samples import fault_event, twin_search
from tests.service.harness import until

DAY_S = 86_400
BLOWN = {"kind": "device", "name": "fuse.A7", "wrong_probability": 0.001, "by": "Ana"}


def twin_fault(inception_s, **changes):
    return fault_event(inception_s, line="Line.a5", search=twin_search("Line.a5", "Line.a7"), **changes)


def lines(spans):
    return {span["element"] for span in spans}


async def to_open(api, event):
    return {point["name"] for point in (await api.get(f"/events/{event.id}/isolation"))["isolate"]}


async def test_evidence_narrows_every_shot_outlives_a_restart_and_can_be_withdrawn(tmp_path):
    first = twin_fault(1e9)
    second = twin_fault(1e9 + 2, incident=first.id)
    async with running(tmp_path) as api:
        await api.store(first)
        assert await to_open(api, first) == {"Fuse.a5", "Fuse.a7"}
        refusal = await api.send("POST", f"/events/{first.id}/evidence", BLOWN | {"name": "Fuse.a77"})
        assert (refusal.status_code, "Fuse.a7" in refusal.text) == (422, True)
        (report,) = (await api.send("POST", f"/events/{first.id}/evidence", BLOWN)).json()["review"]["evidence"]
        await api.store(second, first)

        async def is_shared():
            return (await api.get(f"/events/{second.id}"))["narrowing"]

        await until(is_shared)
    async with running(tmp_path) as api:
        for served in (await api.get("/events", line="a7"))["events"]:
            assert (lines(served["search"]), served["review"]["evidence"]) == ({"Line.a7"}, [report])
            assert served["narrowing"]["original_search"] == [span.model_dump() for span in first.search]
        assert (served["id"], report["by"], await to_open(api, first)) == (first.id, "Ana", {"Fuse.a7"})
        assert (await api.get(f"/sites/{SITE}/summary"))["fault_element"] == "Line.a7"

        route = f"/events/{second.id}/evidence/{report['id']}"
        assert [(await api.send("DELETE", route)).status_code for _ in range(2)] == [200, 404]
        served = await api.get(f"/events/{first.id}")
        assert (lines(served["search"]), served["narrowing"]) == ({"Line.a5", "Line.a7"}, None)
        assert [each["action"] for each in (await api.get("/audit"))["records"]] == [
            "withdraw evidence",
            "add evidence",
        ]


async def test_the_advice_for_a_broken_conductor_says_that_it_is_live(api):
    event = await api.store(fault_event(fault_type=None, open_phases=["B"]))
    assert "live on both sides" in (await api.get(f"/events/{event.id}/isolation"))["warnings"][0]


async def test_an_event_with_no_search_takes_no_advice_or_evidence(api):
    event = await api.store(fault_event(location=None, search=[]))
    assert (await api.send("GET", f"/events/{event.id}/isolation")).status_code == 409
    assert (await api.send("POST", f"/events/{event.id}/evidence", BLOWN)).status_code == 409


async def test_the_third_fault_at_a_place_raises_an_alert_until_a_crew_finds_the_cause(tmp_path, monkeypatch):
    monkeypatch.setattr(recurrence, "SETTLE_S", 0.01)
    events = [fault_event(time.time() - days * DAY_S) for days in (70, 10, 1)]
    async with running(tmp_path) as api:

        async def places():
            return [(each["count"], each["alert"]) for each in (await api.get(f"/sites/{SITE}/recurring"))["places"]]

        await api.store(*events[:2], fault_event(time.time(), line="Line.n2"))
        assert await places() == [(2, False)]
        async with api.stream() as stream:  # webhooks get the same messages
            await api.store(events[2])
            _, alert = [(await receive(stream))["event"] for _ in range(2)]
        assert (alert["id"], alert["recurrence"]["count"], alert["recurrence"]["place"]) == (
            events[2].id,
            3,
            events[0].id,
        )
        assert f'faultlocus_recurring_places{{site="{SITE}"}} 1.0' in (await api.http.get("/metrics")).text

        await api.send("PUT", f"/events/{events[2].id}/finding", {"cause": "nothing found"})
        assert await places() == [(3, True)]
        await api.send("PUT", f"/events/{events[2].id}/finding", {"element": "m5", "fraction": 0.4})
        assert await places() == []
        assert (await api.get(f"/sites/{SITE}/summary"))["recurring_places"] == 0
