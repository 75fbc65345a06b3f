"""The adapter's protocol for staying in step with a run.

The truth is one record in the run, its `Standing`. Pointers and listings only lead to runs, so there may be too many
of them, and never too few. A change goes in this order:

1. An *intent* is stored, which names the pointers and listings from before and after.
2. The new ones are added.
3. The run is written.
4. Those that the run does not name are removed, and then the intent.

If the writer dies, the intent expires, and whoever next scans does step 4. All of it is durable, since a store may
otherwise keep a later step and lose an earlier one.
"""

import json
from collections.abc import AsyncGenerator, Callable, Collection, Mapping, Sequence
from contextlib import aclosing, suppress
from typing import Any, NamedTuple, cast

from .._indexing import Due, Index, Taken
from .._protocol import Claim, Notifying, Snapshot, Store, StoreUnavailable
from . import ids, marks
from .ids import Pointer
from .lists import Listing, Lists

_STANDING = "~index:1"  # The number is the version of the adapter's format.
_EXPIRES = "~expires"  # By the writer's clock. `wake` has to write a run, and no store says how long it has left.
_INTENT = "intent"
_LEAST_KEEP = 60.0  # For a woken run that is alive by the store's clock, and not by ours.


class Standing(NamedTuple):
    pointer: str | None
    labels: Mapping[str, str]
    """With the token of each one's listing."""

    @classmethod
    def decode(cls, data: bytes | None) -> "Standing":
        return cls(*json.loads(data)) if data else _NOWHERE

    def encode(self) -> bytes | None:
        return None if self == _NOWHERE else json.dumps(self).encode()

    def listings_beyond(self, other: "Standing", run: str) -> list[Listing]:
        return [Listing(label, run, token) for label, token in self.labels.items() if other.labels.get(label) != token]


_NOWHERE = Standing(None, {})


class Change(NamedTuple):
    token: str
    run: str
    before: Standing
    after: Standing


class Adapter:
    def __init__(self, store: Store, clock: Callable[[], float]) -> None:
        self.store = store
        self._clock = clock
        self._lists = Lists(store)

    async def read(self, run: str, keys: Sequence[str]) -> Snapshot:
        return await self.store.read(run, keys)

    async def write(
        self,
        run: str,
        version: int,
        records: Mapping[str, bytes | None],
        *,
        keep: float,
        claim: Claim | None = None,
        release: bool = False,
        durable: bool = False,
        index: Index | None = None,
    ) -> bool:
        records = {**records, _EXPIRES: repr(self._clock() + keep).encode()}
        if claim and release:
            records |= marks.next_round(claim, version)
        options: dict[str, Any] = {"keep": keep, "claim": claim, "release": release}
        if index is not None:
            found, expired, (data,) = await self.store.read(run, [_STANDING])
            if found != version or expired:
                return False
            change = self._plan(run, Standing.decode(data), index)
            if change.after != change.before:
                return await self._apply(change, index.due, version, records, **options)
        return await self.store.write(run, version, records, durable=durable, **options)

    async def claim(self, claim: Claim, version: int, seconds: float, *, expired: bool = False) -> bool:
        taken = await self.store.claim(claim, version, seconds, expired=expired)
        if taken and not expired:
            await marks.leave(self.store, claim)
        return taken

    async def renew(self, claim: Claim, seconds: float) -> bool:
        return await (self.store.renew(claim, seconds) if seconds > 0 else marks.give_up(self.store, claim))

    async def delete(self, run: str) -> None:
        change = Change(ids.new_token(), run, await self._standing(run), _NOWHERE)
        if change.before == _NOWHERE:
            return await self.store.delete(run)
        await self._announce(change)
        await self.store.delete(run)
        await self._settle(change, _NOWHERE)

    async def scan(self, *, expired: bool) -> AsyncGenerator[str, None]:
        async with aclosing(self.store.scan(expired=expired)) as entries:
            async for entry in entries:
                if not entry.startswith(ids.OWN):
                    yield entry
                elif expired:
                    await self._tidy(entry)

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
        prefix = ids.POINTER + ids.digest(queue)
        async with aclosing(self.store.scan(expired=True)) as entries:
            pointers = {Pointer.named(entry) async for entry in entries if entry.startswith(prefix)}
        taken: list[Taken] = []
        for pointer in sorted(pointers):
            if len(taken) >= limit:
                break
            if pointer.run in skip:
                continue
            claim = Claim(pointer.run, key, holder)
            version, expired, (data, *records) = await self.store.read(pointer.run, [_STANDING, *keys])
            if Standing.decode(data).pointer != pointer.id:
                if await self._is_over(pointer.token) and (await self._standing(pointer.run)).pointer != pointer.id:
                    await self.store.delete(pointer.id)
            elif expired:
                await self.store.delete(pointer.id)
            elif await self.store.claim(claim, version, seconds):
                abandoned = await marks.replace(self.store, claim)
                taken.append(Taken(pointer.run, Snapshot(version, False, records), abandoned))
        return taken

    async def find(self, labels: Collection[str], *, limit: int, before: str | None = None) -> list[str]:
        found: set[str] = set()
        for label in labels:
            count = 0
            async with aclosing(self._labelled(label, before)) as runs:
                while count < limit and (run := await anext(runs, None)) is not None:
                    found.add(run)
                    count += 1
        return sorted(found, reverse=True)[:limit]

    async def wake(self, labels: Collection[str], queue: str) -> int:
        runs = {run for label in labels async for run in self._labelled(label, None)}
        return sum([await self._wake(run, labels, queue) for run in sorted(runs)])

    async def aclose(self) -> None:
        await self.store.aclose()

    async def _wake(self, run: str, labels: Collection[str], queue: str) -> bool:
        while True:
            version, expired, (data, expires) = await self.store.read(run, [_STANDING, _EXPIRES])
            before = Standing.decode(data)
            if expired or before.labels.keys().isdisjoint(labels):
                return False
            due = Due(queue, 0)
            if before.pointer and (await self.store.read(before.pointer, ())).expired:
                due = Due(queue, min(Pointer.named(before.pointer).microseconds / 1e6 - self._clock(), 0))
            left = float(expires or 0) - self._clock()
            change = self._plan(run, before, Index(due))
            if await self._apply(change, due, version, {}, keep=left if left > 0 else _LEAST_KEEP):
                return True

    async def _labelled(self, label: str, before: str | None) -> AsyncGenerator[str, None]:
        async def is_true(listing: Listing) -> bool:
            return (await self._standing(listing.run)).labels.get(label) == listing.token

        last = None
        async with aclosing(self._lists.descending(label, before)) as listings:
            async for listing in listings:
                if listing.run == last:
                    continue
                if label in (await self._standing(listing.run)).labels:
                    yield (last := listing.run)
                elif await self._is_over(listing.token) and not await is_true(listing):
                    await self._lists.remove(listing)

    def _plan(self, run: str, before: Standing, index: Index) -> Change:
        token, pointer, labels = ids.new_token(), None, before.labels
        if index.due:
            microseconds = round((self._clock() + index.due.seconds) * 1e6)
            pointer = Pointer(ids.digest(index.due.queue), microseconds, token, run).id
        if index.labels is not None:
            labels = {label: before.labels.get(label, token) for label in index.labels}
        return Change(token, run, before, Standing(pointer, labels))

    async def _apply(
        self, change: Change, due: Due | None, version: int, records: Mapping[str, bytes | None], **options: Any
    ) -> bool:
        _, run, before, after = change
        await self._announce(change)
        if due and after.pointer:
            await ids.set_timer(self.store, after.pointer, {}, due.seconds)
        for listing in after.listings_beyond(before, run):
            await self._lists.add(listing)
        written = await self.store.write(run, version, {**records, _STANDING: after.encode()}, durable=True, **options)
        await self._settle(change, after if written else before)
        return written

    async def _announce(self, change: Change) -> None:
        records = {_INTENT: json.dumps(change).encode()}
        await ids.set_timer(self.store, ids.intent_id(change.token), records, ids.PATIENCE)

    async def _settle(self, change: Change, outcome: Standing) -> None:
        with suppress(StoreUnavailable):  # The intent stays, so this will be done later.
            for standing in change.before, change.after:
                if standing.pointer and standing.pointer != outcome.pointer:
                    await self.store.delete(standing.pointer)
                for listing in standing.listings_beyond(outcome, change.run):
                    await self._lists.remove(listing)
            await self.store.delete(ids.intent_id(change.token))

    async def _tidy(self, entry: str) -> None:
        """Finish what a dead writer left."""
        with suppress(StoreUnavailable):
            if entry.startswith(ids.LIST):
                await self._lists.sweep(entry)
            elif entry.startswith(ids.INTENT) and (data := (await self.store.read(entry, [_INTENT])).records[0]):
                token, run, before, after = json.loads(data)
                await self._settle(Change(token, run, Standing(*before), Standing(*after)), await self._standing(run))

    async def _is_over(self, token: str) -> bool:
        """Whether that write has ended. If so, what the run does not name afterwards it never will."""
        return not (await self.store.read(ids.intent_id(token), ())).version

    async def _standing(self, run: str) -> Standing:
        return Standing.decode((await self.store.read(run, [_STANDING])).records[0])


class NotifyingAdapter(Adapter):
    async def notify(self, text: str) -> None:
        await cast(Notifying, self.store).notify(text)

    def listen(self) -> AsyncGenerator[str, None]:
        return cast(Notifying, self.store).listen()
