"""The time of a step with a million stored pages, beside 10,000, on each durable store."""

import asyncio
import os
import random
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

from starlette.testclient import TestClient

from effectful.stores import MemoryStore, Store, open_store
from effectful.web import Flows

from ..harness.client import Connection
from ..harness.figures import Compare, Figure, Line, Target
from ..harness.rounds import Scale, check, interleave
from ..harness.servers import STORES, Database, Server, lacks_store, serve
from ..wizard.app import site
from ..wizard.pages import STEPS
from ..wizard.visitor import OURS, Visitor, fill_in, timed

PATH = "/suspend"  # its small pages keep a million within a few gigabytes

Records = Mapping[str, bytes | None]


def measure(scale: Scale) -> Iterator[Line]:
    few, many = scale.of(10_000), scale.of(1_000_000)
    records, target = _one_wizard(), Target(Compare.COST, 1.3, 1.0)
    skipped = {kind: lacks_store(scale, kind) for kind in STORES}
    with ExitStack() as stack, ThreadPoolExecutor(len(STORES)) as threads:
        filling = {}
        for kind in (kind for kind in STORES if not skipped[kind]):
            large, small = Database(kind, stack), Database(kind, stack)
            on_large, on_small = (stack.enter_context(serve(OURS, each.url)) for each in (large, small))
            filling[kind] = [
                threads.submit(_turn, scale, small, few, records, on_small),
                threads.submit(_turn, scale, large, many, records, on_large),
            ]
        turns = {kind: [each.result() for each in both] for kind, both in filling.items()}
        os.sync()
        for kind in STORES:
            work, beside = f"Time of a step with {many:,} pages in {kind}", f"{few:,} pages"
            if reason := skipped[kind]:
                yield Line(work, reason, beside, None, target)
                continue
            times = interleave(scale, dict(enumerate(turns[kind])))
            fewer, ours = (Figure(each, "µs") for each in times.values())
            yield Line(work, ours, beside, fewer, target)


class _Recorder(MemoryStore):
    def __init__(self) -> None:
        super().__init__()
        self.written: dict[str, bytes | None] = {}

    async def write(self, run: str, version: int, records: Records, **options: Any) -> bool:
        self.written.update(records)
        return await super().write(run, version, records, **options)


def _one_wizard() -> Records:
    """All that a finished wizard leaves in a store: a page for each step, and the last."""
    store = _Recorder()
    with TestClient(site(Flows(store, sweep_every=None))) as client:
        page = client.get(PATH)
        for step in range(1, STEPS + 1):
            page = client.post(page.url, data=fill_in(page.text, step))
    check(page.text.count("<li>"), STEPS, "the items of the wizard to copy")
    return store.written


def _turn(scale: Scale, database: Database, pages: int, records: Records, server: Server) -> Callable[[], float]:
    """Fill a store. The flows to be timed start all through the filling, so that they lie all over its indexes."""
    each_turn = max(round(20 * scale.seconds), 1)
    flows, copies = each_turn * (scale.rounds + 1), -(-pages // (STEPS + 1))
    visitors: list[Visitor] = []

    async def fill() -> None:
        store = open_store(database.url, timeout=120)
        try:
            for number in range(flows):
                await _copy(store, records, copies * (number + 1) // flows - copies * number // flows)
                with Connection(server.port) as connection:
                    visitors.insert(random.randint(0, number), Visitor(connection, PATH))
            found = {run async for run in store.scan(expired=False)}
            check(len(found), copies + flows, "the runs in the store")
        finally:
            await store.aclose()

    def turn() -> float:
        return timed(server, lambda via: [t for _ in range(each_turn) for t in visitors.pop().finish(via)]).mean

    asyncio.run(fill())
    database.settle()
    return turn


async def _copy(store: Store, records: Records, count: int) -> None:
    from effectful.web._runs.storage.ids import new_run_id  # an earlier commit, which imports the rows, may lack it

    left = iter(range(count))

    async def writer() -> None:
        for _ in left:
            await store.write(new_run_id(time.time()), 0, records, keep=24 * 3600)

    await asyncio.gather(*(writer() for _ in range(16)))
