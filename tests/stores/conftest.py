from contextlib import aclosing

import pytest

from effectful.stores import open_store
from tests.support.servers import PgBouncer


@pytest.fixture(scope="session")
def pgbouncer(postgres_server):
    with PgBouncer(postgres_server, default_pool_size=3) as pooler:
        yield pooler


@pytest.fixture
async def store(store_url):
    async with aclosing(open_store(store_url, timeout=20)) as store:
        yield store
