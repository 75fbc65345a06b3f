"""One worker's way to the store, which a crash cuts."""

import contextlib
from collections.abc import AsyncGenerator, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from effectful.stores import Claim, Snapshot
from effectful.stores._indexing import Index, IndexedStore, Taken

from ..web._runs import RUN
from ._clock import Clock


class Killed(BaseException):
    """Nothing in the engine catches it, and whatever it tries on the way out meets it again."""


@dataclass
class Ground:
    """What outlives a worker: the store, and what the driver has seen go into it."""

    store: IndexedStore
    clock: Clock
    expiries: dict[str, float] = field(default_factory=dict)
    """By id, in the order of their last writes."""
    orphans: dict[tuple[str, str], float] = field(default_factory=dict)
    """When each claim of a dead worker lapses."""
    wanted: set[tuple[str, str]] = field(default_factory=set)
    """Those that have been asked for in the present piece of work."""
    changes: int = 0
    runs: dict[str, int] = field(default_factory=dict)
    """The number of the last change to each, in the order of their starts."""
    is_stirred: bool = True
    """Something may be due, though no time has come that the clock knows of."""

    def may_have_work(self) -> bool:
        self.is_stirred |= self.clock.has_reached_a_time()
        return self.is_stirred


class Lifeline:
    def __init__(self, ground: Ground) -> None:
        self.dead = False
        self._ground = ground
        self._claims: dict[tuple[str, str], float] = {}

    @property
    def _store(self) -> IndexedStore:
        if self.dead:
            raise Killed
        return self._ground.store

    @property
    def has_claims(self) -> bool:
        """Work that is due may have been passed over for them."""
        return bool(self._claims)

    def cut(self) -> None:
        self.dead = True
        self._ground.orphans |= self._claims

    async def read(self, run: str, keys: Sequence[str]) -> Snapshot:
        return await self._store.read(run, keys)

    async def write(
        self,
        run: str,
        version: int,
        records: Mapping[str, bytes | None],
        *,
        keep: float,
        index: Index | None = None,
        **options: Any,
    ) -> bool:
        ground, store = self._ground, self._store
        ground.clock.note(expires := ground.clock() + keep)
        if index and index.due:
            ground.clock.note(ground.clock() + index.due.seconds)
        if written := await store.write(run, version, records, keep=keep, index=index, **options):
            ground.expiries.pop(run, None)
            ground.expiries[run] = expires
            ground.changes += 1
            if RUN.fullmatch(run):
                ground.runs[run] = ground.changes
            if options.get("release") and options.get("claim"):
                self._claims.pop(options["claim"][:2], None)
        return written

    async def claim(self, claim: Claim, version: int, seconds: float, *, expired: bool = False) -> bool:
        """Whoever asks twice for a dead worker's claim is waiting for it, so the time passes."""
        ground, store, name = self._ground, self._store, claim[:2]
        if name in ground.wanted:
            ground.clock.now = max(ground.clock.now, ground.orphans.pop(name, 0))
        elif name in ground.orphans:
            ground.wanted.add(name)
        self._hold(claim, seconds)  # beforehand, since the worker may die with it before it knows
        if not (taken := await store.claim(claim, version, seconds, expired=expired)):
            self._claims.pop(name, None)
        return taken

    async def renew(self, claim: Claim, seconds: float) -> bool:
        renewed = await self._store.renew(claim, seconds)
        if renewed and seconds:
            self._hold(claim, seconds)
        else:
            self._claims.pop(claim[:2], None)
        return renewed

    def _hold(self, claim: Claim, seconds: float) -> None:
        self._claims[claim[:2]] = lapses = self._ground.clock() + seconds
        self._ground.clock.note(lapses)

    async def delete(self, run: str) -> None:
        await self._store.delete(run)
        self._ground.expiries.pop(run, None)
        self._ground.runs.pop(run, None)
        self._ground.changes += 1

    async def scan(self, *, expired: bool) -> AsyncGenerator[str, None]:
        """In the order of their times, so that a test does the same each time it runs."""
        async with contextlib.aclosing(self._store.scan(expired=expired)) as ids:
            found = [each async for each in ids]
        if len(found) > 1:
            order = {run: (time, number) for number, (run, time) in enumerate(self._ground.expiries.items())}
            found.sort(key=lambda run: order.get(run, (0, 0)))
        for each in found:
            self._ground.wanted.clear()
            yield each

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
        self._ground.wanted.clear()
        taken = await self._store.take(queue, key, holder, seconds, keys, limit=limit, skip=skip)
        for each in taken:
            self._hold(Claim(each.run, key, holder), seconds)
        return taken

    async def find(self, labels: Collection[str], *, limit: int, before: str | None = None) -> list[str]:
        return await self._store.find(labels, limit=limit, before=before)

    async def wake(self, labels: Collection[str], queue: str) -> int:
        self._ground.changes += (woken := await self._store.wake(labels, queue))
        self._ground.is_stirred |= woken > 0
        return woken

    async def aclose(self) -> None:
        """The store is the driver's."""
