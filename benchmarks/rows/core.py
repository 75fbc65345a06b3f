"""Continuations of several shapes, awaits and a search, each in a process of its own."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from decimal import Decimal
from functools import partial

from effectful import resumable

from ..boards import solutions
from ..harness import past
from ..harness.figures import Figure, Line
from ..harness.rounds import Scale, check, cpu_each, interleave
from . import awaits, queens
from .round_trip import advance, finish, middle, start

STEPS = 50


@dataclass
class Item:
    name: str
    quantity: int
    price: Decimal


@resumable
async def shopping(frames: int, items: int, given: list[Item] | None = None) -> tuple[list[Item], int]:
    """A basket that it is given is its caller's too, so each step has to be watched for changes to it."""
    basket = _basket(items) if given is None else given
    total = await (nested(frames - 1) if frames > 3 else middle(0))
    return basket, total + 1


@resumable
async def nested(frames: int) -> int:
    """`middle` makes the last two frames."""
    return await (nested(frames - 1) if frames > 3 else middle(0)) + 1


def measure(scale: Scale) -> Iterator[Line]:
    size = 8 if scale.rounds > 1 else 6
    works: list[tuple[str, Callable[[], float], str]] = [
        ("`loads`, resume and `dumps` of three frames", partial(_round_trip, scale, 0, 3), "µs"),
        ("The same with 100 dataclasses", partial(_round_trip, scale, 100, 3), "µs"),
        ("The same if those are shared with the caller", partial(_round_trip, scale, 100, 3, shared=True), "µs"),
        ("`loads`, resume and `dumps` of 30 frames", partial(_round_trip, scale, 0, 30), "µs"),
        ("Size of three frames with 10 dataclasses", partial(_size, 10, 3), "bytes"),
        ("An await that returns at once", partial(_awaits, scale), "ns"),
        (f"{size} queens", partial(_queens, scale, size, solutions(size)), "ms"),
    ]
    with past.trees(scale) as trees, ExitStack() as stack:
        processes = {side: stack.enter_context(past.process(tree)) for side, tree in trees.items()}
        for work, turn, unit in works:
            found = interleave(scale, {side: partial(call, turn) for side, call in processes.items()})
            figures = {side: Figure(values, unit) for side, values in found.items()}
            yield Line(work, figures[past.NOW])
            yield from past.lines(scale, work, figures)


def _basket(items: int) -> list[Item]:
    return [Item(f"Tea number {number}", number, Decimal(number) / 4) for number in range(items)]


def _size(items: int, frames: int) -> float:
    return len(asyncio.run(start(shopping, frames, items)))


def _round_trip(scale: Scale, items: int, frames: int, *, shared: bool = False) -> float:
    basket = _basket(items)
    with asyncio.Runner() as runner:
        data = runner.run(start(shopping, frames, items, basket if shared else None))

        async def work() -> None:
            check(await finish(await advance(data, STEPS)), (basket, STEPS + frames - 2), "the basket and total")

        return cpu_each(scale, lambda: runner.run(work()), STEPS)()


def _awaits(scale: Scale) -> float:
    expected = sum(range(awaits.COUNT))

    def work() -> None:
        check(asyncio.run(awaits.compiled(awaits.at_once, awaits.COUNT)), expected, "the sum")

    return cpu_each(scale, work, awaits.COUNT)()


def _queens(scale: Scale, size: int, expected: object) -> float:
    return cpu_each(scale, lambda: check(queens.solve(size), expected, "the boards"))()
