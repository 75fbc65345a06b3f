"""A million effects answered by `handler`, beside stateless."""

import asyncio
import operator
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from effectful import Effect, handler, perform

from ..harness.figures import Compare, Figure, Line, Target
from ..harness.rounds import Scale, check, cpu_each, interleave


@dataclass
class Double(Effect[int]):
    number: int


def double(effect: Double) -> int:
    return operator.mul(2, effect.number)


async def add_up(count: int) -> int:
    total = 0
    for number in range(count):
        total += await perform(Double(number))
    return total


def total(count: int) -> int:
    async def main() -> int:
        with handler(Double, double):
            return await add_up(count)

    return asyncio.run(main())


def measure(scale: Scale) -> Iterator[Line]:
    count = scale.of(1_000_000)
    contenders = {"ours": cpu_each(scale, partial(_run, total, count))}
    if not (skipped := scale.lacks(package="stateless")):
        from ..peers import stateless_effects

        contenders["theirs"] = cpu_each(scale, partial(_run, stateless_effects.total, count))
    times = interleave(scale, contenders)
    work = f"{count:,} effects answered by a `handler` that makes a call"
    yield Line(work, Figure(times["ours"], "ms"), "stateless", skipped or Figure(times["theirs"], "ms"))

    # "Constant" allows a hundredth of a byte for each of a million effects.
    few, constant = max(count // 100, 1), Target(Compare.EXCESS, 10_000)
    yield Line("Peak memory of those effects", _peak(count), f"{few:,} effects", _peak(few), constant)


def _run(add: Callable[[int], int], count: int) -> None:
    check(add(count), count * (count - 1), "the sum")


def _peak(count: int) -> Figure:
    tracemalloc.start()
    try:
        _run(total, count)
        return Figure([tracemalloc.get_traced_memory()[1]], "KB")
    finally:
        tracemalloc.stop()
