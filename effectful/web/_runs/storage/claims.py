"""Holding claims for as long as the work takes, and waiting for those who have them."""

import asyncio
import contextlib
import contextvars
import random
import time
from collections.abc import Iterable

from effectful.stores import Claim, StoreUnavailable

from ..errors import Busy
from ..runtime import Runtime
from .ids import random_text


class Claims:
    """Those of one piece of work. They are renewed until the `async with` block ends, and then given up."""

    def __init__(self, runtime: Runtime, seconds: float, *taken: Claim) -> None:
        self.held = {claim.key: claim for claim in taken}
        self.seconds = seconds
        self._runtime = runtime
        self._renewing: asyncio.Task[None] | None = None

    def __contains__(self, key: object) -> bool:
        return key in self.held

    @property
    def fence(self) -> Claim | None:
        """The first, which each write checks. The others are checked when somebody else has written."""
        return next(iter(self.held.values()), None)

    async def take(self, run_id: str, version: int, keys: Iterable[str], *, expired: bool = False) -> bool:
        """False if somebody has one of them, or if the run is no longer at that version."""
        for key in keys:
            if key not in self.held:
                claim = Claim(run_id, key, random_text(9))
                if not await self._runtime.store.claim(claim, version, self.seconds, expired=expired):
                    return False
                self.held[key] = claim
        return True

    async def renew(self) -> bool:
        """Whether all are still held."""
        return all([await self._runtime.store.renew(claim, self.seconds) for claim in list(self.held.values())])

    async def give_up(self) -> None:
        while self.held:
            with contextlib.suppress(StoreUnavailable):  # then it lapses by itself
                await self._runtime.store.renew(self.held.popitem()[1], 0)

    async def __aenter__(self) -> "Claims":
        # Most work is over before the first renewal. It shares one timer, and never pays for a task.
        loop, batches = asyncio.get_running_loop(), self._runtime.young_claims
        batch = batches.get(loop)
        if batch is None or self.seconds < self._runtime.limits.claim:
            batch = batches[loop] = set()
            delay = min(self.seconds, self._runtime.limits.claim) / 4
            loop.call_later(delay, self._start_renewing, batch, context=contextvars.Context())
        self._batch = batch
        batch.add(self)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._batch.discard(self)
        if self._renewing:
            self._renewing.cancel()
        if self.held:
            await self.give_up()

    def _start_renewing(self, batch: "set[Claims]") -> None:
        loop, batches = asyncio.get_running_loop(), self._runtime.young_claims
        if batches.get(loop) is batch:
            del batches[loop]
        for claims in batch:
            claims._renewing = asyncio.create_task(claims._keep_renewing())

    async def _keep_renewing(self) -> None:
        while True:
            with contextlib.suppress(StoreUnavailable):
                await self.renew()
            await asyncio.sleep(self.seconds / 4)


class Patience:
    def __init__(self, seconds: float) -> None:
        self._until = time.monotonic() + seconds
        self._pause = 0.005

    async def wait(self) -> None:
        if time.monotonic() >= self._until:
            raise Busy("Your answer is still being worked on. Sending it again will not repeat it.")
        await asyncio.sleep(self._pause * random.uniform(0.5, 1))
        self._pause = min(self._pause * 2, 0.25)
