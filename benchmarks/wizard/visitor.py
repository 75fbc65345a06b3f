"""A person who fills in any of the wizards and checks every page, and timed turns of such people."""

import html
import re
import statistics
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple
from urllib.parse import urlencode

from ..harness.client import Connection
from ..harness.rounds import WrongAnswer, check
from ..harness.servers import Server
from .pages import STEPS

OURS = "benchmarks.wizard.app:app"
SHOP = "benchmarks.wizard.shop:app"

_ACTION = re.compile(r'<form[^>]* action="([^"]+)"')
_INPUT = re.compile(r'<input[^>]* name="([^"]+)"(?:[^>]* value="([^"]*)")?')


def _answer(step: int) -> tuple[str, int]:
    return f"Thé <{step}> & milk", step % 99 + 1


def fill_in(page: str, step: int, *, valid: bool = True) -> dict[str, str]:
    """The page's fields with this step's answers. Hidden ones keep their values, and names may have a prefix."""
    name, quantity = _answer(step)
    answers = {"name": name, "quantity": str(quantity if valid else 100)}
    return {field: answers.get(field.rpartition("-")[2], html.unescape(value)) for field, value in _INPUT.findall(page)}


class Visitor:
    """A new browser that opens the wizard at `path`. It outlives connections, as a browser does."""

    def __init__(self, connection: Connection, path: str, last: int | None = STEPS) -> None:
        self.cookies: dict[str, str] = {}
        self.step = 1
        self._last = last
        self._url, self._page = connection.open(path, self.cookies)
        self._check()

    def answer(self, connection: Connection, *, valid: bool = True) -> float:
        """Submit the form, and return the seconds until the next page has arrived."""
        action = _ACTION.search(self._page)
        url = html.unescape(action[1]) if action else self._url
        form = urlencode(fill_in(self._page, self.step, valid=valid)).encode()
        started = time.perf_counter()
        self._url, self._page = connection.open(url, self.cookies, form)
        seconds = time.perf_counter() - started
        self.step += valid
        self._check()
        return seconds

    def advance(self, connection: Connection, steps: int) -> list[float]:
        return [self.answer(connection) for _ in range(steps)]

    def finish(self, connection: Connection) -> list[float]:
        return self.advance(connection, STEPS + 1 - self.step)

    def _check(self) -> None:
        if self._last is not None and self.step > self._last:
            answers = map(_answer, range(1, self.step))
            expected = [f"{quantity} x {html.escape(name)}" for name, quantity in answers]
            check(re.findall("<li>(.*?)</li>", self._page), expected, "the wizard's summary")
        elif f"<h1>Step {self.step}</h1>" not in self._page:
            raise WrongAnswer(f"expected step {self.step}, got {self._page[-800:]}")


class Turn(NamedTuple):
    """Seconds for one step: the server's CPU, and the time that the visitor waited."""

    cpu: float
    mean: float
    p50: float
    p99: float


def timed(server: Server, steps: Callable[[Connection], Iterable[float]]) -> Turn:
    with Connection(server.port) as connection:
        before = server.cpu()
        waits = list(steps(connection))
        cpu = server.cpu() - before
    return Turn(cpu / len(waits), statistics.fmean(waits), *percentiles(waits))


def percentiles(waits: list[float]) -> tuple[float, float]:
    """p50 and p99."""
    cuts = statistics.quantiles(waits, n=100, method="inclusive")
    return cuts[49], cuts[98]


def wizards(connection: Connection, path: str, seconds: float) -> Iterator[float]:
    """The waits of whole wizards, one new visitor after another, for about this long."""
    deadline = time.monotonic() + seconds
    while True:
        yield from Visitor(connection, path).finish(connection)
        if time.monotonic() > deadline:
            return


@contextmanager
def bystander(server: Server) -> Iterator[list[float]]:
    """The waits of a visitor who goes on answering pages, 5 ms apart, for as long as the block lasts."""
    waits: list[float] = []
    over = threading.Event()

    def visit(visitor: Visitor) -> None:
        with Connection(server.port) as connection:
            while len(waits) < 2 or not over.wait(0.005):
                waits.append(visitor.answer(connection))

    with Connection(server.port) as connection:
        visitor = Visitor(connection, "/endless", last=None)
        visitor.advance(connection, 3)
    with ThreadPoolExecutor(1) as thread:
        visiting = thread.submit(visit, visitor)
        try:
            yield waits
        finally:
            over.set()
        visiting.result()
