"""10,000 timers that are due at once: how long they take, and what a visitor notices."""

import os
import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack

from tests.support.servers import wait_until

from ..harness.figures import Figure, Line
from ..harness.rounds import Scale, check
from ..harness.servers import Database, serve
from ..waits.driving import OUTSIDER, WORKER, start
from ..wizard.visitor import bystander, percentiles

_SLEEP = 1.0  # a start that takes longer, on a loaded machine, finishes its run itself


def measure(scale: Scale) -> Iterator[Line]:
    count = scale.of(10_000)
    with ExitStack() as stack:
        url = Database("SQLite", stack).url
        worker, outsider = (stack.enter_context(serve(app, url)) for app in (WORKER, OUTSIDER))
        with bystander(worker) as usual:
            time.sleep(2 * scale.seconds)

        os.kill(worker.pid, signal.SIGSTOP)  # so that it finds them all due in the same instant
        start(outsider, range(count), _SLEEP)
        time.sleep(_SLEEP)
        left = count - outsider.get("/fired")["times"]
        os.kill(worker.pid, signal.SIGCONT)

        started = time.monotonic()
        with bystander(worker) as waits:
            wait_until(lambda: time.sleep(0.1) or worker.get("/fired")["runs"] >= left, "the timers", 600)
            spent = time.monotonic() - started
        time.sleep(scale.seconds)
        check(worker.get("/fired"), {"runs": left, "times": left}, "the timers that fired")
    yield Line(f"{left:,} timers due at once on SQLite, each fired once", Figure([spent], "s"), table="lead")
    p99, usually = (Figure([percentiles(each)[1]], "ms") for each in (waits, usual))
    yield Line("A visitor's step meanwhile, p99", p99, "without them", usually, table="lead")
