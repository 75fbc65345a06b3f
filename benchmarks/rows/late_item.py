"""The 100th item of an `item_list` beside the first: the server's CPU for Add another, two forms and the list."""

import html
import re
from collections.abc import Iterator
from urllib.parse import urlencode

from ..harness.client import Connection
from ..harness.figures import Compare, Figure, Line, Target
from ..harness.rounds import Scale, check, interleave
from ..harness.servers import serve
from ..wizard.visitor import fill_in

_ACTION = re.compile(r'<form[^>]* action="([^"]+)"')
_FLAT = Target(Compare.COST, 1.5, 1.0)
_PAGES = 2  # of each item


class Collector:
    """A new browser with this many items on its list."""

    def __init__(self, connection: Connection, items: int) -> None:
        self._cookies: dict[str, str] = {}
        self._items = 0
        _, self._page = connection.open("/items", self._cookies)
        for _ in range(items):
            self.add(connection)

    def add(self, connection: Connection) -> None:
        self._submit(connection, {"choice": "add"})
        self._items += 1
        for _ in range(_PAGES):
            self._submit(connection, fill_in(self._page, self._items))
        check(self._page.count('value="remove:'), self._items, "the number of items")

    def _submit(self, connection: Connection, form: dict[str, str]) -> None:
        url = html.unescape(_ACTION.findall(self._page)[0])
        _, self._page = connection.open(url, self._cookies, urlencode(form).encode())


def measure(scale: Scale) -> Iterator[Line]:
    late, lists = max(scale.of(100), 2), max(round(5 * scale.seconds), 1)
    with serve("benchmarks.wizard.items:app") as server, Connection(server.port) as connection:

        def cpu(item: int) -> float:
            collectors = [Collector(connection, item - 1) for _ in range(lists)]
            before = server.cpu()
            for collector in collectors:
                collector.add(connection)
            return (server.cpu() - before) / lists

        times = interleave(scale, {"first": lambda: cpu(1), "late": lambda: cpu(late)})
    work = f"Server CPU of item {late} of an `item_list`"
    yield Line(work, Figure(times["late"], "µs"), "item 1", Figure(times["first"], "µs"), _FLAT)
