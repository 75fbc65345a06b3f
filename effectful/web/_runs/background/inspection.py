"""Looking at stored runs from outside a request. Nothing here resumes a flow or writes to a store."""

import asyncio
import contextlib
import functools
import re
from collections.abc import AsyncGenerator, Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from effectful import Continuation, InvalidContinuation, StaleContinuation
from effectful.stores import StoreUnavailable

from ..engine import Engine, Loan
from ..steps.sealing import opened
from ..storage.ids import ASIDE
from ..storage.records import PAGE, STATE, Status
from ..storage.run import Run, TooNew

T = TypeVar("T")

_AT_ONCE = 16  # runs in memory, and reads under way


@dataclass
class Served:
    """One `Flows`, and the paths at which the app serves it. `paths` is None if they are not known."""

    engine: Engine
    paths: set[str] | None
    loan: Callable[[Status], Loan]
    """A run's flow, with placeholders for its dependencies."""

    def serves(self, status: Status) -> bool:
        if self.paths is None or not has_route(status):
            return True
        shapes = set(map(_shape, self.paths))
        return any(_shape(path) in shapes for path in (status.route, *status.home[:1]))


def has_route(status: Status) -> bool:
    return not status.home or bool(status.home[0])


@functools.cache
def _shape(path: str) -> str:
    """What of a route shows in its pages' addresses: neither its parameters' names nor a last slash."""
    return re.sub(r"\{[^}]*\}", "{}", path).rstrip("/")


class Obstacle(NamedTuple):
    """Why the code at hand cannot use a record."""

    reason: str
    stale: bool = False
    """The code has changed, which is the one obstacle that a visitor may get round."""


UNREADABLE = Obstacle("it cannot be read: its secret is not among the app's, or it is damaged or from a later release")


def tried(load: Callable[[], T]) -> T | Obstacle:
    """Loading imports the app's modules and calls its `__setstate__` methods, which may raise anything."""
    try:
        return load()
    except KeyboardInterrupt:
        raise
    except InvalidContinuation:
        return UNREADABLE
    except StaleContinuation as error:
        return Obstacle(str(error), stale=True)
    except BaseException as error:
        return Obstacle(f"loading it raised {in_words(error)}")


def in_words(error: BaseException) -> str:
    try:
        text = str(error)
    except (Exception, SystemExit):
        text = ""
    return f"{type(error).__name__}: {text}".removesuffix(": ")


@dataclass
class Stored:
    """A run, as one `Flows` sees it. `status` is None if that one cannot read it."""

    served: Served
    run: Run
    expired: bool
    status: Status | None

    async def newest(self) -> Continuation | Obstacle | None:
        """What answering its newest page would resume. None if it has no such page, or has just gone."""
        if (status := self.status) is None:
            return UNREADABLE
        if status.finished or not status.newest:
            return None
        keys = PAGE + status.newest, STATE + status.newest
        version, _, (page, state) = await self.run.vault.store.read(self.run.id, keys)
        if not version:
            return None
        if page is None or state is None:
            return Obstacle("it is damaged: its newest page is missing")
        if not self.served.serves(status):
            return Obstacle("its route is gone")
        unpacked = tried(lambda: self.run.page(status.newest, page))
        k = unpacked if isinstance(unpacked, Obstacle) else self.load(keys[1], state)
        return k if isinstance(k, Continuation | Obstacle) else UNREADABLE

    async def behind(self) -> AsyncGenerator[tuple[str, bytes], None]:
        """The key and bytes of each continuation from the newest page back to a commit or an outside hop."""
        page_id = self.status.newest if self.status else None
        while page_id is not None:
            keys = (PAGE + page_id, STATE + page_id)
            page, state = (await self.run.vault.store.read(self.run.id, keys)).records
            if page is None or state is None:
                break
            yield keys[1], state
            page_id = self.run.page(page_id, page).previous

    def load(self, key: str, data: bytes) -> Any:
        """The value of a record, or an `Obstacle`."""
        with self.served.loan(self.run.status).in_force():
            return tried(lambda: self.run.unseal(key, data))

    def release(self, hold: str) -> Any:
        """What would release a hold, or an `Obstacle`."""
        status = self.run.status
        return tried(lambda: opened(self.run, status.holds[hold][0], self.served.loan(status))[0])


async def find(app: Sequence[Served], run_id: str, *, expired: bool | None = None) -> Stored | None:
    """The run as its owner sees it. Several `Flows` may share a store, each with its own secret and routes."""
    best = None
    for served in app:
        run = Run(served.engine.vault, run_id)
        try:
            if await run.find() is None or expired not in (None, run.lapsed):
                continue
            ours = served.serves(run.status)
        except Exception as error:
            if isinstance(error, StoreUnavailable) and not isinstance(error, TooNew):
                raise
            best = best or Stored(served, run, run.lapsed, None)
            continue
        if ours:
            return Stored(served, run, run.lapsed, run.status)
        if best is None or best.status is None:
            best = Stored(served, run, run.lapsed, run.status)
    return best


async def survey(
    app: Sequence[Served], examine: Callable[[Stored], Awaitable[T]], *, expired: bool, at_once: int = _AT_ONCE
) -> AsyncGenerator[T, None]:
    """`examine` of each live or each expired run, a few at a time, so that memory does not grow with the store."""

    async def one(served: Served, run_id: str) -> list[T]:
        stored = await find(app, run_id, expired=expired)
        return [await examine(stored)] if stored and stored.served is served else []

    for served in app:
        async with contextlib.aclosing(served.engine.vault.store.scan(expired=expired)) as ids:
            while batch := await _take(ids, at_once):
                for results in await asyncio.gather(*(one(served, each) for each in batch), return_exceptions=True):
                    if isinstance(results, BaseException):
                        raise results
                    for result in results:
                        yield result


async def _take(ids: AsyncGenerator[str, None], count: int) -> list[str]:
    taken: list[str] = []
    while len(taken) < count and (run_id := await anext(ids, None)) is not None:
        if not run_id.startswith(ASIDE):
            taken.append(run_id)
    return taken
