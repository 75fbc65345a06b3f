"""The worker under test. It takes over a `Flows`, does what is due when it is told to, and can be killed."""

import asyncio
import contextlib
import contextvars
import dataclasses
import secrets
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Mapping
from typing import Any, TypeVar, cast

from ..web._flows import Flows
from ..web._http.callers import Host
from ..web._http.offers import Offer
from ..web._http.pages.templating import Templates
from ..web._http.routes.refusals import as_flow_error
from ..web._runs.background import sweeping
from ..web._runs.background.attending import ring
from ..web._runs.background.worker import Worker
from ..web._runs.engine import Caller, Engine, Loan
from ..web._runs.errors import Refusal
from ..web._runs.limits import Limits
from ..web._runs.storage.alarms import Alarm
from ..web._runs.storage.ids import ALARM, ASIDE
from ..web._runs.storage.records import PAGE
from ..web._runs.storage.run import Run
from ..web._runs.storage.vault import Vault
from ._callers import Offered, Undrawn
from ._lifeline import Ground, Killed, Lifeline

T = TypeVar("T")

_PARTS = ("_vault", "_settings", "_engine", "_worker")


class _Idle(Worker):
    def start(self, delay: float = 0) -> None:
        """Nothing happens behind the test's back."""


class _Engine(Engine):
    inside = 0
    """How many pieces of the app's code are under way."""

    async def within(self, run: Run, caller: Caller, work: Callable[[Loan], Awaitable[T]]) -> T:
        self.inside += 1
        try:
            return await super().within(run, caller, work)
        finally:
            self.inside -= 1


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
    ) -> None:
        self.flows = flows
        self.ground = ground
        self.undrawn = Undrawn(flows._settings.templates, checked=has_templates)
        self.files: dict[str, bytes] = {}
        self.errors: list[BaseException] = []
        self.doom: bool | None = None
        """If the worker is to die: whether that is after a commit."""
        self.secret: str | list[str] = secrets.token_urlsafe(32)
        self._shared = shared
        self._around = around or flows._engine.around
        self._limits = limits or flows._vault.limits
        self._own = {name: getattr(flows, name) for name in _PARTS}
        self._offers = [Offered(each, shared) for each in flows._settings.offers]
        self._open = True
        self.restart()

    def restart(self) -> None:
        """As a new process, which remembers nothing."""
        self._lifeline = Lifeline(self.ground, self._writing)
        own, clock = self._own["_settings"], self.ground.clock
        vault = Vault(self._lifeline, self.secret, self._limits, own.vault.background, clock, self.errors.append)
        self.settings = dataclasses.replace(
            own,
            vault=vault,
            templates=cast(Templates, self.undrawn),
            base_url=own.base_url or "http://testserver",
            offers=self._offers,
        )
        self.engine = _Engine(vault, Host(self.settings), self._around)
        vars(self.flows).update(zip(_PARTS, (vault, self.settings, self.engine, _Idle(self.engine, None)), strict=True))

    def close(self) -> None:
        self._open = False
        vars(self.flows).update(self._own)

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
        self.doom = None
        self.restart()
        return Killed()

    async def _writing(self, run_id: str, records: Mapping[str, object]) -> None:
        """Between a step's code and its write, no block of the app's is open that could clean up on the way out."""
        if self.doom is not None and not self.engine.inside and any(key.startswith(PAGE) for key in records):
            await (run := Run(self.engine.vault, run_id)).find()
            if run.status.pending or not self.doom:
                raise self.kill()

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

    async def advance(self, seconds: float) -> None:
        until = self.ground.clock() + seconds
        while self.ground.clock.tick(until):
            await self.settle()

    async def settle(self) -> None:
        """Do all that is due now, without the bindings of the test."""
        if not self.engine.inside:
            while await _apart(self.look()):
                pass

    async def look(self) -> bool:
        """One pass over what has expired. Whether it has changed anything."""
        engine, before = self.engine, self.ground.changes
        async for each in engine.vault.store.scan(expired=True):
            self.ground.wanted.clear()
            if each.startswith(ALARM) and engine.vault.background:
                await ring(engine, Alarm.named(each))
            elif each.startswith(ASIDE):
                await sweeping.remove_aside(engine, each)
            else:
                await sweeping.remove(engine, each)
        return self.ground.changes != before


def _apart(work: Coroutine[Any, Any, T]) -> Awaitable[T]:
    return asyncio.create_task(work, context=contextvars.Context())
