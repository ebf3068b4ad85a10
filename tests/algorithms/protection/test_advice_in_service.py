import asyncio
import json

from websockets.asyncio.client import connect

from faultlocus.simulators.live import LiveSite
from faultlocus.simulators.millbrook import DEMO_STUDY
from faultlocus.simulators.scenarios import FIELD, Simulator, Switching
from faultlocus.simulators.to_network import streaming
from tests.service.harness import HOST, PATIENCE_S, Service, free_port
from tests.simulators.sites import site_on


async def hear_group(stream, number):
    async with asyncio.timeout(2 * PATIENCE_S):
        while True:
            message = json.loads(await stream.recv())
            if message["type"] == "setting_group" and message["setting_group"] == number:
                return message


async def test_the_service_follows_the_feeder_into_another_setting_group(tmp_path):
    site_file = site_on(free_port(), tmp_path, relay_study=str(DEMO_STUDY))
    feeder, route = LiveSite(Simulator.of(site_file), FIELD, seed=1), "/api/v1/sites/millbrook/setting-group"
    with Service(tmp_path, [site_file]) as service:
        async with streaming([feeder], HOST):
            await asyncio.to_thread(service.wait_until_watching)
            async with connect(f"ws://{HOST}:{service.port}/api/v1/stream", proxy=None) as stream:
                await hear_group(stream, 1)
                feeder.play(Switching("Line.tie", duration_s=600), Switching("Line.m8", at_s=1, duration_s=600))
                message = await hear_group(stream, 2)
            assert message == await asyncio.to_thread(service.get, route)
            assert message["scenario"] == "east-backfed"
