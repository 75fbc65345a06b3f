import pytest

from effectful.testing import Driver

from .workers import process, store_url  # noqa: F401


@pytest.fixture
def log():
    return []


@pytest.fixture
async def driver(log):
    async with Driver(dependencies={"log": log}) as driver:
        yield driver
