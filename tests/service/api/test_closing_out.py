"""From the alarm to the crew's finding."""

import csv
import io
import time
from xml.etree import ElementTree

import pytest

from faultlocus.errors import InputError
from faultlocus.service.api.preflight import check_options
from tests.service.api.rig import SITE, START_S, geographic_grid, make_event, options_for, running, simulator

GPX = {"": "http://www.topografix.com/GPX/1/1"}


async def ids(api, **query):
    return [event["id"] for event in (await api.get("/events", **query))["events"]]


async def waiting(api):
    return (await api.get(f"/sites/{SITE}/summary"))["unacknowledged"]


async def test_a_reclose_sequence_is_one_alarm_that_can_be_acknowledged_and_raised_again(api):
    first = make_event(1)
    shots = [first, *(make_event(seconds, incident=first.id) for seconds in (2, 3))]
    await api.store(shots[1])
    assert await waiting(api) == 1
    await api.store(first, other := make_event(99))
    assert await waiting(api) == 2

    reply = await api.send("POST", f"/events/{shots[1].id}/acknowledge", {"by": "Ana"})
    await api.store(shots[2])
    signed = [(await api.get(f"/events/{shot.id}"))["review"]["acknowledged"] for shot in shots]
    assert signed == [reply.json()["review"]["acknowledged"]] * 3
    assert (signed[0]["by"], await ids(api, acknowledged=False)) == ("Ana", [other.id])

    await api.send("DELETE", f"/events/{first.id}/acknowledge")
    assert (len(await ids(api, acknowledged=False)), await waiting(api)) == (4, 2)
    records = (await api.get("/audit"))["records"]
    assert (records[0]["action"], records[-1]["actor"], records[-1]["detail"]) == (
        "undo acknowledge",
        "anonymous",
        {"by": "Ana"},
    )


@pytest.mark.parametrize("offset_s", [3600, -3600])
async def test_a_fault_with_a_wrong_stamp_hides_no_other(tmp_path, offset_s):
    now_s = time.time()
    events = [make_event(now_s - START_S + seconds) for seconds in (-30, offset_s, -10)]
    async with running(tmp_path) as api:
        for number, event in enumerate(events):
            await api.pipeline.offer(event, None, now_s - 30 + 10 * number)
            assert (await api.get(f"/sites/{SITE}/summary"))["fault_id"] == event.id
        await api.send("POST", f"/events/{events[1].id}/acknowledge")
    async with running(tmp_path) as api:
        assert (await api.get(f"/sites/{SITE}/summary"))["fault_id"] == events[2].id
        page = await api.get("/events", order="received", limit=2)
        rest = await ids(api, order="received", cursor=page["next"])
    assert [event["id"] for event in page["events"]] + rest == [event.id for event in reversed(events)]
    doubts = ["Its time stamp is 60 min ahead of the service's clock."] if offset_s > 0 else []
    assert page["events"][1]["explanation"]["doubts"] == doubts


async def test_a_fault_after_the_services_own_clock_was_set_back_is_the_latest(tmp_path, monkeypatch):
    ahead_ns = time.time_ns() + 3600 * 10**9
    with monkeypatch.context() as patch:
        patch.setattr(time, "time_ns", lambda: ahead_ns)
        async with running(tmp_path) as api:
            await api.store(make_event(ahead_ns / 1e9 - START_S))
    async with running(tmp_path) as api:
        event = await api.store(make_event(time.time() - START_S))
        assert (await api.get(f"/sites/{SITE}/summary"))["fault_id"] == event.id


async def test_a_line_selects_what_was_located_or_found_on_it(api):
    grid = simulator().grid
    elsewhere = make_event(3, location=grid.topology.locate(grid.network.element("Line.n2"), 0.5))
    await api.store(right := make_event(1), wrong := make_event(2), elsewhere, make_event(4, kind="external"))
    for event, line in ((right, "m5"), (wrong, "n2")):
        await api.send("PUT", f"/events/{event.id}/finding", {"element": line, "fraction": 0.5})
    assert await ids(api, line="M5") == [wrong.id, right.id]
    assert await ids(api, line="line.N2", site=SITE, order="received") == [elsewhere.id, wrong.id]


async def test_a_mistake_in_a_query_is_named_and_still_answered(api):
    event = await api.store(make_event(), make_event(site="retired"))
    for path in ("/events", "/events.geojson"):
        assert "warnings" not in await api.get(path, site="retired", line="m5", kind="")
        warnings = (await api.get(path, site="milbrook", knd="fault", line="m55"))["warnings"]
        for warning, words in zip(warnings, ("Did you mean 'kind'", "Did you mean 'millbrook'", "'m55'"), strict=True):
            assert words in warning
    reply = await api.send("GET", "/events.csv", params={"sïte\n": "x"})
    assert (event.id in reply.text, "is unknown" in reply.headers["faultlocus-warning"]) == (True, True)


async def test_the_review_coordinates_and_device_reach_the_csv_the_report_and_gpx(tmp_path):
    grid = geographic_grid()
    async with running(tmp_path, [(grid.site, grid)]) as api:
        await api.store(found := make_event(2, fuse="Fuse.a1", rule="some row"), patrolled := make_event(1))
        await api.send("POST", f"/events/{found.id}/acknowledge", {"by": "=Ana"})
        await api.send("POST", f"/events/{found.id}/notes", {"text": "Oak, 20 m", "by": "Bo"})
        for event in (found, patrolled):
            await api.send("PUT", f"/events/{event.id}/finding", {"element": "m5", "fraction": 0.5, "cause": "tree"})
        review = (await api.send("PUT", f"/events/{patrolled.id}/finding", {"cause": "Nothing found"})).json()["review"]
        assert (review["finding"], review["nothing_found"]["by"]) == (None, "anonymous")
        table, report, gpx = [
            await api.send("GET", path)
            for path in ("/events.csv", f"/events/{found.id}/report", f"/events/{found.id}/gpx")
        ]
    (x0, y0), (x1, y1) = grid.network.coordinates["m4"], grid.network.coordinates["m5"]

    def degrees(fraction):
        return pytest.approx((y0 + fraction * (y1 - y0), x0 + fraction * (x1 - x0)), abs=1e-6)

    row, other = csv.DictReader(io.StringIO(table.content.decode("utf-8-sig")))
    assert (float(row["latitude_deg"]), float(row["longitude_deg"])) == degrees(0.4)
    wanted = {"acknowledged_by": "'=Ana", "found_cause": "tree", "in_search": "true", "notes": "Bo: Oak, 20 m"}
    wanted |= {"upstream_device": "Line.breaker", "fuse": "Fuse.a1", "rule": "some row"}
    assert (wanted.items() <= row.items(), other["finding"]) == (True, "nothing found"), row
    for words in ("Acknowledged by =Ana", "56 m from the answer; cause: tree", "Oak, 20 m", "Fuse A1", "some row"):
        assert words in report.text
    root = ElementTree.fromstring(gpx.content)
    points = [*root.iterfind("wpt", GPX), *root.iterfind("trk/trkseg/trkpt", GPX)]
    assert [(float(each.get("lat")), float(each.get("lon"))) for each in points] == list(map(degrees, (0.4, 0.3, 0.5)))


async def test_what_cannot_be_closed_out_is_refused_with_its_cause(api):
    event = await api.store(make_event())
    for method, path, body, status, words in (
        ("GET", "gpx", None, 409, "no longitude and latitude"),
        ("PUT", "finding", {"cause": "tree"}, 422, "give the `element`"),
        ("PUT", "finding", {"cause": "nothing found", "element": "m5"}, 422, "takes no place"),
    ):
        reply = await api.send(method, f"/events/{event.id}/{path}", body)
        assert (reply.status_code, words in reply.json()["detail"]) == (status, True), reply.text


@pytest.mark.parametrize(
    "url", ["http://127.0.0.1/tile.png", "file:///{z}/{x}/{y}", "http://localhost;script-src/{z}/{x}/{y}"]
)
def test_a_tile_address_that_cannot_work_is_refused(tmp_path, url):
    with pytest.raises(InputError, match="--tile-url"):
        check_options(options_for(tmp_path, tile_url=url))
