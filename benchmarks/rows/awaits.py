"""A `@resumable` loop of awaits that never captures, beside a plain coroutine."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from functools import partial
from typing import Any

from effectful import Prompt, reset, resumable

from ..harness.figures import Compare, Figure, Line, Target
from ..harness.rounds import Scale, check, cpu_each, interleave

COUNT = 20_000  # enough, at any scale, for the start of a task not to dilute the ratio

Source = Callable[[int], Awaitable[int]]
Loop = Callable[[Source, int], Coroutine[Any, Any, int]]


async def plain(source: Source, count: int) -> int:
    total = 0
    for number in range(count):
        total += await source(number)
    return total


@resumable
async def compiled(source: Source, count: int) -> int:
    total = 0
    for number in range(count):
        total += await source(number)
    return total


async def plain_appending(source: Source, count: int) -> int:
    results = []
    for number in range(count):
        results.append(await source(number))
    return sum(results)


compiled_appending = resumable(plain_appending)


async def at_once(number: int) -> int:
    """The worst case for us: there is nothing to dilute what the compiler adds."""
    return number


def through_the_loop(number: int) -> Awaitable[int]:
    return asyncio.sleep(0, number)


def measure(scale: Scale) -> Iterator[Line]:
    target = Target(Compare.COST, 1.15, 1.02)
    cases: list[tuple[str, Loop, Loop, Source, Target | None]] = [
        ("that returns at once", compiled, plain, at_once, target),
        ("that returns at once, inside `results.append(...)`", compiled_appending, plain_appending, at_once, None),
        ("of `sleep(0)`, under a prompt", partial(reset, Prompt(), compiled), plain, through_the_loop, target),
    ]
    with asyncio.Runner() as runner:

        def run(loop: Loop, source: Source) -> None:
            check(runner.run(loop(source, COUNT)), COUNT * (COUNT - 1) // 2, "the sum")

        for name, ours, theirs, source, goal in cases:
            times = interleave(scale, {f: cpu_each(scale, partial(run, f, source), COUNT) for f in (ours, theirs)})
            work = f"In a `@resumable` loop, an await {name}"
            yield Line(work, Figure(times[ours], "ns"), "a plain coroutine", Figure(times[theirs], "ns"), goal)
