"""How late a timer is while 100,000 expired runs await sweeping, and what a visitor notices."""

import sqlite3
import statistics
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from typing import NamedTuple

from ..harness import past
from ..harness.client import Connection
from ..harness.copies import multiply
from ..harness.figures import Compare, Figure, Line, Target
from ..harness.rounds import Scale, check
from ..harness.servers import Database, serve
from ..waits.driving import WORKER, start
from ..wizard.visitor import bystander, percentiles

_TIMERS = 20


class _Delays(NamedTuple):
    timer: Figure
    visitor: Figure


def measure(scale: Scale) -> Iterator[Line]:
    expired = scale.of(100_000)
    with past.trees(scale) as trees:
        usual = _delays(scale, trees[past.NOW], 0)
        sides = {side: _delays(scale, tree, expired) for side, tree in trees.items()}
    work, ours = f"A timer's lateness while {expired:,} expired runs await sweeping", sides[past.NOW]
    yield Line(work, ours.timer, "none", usual.timer, Target(Compare.ALONE, 0.25), "lead")
    yield Line("A visitor's step during that sweep, p99", ours.visitor, "no sweep", usual.visitor)
    yield from past.lines(scale, work, {side: each.timer for side, each in sides.items()})


def _delays(scale: Scale, tree: str, expired: int) -> _Delays:
    with ExitStack() as stack:
        database = Database("SQLite", stack)
        if expired:
            with serve(WORKER, database.url, tree) as server, Connection(server.port) as connection:
                connection.open("/endless", {})
            multiply(database.path, expired, expired=True)
        worker = stack.enter_context(serve(WORKER, database.url, tree))
        with bystander(worker) as waits:
            first = time.monotonic() + 1.5 * scale.seconds  # by when a worker has begun to sweep
            for number in range(_TIMERS):
                start(worker, range(number, number + 1), first + number * 0.11 * scale.seconds)
            late = [worker.get("/delay", number=number) for number in range(_TIMERS)]
        if scale.divisor == 1:
            check(_expired_in(database) >= expired / 2, True, "whether most were still to be swept")
    return _Delays(Figure([statistics.median(late)], "ms"), Figure([percentiles(waits)[1]], "ms"))


def _expired_in(database: Database) -> int:
    with closing(sqlite3.connect(database.path)) as db:
        return int(db.execute("SELECT count(*) FROM effectful_runs WHERE expires < ?", (time.time(),)).fetchone()[0])
