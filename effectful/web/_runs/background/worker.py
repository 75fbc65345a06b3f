"""The work of a `Flows` that outlives a request: steps whose client has gone, what falls due, and sweeping."""

import asyncio
import contextlib
import contextvars
import random
import sys
import time
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from effectful.stores import Notifying, StoreUnavailable

from ..legacy import upgrading
from ..runtime import Runtime, log
from ..support.census import Census
from .polling import DUE, Poller
from .sweeping import forbidden, sweep_each

T = TypeVar("T")

_BATCH = 100
_BETWEEN_BATCHES = 0.05


class Worker:
    def __init__(self, runtime: Runtime, sweep_every: float | None, working: bool) -> None:
        self._working = working
        self.runtime = runtime
        runtime.announce, runtime.has_worker = self.announce, self.is_polling
        self._poller: Poller | None = None
        self._census: Census | None = None
        self._every = sweep_every
        self._has_swept = False
        self._due = time.monotonic() + min(sweep_every or 0, 1.0)
        self._loop: asyncio.AbstractEventLoop | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._tasks: set[asyncio.Task[Any]] = set()

    def _keep(self, task: asyncio.Task[T]) -> asyncio.Task[T]:
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def shield(self, step: Coroutine[Any, Any, T], begun: Callable[[], bool] = lambda: True) -> T:
        """Run a step to its end even if the request is cancelled, so that a retry finds its outcome."""
        if sys.version_info >= (3, 12) and (loop := asyncio.get_running_loop()).get_task_factory() is None:
            task = asyncio.Task(step, loop=loop, eager_start=True)  # on SQLite most steps never wait
            if task.done():
                return task.result()
            self._keep(task)
        else:
            task = self._keep(asyncio.create_task(step))
        try:
            return await asyncio.shield(task)
        except asyncio.CancelledError:
            task.add_done_callback(_report)
            if not begun():
                task.cancel()
            raise

    @property
    def running(self) -> bool:
        return self._loop is asyncio.get_running_loop()

    def start(self, delay: float = 0) -> None:
        """Every request calls this, since an app may have no lifespan, and tests may use a new loop each time."""
        if self._working and not self.running and not forbidden.is_set():
            self._loop = asyncio.get_running_loop()
            self._census = Census(self.runtime)
            if self._every is not None:
                self._schedule()
            if self.runtime.background:
                self._poller = Poller(self.runtime, delay)

    def is_polling(self) -> bool:
        return self._poller is not None and self.running

    async def announce(self) -> None:
        """Have what is due now seen to before the next look at the store."""
        if self._poller and self.running:
            self._poller.poke()
        elif isinstance(store := self.runtime.given_store, Notifying):
            with contextlib.suppress(StoreUnavailable):
                await store.notify(DUE)

    def _schedule(self) -> None:
        if self._loop is asyncio.get_running_loop():
            delay = max(self._due - time.monotonic(), 0)
            self._timer = self._loop.call_later(
                delay, lambda: self._keep(asyncio.create_task(self._sweep())), context=contextvars.Context()
            )

    async def _sweep(self) -> None:
        pause = (self._every or 0) * random.uniform(0.75, 1)  # workers that started together drift apart
        self._due = time.monotonic() + pause
        try:
            await self._sweep_in_batches()
            if not self._has_swept:
                self._has_swept = True
                await upgrading.warn_of_old_runs(self.runtime)
        except StoreUnavailable as error:
            log.warning("sweeping is put off, because the store is unavailable: %s", error)
        except Exception:
            log.exception("sweeping failed")
        self._due = time.monotonic() + pause
        self._schedule()

    async def _sweep_in_batches(self) -> None:
        """Pausing leaves the worker and the store to requests, however much has expired."""
        seen = 0
        async with contextlib.aclosing(sweep_each(self.runtime, chores=self._poller is None)) as results:
            async for _ in results:
                if self._loop is not asyncio.get_running_loop():  # shutting down
                    return
                seen += 1
                if seen % _BATCH == 0:
                    await asyncio.sleep(_BETWEEN_BATCHES)

    async def aclose(self) -> None:
        """Stop looking for work, and wait for what is running."""
        census, self._census = self._census if self.running else None, None
        poller, self._loop, self._poller = self._poller if self.running else None, None, None
        self.runtime.closing = True
        if self._timer:
            self._timer.cancel()
        if poller:
            await poller.aclose()
        if census:
            await census.aclose()
        loop = asyncio.get_running_loop()
        if running := [task for task in self._tasks if task.get_loop() is loop]:
            await asyncio.wait(running)
        self.runtime.closing = False


def _report(task: asyncio.Task[Any]) -> None:
    if not task.cancelled() and task.exception():
        log.error("a step failed after its request had been cancelled", exc_info=task.exception())
