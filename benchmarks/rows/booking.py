"""The store's operations in the README's booking, from the start to the receipt."""

import re
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack

from ..harness import past
from ..harness.client import Connection
from ..harness.figures import COUNT, Compare, Figure, Line, Target
from ..harness.rounds import Scale, check
from ..harness.servers import Database, Server, lacks_store, serve

_PAUSE = 0.3  # seconds in which a worker finishes what it has begun
_FIRST_SWEEP = 0.6  # with those pauses, more than the second after which it comes


def measure(scale: Scale) -> Iterator[Line]:
    with past.trees(scale) as trees:
        for kind in "SQLite", "PostgreSQL":
            work, table = f"Store operations in one booking on {kind}", "lead" if kind == "SQLite" else "others"
            if reason := lacks_store(scale, kind):
                yield Line(work, reason, table=table)
                continue
            figures = {side: Figure([_count(kind, tree)], COUNT) for side, tree in trees.items()}
            yield Line(work, figures[past.NOW], table=table)
            yield from past.lines(scale, work, figures, Target(Compare.COST, 0.5))


def _count(kind: str, tree: str) -> int:
    """Those of a second booking, so that nothing is counted that a worker does only once."""
    with ExitStack() as stack:
        server = stack.enter_context(serve("benchmarks.booking.app:app", Database(kind, stack).url, tree))
        _book(server)
        time.sleep(_FIRST_SWEEP)
        before = Counter(server.get("/operations"))
        _book(server)
        operations = Counter(server.get("/operations")) - before
    print(f"  {dict(operations)}")
    return operations.total()


def _book(server: Server) -> None:
    cookies: dict[str, str] = {}
    with Connection(server.port) as connection:
        url, page = connection.open("/book", cookies)
        for form in b"choice=A1", b"name=Ada", b"":
            url, page = connection.open(url, cookies, form)
        (webhook,) = set(re.findall(r"/paid/[\w-]+", page))
        connection.open(webhook, {}, b"")
        time.sleep(_PAUSE)
        while "To pay" in page:
            url, page = connection.open(url, cookies)
    check("A1 is yours" in page, True, "whether the last page is the receipt")
    time.sleep(_PAUSE)
