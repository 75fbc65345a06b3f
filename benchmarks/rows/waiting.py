"""Memory and idle CPU of a worker with 100,000 runs waiting on events and timers, beside 1,000, and DBOS at 1,000."""

import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import NamedTuple

from ..harness import past
from ..harness.copies import multiply
from ..harness.figures import Compare, Figure, Line, Target
from ..harness.rounds import Scale, check
from ..harness.servers import Database, Server, memory_folder, serve
from ..waits.driving import DBOS_WORKER, WORKER, start, wake

_DAY = 24 * 3600
_TIMES = 100


class _Rest(NamedTuple):
    memory: Figure
    cpu: Figure


def measure(scale: Scale) -> Iterator[Line]:
    few, skipped = max(scale.of(1000), 2), scale.lacks(package="dbos")
    with past.trees(scale) as trees, ExitStack() as stack:
        stores = {side: Database("SQLite", stack, memory_folder(2**30)) for side in trees}
        workers = {side: stack.enter_context(serve(WORKER, stores[side].url, tree)) for side, tree in trees.items()}
        with ExitStack() as peer:
            dbos = {} if skipped else {"DBOS": peer.enter_context(serve(DBOS_WORKER, Database("SQLite", peer).url))}
            for worker in (workers | dbos).values():
                start(worker, range(few // 2))
                start(worker, range(few // 2, few), time.monotonic() + _DAY)
            small = _at_rest(workers | dbos, scale.seconds)
        for store in stores.values():
            multiply(store.path, _TIMES - 1)
        large = _at_rest(workers, scale.seconds)
        for worker in workers.values():
            wake(worker, worker, 0)
            check(worker.get("/woken")["times"], 1, "the runs that went on")

    ours, theirs = small[past.NOW], small.get("DBOS", (skipped, skipped))
    memory, cpu = large[past.NOW]
    work, beside = f"with {few * _TIMES:,} runs waiting", f"{few:,} runs"
    yield Line(f"A worker's memory {work}", memory, beside, ours.memory, Target(Compare.EXCESS, 10e6, 0), "lead")
    yield Line(f"Its idle CPU {work}, of one core", cpu, beside, ours.cpu, Target(Compare.ALONE, 0.01), "lead")
    yield Line(f"A worker's memory with {few:,} runs waiting", ours.memory, "DBOS", theirs[0])
    yield Line(f"Its idle CPU with {few:,} runs waiting", ours.cpu, "DBOS", theirs[1])
    yield from past.lines(scale, f"A worker's memory {work}", {side: each.memory for side, each in large.items()})
    yield from past.lines(scale, f"Its idle CPU {work}", {side: each.cpu for side, each in large.items()})


def _at_rest(workers: dict[str, Server], seconds: float) -> dict[str, _Rest]:
    time.sleep(2 * seconds)
    before, started = {side: worker.cpu() for side, worker in workers.items()}, time.monotonic()
    time.sleep(5 * seconds)
    shares = {side: (worker.cpu() - before[side]) / (time.monotonic() - started) for side, worker in workers.items()}
    return {side: _Rest(Figure([workers[side].memory()], "MB"), Figure([shares[side]], "%")) for side in workers}
