"""Taking claims, and waiting for those who have them."""

import asyncio
import contextlib
import random
import time
from collections.abc import Iterable

from ..errors import Busy
from ..storage.leases import Lease
from ..storage.run import Run


class Claims:
    """The leases of one piece of work, by key. Leaving the block gives them all up."""

    def __init__(self, run: Run) -> None:
        self.leases: dict[str, Lease] = {}
        self._run = run

    async def take(self, keys: Iterable[str]) -> bool:
        """False if somebody has one of them, or if the run has changed since it was loaded."""
        for key in keys:
            if key not in self.leases:
                if (lease := await self._run.claim(key)) is None:
                    return False
                self.leases[key] = await lease.__aenter__()
        return True

    async def __aenter__(self) -> "Claims":
        return self

    async def __aexit__(self, *_: object) -> None:
        if len(self.leases) == 1:
            return await self.leases.popitem()[1].__aexit__()
        async with contextlib.AsyncExitStack() as stack:
            for lease in self.leases.values():
                stack.push_async_exit(lease)


class Patience:
    def __init__(self, seconds: float) -> None:
        self._until = time.monotonic() + seconds
        self._pause = 0.005

    async def wait(self) -> None:
        if time.monotonic() >= self._until:
            raise Busy("Your answer is still being worked on. Sending it again will not repeat it.")
        await asyncio.sleep(self._pause * random.uniform(0.5, 1))
        self._pause = min(self._pause * 2, 0.25)
