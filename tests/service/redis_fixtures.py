"""A real Redis for tests that run roles in their own event loop."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from faultlocus.service.broker.connection import Broker
from tests.service.harness import ExternalRedis


@pytest.fixture
def redis(tmp_path):
    with ExternalRedis(tmp_path / "redis") as server:
        yield server


@pytest.fixture
async def broker(redis):
    connected = Broker(redis.url)
    yield connected
    await connected.close()


@asynccontextmanager
async def running(*workers):
    tasks = [asyncio.create_task(worker.run()) for worker in workers]
    try:
        yield tasks
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
