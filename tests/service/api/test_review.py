import pytest

from faultlocus.events import MethodAnswer, Span
from tests.service.api.rig import SITE, make_event, running, simulator


def length_m(line):
    return simulator().grid.network.element(line).length_m


async def test_a_review_outlives_later_results_and_a_restart(tmp_path):
    text = "<b>tree</b> on the line; ¿qué? 🌳"
    async with running(tmp_path) as api:
        event = await api.store(make_event(state="provisional"))
        first = (await api.send("POST", f"/events/{event.id}/acknowledge")).json()["review"]["acknowledged"]
        await api.store(make_event())
        await api.send("POST", f"/events/{event.id}/notes", {"text": text, "by": "Ana"})
        await api.send("POST", f"/events/{event.id}/acknowledge")
    async with running(tmp_path) as api:
        await api.store(make_event(methods=[MethodAnswer(method="pca", reason="no")]))
        review = (await api.get(f"/events/{event.id}"))["review"]
        page = await api.get("/audit", limit=1)
        older = await api.get("/audit", cursor=page["next"])
    assert review["acknowledged"] == first
    assert [(note["by"], note["text"]) for note in review["notes"]] == [("Ana", text)]
    assert [(r["action"], r["target"], r["address"]) for r in page["records"] + older["records"]] == [
        ("add note", event.id, "127.0.0.1"),
        ("acknowledge", event.id, "127.0.0.1"),
    ]


async def test_findings_give_the_error_along_the_line_and_the_sites_accuracy(api):
    events = [make_event(n) for n in range(3)]  # each at 0.4 of Line.m5, with a search from 0.3 to 0.5
    await api.store(*events)
    m5 = length_m("Line.m5")
    cases = [
        ({"element": "M5", "distance_m": 0.45 * m5}, 0.05 * m5, True, True),
        ({"element": "line.m5", "fraction": 0.9}, 0.5 * m5, True, False),
        ({"element": "Line.m6", "distance_m": 10}, 0.6 * m5 + 10, False, False),
    ]
    for event, (body, error_m, same_line, in_search) in zip(events, cases, strict=True):
        finding = (await api.send("PUT", f"/events/{event.id}/finding", body)).json()["review"]["finding"]
        assert finding["error_m"] == pytest.approx(error_m, abs=0.06)
        assert (finding["same_line"], finding["in_search"]) == (same_line, in_search)
    accuracy = await api.get(f"/sites/{SITE}/accuracy")
    assert accuracy["median_error_m"] == pytest.approx(0.5 * m5, abs=0.06)
    assert (accuracy["findings"], accuracy["same_line_share"], accuracy["in_search_share"]) == (3, 2 / 3, 1 / 3)
    await api.send("DELETE", f"/events/{events[2].id}/finding")
    assert (await api.get(f"/sites/{SITE}/summary"))["findings"] == 2


async def test_a_bus_is_within_the_search_whichever_line_names_it(api):
    event = await api.store(
        make_event(search=[Span(element="Line.m5", from_fraction=0.3, to_fraction=1, probability=1)])
    )
    reply = await api.send("PUT", f"/events/{event.id}/finding", {"element": "m6", "distance_m": 0})
    assert reply.json()["review"]["finding"]["in_search"]


async def test_a_fault_that_was_taken_for_something_else_counts_as_a_miss(api):
    event = await api.store(make_event(kind="switching"))
    await api.send("PUT", f"/events/{event.id}/finding", {"element": "m5", "fraction": 0.4})
    accuracy = await api.get(f"/sites/{SITE}/accuracy")
    assert (accuracy["findings"], accuracy["in_search_share"], accuracy["median_error_m"]) == (1, 0, None)


async def test_wrong_entries_are_refused_with_their_cause(api, monkeypatch):
    monkeypatch.setattr("faultlocus.service.api.routes.review.MAX_NOTES", 0)
    event = await api.store(make_event(), early := make_event(5, state="provisional"))
    for method, path, body, status, words in (
        ("PUT", f"{event.id}/finding", {"element": "m55x", "fraction": 0}, 422, "Did you mean 'Line.m5'"),
        ("PUT", f"{event.id}/finding", {"element": "m5", "distance_m": 9000}, 422, "is only 557 m long"),
        ("PUT", f"{event.id}/finding", {"element": "m5"}, 422, "either `distance_m` or `fraction`"),
        ("PUT", f"{event.id}/finding", {"element": "Capacitor.m10", "fraction": 0}, 422, "is not a line"),
        ("PUT", f"{early.id}/finding", {"element": "m5", "fraction": 0}, 409, "provisional"),
        ("POST", f"{event.id}/notes", {"text": "  "}, 422, "text: "),
        ("POST", f"{event.id}/notes", {"text": "x" * 2001}, 422, "2000"),
        ("POST", f"{event.id}/notes", {"text": "one too many"}, 409, "notes"),
        ("POST", "nothing/acknowledge", None, 404, "no event"),
    ):
        reply = await api.send(method, f"/events/{path}", body)
        assert (reply.status_code, words in reply.json()["detail"]) == (status, True), reply.text
    assert (await api.get("/audit"))["records"] == []
