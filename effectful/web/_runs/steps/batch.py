"""What a step has for its next write.

A step stores its pages, their continuations, its answers, its outcome, its messages and the run's status in one write,
or nothing. The chunks of large files go ahead, and count only once that write lists them. Each write checks the step's
claim, so a worker that has lost it stores nothing. Only the step that starts a run has none: nobody knows its id yet.
"""

import asyncio
from collections.abc import Callable

from .. import machine
from ..errors import Superseded
from ..spools import CHUNK
from ..state import Child, Message
from ..storage.claims import Claims
from ..storage.records import PAGE, Kind, Page
from ..storage.run import StoredRun
from ..storage.status import Status
from .files import Files
from .sealing import reseal


class Batch:
    def __init__(self, run: StoredRun, claims: Claims | None, files: Files) -> None:
        self._run = run
        self._claims = claims
        self._files = files
        self.epoch = run.state.epoch
        self.discard()

    def discard(self) -> None:
        self.pages: dict[str, Page] = {}
        self.records: dict[str, bytes | None] = {}
        self.size = 0
        self.messages: list[Message] = []
        self.children: dict[str, Child] = {}
        self._edits: dict[str, dict[str, object]] = {}
        self._edited_at: set[int] = set()  # the run's versions

    def put(self, key: str, value: object) -> int:
        """Add a record, and return its size."""
        self.records[key] = record = self._run.seal(key, value)
        return len(record)

    async def edit(self, key: str, name: str, value: object) -> None:
        """Set one entry of a dict that every tab shares, or with None remove it. What others set meanwhile stays."""
        self._edits.setdefault(key, {})[name] = value
        await self._apply_edits(key)

    async def _apply_edits(self, key: str) -> None:
        self._edited_at.add(self._run.version)
        data = await self._run.read(key)
        entries = {**(self._run.unseal(key, data) if data else {}), **self._edits[key]}
        self.put(key, {name: value for name, value in entries.items() if value is not None})

    def add(self, page_id: str, page: Page) -> None:
        if page.kind not in Kind.PASSING:
            self.pages[page_id] = page
            self.size += self.put(PAGE + page_id, page)

    async def write(self, change: Callable[[Status], None], *, last: bool = True, durable: bool = False) -> None:
        """Steps in other tabs may write in between. That is no conflict unless one of them has raised the epoch."""
        run = self._run
        while True:
            machine.check_epoch(run.state, self.epoch)
            if unsent := self._files.unsent():
                await self._send(unsent)
                continue
            if self._edited_at - {run.version}:
                self._edited_at.clear()
                for key in self._edits:
                    await self._apply_edits(key)
            status = run.status.copy()
            status.pages += len(self.pages)
            status.size += self.size
            status.updated = run.runtime.now()
            change(status)
            if len(run.runtime.secrets) > 1:
                reseal(run, status)
            deleted = self._files.apply(status)
            tidies_up = self._claims and status.state.strays and status.state.turn_key in self._claims
            if await run.save(
                status, self.records | deleted, self._claims, last=last and not tidies_up, durable=durable
            ):
                self.epoch = run.state.epoch
                return self.discard()
            await self._catch_up()

    async def _send(self, keys: list[str]) -> None:
        """Whatever does not fit beside the step's records is written now, a chunk or so at a time."""
        run, chunks = self._run, dict[str, bytes]()
        for key in keys:
            async for record, data in self._files.records(key):
                chunks[record] = data
                if sum(map(len, chunks.values())) >= CHUNK:
                    while not await run.save(run.status.copy(), chunks, self._claims):
                        await self._catch_up()
                    chunks = {}
                    await asyncio.sleep(0)
        self.records |= chunks

    async def _catch_up(self) -> None:
        await self._run.load()
        machine.check_epoch(self._run.state, self.epoch)
        if self._claims and not await self._claims.renew():
            raise Superseded
