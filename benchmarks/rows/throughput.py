"""Steps per second and latency under load: one worker on each durable store, and two on PostgreSQL."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ..harness import past
from ..harness.client import Connection
from ..harness.figures import Compare, Figure, Line, Target
from ..harness.rounds import Scale, interleave
from ..harness.servers import STORES, Database, Server, lacks_store, serve
from ..wizard.visitor import OURS, percentiles, wizards

VISITORS = 16


def measure(scale: Scale) -> Iterator[Line]:
    scale = replace(scale, rounds=min(scale.rounds, 3))
    with past.trees(scale) as trees:
        for kind in STORES:
            work = f"One worker on {kind}, {VISITORS} visitors at once"
            if reason := lacks_store(scale, kind):
                yield Line(work, reason)
                continue
            with ExitStack() as stack:
                urls = {side: Database(kind, stack).url for side in trees}
                workers = {side: [stack.enter_context(serve(OURS, urls[side], tree))] for side, tree in trees.items()}
                if kind == "PostgreSQL":
                    workers["two"] = [*workers[past.NOW], stack.enter_context(serve(OURS, urls[past.NOW]))]
                turns = interleave(scale, {name: partial(_load, some, scale.seconds) for name, some in workers.items()})
            rates = {name: Figure((turn.rate for turn in turns[name]), "steps/s") for name in turns}
            yield Line(work, rates[past.NOW])
            yield from past.lines(scale, work, rates, Target(Compare.RATE, 0.9))
            yield Line(f"{work}: latency, p99", Figure((turn.p99 for turn in turns[past.NOW]), "ms"))
            if "two" in turns:
                yield Line(f"Two workers on {kind}", rates["two"], "one", rates[past.NOW])
                cpu = {name: Figure((turn.cpu for turn in turns[name]), "µs") for name in turns}
                yield Line(f"Two workers on {kind}: their CPU for a step", cpu["two"], "one", cpu[past.NOW])


class _Turn(NamedTuple):
    rate: float
    p99: float
    cpu: float


def _load(workers: list[Server], seconds: float) -> _Turn:
    def visit(number: int) -> list[float]:
        with Connection(workers[number % len(workers)].port) as connection:
            return list(wizards(connection, "/wizard", seconds))

    with ThreadPoolExecutor(VISITORS) as threads:
        cpu, started = sum(worker.cpu() for worker in workers), time.perf_counter()
        waits = [wait for some in threads.map(visit, range(VISITORS)) for wait in some]
        spent, cpu = time.perf_counter() - started, sum(worker.cpu() for worker in workers) - cpu
    return _Turn(len(waits) / spent, percentiles(waits)[1], cpu / len(waits))
