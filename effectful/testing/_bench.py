"""The worker under test. It takes over a `Flows`, does what is due when it is told to, and can be killed."""

import asyncio
import contextlib
import contextvars
import dataclasses
import secrets
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Mapping
from typing import Any, TypeVar, cast

from ..web import Flows
from ..web._http.hosting import Host
from ..web._http.offers import Offer
from ..web._http.pages.templating import Templates
from ..web._http.routes.refusals import as_flow_error
from ..web._runs import Engine, Limits, Refusal, Summary
from ._callers import Offered, Undrawn
from ._lifeline import Ground, Killed, Lifeline
from ._watch import TransactionFailed, Watch

T = TypeVar("T")

_IN_AN_INSTANT = 100_000


class Bench:
    def __init__(
        self,
        flows: Flows,
        ground: Ground,
        shared: Callable[[], Mapping[str, object]],
        around: Callable[[], Any] | None,
        limits: Limits | None,
        *,
        has_templates: bool,
        app: object,
    ) -> None:
        self.flows = flows
        self.ground = ground
        self.undrawn = Undrawn(flows._settings.templates, checked=has_templates)
        self.files: dict[str, bytes] = {}
        self.errors: list[BaseException] = []
        self.secret: str | list[str] = secrets.token_urlsafe(32)
        self._shared = shared
        self._own = flows._settings
        self._own_app = self._own.app
        self._own.app = app or self._own_app  # where an added flow looks for its route
        self._around = around or self._own.engine.runtime.around
        self._limits = limits or self._own.engine.limits
        self._offers: list[Offer] = [Offered(each, shared, solving=app is not None) for each in self._own.offers]
        self._open = True
        self._summaries: dict[str, tuple[int, Summary | None]] = {}
        self.watch = Watch(self.kill, has_around_step=self._around is not None)
        self.restart()

    def restart(self) -> None:
        """As a new process, which remembers nothing."""
        self._lifeline = Lifeline(self.ground)
        self.settings = dataclasses.replace(
            self._own,
            templates=cast(Templates, self.undrawn),
            base_url=self._own.base_url or "http://testserver",
            offers=self._offers,
        )
        runtime = dataclasses.replace(
            self._own.engine.runtime,
            given_store=self._lifeline,
            given_secret=self.secret,
            limits=self._limits,
            host=Host(self.settings),
            around=self._around,
            name=None,
            now=self.ground.clock,
            on_error=self._note_error,
            observer=self.watch,
        )
        self.engine = self.settings.engine = Engine(runtime, None, working=False)
        self.flows._settings = self.settings

    def close(self) -> None:
        self._open = False
        self._own.app = self._own_app
        self.flows._settings = self._own

    def offer(self, flow: Callable[..., Any]) -> None:
        """Give the flow a route, if the app has not."""
        if callable(flow) and not any(each.flow == flow for each in self._offers):
            name = getattr(flow, "__name__", "flow")
            taken = any(each.path == f"/{name}" for each in self._offers)
            path = f"/{name}-{len(self._offers)}" if taken else f"/{name}"
            self._offers.append(Offered(Offer(flow, path, name), self._shared))

    # Crashes

    def kill(self) -> Killed:
        self._lifeline.cut()
        self.ground.is_stirred = True
        self.restart()
        return Killed()

    def _note_error(self, error: BaseException) -> None:
        if not TransactionFailed.is_behind(error):
            self.errors.append(error)

    # Runs

    async def summaries(self) -> list[Summary]:
        """Of the runs that are stored, in the order of their starts, each as it was at its last write."""
        for run_id, writes in self.ground.runs.items():
            if run_id not in self._summaries or self._summaries[run_id][0] != writes:
                self._summaries[run_id] = writes, await self.engine.summary(run_id)
        return [each for run_id in self.ground.runs if (each := self._summaries[run_id][1])]

    # Work

    @contextlib.asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """Around each thing that a test does. What is due is done before it and after it."""
        if not self._open:
            raise RuntimeError("the driver's `async with` block has ended")
        await self.settle()
        self.ground.wanted.clear()
        try:
            yield
        except Refusal as refusal:
            raise as_flow_error(refusal) from refusal.__cause__
        await self.settle()
        self.raise_errors()

    def raise_errors(self) -> None:
        if self.errors:
            first, *others = self.errors
            self.errors.clear()
            first.add_note("This was raised in work without a request.")
            for other in dict.fromkeys(map(repr, others)):
                first.add_note(f"Later: {other}")
            raise first

    def seconds_until(self, due: float) -> float:
        """What is due and has not been done is behind the claim of a dead worker."""
        return seconds if (seconds := due - self.ground.clock()) > 0 else self._limits.claim

    async def advance(self, seconds: float) -> None:
        until = self.ground.clock() + seconds
        while self.ground.clock.tick(until):
            self.ground.is_stirred = True
            await self.settle()

    async def settle(self) -> None:
        """Do all that is due now, without the bindings of the test."""
        if self.engine.runtime.inside:
            return
        for _ in range(_IN_AN_INSTANT):
            if not self.ground.may_have_work() or not await _apart(self.look()):
                return
        raise RuntimeError(f"{_IN_AN_INSTANT:,} steps have run without any time passing. Does a loop sleep for zero?")

    async def look(self) -> bool:
        """One pass over what is due. Whether it has changed anything."""
        before = self.ground.changes
        self.ground.is_stirred = False
        await self.engine.catch_up()
        self.ground.is_stirred |= self._lifeline.has_claims or self.ground.changes != before
        return self.ground.changes != before


def _apart(work: Coroutine[Any, Any, T]) -> Awaitable[T]:
    return asyncio.create_task(work, context=contextvars.Context())
