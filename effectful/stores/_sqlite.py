"""The default store: one SQLite file, shared by the workers of one machine."""

import asyncio
import math
import os
import time
from collections.abc import AsyncGenerator, Callable, Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from sqlite3 import Connection
from typing import Any

from . import _sqlite_index as indexes
from . import _sqlite_runs as runs
from . import _sqlite_space as space
from ._common import BATCH, LAST_ID, TIMEOUT, check_schema, checked_timeout
from ._indexing import Index, Taken
from ._protocol import Claim, Snapshot, StoreUnavailable
from ._rules import RunState
from ._sqlite_file import SQLiteFile

_SHRINKS = 16  # The most for each portion that is deleted: enough to gain on a backlog.


class SQLiteStore:
    """Runs in the file at `path`, on a local disk. It is created on first use, with mode 0600."""

    def __init__(self, path: str | os.PathLike[str], *, timeout: float = TIMEOUT) -> None:
        if os.fspath(path) in ("", ":memory:"):
            raise ValueError("SQLiteStore needs the path of a file. For a store in memory, use memory://.")
        self.path = Path(path).absolute()
        self._file = SQLiteFile(self.path, checked_timeout(timeout), _prepare)

    async def read(self, run: str, keys: Sequence[str]) -> Snapshot:
        return await self._file.run(runs.read, run, keys, writes=False, quick=len(keys) <= runs.QUICK_KEYS)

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
        small = len(records) <= runs.QUICK_KEYS and sum(map(len, filter(None, records.values()))) <= runs.QUICK_BYTES
        args = (index, run, version, records, keep, claim, release)
        while True:
            try:
                if not durable:
                    return await self._file.run(_write_alone, *args, writes=True, quick=small)
                return await self._file.run_durably(_write, *args, alone=not small)
            except runs.StubInTheWay:
                await self._portion(space.clear, run)

    async def claim(self, claim: Claim, version: int, seconds: float, *, expired: bool = False) -> bool:
        return await self._file.run(runs.claim, claim, version, seconds, expired, writes=True)

    async def renew(self, claim: Claim, seconds: float) -> bool:
        def rule(state: RunState, now: float) -> bool:
            return state.renew(now, claim, seconds)

        return await self._file.run(runs.change, claim.run, rule, writes=True)

    async def delete(self, run: str) -> None:
        if await self._file.run(space.delete, run, writes=True, quick=False):
            await self._tidy(run)

    async def scan(self, *, expired: bool) -> AsyncGenerator[str, None]:
        after, quick = (-math.inf, ""), expired  # Workers ask often, and usually nothing has expired.
        while True:
            rows = await self._file.run(runs.scan, expired, after, writes=False, quick=quick)
            for _, run, version in rows:
                if version:
                    yield run
                elif expired:
                    await self._tidy(run)
            if len(rows) < BATCH:
                return
            after, quick = rows[-1][:2], False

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
        wanted = indexes.Wanted(queue, key, holder, seconds, limit, frozenset(skip))
        quick = limit <= BATCH and len(keys) <= runs.QUICK_KEYS
        taken: list[Taken] = []
        while wanted.limit > 0 and await self._file.run(indexes.any_due, wanted, writes=False):
            batch, stopped_short = await self._file.run(indexes.take, wanted, keys, writes=True, quick=quick)
            taken += batch
            if not stopped_short:
                break
            wanted = wanted._replace(limit=limit - len(taken), skip={*wanted.skip, *(each.run for each in batch)})
            await asyncio.sleep(0)
        return taken

    async def find(self, labels: Collection[str], *, limit: int, before: str | None = None) -> list[str]:
        quick = limit * len(labels) <= 2 * BATCH
        return await self._file.run(indexes.find, labels, limit, before, writes=False, quick=quick)

    async def wake(self, labels: Collection[str], queue: str) -> int:
        """It needs no sync: all writes go through one log, so no later one can outlast it."""
        total, before = 0, LAST_ID if await self.find(labels, limit=1) else None
        while before is not None:
            woken, before = await self._file.run(indexes.wake, labels, queue, before, writes=True)
            total += woken
        return total

    async def aclose(self) -> None:
        await self._file.aclose()

    async def _tidy(self, run: str) -> None:
        """Shrinking keeps pace with deleting, because it gets slower as free pages pile up."""
        with suppress(StoreUnavailable):  # The run is gone. A later scan or deletion does the rest.
            left = True
            while left:
                left = await self._portion(space.clear, run)
                for _ in range(_SHRINKS):
                    if not await self._portion(space.shrink):
                        break
                await self._file.truncate()

    async def _portion(self, operation: Callable[..., bool], *args: object) -> bool:
        """Whether there is more to do. If so, other writers first get the lock for as long as this had it."""
        started = time.monotonic()
        if more := await self._file.run(operation, *args, writes=True, quick=False):
            await asyncio.sleep(min(time.monotonic() - started, 0.02))
        return more


def _write(db: Connection, quick: bool, index: Index | None, run: str, *args: Any) -> bool:
    written = runs.write(db, quick, run, *args)
    if written and index is not None:
        indexes.update(db, run, index)
    return written


def _write_alone(db: Connection, *args: Any) -> bool:
    db.execute("BEGIN IMMEDIATE")
    if written := _write(db, *args):
        db.execute("COMMIT")
    return written


def _prepare(db: Connection) -> None:
    check_schema(_version(db, "effectful_schema", runs.VERSION, runs.SCHEMA), runs.VERSION)
    db.execute(runs.EXPIRY_INDEX)
    check_schema(_version(db, "effectful_index_schema", indexes.VERSION, indexes.SCHEMA), indexes.VERSION, "index")


def _version(db: Connection, table: str, version: int, schema: Sequence[str]) -> int:
    """The version in `table`. If there is no such table, it is created along with `schema`."""
    exists = f"SELECT 1 FROM sqlite_master WHERE name = '{table}'"
    if not db.execute(exists).fetchall():
        db.execute("BEGIN IMMEDIATE")
        if not db.execute(exists).fetchall():  # Another worker may have been quicker.
            db.execute(f"CREATE TABLE {table} (version INTEGER NOT NULL)")
            db.execute(f"INSERT INTO {table} VALUES ({version})")
            for statement in schema:
                db.execute(statement)
        db.execute("COMMIT")
    found: int = db.execute(f"SELECT max(version) FROM {table}").fetchone()[0]
    return found
