"""`flows.runs` by user, key and state among a million runs, beside a thousand."""

import asyncio
import itertools
import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

from effectful import resumable
from effectful.web import Flows, Limits, receive

from ..harness.copies import multiply
from ..harness.figures import Compare, Figure, Line, Target
from ..harness.rounds import Scale, check, cpu_each, interleave
from ..harness.servers import SECRET, Database, memory_folder

_REAL = 100  # runs that are started. The others are copies of them.
_STUCK = 3
_STATUS = "run2"  # the only record that a search reads
_FLAT = Target(Compare.COST, 1.3, 1.0)

Query = tuple[dict[str, Any], int]
"""The arguments, and how many runs they find."""

_QUERIES: dict[str, list[Query]] = {
    "user": [({"user": f"user {number}"}, 1) for number in range(_REAL)],
    "key": [({"key": f"order {number}"}, 1) for number in range(_REAL)],
    "state": [({"state": "stuck"}, _STUCK), ({"state": "retrying"}, 0), ({"state": "committed"}, 0)],
}


@resumable
async def order(number: int) -> None:
    if await receive(f"paid:{number}") == "a bug":
        raise RuntimeError("this run is to be stuck")


def measure(scale: Scale) -> Iterator[Line]:
    few, many = max(scale.of(1000), _REAL), scale.of(1_000_000)
    folder = memory_folder(6000 * many)
    logging.getLogger("effectful").addHandler(quiet := logging.NullHandler())
    with ExitStack() as stack, asyncio.Runner() as runner:
        stack.callback(logging.getLogger("effectful").removeHandler, quiet)
        apps = {size: runner.run(_filled(Database("SQLite", stack, folder), size)) for size in (few, many)}

        def turn(flows: Flows, queries: list[Query]) -> Callable[[], float]:
            return cpu_each(scale, lambda: runner.run(_search(flows, queries)), _REAL)

        for by, queries in _QUERIES.items():
            times = interleave(scale, {size: turn(flows, queries) for size, flows in apps.items()})
            work = f"`flows.runs` by {by} among {many:,} runs"
            yield Line(work, Figure(times[many], "µs"), f"{few:,} runs", Figure(times[few], "µs"), _FLAT, "lead")


async def _filled(database: Database, size: int) -> Flows:
    flows = Flows(database.url, SECRET, background=True, limits=Limits(attempts=1))
    async with flows.lifespan():
        for number in range(_REAL):
            await flows.start(order, {"number": number}, user=f"user {number}", key=f"order {number}")
    multiply(database.path, size // _REAL - 1, keys=[_STATUS])
    async with flows.lifespan():
        for number in range(_STUCK):
            await flows.send(f"paid:{number}", "a bug")
        async with asyncio.timeout(60):
            while len(await flows.runs(state="stuck")) < _STUCK:
                await asyncio.sleep(0.05)
    return flows


async def _search(flows: Flows, queries: list[Query]) -> None:
    for arguments, count in itertools.islice(itertools.cycle(queries), _REAL):
        check(len(await flows.runs(**arguments)), count, f"the number of runs for {arguments}")
