"""Both protocols, against masters that others wrote."""

import asyncio
import random
from contextlib import suppress

import pytest

from faultlocus.service.scada import publisher
from faultlocus.service.scada.access import MAX_CONNECTIONS
from faultlocus.service.status import SiteStatus, Status
from tests.service.api.rig import PATIENCE_S, SITE, START_S, make_event
from tests.service.scada.masters import master_of, port_of, serving, table

pytestmark = pytest.mark.parametrize("protocol", ["dnp3", "iec104"])


async def test_a_fault_arrives_unasked_with_its_time_and_stays_readable(tmp_path, protocol):
    async with serving(tmp_path) as rig, master_of(rig, protocol) as master:
        quiet = await master.poll()
        assert (quiet["fault_current_a"], quiet["alarm"], quiet["channels_usable"]) == (None, False, 36)

        event = await rig.store(make_event(0.625, state="provisional", current_a=1200.0, fault_type="BC"))
        pulse = await master.event("fault_detected", value=True)
        [current] = master.events("fault_current_a")  # it came before the pulse
        assert current["value"] == 1200 and current["valid"]
        assert pulse["time_s"] == current["time_s"] == pytest.approx(START_S + 0.625, abs=1e-4)
        await master.event("alarm", value=True)

        await rig.store(event.model_copy(update={"state": "final", "current_a": 1234.0}))
        await master.event("fault_current_a", value=1234)
        values = await master.poll()
        names = {int(row["number"]): row["name"] for row in await table(rig, "names")}
        assert (values["fault_current_a"], values["fault_type"], values["fault_final"]) == (1234, 5, True)
        assert names[values["fault_element"]] == "Line.m5"
        assert values["fault_from_source_m"] == pytest.approx(event.location.from_source_m, abs=0.5)

        await rig.send("POST", f"/events/{event.id}/acknowledge")
        await master.event("alarm", value=False)
        assert [line["value"] for line in master.events("fault_detected")] == [True, False]


async def test_faults_wait_through_the_masters_absence_and_a_restart(tmp_path, protocol):
    async with serving(tmp_path) as rig:
        await rig.store(*(make_event(10.0 * number) for number in range(20)))  # alike but for their times
    async with serving(tmp_path) as rig:
        await rig.store(*(make_event(10.0 * number) for number in range(20, 40)))
        async with master_of(rig, protocol) as master:
            while len(master.events("fault_detected")) < 80:
                await master.event("fault_detected")
            times_s = [line["time_s"] - START_S for line in master.events("fault_current_a")]
            assert times_s == [10.0 * number for number in range(40)]


async def test_points_go_invalid_while_the_site_is_blind(tmp_path, protocol):
    async with serving(tmp_path) as rig:
        await rig.store(make_event(current_a=900.0))
        async with master_of(rig, protocol) as master:
            seeing = rig.pipeline.present
            rig.pipeline.present = Status(streams=[], sites=[SiteStatus(site=SITE, blind=True)])
            await master.event("fault_current_a", valid=False)
            values = await master.poll()
            assert (values["blind"], values["alarm"], values["fault_current_a"]) == (True, None, None)
            rig.pipeline.present = seeing
            await master.event("fault_current_a", valid=True, value=900)


async def test_controls_garbage_and_idle_connections_do_not_disturb_the_master(tmp_path, protocol, caplog):
    caplog.set_level("INFO", "faultlocus.service.scada.dnp3")
    async with serving(tmp_path) as rig, master_of(rig, protocol) as master:
        master.ask("control")
        await master.until(accepted=False)
        assert not any(line.get("accepted") for line in master.heard)

        generator, writers = random.Random(1), []
        for start in [b"", b"\x05\x64", b"\x68\x0e\0\0\0\0", b"\x68\x04\x07\0\0\0", b"GET / HTTP/1.1\r\n"] * 4:
            _, writer = await asyncio.open_connection("127.0.0.1", port_of(rig, protocol))
            writer.write(start + generator.randbytes(generator.choice([0, 3, 300, 30_000])))
            writers.append(writer)
        for _ in range(2 * MAX_CONNECTIONS):
            writers.append((await asyncio.open_connection("127.0.0.1", port_of(rig, protocol)))[1])
        await rig.store(make_event(current_a=700.0))
        await master.event("fault_current_a", value=700)
        for writer in writers:
            writer.close()
        assert sum("is connected" in record.message for record in caplog.records) == (protocol == "dnp3")
        assert not [record for record in caplog.records if record.levelname == "ERROR"]


async def test_only_listed_masters_are_served(tmp_path, protocol):
    link_status = bytes.fromhex("056405c90a000100feda")
    hello, reply = {"dnp3": (link_status, b"\x05\x64"), "iec104": (b"\x68\x04\x07\0\0\0", b"\x68\x04")}[protocol]

    async def answer_to(source):
        reader, writer = await asyncio.open_connection("127.0.0.1", port_of(rig, protocol), local_addr=(source, 0))
        writer.write(hello)
        try:
            with suppress(ConnectionError):
                return await asyncio.wait_for(reader.read(2), PATIENCE_S)
            return b""
        finally:
            writer.close()

    async with serving(tmp_path, masters=("127.0.0.2/31",)) as rig:
        await table(rig, "points")
        assert await answer_to("127.0.0.3") == reply
        assert await answer_to("127.0.0.1") == b""


async def test_changes_of_status_give_way_to_faults_in_a_long_queue(tmp_path, protocol, monkeypatch):
    monkeypatch.setattr(publisher, "MAX_STATUS_BACKLOG", 9)  # fewer than one fault makes
    async with serving(tmp_path) as rig:
        for seconds in (0.0, 100.0, 200.0):
            await rig.store(make_event(seconds))
        async with master_of(rig, protocol) as master:
            await master.event("unacknowledged", value=3)
            assert len(master.events("fault_detected")) == 6
            assert len(master.events("unacknowledged")) == 1
