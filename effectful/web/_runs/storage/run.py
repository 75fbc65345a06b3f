"""One run of a flow in the store: reading its records, claiming a piece of work, and writing."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Callable, Mapping
from typing import Any

from effectful.stores import Claim, StoreUnavailable

from ..errors import Expired, Superseded
from ..spools import Spool
from . import format1, schedule, users
from .alarms import set_alarm
from .ids import random_text
from .leases import Lease
from .records import FILE, FORMAT, PAGE, STATUS, Latest, Page, Status
from .vault import FOREVER, Vault, log

_LATEST_RUNS = 256
_UNKNOWN = Status(FORMAT, "?")


class TooNew(StoreUnavailable):
    """To a visitor it is an outage, which another worker may not have. It is no reason to give up on other runs."""


class Run:
    def __init__(self, vault: Vault, run_id: str) -> None:
        self.vault = vault
        self.id = run_id
        self.version = 0
        self.confirmed = 0
        """The last version that this worker has written durably."""
        self.status = _UNKNOWN
        self.lapsed = False
        """The store has let it expire, so it can be read and deleted, but not written."""
        self.ringing: str | None = None
        """The alarm that is being attended to, and so will not ring again."""
        self.unsaved_files: dict[str, Spool] = {}
        self.first_records: dict[str, bytes] = {}
        self._signposted = False

    def seal(self, key: str, value: object) -> bytes:
        plain = tuple(value) if isinstance(value, tuple) else value  # a record is stored without its class
        return self.vault.seal(self.id, key, plain)

    def unseal(self, key: str, data: bytes) -> Any:
        return self.vault.unseal(self.id, key, data)

    def page(self, page_id: str, data: bytes) -> Page:
        fields = self.unseal(PAGE + page_id, data)
        if len(fields) == 5:  # format 1 has no parent, and read all answers without regard to a language
            return Page(*fields)._replace(parent=fields[3], given=fields[4] and {**fields[4], "_language": [""]})
        return Page(*fields)

    def log(self, level: int, event: str, error: BaseException | None = None) -> None:
        details = {"flow": self.status.route, "run": self.id, "step": self.status.place}
        log.log(level, "flow %s run %s %s", self.status.route, self.id, event, exc_info=error, extra=details)
        if error is not None and level >= logging.ERROR:
            self.vault.on_error(error)

    # What this worker remembers

    def remember(self, page_id: str, page: Page, state: bytes | None) -> None:
        """Keep what has just been written, since the next two requests will most likely want it.

        Not with a remote store: that can lose a write and give its version to another, while this worker lives on.
        """
        if not self.vault.local:
            return
        latest = self.vault.latest
        if len(latest) >= _LATEST_RUNS:
            latest.clear()
        latest[self.id] = Latest(self.version, self.status, page_id, page, state)

    def recall(self, page_id: str) -> Latest | None:
        """The run as it was when this worker wrote that page. It holds only if the store still has that version."""
        latest = self.vault.latest.get(self.id)
        if latest is None or latest.page_id != page_id:
            return None
        self.version, self.status, self._signposted = latest.version, latest.status, True
        return latest

    def forget(self) -> None:
        self.vault.latest.pop(self.id, None)

    async def unchanged(self) -> bool:
        version, expired, _ = await self.vault.store.read(self.id, ())
        return version == self.version and not expired

    # Reading

    async def find(self, *keys: str) -> list[bytes | None] | None:
        """Read the status, and return some other records as of the same instant, still sealed. None if it is gone."""
        vault = self.vault
        self.version, self.lapsed, (data, *records) = await vault.store.read(self.id, (STATUS, *keys))
        if data is None and self.version:
            snapshot = await vault.store.read(self.id, (STATUS, format1.STATUS, *keys))
            self.version, self.lapsed, (data, old, *records) = snapshot
            if data is None and old is not None:
                try:
                    self.status = format1.upgraded(self.unseal(format1.STATUS, old), vault.now() + vault.limits.idle)
                except StoreUnavailable:  # the signpost
                    raise TooNew("a run has its status where only a later release can find it") from None
                return records
        if data is None:
            return None
        fields = self.unseal(STATUS, data)
        if fields[0] > FORMAT:
            raise TooNew(f"a run is in format {fields[0]}, which only a later release can serve")
        self.status, self._signposted = Status(*fields), True
        return records

    async def load(self, *keys: str) -> list[bytes | None]:
        """The same, for a run that must still be alive."""
        records = await self.find(*keys)
        if records is None or self.lapsed or schedule.is_over(self.status, self.vault.background, self.vault.now()):
            cancelled = records is not None and self.status.ending not in ("", "expired")
            raise Expired("It has been cancelled." if cancelled else "It was left for too long.")
        return records

    async def read(self, key: str) -> bytes | None:
        return (await self.vault.store.read(self.id, (key,))).records[0]

    async def read_page(self, page_id: str) -> Page:
        if (data := await self.read(PAGE + page_id)) is None:
            raise Expired("It was left for too long.")
        return self.page(page_id, data)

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

    async def save(
        self,
        status: Status,
        records: Mapping[str, bytes | None] = {},
        claim: Claim | None = None,
        *,
        release: bool = False,
        durable: bool = False,
    ) -> bool:
        """Write all of it, or nothing if the run has changed since it was loaded or the claim has been lost.

        Its alarm and its users' lists are seen to first.
        """
        vault, now = self.vault, self.vault.now()
        keep = max(status.expires - now, 0)
        if kept := schedule.is_kept(status, vault.background):
            status = await self._alarmed(status, now)
        elif status.alarm:
            status = status._replace(alarm=None)
        listed = status.listed
        if status.users or listed:
            status = status._replace(listed=() if status.finished else tuple(dict.fromkeys(status.users.values())))
            for user in set(status.listed).difference(listed):
                await users.enlist(vault, user, self.id, self.version)
        everything = {**records, STATUS: self.seal(STATUS, status)}
        if not self._signposted:
            everything = {format1.STATUS: self.seal(format1.STATUS, format1.SIGNPOST)} | self.first_records | everything
        if not await vault.store.write(
            self.id, self.version, everything, keep=FOREVER if kept else keep, claim=claim, release=release,
            durable=durable,
        ):  # fmt: skip
            return False
        self.version, self.status, self._signposted = self.version + 1, status, True
        if durable:
            self.confirmed = self.version
        if listed:
            await self._delist(set(listed).difference(status.listed), self.version)
        return True

    async def _alarmed(self, status: Status, now: float) -> Status:
        """An alarm that is set for earlier will do, since it sets the next."""
        at = schedule.next_call(status, self.vault.background, now + self.vault.limits.claim)
        if status.alarm and status.alarm[0] == self.ringing:
            status = status._replace(alarm=None)
        if at is None or (status.alarm and status.alarm[1] <= at):
            return status
        await self.exist()
        alarm = await set_alarm(self.vault.store, self.id, self.version, min(at - now, FOREVER))
        return status._replace(alarm=(alarm, at))

    async def exist(self) -> None:
        """Before anything points at a new run, it must be there."""
        if not self.version and not await self.save(self.status):
            raise Superseded

    async def update(
        self, change: Callable[[Status], Status], lease: Lease | None = None, *, durable: bool = False
    ) -> None:
        """Apply a change to the latest status. With a lease, only as long as it is held."""
        while not self.lapsed:
            if await self.save(change(self.status), {}, lease.claim if lease else None, durable=durable):
                return
            if await self.find() is None or (lease and not await lease.renew()):
                raise Superseded
        self.status = change(self.status)

    async def claim(self, key: str) -> Lease | None:
        """None if somebody else is at this work, or if the run has changed since it was loaded."""
        claim = Claim(self.id, key, random_text(9))
        taken = await self.vault.store.claim(claim, self.version, self.vault.limits.claim, expired=self.lapsed)
        return Lease(self.vault, claim) if taken else None

    async def delete(self) -> None:
        """Every user's list is put right first, since afterwards nothing would lead to it."""
        await self._delist({*self.status.listed, *self.status.users.values()}, self.version + 1)
        await self.vault.store.delete(self.id)

    async def _delist(self, gone: set[str], version: int) -> None:
        with contextlib.suppress(StoreUnavailable):  # then the list is put right when it is next read
            for user in gone:
                await users.delist(self.vault, user, self.id, version)


def chunk_key(key: str, number: int) -> str:
    return f"{FILE}{key}.{number}" if number else FILE + key
