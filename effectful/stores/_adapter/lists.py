"""Each label's list of runs: one entry, whose records are the pages of a tree. It expires only when it is empty."""

import asyncio
import random
import weakref
from collections.abc import AsyncGenerator, Callable, Mapping
from typing import NamedTuple

from .._common import LAST_ID
from .._protocol import Claim, Snapshot, Store, StoreUnavailable
from .ids import LIST, digest, new_token
from .tree import ROOT, Path

_CENTURY = 100 * 365 * 86400.0
_REMOVAL_SECONDS = 30.0
_TRIES = 400  # Long enough for the claim of a worker that died in a removal to lapse.


class Listing(NamedTuple):
    label: str
    run: str
    token: str
    """Of the write that gave the label. So removing an old listing never removes a new one."""

    @property
    def member(self) -> str:
        return f"{self.run}\0{self.token}"


class Lists:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._turns: weakref.WeakValueDictionary[object, asyncio.Lock] = weakref.WeakValueDictionary()

    async def add(self, listing: Listing) -> None:
        await self._change(listing, Path.add)

    async def remove(self, listing: Listing) -> None:
        await self._change(listing, Path.remove)

    async def descending(self, label: str, before: str | None) -> AsyncGenerator[Listing, None]:
        bound = LAST_ID if before is None else before
        while True:
            _, path = await self._read(_entry(label), bound, below=True)
            for member in path.lesser():
                yield Listing(label, *member.rsplit("\0", 1))
            if path.least is None:
                return
            bound = path.least

    async def sweep(self, entry: str) -> bool:
        """Delete a list if it has expired. The claim keeps anybody from deleting a new one in its place."""
        version, expired, _ = await self._store.read(entry, ())
        claim = Claim(entry, "sweep", new_token())
        if swept := expired and await self._store.claim(claim, version, _REMOVAL_SECONDS, expired=True):
            await self._store.delete(entry)
        return swept

    async def _change(self, listing: Listing, change: Callable[[Path], Mapping[str, bytes | None]]) -> None:
        entry = _entry(listing.label)
        async with self._turns.setdefault((asyncio.get_running_loop(), entry), asyncio.Lock()):
            for tries in range(_TRIES):
                if await self._try(entry, listing.member, change):
                    return
                await asyncio.sleep(random.uniform(0, 0.001 * tries))
        raise StoreUnavailable("The store's list of the runs with a label stayed busy for too long.")

    async def _try(self, entry: str, member: str, change: Callable[[Path], Mapping[str, bytes | None]]) -> bool:
        store = self._store
        version, expired, _ = await store.read(entry, ())
        if expired or not version:
            if not (records := change(Path({ROOT: None}, member))):
                return True
            if expired and not await self.sweep(entry):
                return False
            return await store.write(entry, 0, records, keep=_CENTURY, durable=True)

        # A list that is deleted and made again repeats its versions, but does not have this claim.
        fence = Claim(entry, new_token(), "writer")
        if not await store.claim(fence, version, 0):
            return False
        snapshot, path = await self._read(entry, member)
        records = change(path)
        emptied = ROOT in records and records[ROOT] is None
        keep = 0 if emptied else _CENTURY
        if records and await store.write(
            entry, snapshot.version, records, keep=keep, claim=fence, release=True, durable=True
        ):
            if emptied:
                await self.sweep(entry)
            return True
        await store.renew(fence, 0)
        return not records

    async def _read(self, entry: str, member: str, *, below: bool = False) -> tuple[Snapshot, Path]:
        """Each read has the whole path so far, so the last shows the tree at one instant."""
        keys = [ROOT]
        while True:
            snapshot = await self._store.read(entry, keys)
            path = Path(dict(zip(keys, snapshot.records, strict=True)), member, below=below)
            if path.complete:
                return snapshot, path
            keys = path.keys


def _entry(label: str) -> str:
    return LIST + digest(label, 16)
