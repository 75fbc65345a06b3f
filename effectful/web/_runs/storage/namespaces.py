"""One app's part of a store that several share: its ids and queues have a prefix."""

import contextlib
import hashlib
from collections.abc import AsyncGenerator, Collection, Mapping, Sequence
from typing import Any

from effectful.stores import Claim, Snapshot
from effectful.stores._indexing import Due, Index, IndexedStore, Taken

from .ids import NAMED


class Namespace:
    """Labels need no prefix, since the app's name is a part of the key that they are digested with."""

    def __init__(self, store: IndexedStore, name: str) -> None:
        self._store = store
        self._prefix = NAMED + hashlib.blake2b(name.encode(errors="surrogatepass"), digest_size=6).hexdigest()

    def _claim(self, claim: Claim) -> Claim:
        return claim._replace(run=self._prefix + claim.run)

    async def read(self, run: str, keys: Sequence[str]) -> Snapshot:
        return await self._store.read(self._prefix + run, keys)

    async def write(
        self,
        run: str,
        version: int,
        records: Mapping[str, bytes | None],
        *,
        claim: Claim | None = None,
        index: Index | None = None,
        **options: Any,
    ) -> bool:
        if index and index.due:
            index = index._replace(due=Due(self._prefix + index.due.queue, index.due.seconds))
        claim = claim and self._claim(claim)
        return await self._store.write(self._prefix + run, version, records, claim=claim, index=index, **options)

    async def claim(self, claim: Claim, version: int, seconds: float, *, expired: bool = False) -> bool:
        return await self._store.claim(self._claim(claim), version, seconds, expired=expired)

    async def renew(self, claim: Claim, seconds: float) -> bool:
        return await self._store.renew(self._claim(claim), seconds)

    async def delete(self, run: str) -> None:
        await self._store.delete(self._prefix + run)

    async def scan(self, *, expired: bool) -> AsyncGenerator[str, None]:
        async with contextlib.aclosing(self._store.scan(expired=expired)) as ids:
            async for each in ids:
                if each.startswith(self._prefix):
                    yield each.removeprefix(self._prefix)

    async def take(
        self,
        queue: str,
        key: str,
        holder: str,
        seconds: float,
        keys: Sequence[str],
        *,
        limit: int,
        skip: Collection[str] = (),
    ) -> list[Taken]:
        skipped = [self._prefix + each for each in skip]
        taken = await self._store.take(self._prefix + queue, key, holder, seconds, keys, limit=limit, skip=skipped)
        return [each._replace(run=each.run.removeprefix(self._prefix)) for each in taken]

    async def find(self, labels: Collection[str], *, limit: int, before: str | None = None) -> list[str]:
        found = await self._store.find(labels, limit=limit, before=before and self._prefix + before)
        return [each.removeprefix(self._prefix) for each in found]

    async def wake(self, labels: Collection[str], queue: str) -> int:
        return await self._store.wake(labels, self._prefix + queue)

    async def aclose(self) -> None:
        await self._store.aclose()
