"""The memory store's clock."""

import time

from effectful.stores import Claim, MemoryStore

from .helpers import scanned


async def test_runs_and_claims_go_by_the_given_clock():
    now = 0.0
    store = MemoryStore(clock=lambda: now)
    await store.write("run", 0, {}, keep=100)
    assert await store.claim(Claim("run", "step", "ann"), 1, 10)
    now = 10.0
    assert await store.claim(Claim("run", "step", "bob"), 1, 10)
    assert await scanned(store, expired=True) == []
    now = 100.0
    assert (await store.read("run", [])).expired
    assert await scanned(store, expired=True) == ["run"]


async def test_the_default_clock_is_looked_up_at_each_call(monkeypatch):
    store = MemoryStore()
    await store.write("run", 0, {}, keep=100)
    later = time.time() + 100
    monkeypatch.setattr(time, "time", lambda: later)
    assert (await store.read("run", [])).expired
