"""Step 10,000 beside step 10: in one process, over HTTP, and with LangGraph's `interrupt`."""

import asyncio
import time
from collections.abc import Callable, Iterator
from functools import partial

from ..harness.client import Connection
from ..harness.figures import Compare, Figure, Line, Target
from ..harness.rounds import Scale, check, cpu_each, interleave
from ..harness.servers import serve
from ..wizard.visitor import OURS, Visitor, timed
from .round_trip import advance, finish, outer, start

EARLY = 10
WINDOW = 10  # how many steps are timed from each starting point
_FLAT = Target(Compare.COST, 1.1, 1.0)


def measure(scale: Scale) -> Iterator[Line]:
    late = scale.of(10_000)
    yield _line(f"A round trip at step {late:,}", _in_process(scale, late), _FLAT)
    yield _line(f"Server CPU of an `ask` at step {late:,}", _over_http(scale, late), _FLAT)
    step = scale.of(1000)  # replay makes the way there quadratic
    for form, one_function in ("a node for each step", False), ("one function", True):
        work, skipped = f"LangGraph's `interrupt` at step {step:,}, as {form}", scale.lacks(package="langgraph")
        yield Line(work, skipped) if skipped else _line(work, _langgraph(scale, one_function, step))


def _line(work: str, times: dict[str, list[float]], target: Target | None = None) -> Line:
    return Line(work, Figure(times["late"], "µs"), f"step {EARLY}", Figure(times["early"], "µs"), target)


def _in_process(scale: Scale, late: int) -> dict[str, list[float]]:
    async def windows(data: bytes, step: int) -> None:
        for _ in range(20):
            after = await advance(data, WINDOW)
        check(await finish(after), ("Ada", step + WINDOW), "our total")

    with asyncio.Runner() as runner:

        def contender(step: int) -> Callable[[], float]:
            data = runner.run(advance(runner.run(start(outer, "Ada")), step))
            return cpu_each(scale, lambda: runner.run(windows(data, step)), 20 * WINDOW)

        return interleave(scale, {"early": contender(EARLY), "late": contender(late)})


def _over_http(scale: Scale, late: int) -> dict[str, list[float]]:
    windows = max(round(30 * scale.seconds), 1)
    with serve(OURS) as server:

        def visitor_at(step: int) -> Visitor:
            with Connection(server.port) as connection:
                visitor = Visitor(connection, "/endless", last=None)
                visitor.advance(connection, step - 1)
                return visitor

        def cpu(visitors: list[Visitor]) -> float:
            return timed(server, lambda via: [wait for one in visitors for wait in one.advance(via, WINDOW)]).cpu

        veteran = visitor_at(late)
        contenders = {
            "early": lambda: cpu([visitor_at(EARLY) for _ in range(windows)]),
            "late": lambda: cpu([veteran] * windows),
        }
        return interleave(scale, contenders)


def _langgraph(scale: Scale, one_function: bool, late: int) -> dict[str, list[float]]:
    from ..peers.langgraph_steps import Conversation

    def window(conversation: Conversation, again: bool) -> float:
        if again:
            conversation.restart()
            conversation.advance(EARLY)
        started = time.process_time()
        conversation.advance(WINDOW)
        return (time.process_time() - started) / WINDOW

    young, old = Conversation(one_function=one_function), Conversation(one_function=one_function)
    old.advance(late)
    return interleave(scale, {"early": partial(window, young, True), "late": partial(window, old, False)})
