"""One run of a flow in the store: reading its records, and writing its status with its due time and labels."""

import asyncio
import logging
import zlib
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from typing import Any, NamedTuple

from effectful.stores import Snapshot
from effectful.stores._indexing import Due, Index

from .. import schedule
from ..errors import Expired, Superseded, TooNew
from ..legacy import formats
from ..limits import Limits
from ..runtime import FOREVER, Runtime, log
from ..spools import Spool
from ..state import CANCELLED, Ending, State, Waiting
from . import history, labels
from .claims import Claims
from .records import FILE, FORMAT, PAGE, STATE, STATUS, TRAIL, Page
from .status import Status, pack, unpack

_UNKNOWN = Status(State())
_KNOWN = 16_384  # the most bytes of a run's pages and trails that stay in the worker's memory


class Resumable(NamedTuple):
    """A page, and its sealed continuation."""

    id: str
    page: Page
    continuation: bytes | None


class _Written(NamedTuple):
    version: int
    status: Status
    newest: Resumable
    records: Mapping[str, bytes]


class StoredRun:
    def __init__(self, runtime: Runtime, run_id: str) -> None:
        self.runtime = runtime
        self.become(run_id)

    def become(self, run_id: str) -> None:
        self.id = run_id
        self.version = 0
        self.status = _UNKNOWN
        self.limits = self.runtime.limits
        self.lapsed = False
        """The store has let it expire, so it can be read and deleted, but not written."""
        self.format = 0
        """As it is stored. Zero if it is not."""
        self.looked = -1
        """The version at which this process has found nothing that it waits for."""
        self.confirmed = 0
        """The last version that this process has written durably."""
        self.unsaved_files: dict[str, Spool] = {}
        self.first_records: dict[str, bytes] = {}
        self._known: Mapping[str, bytes] = {}
        """Its latest pages and trails, if this process has written them. Those records never change."""

    @property
    def state(self) -> State:
        return self.status.state

    @property
    def route(self) -> str:
        return self.status.route

    @property
    def is_child(self) -> bool:
        return bool(self.status.parent)

    @property
    def own_limits(self) -> Limits | None:
        status = self.status
        return Limits(**status.limits) if status.limits else self.runtime.host.limits(status.home)

    @property
    def is_over(self) -> bool:
        return self.lapsed or schedule.is_over(self.state, self.runtime.background, self.runtime.now())

    def assume(self, status: Status) -> None:
        self.status = status
        self.limits = self.own_limits or self.runtime.limits

    def seal(self, key: str, value: object) -> bytes:
        plain = tuple(value) if isinstance(value, tuple) else value  # a record is stored without its class
        return self.runtime.seal(self.id, key, plain)

    def unseal(self, key: str, data: bytes) -> Any:
        return self.runtime.unseal(self.id, key, data)

    def log(self, level: int, event: str, error: BaseException | None = None) -> None:
        details = {"flow": self.route, "run": self.id, "step": self.status.place}
        log.log(level, "flow %s run %s %s", self.route, self.id, event, exc_info=error, extra=details)
        if error is not None and level >= logging.ERROR:
            self.runtime.on_error(error)

    # Reading

    async def find(self, *keys: str, snapshot: Snapshot | None = None) -> list[bytes | None] | None:
        """Read the status, and return some other records as of the same instant, still sealed. None if it is gone."""
        self.version, self.lapsed, (data, *records) = snapshot or await self.runtime.store.read(
            self.id, (STATUS, *keys)
        )
        self._known = {}
        if not self.version:
            return None
        if data is not None:
            fields = self.unseal(STATUS, data)
        elif (fields := await formats.first_status(self.runtime, self.id)) is None:
            return None
        if fields[0] > FORMAT:
            raise TooNew(f"a run is in format {fields[0]}, which only a later release can serve")
        self.format = fields[0]
        self.assume(unpack(*fields[1:]) if fields[0] == FORMAT else formats.status(fields, self.runtime))
        return records

    async def load(self, *keys: str) -> list[bytes | None]:
        """The same, for a run that must still be alive."""
        records = await self.find(*keys)
        if records is None or self.is_over:
            cancelled = records is not None and isinstance(phase := self.state.phase, Ending) and phase.why == CANCELLED
            raise Expired("It has been cancelled." if cancelled else "It was left for too long.")
        return records

    async def read(self, key: str) -> bytes | None:
        return self._known.get(key) or (await self.runtime.store.read(self.id, (key,))).records[0]

    def page(self, page_id: str, data: bytes | None) -> Page | None:
        """From its record, if it has one."""
        if data is not None:
            return formats.page(self.unseal(PAGE + page_id, data))
        checkpoint = self.status.checkpoint
        return Page(*checkpoint[0]) if checkpoint and page_id == self.state.newest else None

    async def read_page(self, page_id: str) -> Page:
        if (page := self.page(page_id, None) or self.page(page_id, await self.read(PAGE + page_id))) is None:
            raise Expired("It was left for too long.")
        return page

    async def resumable(self, page_id: str) -> Resumable | None:
        if (checkpoint := self.status.checkpoint) and page_id == self.state.newest:
            return Resumable(page_id, Page(*checkpoint[0]), checkpoint[1])
        record, continuation = (await self.runtime.store.read(self.id, (PAGE + page_id, STATE + page_id))).records
        page = self.page(page_id, record)
        return page and Resumable(page_id, page, continuation)

    async def file(self, key: str, size: int) -> AsyncIterator[bytes]:
        if key in self.unsaved_files:
            async for chunk in self.unsaved_files[key].chunks():
                yield chunk
            return
        number = 0
        while size > 0:
            record = chunk_key(key, number)
            if (data := await self.read(record)) is None:
                raise Expired("The file that you sent is no longer kept.")
            yield (chunk := self.unseal(record, data))
            size, number = size - len(chunk), number + 1
            await asyncio.sleep(0)  # a store may answer without ever yielding to other requests

    # Writing

    def claims(self) -> Claims:
        return Claims(self.runtime, self.limits.claim)

    async def claim(self, claims: Claims, keys: Iterable[str]) -> bool:
        """False if somebody else is at this work, or if the run has changed since it was loaded."""
        return await claims.take(self.id, self.version, keys, expired=self.lapsed)

    async def save(
        self,
        status: Status,
        records: Mapping[str, bytes | None] = {},
        claims: Claims | None = None,
        *,
        last: bool = False,
        durable: bool = False,
        ready: bool = False,
    ) -> bool:
        """Write all of it, or nothing if the run has changed since it was loaded or the claim has been lost.

        `status` is a copy. The `last` write of a piece of work gives its claim up. `ready` makes the run due at once.
        """
        runtime, now, fence = self.runtime, self.runtime.now(), claims.fence if claims else None
        if last and claims and status.state.turn in claims:
            status.state = status.state._replace(turn="")
        index = self._index(status, now, ready)
        kept = schedule.is_kept(status.state, runtime.background)
        archive = {key: self.seal(key, value) for key, value in history.overflow(status).items()}
        everything = {**archive, **records}
        everything[STATUS] = self.seal(STATUS, pack(status))
        if self.format < 2:
            everything = {**formats.signpost(runtime, self.id), **self.first_records, **everything}
        if not await runtime.store.write(
            self.id,
            self.version,
            everything,
            keep=FOREVER if kept else max(status.state.expires - now, 0),
            claim=fence,
            release=last and fence is not None,
            durable=durable,
            index=index,
        ):
            return False
        before, was = self.status, self.format
        self.version, self.status, self.format = self.version + 1, status, FORMAT
        self.forget()
        if durable:
            self.confirmed = self.version
        if last and claims and fence:
            del claims.held[fence.key]
        if was == 2:
            await formats.delist(runtime, self.id, before.users.values())
        return True

    def _index(self, status: Status, now: float, ready: bool) -> Index | None:
        """None if the store has nothing to change, as after most steps."""
        runtime, before = self.runtime, self.status
        same_wait = isinstance(status.state.phase, Waiting) and status.state.epoch == before.state.epoch
        looked = same_wait and not ready and self.version in (self.looked, before.looked)
        status.looked = self.version + 1 if looked else 0
        call = schedule.next_call(status.state, self.limits, runtime.background, now, looked=looked)
        woken = same_wait and not looked and (before.looked > 0 or (before.due or now) <= now)
        if ready or woken:  # whoever writes without having looked must not put that off
            call = schedule.Call(now, schedule.STEPS)
        status.due = call and call.at
        digests = labels.digests(runtime, labels.of_run(status, runtime.background))
        status.labels = zlib.crc32("".join(digests).encode()) + (len(digests) << 32)
        relabelled = status.labels != before.labels
        if call is None and before.due is None and not relabelled:
            return None
        due = call and Due(call.queue, min(max(call.at - now, 0), FOREVER))
        return Index(due, digests if relabelled else None)

    async def update(
        self,
        change: Callable[[Status], None],
        claims: Claims | None = None,
        *,
        last: bool = False,
        durable: bool = False,
    ) -> None:
        """Apply a change to the latest status. With claims, only as long as they are held."""
        while True:
            change(status := self.status.copy())
            if self.lapsed:
                self.status = status
                return
            if await self.save(status, {}, claims, last=last, durable=durable):
                return
            if await self.find() is None or (claims and not await claims.renew()):
                raise Superseded

    async def apply(
        self, rule: Callable[[State], State], claims: Claims | None = None, *, last: bool = False, durable: bool = False
    ) -> None:
        """The same, for one of the machine's functions."""

        def change(status: Status) -> None:
            status.state = rule(status.state)

        await self.update(change, claims, last=last, durable=durable)

    async def create(self) -> None:
        """A new run has to be there before it can be claimed."""
        if not self.version and not await self.save(self.status.copy()):
            raise Superseded

    async def delete(self) -> None:
        if self.format == 2:
            await formats.delist(self.runtime, self.id, self.status.users.values())
        self.forget()
        await self.runtime.store.delete(self.id)

    # What this process remembers

    def remember(self, newest: Resumable, records: Mapping[str, bytes | None]) -> None:
        """Not with a remote store: that can lose a write and give its version to another, while this process lives."""
        if self.runtime.local:
            new = {key: data for key, data in records.items() if data and key.startswith((PAGE, TRAIL))}
            known = {**self._known, **new}
            while sum(map(len, known.values())) > _KNOWN:
                del known[next(iter(known))]
            self.runtime.remember(self.id, _Written(self.version, self.status, newest, known))

    def recall(self, page_id: str) -> Resumable | None:
        """Become the run as it was when this process wrote that page. That holds only if the store has that version."""
        written: _Written | None = self.runtime.written.get(self.id)
        if written is None or written.newest.id != page_id:
            return None
        self.version, self.format, self._known = written.version, FORMAT, written.records
        self.assume(written.status)
        return written.newest

    def forget(self) -> None:
        self.runtime.written.pop(self.id, None)

    async def unchanged(self) -> bool:
        version, expired, _ = await self.runtime.store.read(self.id, ())
        return version == self.version and not expired


def chunk_key(key: str, number: int) -> str:
    return f"{FILE}{key}.{number}" if number else FILE + key
