"""Holding a claim for as long as the work takes."""

import asyncio
import contextlib
import contextvars

from effectful.stores import Claim, StoreUnavailable

from .vault import Vault


class Lease:
    """A claim that is renewed in the background until the `async with` block ends, and then given up."""

    def __init__(self, vault: Vault, claim: Claim) -> None:
        self.claim = claim
        self.held = True  # cleared by whoever releases the claim as part of a write
        self._store = vault.store
        self._batches = vault.young_leases
        self._seconds = vault.limits.claim
        self._renewing: asyncio.Task[None] | None = None

    async def __aenter__(self) -> "Lease":
        # Most steps are over before the first renewal. They share one timer, and never pay for a task.
        loop = asyncio.get_running_loop()
        batch = self._batches.get(loop)
        if batch is None:
            batch = self._batches[loop] = set()
            loop.call_later(self._seconds / 4, self._start_renewing, context=contextvars.Context())
        self._batch = batch
        batch.add(self)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._batch.discard(self)
        if self._renewing:
            self._renewing.cancel()
        if self.held:
            with contextlib.suppress(StoreUnavailable):  # then it lapses by itself
                await self._store.renew(self.claim, 0)

    async def renew(self) -> bool:
        return await self._store.renew(self.claim, self._seconds)

    def _start_renewing(self) -> None:
        for lease in self._batches.pop(asyncio.get_running_loop()):
            lease._renewing = asyncio.create_task(lease._keep_renewing())

    async def _keep_renewing(self) -> None:
        while True:
            with contextlib.suppress(StoreUnavailable):
                if not await self.renew():
                    return
            await asyncio.sleep(self._seconds / 4)
