"""A 200 MiB upload, and how long the worst requests within the default limits hold the event loop."""

from collections.abc import Iterator
from functools import partial

from ..harness.client import Connection
from ..harness.figures import Compare, Figure, Line, Target
from ..harness.rounds import Scale, interleave
from ..harness.servers import Server, serve
from ..inputs.letters import MIB, Letter, multipart, noise, send, worst
from ..wizard.visitor import bystander

_BRIEF = Target(Compare.ALONE, 0.05)


def measure(scale: Scale) -> Iterator[Line]:
    yield from _upload(scale.of(200 * MIB))
    with serve("benchmarks.inputs.app:strict") as server:
        turns = interleave(scale, {name: partial(_hold, server, letter) for name, letter in worst(scale).items()})
    work = "Longest hold of the event loop"
    longest = Figure(map(max, zip(*turns.values(), strict=True)), "ms")
    yield Line(f"{work} within the default limits", longest, target=_BRIEF, table="lead")
    for name, holds in turns.items():
        yield Line(f"{work}: {name}", Figure(holds, "ms"))


def _upload(size: int) -> Iterator[Line]:
    small, large = (Letter(multipart, files=[noise(each)]) for each in (1000, size))
    body, digest = large.body(), large.digest()
    with serve("benchmarks.inputs.app:generous") as server, Connection(server.port) as connection:
        send(connection, small.body(), small.digest())
        with bystander(server) as waits:
            before = server.memory()
            send(connection, body, digest)
        more = Figure([server.memory(peak=True) - before], "MB")
    work = f"Extra memory to store a {size / MIB:.3g} MiB upload and read it back"
    yield Line(work, more, target=Target(Compare.ALONE, 30e6), table="lead")
    yield Line("Another visitor's slowest step during that upload", Figure([max(waits)], "ms"))


def _hold(server: Server, letter: Letter) -> float:
    bodies = letter.body(), letter.digest(), letter.body(valid=False)
    server.get("/hold")
    with Connection(server.port) as connection:
        send(connection, *bodies)
    return float(server.get("/hold"))
