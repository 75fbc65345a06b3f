"""Real workers on each store, and on one that has only the released protocol."""

import asyncio

import pytest

from effectful.stores import MemoryStore, open_store
from effectful.web import Flows, Limits

OLD, NEW = "an old secret of some length", "a new secret of some length"
LOG = []


class Released:
    """Only what the released protocol has. It notes all that it is given."""

    def __init__(self, store):
        self.seen = []
        for name in ("read", "claim", "renew", "delete", "scan", "aclose"):
            setattr(self, name, getattr(store, name))
        self._write = store.write

    async def write(self, run, version, records, *, keep, claim=None, release=False, durable=False):
        assert all(len(each) <= 100 and each.isascii() for each in (run, *records))
        self.seen += [run.encode(), *map(str.encode, records), *filter(None, records.values())]
        return await self._write(run, version, records, keep=keep, claim=claim, release=release, durable=durable)


@pytest.fixture(params=["memory", "sqlite", "postgres", "redis", "released"])
def store_url(request, tmp_path):
    if request.param in ("postgres", "redis"):
        return request.getfixturevalue(f"{request.param}_server").empty_url()
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/store.db"
    return MemoryStore() if request.param == "memory" else Released(MemoryStore())


@pytest.fixture
async def process(store_url):
    """Makes a `Flows` with a connection of its own. It is a worker only inside its `lifespan`."""
    made = []

    def make(secret=OLD, *, background=True, watched=False, **limits):
        made.append(store := open_store(store_url) if isinstance(store_url, str) else store_url)
        store = Released(store) if watched else store
        return Flows(store, secret, background=background, limits=Limits(**limits), sweep_every=0.1)

    LOG.clear()
    yield make
    for store in made:
        await store.aclose()


async def until(condition):
    async with asyncio.timeout(30):
        while not (await found if asyncio.iscoroutine(found := condition()) else found):
            await asyncio.sleep(0.02)


async def is_empty(flows):
    return not [each for expired in (False, True) async for each in flows._engine.store.scan(expired=expired)]


def note(*words):
    LOG.append(" ".join(map(str, words)))
