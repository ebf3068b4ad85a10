import pytest

from tests.service.api.rig import OPERATE_TOKEN, READ_TOKEN, running


@pytest.fixture
async def api(tmp_path):
    async with running(tmp_path) as rig:
        yield rig


@pytest.fixture
async def locked(tmp_path):
    async with running(tmp_path, read_token=READ_TOKEN, operate_token=OPERATE_TOKEN) as rig:
        yield rig
