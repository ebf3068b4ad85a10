from faultlocus.service.catalog import Catalog, Reloads
from tests.service.api.rig import SITE, geographic_grid, make_event, receive, running
from tests.service.harness import until

STATE = f"/sites/{SITE}/state"


async def patch(api, **switches):
    body = {"switches": {name.replace("_", "."): closed for name, closed in switches.items()}}
    return await api.send("PATCH", STATE, body, headers={"content-type": "application/merge-patch+json"})


async def open_devices(api):
    return {
        each["name"] for each in (await api.get(f"/sites/{SITE}/network"))["switching_devices"] if not each["closed"]
    }


async def test_one_device_is_set_by_its_own_name_and_the_rest_stays(tmp_path):
    async with running(tmp_path) as api:
        await api.send("PUT", STATE, {"switches": {"Line.tie": True}, "capacitors": {"Capacitor.m10": False}})
        state = (await patch(api, recloser_M8=False)).json()
        assert state["switches"] == {"Line.tie": True, "Recloser.m8": False}
        assert (state["capacitors"], api.pipeline.told[-1][1].model_dump()) == ({"Capacitor.m10": False}, state)
        refusal = await patch(api, Fuse_a1=False, Recloser_m88=True)
        assert (refusal.status_code, "Did you mean 'Recloser.m8'" in refusal.text) == (422, True)
    async with running(tmp_path) as api:
        devices = (await api.get(f"/sites/{SITE}/network"))["switching_devices"]
        assert {"name": "Fuse.a1", "kind": "fuse", "element": "Line.a1", "closed": True}.items() <= next(
            each for each in devices if each["name"] == "Fuse.a1"
        ).items()
        assert await open_devices(api) == {"Recloser.m8"}
        await patch(api, Line_m8=True, Line_tie=None, Line_n1=False)
        assert await open_devices(api) == {"Line.tie", "Recloser.n1"}
        assert (await patch(api, Recloser_n1=True)).json()["switches"] == {"Line.m8": True, "Recloser.n1": True}


async def test_a_reload_changes_the_model_and_keeps_the_state_and_the_clients(tmp_path):
    grid, reloads = geographic_grid(), Reloads()
    async with running(tmp_path, reloads=reloads) as api, api.stream() as stream:
        await patch(api, Fuse_a1=False)
        assert (await api.get(f"/sites/{SITE}/network"))["coordinates"] == "plane"
        reports = len(api.pipeline.told)
        reloads.announce(Catalog([grid.site], {SITE: grid}))
        await until(lambda: len(api.pipeline.told) > reports)
        assert (await api.get(f"/sites/{SITE}/network"))["coordinates"] == "geographic"
        assert await open_devices(api) == {"Line.tie", "Fuse.a1"}
        event = await api.store(make_event())
        assert (await receive(stream))["event"]["id"] == event.id
