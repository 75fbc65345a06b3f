"""Runs woken each second when 1,000 get an event each at once, and when 1,000 timers fall due at once, beside DBOS."""

import time
from collections.abc import Iterator
from contextlib import ExitStack

from tests.support.servers import wait_until

from ..harness import past
from ..harness.figures import Compare, Figure, Line, Target
from ..harness.rounds import Scale, check
from ..harness.servers import Database, Server, lacks_store, serve
from ..waits.driving import DBOS_WORKER, WORKER, start

_EVENTS, _TIMERS = "events", "timers"


def measure(scale: Scale) -> Iterator[Line]:
    count, skipped = max(scale.of(1000), 2), scale.lacks(package="dbos")
    with past.trees(scale) as trees:
        sides = {side: (WORKER, tree) for side, tree in trees.items()}
        if not skipped:
            sides["DBOS"] = DBOS_WORKER, trees[past.NOW]
        for kind in "SQLite", "PostgreSQL":
            if reason := lacks_store(scale, kind):
                yield Line(f"Runs woken in a burst on {kind}", reason, table="lead")
                continue
            rates = {side: _rates(scale, kind, app, tree, count) for side, (app, tree) in sides.items()}
            for cause in _EVENTS, _TIMERS:
                work = f"Runs woken in a burst of {count:,} {cause} on {kind}"
                figures = {side: Figure([each[cause]], "runs/s") for side, each in rates.items()}
                yield Line(work, figures[past.NOW], "DBOS", skipped or figures["DBOS"], table="lead")
                yield from past.lines(scale, work, figures, Target(Compare.RATE, 2))


def _rates(scale: Scale, kind: str, app: str, tree: str, count: int) -> dict[str, float]:
    with ExitStack() as stack:
        worker = stack.enter_context(serve(app, Database(kind, stack).url, tree))
        began = time.monotonic()
        start(worker, range(count))
        _until_idle(worker)
        starting = time.monotonic() - began

        sent = time.monotonic()
        worker.get("/send", first=0, count=count)
        events = _moments(worker, count)[-1] - sent
        _until_idle(worker)

        timers = _timers(worker, count, 1.25 * starting + scale.seconds)
    return {_EVENTS: count / events, _TIMERS: count / timers}


def _timers(worker: Server, count: int, lead: float) -> float:
    """The seconds from the first to the last. If they were not all asleep in time, it tries again with more `lead`."""
    before, due = worker.get("/woken")["runs"], time.monotonic() + lead
    start(worker, range(before, before + count), due)
    in_time = time.monotonic() < due
    moments = _moments(worker, before + count)
    return moments[-1] - moments[before] if in_time else _timers(worker, count, 2 * lead)


def _until_idle(worker: Server) -> None:
    """DBOS goes on after `start` has returned. It may never be quite idle, so this waits only for so long."""
    for _ in range(5):
        before = worker.cpu()
        time.sleep(0.2)
        if worker.cpu() - before < 0.1:
            return


def _moments(worker: Server, count: int) -> list[float]:
    """When each of so many runs went on."""
    wait_until(lambda: time.sleep(0.1) or worker.get("/woken")["runs"] >= count, "the runs to go on", 600)
    moments: list[float] = worker.get("/moments")
    check(len(moments), count, "how often a run went on")
    return moments
