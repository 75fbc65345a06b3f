"""Event 10,000 of a series, and month 120 of a subscription, beside the first: CPU, and bytes in the store."""

import asyncio
import itertools
import sqlite3
import statistics
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import ExitStack, closing
from datetime import timedelta
from typing import NamedTuple

from effectful import resumable
from effectful.web import Flows, commit, receive, sleep

from ..harness.figures import Compare, Figure, Line, Target
from ..harness.rounds import Scale, check, interleave
from ..harness.servers import SECRET, Database, memory_folder

_WINDOW = 24  # how many are measured from each starting point
_MONTH = timedelta(milliseconds=10)
_FLAT = Target(Compare.COST, 1.2, 1.0)

_served: dict[str, "asyncio.Queue[int]"] = {}


@resumable
async def series(name: str) -> None:
    while True:
        number = await receive(name)
        _served[name].put_nowait(number)


@resumable
async def subscription(name: str) -> None:
    for month in itertools.count(1):
        await commit()  # where it would charge the card
        check(await receive(name), month, "the month that was paid")
        await sleep(_MONTH)
        _served[name].put_nowait(month)


class _Cost(NamedTuple):
    """Of one event or month."""

    cpu: float
    added: float
    """Bytes."""


class _Process:
    """One run, and whoever sends it its events."""

    def __init__(self, flows: Flows, path: str) -> None:
        self._flows = flows
        self._path = path
        self._name = f"process {len(_served)}"
        self._sent = 0
        _served[self._name] = asyncio.Queue()

    async def start(self, flow: Callable[[str], Awaitable[None]]) -> None:
        await self._flows.start(flow, {"name": self._name})

    async def advance(self, events: int) -> None:
        for _ in range(events):
            self._sent += 1
            await self._flows.send(self._name, self._sent, id=self._sent)
            check(await _served[self._name].get(), self._sent, "the event that the run was given")

    async def window(self) -> _Cost:
        size, started = await self._size(), time.process_time()
        await self.advance(_WINDOW)
        cpu = time.process_time() - started
        return _Cost(cpu / _WINDOW, (await self._size() - size) / _WINDOW)

    async def _size(self) -> int:
        await asyncio.sleep(0.05)  # for the step that is under way
        with closing(sqlite3.connect(self._path)) as db:
            return int(db.execute("SELECT sum(length(key) + length(value)) FROM effectful_records").fetchone()[0])


def measure(scale: Scale) -> Iterator[Line]:
    yield from _lines(scale, series, "event", "a series", max(scale.of(10_000), 2))
    yield from _lines(scale, subscription, "month", "a subscription", max(scale.of(120), 2))


def _lines(scale: Scale, flow: Callable[[str], Awaitable[None]], unit: str, whole: str, late: int) -> Iterator[Line]:
    with ExitStack() as stack, asyncio.Runner() as runner:
        database = Database("SQLite", stack, memory_folder(2**28))
        flows = Flows(database.url, SECRET, background=True)
        lifespan = flows.lifespan()
        runner.run(lifespan.__aenter__())

        def process_at(number: int) -> _Process:
            process = _Process(flows, database.path)
            runner.run(process.start(flow))
            runner.run(process.advance(number - 1))
            return process

        try:
            old = process_at(late)
            turns = {"first": lambda: runner.run(process_at(1).window()), "late": lambda: runner.run(old.window())}
            costs = interleave(scale, turns)
        finally:
            runner.run(lifespan.__aexit__(None, None, None))
    cpu = {name: Figure((cost.cpu for cost in each), "µs") for name, each in costs.items()}
    added = {name: Figure([statistics.fmean(cost.added for cost in each)], "bytes") for name, each in costs.items()}
    which = f"{unit} {late:,} of {whole}"
    yield Line(f"CPU of {which}", cpu["late"], "the first", cpu["first"], _FLAT, "lead")
    yield Line(f"What {which} adds to the store", added["late"], "the first", added["first"], _FLAT, "lead")
