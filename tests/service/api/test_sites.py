from dataclasses import replace

import numpy as np
import pytest

from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Measurement, Site
from faultlocus.network_state import NetworkState
from faultlocus.phasors import Block
from faultlocus.service.status import SiteStatus
from faultlocus.simulators.scenarios import EXACT, Fault, Simulator
from tests.service.api.rig import SITE, fault_window, make_event, running, simulator
from tests.service.harness import until

METRES_PER_DEGREE = 111_320
STATE = {"switches": {"Line.tie": True, "Line.q1": False}, "taps": {"Transformer.reg_a": 3}, "capacitors": {}}


def variant(**changes):
    site, network = simulator().site, simulator().grid.network
    return [(site, MeteredNetwork(site, replace(network, **changes)))]


@pytest.fixture(autouse=True)
def fresh_status(monkeypatch):
    monkeypatch.setattr("faultlocus.service.api.context.STATUS_AGE_S", 0)


async def test_the_state_is_told_once_and_survives_a_restart(tmp_path):
    async with running(tmp_path) as api:
        shouted = {table: {name.upper(): value for name, value in values.items()} for table, values in STATE.items()}
        for body in (shouted, STATE):
            assert (await api.send("PUT", "/sites/MILLBROOK/state", body)).json() == STATE
        assert api.pipeline.told == [(SITE, NetworkState()), (SITE, NetworkState(**STATE))]
        await api.send("PUT", f"/sites/{SITE}/state", STATE | {"taps": {}})
        await api.send("PUT", f"/sites/{SITE}/state", STATE)
        details = [record["detail"] for record in (await api.get("/audit"))["records"]]
        assert details[:2] == [{"taps": {"Transformer.reg_a": 3}}, {"taps": {"Transformer.reg_a": None}}]
        assert len(details) == 3
    async with running(tmp_path) as api:
        assert await api.get(f"/sites/{SITE}/state") == STATE
        assert await until(lambda: api.pipeline.told) == [(SITE, NetworkState(**STATE))]


async def test_a_wrong_state_changes_nothing(api):
    for body, words in (
        ({"switches": {"Line.q1": False, "Line.tei": True}}, "Did you mean 'Line.tie'?"),
        ({"switches": {"Line.tie": True, "LINE.TIE": False}}, "named twice"),
        ({"switches": {"Line.tie": "ajar"}}, "switches.Line.tie: "),
        ({"taps": {"Transformer.reg_a": 17}}, "outside its range"),
        ({"taps": {"Transformer.reg_a": 10**400}}, "outside its range"),
        ({"capacitors": {"Line.tie": True}}, "not a capacitor"),
        ({"breakers": {}}, "breakers: "),
    ):
        reply = await api.send("PUT", f"/sites/{SITE}/state", body)
        assert (reply.status_code, words in reply.json()["detail"]) == (422, True), reply.text
    assert api.pipeline.told == [(SITE, NetworkState())]


async def test_a_stored_state_that_a_new_model_outgrew_raises_an_alarm(tmp_path):
    async with running(tmp_path) as api:
        await api.send("PUT", f"/sites/{SITE}/state", STATE)
    elements = {name: each for name, each in simulator().grid.network.elements.items() if name != "line.tie"}
    async with running(tmp_path, variant(elements=elements)) as api:
        kept = await api.get(f"/sites/{SITE}/state")
        assert kept == STATE | {"switches": {"Line.q1": False}}
        assert any("Line.tie does not fit" in alarm for alarm in (await api.get("/status"))["alarms"])
        await api.send("PUT", f"/sites/{SITE}/state", kept)
        assert not any("Line.tie" in alarm for alarm in (await api.get("/status"))["alarms"])


async def test_the_network_follows_told_and_measured_switches(api):
    async def open_branches():
        return {b["element"] for b in (await api.get(f"/sites/{SITE}/network"))["branches"] if not b["closed"]}

    view = await api.get(f"/sites/{SITE}/network")
    buses = {bus["name"]: bus for bus in view["buses"]}
    branches = {branch["element"]: branch for branch in view["branches"]}
    assert (buses["m5"]["x"], buses["m5"]["y"]) == simulator().grid.network.coordinates["m5"]
    assert buses["m5"]["base_v"] == pytest.approx(12_470 / 3**0.5, abs=0.1)
    assert [branches[name]["phases"] for name in ("Line.m5", "Line.b1")] == ["ABC", "B"]
    assert {"station": "SUBSTATION", "bus": "m1"} in view["pmus"]
    assert "Generator.solar" in [generator["element"] for generator in view["generators"]]
    assert await open_branches() == {"Line.tie"}
    await api.send("PUT", f"/sites/{SITE}/state", STATE)
    assert await open_branches() == {"Line.q1"}
    api.pipeline.present.sites[0].switches = {"line.TIE": False}
    assert await open_branches() == {"Line.q1", "Line.tie"}


async def test_the_summary_is_flat_and_keeps_its_keys(api):
    quiet = await api.get(f"/sites/{SITE}/summary")
    assert (quiet["alarm"], quiet["fault_id"], quiet["data_quality"]) == (False, None, "good")
    await api.store(make_event(1), latest := make_event(2), make_event(3, kind="external"))
    api.pipeline.present.sites[0].usable_channels -= 3
    summary = await api.get(f"/sites/{SITE}/summary")
    assert summary.keys() == quiet.keys()
    assert not any(isinstance(value, dict | list) for value in summary.values())
    wanted = {"alarm": True, "unacknowledged": 2, "data_quality": "degraded", "fault_id": latest.id}
    wanted |= {"fault_type": "AG", "fault_element": "Line.m5", "fault_distance_m": 222.8, "fault_latitude_deg": None}
    assert wanted.items() <= summary.items()

    assert len((await api.send("POST", f"/sites/{SITE}/acknowledge")).json()["events"]) == 2
    api.pipeline.present.sites = [SiteStatus(site=SITE, blind=True)]
    (summary,) = (await api.get("/sites"))["sites"]
    assert (summary["alarm"], summary["fault_acknowledged"], summary["data_quality"]) == (False, True, "blind")


async def test_geographic_coordinates_reach_geojson_and_the_summary(tmp_path):
    metres = simulator().grid.network.coordinates
    degrees = {bus: (-74 + x / METRES_PER_DEGREE, 4 + y / METRES_PER_DEGREE) for bus, (x, y) in metres.items()}
    start, end = np.array(degrees["m4"]), np.array(degrees["m5"])
    async with running(tmp_path, variant(coordinates=degrees)) as api:
        event = await api.store(make_event(), make_event(9, kind="external"))
        reply = await api.http.get(f"/api/v1/events/{event.id}/geojson")
        listed = (await api.get("/events.geojson"))["features"]
        summary = await api.get(f"/sites/{SITE}/summary")
    point, span = reply.json()["features"]
    assert reply.headers["content-type"] == "application/geo+json"
    assert point["properties"]["coordinate_system"] == "wgs84"
    assert point["geometry"]["coordinates"] == pytest.approx(start + 0.4 * (end - start), abs=1e-7)
    assert np.allclose(span["geometry"]["coordinates"], [start + f * (end - start) for f in (0.3, 0.5)], 0, 1e-7)
    assert [summary["fault_longitude_deg"], summary["fault_latitude_deg"]] == point["geometry"]["coordinates"]
    assert (listed[0]["geometry"], listed[1:]) == (None, [point, span])


async def test_a_schematic_is_drawn_but_never_given_as_a_place(tmp_path):
    async with running(tmp_path, variant(coordinates={})) as api:
        event = await api.store(make_event())
        assert (await api.get(f"/sites/{SITE}/network"))["coordinates"] == "schematic"
        assert [f["geometry"] for f in (await api.get(f"/events/{event.id}/geojson"))["features"]] == [None, None]
        assert (await api.get(f"/sites/{SITE}/summary"))["fault_x"] is None


async def test_a_site_without_a_model(tmp_path):
    async with running(tmp_path, [(simulator().site, None)]) as api:
        event = await api.store(make_event(location=None, search=[]), window=fault_window())
        assert (await api.get(f"/sites/{SITE}/summary"))["fault_text"].endswith("not located")
        for path in ("traces", "report", "geojson"):
            assert (await api.send("GET", f"/events/{event.id}/{path}")).status_code == 200
        for method, path, body in (("GET", "network", None), ("PUT", "state", {})):
            reply = await api.send(method, f"/sites/{SITE}/{path}", body)
            assert (reply.status_code, reply.json()["detail"]) == (409, "Site millbrook has no network model.")


async def test_latest_phasors_are_each_channels_newest(api):
    assert (await api.get(f"/sites/{SITE}/phasors"))["time"] is None
    phasors = np.full((2, len(simulator().site.channels)), [[3j], [7200 + 0j]])
    phasors[1, 1], phasors[:, 2] = np.nan, np.nan
    api.pipeline.block = Block.of(fault_window().block.timing, fault_window().block.first_report, phasors)
    latest = await api.get(f"/sites/{SITE}/phasors")
    assert latest["time"] == "2026-01-01T00:00:00.008333Z"
    assert [(c["magnitude"], c["angle_deg"], c["quality"]) for c in latest["channels"][:3]] == [
        (7200, 0, "good"),
        (3, 90, "good"),
        (None, None, "missing"),
    ]


async def test_meter_magnitudes_locate_a_fault_that_opendss_solved(api):
    buses = ("m1", "m4", "m7", "m10", "m13", "n5", "q3", "s4", "d3")
    meters = [Measurement(station=bus, voltage=bus, channels={p: p for p in "ABC"}) for bus in buses]
    site = Site(version=1, name="meters", network=simulator().site.network, measurements=meters)
    run = Simulator(MeteredNetwork(site, simulator().grid.network)).run(
        Fault("Line.m5", 0.5, "AG", 1), conditions=EXACT
    )
    before, during = (np.abs(run.steady[n]).reshape(-1, 3).tolist() for n in (0, 1))
    readings = [
        {"bus": bus, "before_v": dict(zip("ABC", b, strict=True)), "during_v": dict(zip("ABC", d, strict=True))}
        for bus, b, d in zip(buses, before, during, strict=True)
    ]
    reply = await api.send("POST", f"/sites/{SITE}/meter-readings", {"readings": readings, "fault_type": "AG"})
    assert reply.json()["location"]["element"] == "Line.m5", reply.text
    for wrong, words in ((readings[:1], "at least"), ([readings[0] | {"bus": "m1x"}, *readings], "Did you mean")):
        reply = await api.send("POST", f"/sites/{SITE}/meter-readings", {"readings": wrong})
        assert (reply.status_code, words in reply.json()["detail"]) == (422, True), reply.text
