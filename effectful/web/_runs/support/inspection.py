"""Looking at stored runs from outside a request. Nothing here resumes a flow or writes to a store."""

import asyncio
import contextlib
import functools
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable, Sequence
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from effectful import Continuation, InvalidContinuation, StaleContinuation
from effectful.stores import StoreUnavailable

from .. import outbox
from ..answers.trails import trail_to
from ..callers import Dependencies
from ..errors import TooNew, in_words
from ..events import receiving
from ..runtime import Runtime
from ..state import Arrival, Ending, Message, Waiting
from ..steps.sealing import DRAWING
from ..storage.ids import ASIDE, RUN
from ..storage.records import FUNCTION, RESULT, START, STATE
from ..storage.run import StoredRun
from .summaries import Summary, summarise

T = TypeVar("T")

_AT_ONCE = 16  # runs in memory, and reads under way


class Served(Protocol):
    """One `Flows` of an app."""

    @property
    def runtime(self) -> Runtime: ...

    def serves(self, run: Summary) -> bool: ...

    def placeholders(self, run: Summary) -> Dependencies: ...


S = TypeVar("S", bound=Served)


class Sealed(NamedTuple):
    run: str
    key: str
    data: bytes

    @property
    def context(self) -> str:
        return f"{self.run} {self.key}"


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


def release_name(function: object) -> str:
    """Without its arguments, which may be a visitor's data."""
    while isinstance(function, functools.partial):
        function = function.func
    return f"{getattr(function, '__qualname__', type(function).__name__)}()"


class Stored(Generic[S]):
    """A run, as one `Flows` sees it. `summary` is None if that one cannot read it."""

    def __init__(self, served: S, run: StoredRun, summary: Summary | None) -> None:
        self.served = served
        self.id, self.version, self.expired = run.id, run.version, run.lapsed
        self.summary = summary
        self._run = run

    async def exists(self) -> bool:
        return bool((await self._run.runtime.store.read(self.id, ())).version)

    def placeholders(self) -> Dependencies:
        assert self.summary
        return self.served.placeholders(self.summary)

    def load(self, sealed: Sealed) -> Any:
        """The value of a record, or an `Obstacle`."""
        with self.placeholders().in_force():
            return tried(lambda: self._run.unseal(sealed.key, sealed.data))

    def dependencies_in(self, sealed: Sealed) -> set[str]:
        """The flow's parameters that loading the record takes from its caller."""
        with self.placeholders().in_force() as lent:
            tried(lambda: self._run.unseal(sealed.key, sealed.data))
        return lent.used

    async def newest(self) -> Sealed | Obstacle | None:
        """What answering its newest page would resume. None if it has no such page, or has just gone."""
        if (summary := self.summary) is None:
            return UNREADABLE
        if summary.finished or not summary.newest or (isinstance(end := self._run.state.phase, Ending) and end.unwound):
            return None
        try:
            newest = await self._run.resumable(summary.newest)
        except (InvalidContinuation, TypeError):
            return UNREADABLE
        if newest is None or newest.continuation is None:
            return Obstacle("it is damaged: its newest page is missing") if await self.exists() else None
        if not self.served.serves(summary):
            return Obstacle("its route is gone")
        return Sealed(self.id, STATE + newest.id, newest.continuation)

    async def continuation(self) -> Continuation | Obstacle | None:
        """The same, loaded."""
        if not isinstance(newest := await self.newest(), Sealed):
            return newest
        k = self.load(newest)
        return k if isinstance(k, Continuation | Obstacle) else UNREADABLE

    async def behind(self) -> AsyncGenerator[Sealed, None]:
        """Each continuation from the newest page back to a commit or an outside hop."""
        page_id = self.summary.newest if self.summary else None
        while page_id and (page := await self._run.resumable(page_id)) and page.continuation:
            yield Sealed(self.id, STATE + page_id, page.continuation)
            page_id = page.page.previous

    async def answered(self) -> AsyncGenerator[Sealed, None]:
        """The continuations of the questions that led to the newest page, the latest first."""
        run = self._run
        for given in reversed(await trail_to(run, await run.read_page(run.state.newest))):
            yield Sealed(self.id, STATE + given.page, await run.read(STATE + given.page) or b"")

    async def arguments(self) -> Sealed | None:
        """Those that it was started with, if they had to be stored."""
        return await self._first_record(START)

    async def function(self) -> Sealed | None:
        """The flow of a child that has no route."""
        return await self._first_record(FUNCTION)

    async def _first_record(self, key: str) -> Sealed | None:
        data = self._run.first_records.get(key) or await self._run.read(key)
        return Sealed(self.id, key, data) if data else None

    def unborn(self) -> "list[Stored[S]]":
        """The children that it has spawned, and that are still in its outbox."""
        found = []
        for message in self._run.state.outbox:
            if message.kind == Message.SPAWN:
                child, status = outbox.spawned(self._run, message)
                child.assume(status)
                found.append(Stored(self.served, child, summarise(child)))
        return found

    async def results(self, names: Iterable[str]) -> list[Sealed]:
        """What its children have returned and it has not yet received. Their ids are among the `names`."""
        run, state = self._run, self._run.state
        ended = {each for each in names if RUN.fullmatch(each)} - state.children.keys() - state.receipts.keys()
        keys = [RESULT + each for each in sorted(ended)]
        records = (await run.runtime.store.read(self.id, keys)).records if keys else ()
        values = [run.unseal(key, data)[1] for key, data in zip(keys, records, strict=True) if data]
        return [Sealed(self.id, RESULT, each) for each in values if each]

    def report(self) -> Obstacle | None:
        """Why its parent could not load what it has returned, if that is still in its outbox."""
        for message in self._run.state.outbox:
            if message.kind == Message.REPORT and message.data:
                value = tried(functools.partial(self._run.runtime.unseal, message.target, RESULT, message.data))
                return value if isinstance(value, Obstacle) else None
        return None

    def releases(self) -> list[Sealed]:
        """For each hold, its function and the bindings for that."""
        return [Sealed(self.id, DRAWING, hold.release) for hold in self._run.state.holds.values()]

    async def arrival(self) -> Arrival | None:
        """The event that has been sent and that it has not yet gone on from, if any."""
        state = self._run.state
        if isinstance(state.phase, Waiting):
            arrivals = await receiving.arrivals(self._run, state.phase, writing=False)
            return min(arrivals, key=lambda each: each.at, default=None)
        return state.cause.arrival if state.cause else None

    def value(self, arrival: Arrival) -> object:
        """Or an `Obstacle`."""
        return tried(lambda: receiving.value_of(self._run, arrival)) if arrival.data else None

    def given(self, arrival: Arrival) -> Summary:
        """It is overdue if that has been there for long."""
        return summarise(self._run, event_at=arrival.at)


async def find(app: Sequence[S], run_id: str, *, expired: bool | None = None) -> Stored[S] | None:
    """The run as its owner sees it. Several `Flows` may share a store, each with its own secret and routes."""
    best = None
    for served in app:
        run = StoredRun(served.runtime, run_id)
        try:
            if await run.find() is None or expired not in (None, run.lapsed):
                continue
            ours = served.serves(summary := summarise(run))
        except Exception as error:
            if isinstance(error, StoreUnavailable) and not isinstance(error, TooNew):
                raise
            best = best or Stored(served, run, None)
            continue
        if ours:
            return Stored(served, run, summary)
        if best is None or best.summary is None:
            best = Stored(served, run, summary)
    return best


async def survey(
    app: Sequence[S], examine: Callable[[Stored[S]], Awaitable[T]], *, expired: bool, at_once: int = _AT_ONCE
) -> AsyncGenerator[T, None]:
    """`examine` of each live or each expired run, a few at a time, so that memory does not grow with the store."""

    async def one(served: S, run_id: str) -> list[T]:
        stored = await find(app, run_id, expired=expired)
        return [await examine(stored)] if stored and stored.served is served else []

    for served in app:
        async with contextlib.aclosing(served.runtime.store.scan(expired=expired)) as ids:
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
