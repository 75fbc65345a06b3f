"""From `send` to the flow's next line, with 1,000 runs waiting, beside DBOS."""

import random
import statistics
import time
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial

from ..harness import past
from ..harness.figures import Compare, Figure, Line, Target
from ..harness.rounds import Scale, interleave
from ..harness.servers import Database, Server, lacks_store, serve
from ..waits.driving import DBOS_OUTSIDER, DBOS_WORKER, OUTSIDER, WORKER, start, wake

_SAME, _OTHER = "", ", from another process"


def measure(scale: Scale) -> Iterator[Line]:
    yield from _on(scale, "SQLite", [_SAME], Target(Compare.GAIN, 10, 100))
    yield from _on(scale, "PostgreSQL", [_SAME, _OTHER], Target(Compare.GAIN, 1, 2))


def _on(scale: Scale, kind: str, senders: list[str], target: Target) -> Iterator[Line]:
    work = f"From `send` to the next line on {kind}"
    if reason := lacks_store(scale, kind):
        yield Line(work, reason, table="lead")
        return
    skipped, contenders = scale.lacks(package="dbos"), {}
    with ExitStack() as stack:
        trees = stack.enter_context(past.trees(scale))
        sides = {side: (WORKER, OUTSIDER, tree) for side, tree in trees.items()}
        if not skipped:
            sides["DBOS"] = DBOS_WORKER, DBOS_OUTSIDER, trees[past.NOW]
        for side, (working, outside, tree) in sides.items():
            # DBOS looks at SQLite once a second. Sends that followed each other would all come just after a look.
            pause, sends = (1.0, 2) if (side, kind) == ("DBOS", "SQLite") else (0.02, max(round(9 * scale.seconds), 1))
            url, spare = Database(kind, stack).url, sends * len(senders) * (scale.rounds + 1)
            worker, runs = stack.enter_context(serve(working, url, tree)), range(scale.of(1000) + spare)
            start(worker, runs)
            numbers = iter(random.Random(0).sample(runs, spare))
            for name in senders:
                sender = worker if name == _SAME else stack.enter_context(serve(outside, url, tree))
                contenders[side, name] = partial(_turn, sender, worker, numbers, sends, pause)
        time.sleep(2 * scale.seconds)  # for the last workflows to reach their `recv`
        times = {key: Figure(values, "ms") for key, values in interleave(scale, contenders).items()}
    for name in senders:
        yield Line(work + name, times[past.NOW, name], "DBOS", skipped or times["DBOS", name], target, "lead")
        yield from past.lines(scale, work + name, {side: times[side, name] for side in trees})


def _turn(sender: Server, worker: Server, numbers: Iterator[int], sends: int, pause: float) -> float:
    delays = []
    for _ in range(sends):
        time.sleep(random.uniform(0, pause))
        delays.append(wake(sender, worker, next(numbers)))
    return statistics.median(delays)
