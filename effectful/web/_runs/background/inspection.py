"""Looking at stored runs from outside a request. Nothing here resumes a flow or writes to a store."""

import asyncio
import contextlib
import re
from collections.abc import AsyncGenerator, Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from effectful import Continuation, InvalidContinuation, StaleContinuation

from ..engine import Engine, Loan
from ..storage.ids import ASIDE
from ..storage.records import PAGE, STATE, Status
from ..storage.run import Run

T = TypeVar("T")

_AT_ONCE = 16  # runs in memory, and reads under way
_UNREADABLE = "it cannot be read: its secret is not among the app's, or it is damaged or from a later release"


@dataclass
class Served:
    """One `Flows`, and the paths at which the app serves it. `paths` is None if they are not known."""

    engine: Engine
    paths: set[str] | None

    def serves(self, path: str) -> bool:
        return self.paths is None or path in self.paths or _shape(path) in map(_shape, self.paths)


def _shape(path: str) -> str:
    """What of a route shows in its pages' addresses: neither its parameters' names nor a last slash."""
    return re.sub(r"\{[^}]*\}", "{}", path).rstrip("/")


class Obstacle(NamedTuple):
    """Why the code at hand cannot resume a page."""

    reason: str


@dataclass
class Stored:
    """A run, as one `Flows` sees it. `status` is None if that one cannot read it."""

    served: Served
    run: Run
    expired: bool
    status: Status | None

    async def newest(self) -> Continuation | Obstacle | None:
        """What answering its newest page would resume. None if that page is the last, or the run has just gone."""
        if self.status is None:
            return Obstacle(_UNREADABLE)
        key = STATE + self.status.newest
        (state,) = (await self.run.vault.store.read(self.run.id, [key])).records
        if state is not None and not self.served.serves(self.status.route):
            return Obstacle("its route is gone")
        return None if state is None else self._load(key, state)

    async def obstacle_behind(self) -> Obstacle | None:
        """The first obstacle on the way back from the newest page, which ends at a commit or an outside hop."""
        page_id = self.status.newest if self.status else None
        while page_id is not None:
            keys = (PAGE + page_id, STATE + page_id)
            page, state = (await self.run.vault.store.read(self.run.id, keys)).records
            if page is None or state is None:
                break
            if isinstance(loaded := self._load(keys[1], state), Obstacle):
                return loaded
            page_id = self.run.page(page_id, page).previous
        return None

    def _load(self, key: str, state: bytes) -> Continuation | Obstacle:
        try:
            with Loan(values=None).in_force():
                k: Continuation = self.run.unseal(key, state)
        except InvalidContinuation:
            return Obstacle(_UNREADABLE)
        except StaleContinuation as error:
            return Obstacle(str(error))
        return k


async def find(app: Sequence[Served], run_id: str, *, expired: bool) -> Stored | None:
    """The run as its owner sees it. Several `Flows` may share a store, each with its own secret and routes."""
    best = None
    for served in app:
        run = Run(served.engine.vault, run_id)
        try:
            if await run.find() is None or run.lapsed != expired:
                continue
        except InvalidContinuation:
            best = best or Stored(served, run, expired, None)
            continue
        if served.serves(run.status.route):
            return Stored(served, run, expired, run.status)
        if best is None or best.status is None:
            best = Stored(served, run, expired, run.status)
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
