"""A server's memory with 100,000 suspended flows, beside the same server with 1,000."""

from collections.abc import Iterator

from ..harness.client import Connection
from ..harness.figures import Compare, Figure, Line, Target
from ..harness.rounds import Scale, check
from ..harness.servers import serve
from ..wizard.visitor import OURS, Visitor


def measure(scale: Scale) -> Iterator[Line]:
    few, many = scale.of(1000), scale.of(100_000)
    before, after = _grow(few, many)
    work, target = f"Server memory with {many:,} runs at a page", Target(Compare.EXCESS, 20e6, 0)
    yield Line(work, after, f"{few:,} runs", before, target)


def _grow(few: int, many: int) -> tuple[Figure, Figure]:
    """A new server's resident bytes once it has itself started `few` flows, and `many`."""
    with serve(OURS) as server, Connection(server.port) as connection:
        visitors = []
        for number in range(many):
            if number % 100:
                check(connection.request("/wizard", {})[0], 303, "the status of a new flow")
            else:
                visitors.append(Visitor(connection, "/wizard"))
                visitors[-1].answer(connection)
            if number + 1 == few:
                before = server.memory()
        after = server.memory()
        for visitor in visitors[:: max(len(visitors) // 20, 1)]:  # old and new, they are all still there
            visitor.finish(connection)
    return Figure([before], "MB"), Figure([after], "MB")
