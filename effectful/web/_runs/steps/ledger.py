"""What a step writes to its run.

Invariants:

- A step runs under a claim, and every write checks that claim. So it runs once at a time, and a worker that has lost
  the claim stores nothing. Only the step that starts a run has none: nobody knows its id yet.
- A step stores its pages, their continuations, its answers, its outcome and the run's status in one write, or
  nothing. The chunks of large files go ahead, and count only once that write lists them.
- A commit, a wait and a passed deadline are each one durable write that raises the epoch. A step from an earlier epoch
  can store nothing, so of all the branches that exist at the time exactly one gets through.
"""

import asyncio
from collections.abc import Awaitable, Callable

from ..errors import Superseded
from ..spools import CHUNK
from ..storage import schedule
from ..storage.leases import Lease
from ..storage.records import PAGE, Page, Status
from ..storage.run import Run
from .claims import Claims
from .files import Files


class Ledger:
    def __init__(self, run: Run, lease: Lease | None, files: Files, claims: Claims | None = None) -> None:
        """`lease` is checked by each write. All of `claims` are checked when somebody else has written."""
        self.epoch = run.status.epoch
        self.pages: dict[str, Page] = {}
        self.records: dict[str, bytes | None] = {}
        self.size = 0
        self._run = run
        self._lease = lease
        self._claim = lease.claim if lease else None
        self._files = files
        self._claims = claims

    def put(self, key: str, value: object) -> int:
        """Add a record to the next write, and return its size."""
        self.records[key] = record = self._run.seal(key, value)
        return len(record)

    def add(self, page_id: str, page: Page) -> int:
        self.pages[page_id] = page
        self.size += (size := self.put(PAGE + page_id, page))
        return size

    async def write(
        self, change: Callable[[Status], Awaitable[Status]], *, last: bool = True, durable: bool = False
    ) -> None:
        """Steps in other tabs may write in between. That is no conflict unless one of them has raised the epoch."""
        run, lease, limits = self._run, self._lease, self._run.vault.limits
        while True:
            self.check_epoch()
            if unsent := self._files.unsent():
                await self._send(unsent)
                continue
            status, deleted = self._files.apply(await change(run.status))
            now = run.vault.now()
            status = status._replace(
                pages=status.pages + len(self.pages),
                size=status.size + self.size,
                updated=now,
                expires=status.expires if status.wait and not self.pages else schedule.expiry(status, limits, now),
            )
            records = {**self.records, **deleted} if deleted else self.records
            if await run.save(status, records, self._claim, release=last, durable=durable):
                break
            await self._catch_up()
        self.epoch, self.pages, self.records, self.size = status.epoch, {}, {}, 0
        if lease and last:
            lease.held = False

    async def _send(self, keys: list[str]) -> None:
        """Whatever does not fit beside the step's records is written now, a chunk or so at a time."""
        run, batch = self._run, dict[str, bytes]()
        for key in keys:
            async for record, data in self._files.records(key):
                batch[record] = data
                if sum(map(len, batch.values())) >= CHUNK:
                    while not await run.save(run.status, batch, self._claim):
                        await self._catch_up()
                    batch = {}
                    await asyncio.sleep(0)
        self.records |= batch

    async def _catch_up(self) -> None:
        await self._run.load()
        self.check_epoch()
        for lease in self._claims.leases.values() if self._claims else ():
            if not await lease.renew():
                raise Superseded

    def check_epoch(self) -> None:
        """The step also reads the run anew for its holds."""
        if self._run.status.epoch != self.epoch:
            raise Superseded
