"""Counting the stuck runs now and then, for the gauge."""

import asyncio
import contextvars

from effectful.stores import StoreUnavailable

from ..runtime import Runtime, log
from . import finding
from .metrics import Instruments, instruments

EVERY = 30.0

_AT_MOST = 1000


class Census:
    """It lives on one event loop, and reads the store only while a meter provider is set."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._counting: asyncio.Task[None] | None = None
        self._look_after(min(EVERY, 1))

    def _look_after(self, seconds: float) -> None:
        self._timer = asyncio.get_running_loop().call_later(seconds, self._look, context=contextvars.Context())

    def _look(self) -> None:
        if (meters := instruments()) and (self._counting is None or self._counting.done()):
            self._counting = asyncio.create_task(self._count(meters))
        self._look_after(EVERY)

    async def _count(self, meters: Instruments) -> None:
        try:
            await self._runtime.unlock()
            found = await finding.find_some(self._runtime, finding.Query(state="stuck"), None, _AT_MOST, _AT_MOST)
        except Exception as error:
            meters.stuck.pop(self, None)  # no figure is better than an old one
            if not isinstance(error, StoreUnavailable):
                log.exception("the stuck runs could not be counted")
        else:
            meters.stuck[self] = self._runtime.name, len(found.runs)

    async def aclose(self) -> None:
        self._timer.cancel()
        if self._counting:
            await self._counting
        if meters := instruments():
            meters.stuck.pop(self, None)
