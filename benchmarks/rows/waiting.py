"""Memory and idle CPU of a worker with 100,000 runs waiting on events and timers, beside 1,000, and DBOS at 1,000."""

import os
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack

from ..harness.figures import Compare, Figure, Line, Target
from ..harness.rounds import Scale, check
from ..harness.servers import Database, Server, serve
from ..waits.driving import DBOS_WORKER, WORKER, start, wake

_DAY = 24 * 3600
# Starting a wait syncs the file several times. Where it lies changes neither figure, and a disk would add minutes.
_IN_MEMORY = "/dev/shm"
_NEEDED = 2**30


def measure(scale: Scale) -> Iterator[Line]:
    few, many = max(scale.of(1000), 2), scale.of(100_000)
    (memory_few, idle_few), (memory, idle) = _grow(scale, WORKER, few, many)
    skipped = scale.lacks(package="dbos")
    their_memory, their_idle = (skipped, skipped) if skipped else _grow(scale, DBOS_WORKER, few)[0]
    work, beside = f"with {many:,} runs waiting", f"{few:,} runs"
    yield Line(f"A worker's memory {work}", memory, beside, memory_few, Target(Compare.EXCESS, 10e6, 0), "lead")
    yield Line(f"Its idle CPU {work}, of one core", idle, beside, idle_few, Target(Compare.ALONE, 0.01), "lead")
    yield Line(f"A worker's memory with {few:,} runs waiting", memory_few, "DBOS", their_memory)
    yield Line(f"Its idle CPU with {few:,} runs waiting", idle_few, "DBOS", their_idle)


def _grow(scale: Scale, app: str, *sizes: int) -> list[tuple[Figure, Figure]]:
    """One worker at each size. It starts the runs itself, half on an event each and half on a timer."""
    figures, started = [], 0
    with ExitStack() as stack:
        worker = stack.enter_context(serve(app, Database("SQLite", stack, _roomy(_IN_MEMORY)).url))
        for size in sizes:
            middle = (started + size) // 2
            start(worker, range(started, middle))
            start(worker, range(middle, size), _DAY)
            figures.append(_at_rest(worker, scale.seconds))
            started, last = size, middle - 1
        for number in {0, last}:  # old and new, they are still waiting
            wake(worker, worker, number)
        check(worker.get("/fired")["times"], 0, "the timers that fired early")
    return figures


def _roomy(folder: str) -> str | None:
    return folder if os.access(folder, os.W_OK) and shutil.disk_usage(folder).free > _NEEDED else None


def _at_rest(worker: Server, seconds: float) -> tuple[Figure, Figure]:
    time.sleep(2 * seconds)
    cpu, started = worker.cpu(), time.monotonic()
    time.sleep(5 * seconds)
    return Figure([worker.memory()], "MB"), Figure([(worker.cpu() - cpu) / (time.monotonic() - started)], "%")
