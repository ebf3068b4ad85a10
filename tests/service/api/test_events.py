import csv
import io

import pytest

from faultlocus.events import Event, MethodAnswer
from tests.service.api.rig import SITE, make_event, running

KINDS = ("fault", "external", "switching", "data")


def ids(page):
    return [event["id"] for event in page["events"]]


async def test_an_event_is_served_as_it_came_with_its_words(api):
    assert await api.get("/events", site="", kind="", since="", until="", limit="", cursor="") == {
        "events": [],
        "next": None,
    }
    event = await api.store(make_event())
    served = await api.get(f"/events/{event.id}")
    assert Event(**served) == event
    assert served["time"] == "2026-01-01T00:00:00.600000Z"
    assert served["explanation"]["sentence"].startswith("Phase A to earth, 1.2 kA, line M5")
    assert served["review"] == {
        "acknowledged": None,
        "notes": [],
        "finding": None,
        "nothing_found": None,
        "evidence": [],
    }
    assert (await api.get("/events"))["events"] == [served]


async def test_pages_hold_every_event_once_even_as_new_ones_come(api):
    # Two sites share each instant, so a page may end between events of the same time.
    events = [make_event(n // 2, site=(SITE, "other")[n % 2], kind=KINDS[n % 4]) for n in range(23)]
    await api.store(*events)
    await api.send("POST", f"/events/{events[4].id}/acknowledge")
    seen, cursor = [], ""
    while cursor is not None:
        page = await api.get("/events", limit=3, cursor=cursor)
        seen, cursor = seen + ids(page), page["next"]
        await api.store(make_event(1000 + len(seen)))
    assert seen == [event.id for event in sorted(events, key=lambda e: (e.time, e.id), reverse=True)]


async def test_filters(api):
    events = [make_event(0), make_event(60, kind="external"), make_event(120, site="gone"), make_event(86_400)]
    await api.store(*events)
    await api.send("POST", f"/events/{events[0].id}/acknowledge")
    for query, wanted in {
        "site=MILLBROOK": [3, 1, 0],
        "site=gone": [2],
        "kind=fault&site=millbrook": [3, 0],
        "since=2026-01-01T00:01:00Z&until=2026-01-01T00:02:00Z": [1],
        "since=2026-01-01T01:01:30+01:00": [3, 2],
        "since=2026-01-01T01:01:30.5%2B01:00": [3, 2],
        "until=2026-01-01 00:01": [0],
        "since=2026-01-02": [3],
        "acknowledged=true": [0],
        "acknowledged=false&kind=fault": [3, 2],
        "site=' OR 1=1 --": [],
    }.items():
        page = (await api.http.get(f"/api/v1/events?{query}")).json()
        assert ids(page) == [events[n].id for n in wanted], query


async def test_bad_queries_name_the_parameter(api):
    for name, value in (("limit", 1001), ("limit", 0), ("kind", "faults"), ("since", "yesterday"), ("cursor", "!")):
        reply = await api.http.get("/api/v1/events", params={name: value})
        assert reply.status_code == 422
        assert reply.json()["detail"].startswith(f"{name}: ")
    assert (await api.http.get("/api/v1/events/nothing")).json() == {"detail": "There is no event 'nothing'."}


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (1, 0, 2, 1, 0)])
async def test_the_most_mature_form_stands_across_restarts(tmp_path, order):
    first, slower = MethodAnswer(method="likelihood"), MethodAnswer(method="cutset", reason="too few PMUs")
    compared = make_event(methods=[first, slower])
    forms = [make_event(state="provisional", methods=[first]), make_event(methods=[first]), compared]
    for part in (order[:1], order[1:]):
        async with running(tmp_path) as api:
            await api.store(*(forms[n] for n in part))
            events = (await api.get("/events"))["events"]
    assert [Event(**event) for event in events] == [compared]


async def test_the_list_as_csv_spans_pages(api, monkeypatch):
    monkeypatch.setattr("faultlocus.service.api.routes.downloads.MAX_PAGE_ROWS", 4)
    monkeypatch.setattr("faultlocus.service.api.routes.downloads.MAX_EXPORT_ROWS", 10)
    events = [make_event(n) for n in range(10)]
    await api.store(*events, make_event(99, kind="data"))
    reply = await api.http.get("/api/v1/events.csv?kind=fault")
    rows = list(csv.DictReader(io.StringIO(reply.content.decode("utf-8-sig"))))
    assert [row["id"] for row in rows] == [event.id for event in reversed(events)]
    assert "Narrow `since`" in (await api.http.get("/api/v1/events.csv")).json()["detail"]
