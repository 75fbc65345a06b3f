"""Event 10,000 of a series, and month 120 of a subscription, beside the first: CPU, and bytes in the store."""

import asyncio
import statistics
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import AsyncExitStack
from datetime import timedelta
from typing import Any, NamedTuple

from effectful import resumable
from effectful.testing import Driver
from effectful.web import commit, receive, sleep

from ..harness.figures import Compare, Figure, Line, Target
from ..harness.rounds import Scale, check, interleave

_MONTH = timedelta(days=30)
_FLAT = Target(Compare.COST, 1.2, 1.0)

_served: list[int] = []


@resumable
async def series() -> None:
    while True:
        number = await receive("next")
        _served.append(number)


@resumable
async def subscription() -> None:
    while True:
        await commit()  # where it would charge the card
        number = await receive("next")
        await sleep(_MONTH)
        _served.append(number)


class _Cost(NamedTuple):
    """Of one event or month."""

    cpu: float
    added: float
    """Bytes."""


class _Process:
    """One run in a store of its own, and whoever sends it its events."""

    def __init__(self, driver: Driver, period: timedelta | None) -> None:
        self._driver = driver
        self._period = period
        self._sent = 0

    async def advance(self, events: int) -> None:
        for _ in range(events):
            self._sent += 1
            await self._driver.send("next", self._sent, id=self._sent)
            if self._period:
                await self._driver.advance(self._period)
            check(_served, [self._sent], "the events that the run was given")
            _served.clear()

    async def cost(self, events: int) -> _Cost:
        size, started = self.size(), time.process_time()
        await self.advance(events)
        return _Cost((time.process_time() - started) / events, (self.size() - size) / events)

    def size(self) -> int:
        store: Any = self._driver._ground.store
        return sum(len(key) + len(value) for records in store._records.values() for key, value in records.items())


def measure(scale: Scale) -> Iterator[Line]:
    event, month = max(scale.of(10_000), 2), max(scale.of(120), 2)
    yield from _lines(scale, f"event {event:,} of a series", series, None, event, max(scale.of(100), 2))
    yield from _lines(scale, f"month {month} of a subscription", subscription, _MONTH, month, max(scale.of(12), 2))


def _lines(
    scale: Scale, which: str, flow: Callable[[], Awaitable[None]], period: timedelta | None, late: int, window: int
) -> Iterator[Line]:
    drivers = AsyncExitStack()

    async def process_at(number: int) -> _Process:
        driver = await drivers.enter_async_context(Driver())
        await driver.flows.start(flow)
        await (process := _Process(driver, period)).advance(number - 1)
        return process

    with asyncio.Runner() as runner:
        try:
            old = runner.run(process_at(late))
            size = old.size()
            turns = {
                "first": lambda: runner.run(runner.run(process_at(1)).cost(window)),
                "late": lambda: runner.run(old.cost(window)),
            }
            costs = interleave(scale, turns)
        finally:
            runner.run(drivers.aclose())
    cpu = {name: Figure((cost.cpu for cost in each), "µs") for name, each in costs.items()}
    added = {name: Figure([statistics.fmean(cost.added for cost in each)], "bytes") for name, each in costs.items()}
    yield Line(f"CPU of {which}", cpu["late"], "the first", cpu["first"], _FLAT, "lead")
    yield Line(f"What {which} adds to the store", added["late"], "the first", added["first"], _FLAT, "lead")
    yield Line(f"All that is stored at {which}", Figure([size], "KB"))
