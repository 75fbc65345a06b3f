"""The default store: one SQLite file, shared by the workers of one machine.

A step's cost is mostly the pages that it dirties. So claims live in the run's own row, and records are appended
to a table of their own. Release 0.1 finds expired runs by `due`, so that is kept at or before the minute of expiry.
"""

import asyncio
import functools
import json
import math
import os
import time
from collections.abc import AsyncGenerator, Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from sqlite3 import Connection
from typing import Any

from . import _sqlite_space as space
from ._common import BATCH, TIMEOUT, check_schema, checked_timeout
from ._protocol import Claim, Snapshot, StoreUnavailable
from ._rules import RunState, minute
from ._sqlite_file import SQLiteFile, TooLarge

_VERSION = 1
_SCHEMA = (
    "CREATE TABLE effectful_schema (version INTEGER NOT NULL)",
    f"INSERT INTO effectful_schema VALUES ({_VERSION})",
    """CREATE TABLE effectful_runs (
        id TEXT PRIMARY KEY, version INTEGER NOT NULL, expires REAL NOT NULL,
        due INTEGER NOT NULL, claims TEXT
    ) WITHOUT ROWID""",
    "CREATE INDEX effectful_runs_due ON effectful_runs (due)",
    """CREATE TABLE effectful_records (
        run TEXT NOT NULL, key TEXT NOT NULL, value BLOB NOT NULL, UNIQUE (run, key)
    )""",
)
_EXPIRY_INDEX = "CREATE INDEX IF NOT EXISTS effectful_runs_expires ON effectful_runs (expires)"

# The most that one operation handles on the event loop.
_QUICK_BYTES = 128 << 10
_QUICK_KEYS = 16

_SHRINKS = 16  # The most for each portion that is deleted: enough to gain on a backlog.

_RECORD = "FROM effectful_records WHERE run = ? AND key = ?"
_PUT = """INSERT INTO effectful_records VALUES (?, ?, ?)
    ON CONFLICT (run, key) DO UPDATE SET value = excluded.value"""
_PUT_OVER_SMALL = f"{_PUT} WHERE length(value) <= {_QUICK_BYTES}"
_CLAIM_ALONE = "UPDATE effectful_runs SET claims = ? WHERE id = ? AND version = ? AND claims IS NULL AND expires > ?"
_END_ALONE = """UPDATE effectful_runs SET version = version + 1, expires = ?, claims = NULL
    WHERE id = ? AND version = ? AND expires > ? AND due <= ? AND instr(claims, ?) = 1"""
_SCAN = f"SELECT expires, id, version FROM effectful_runs WHERE {{}} LIMIT {BATCH}"
_SCAN_EXPIRED = _SCAN.format("(expires, id) > (?, ?) AND expires <= ? ORDER BY expires, id")
_SCAN_LIVE = _SCAN.format("id > ? AND +expires > ? ORDER BY id")  # By id, because their expiry moves.

_quoted = json.encoder.encode_basestring_ascii

_Rule = Callable[[RunState, float], bool]
_Records = Mapping[str, bytes | None]


class _StubInTheWay(Exception):
    """The id of a new run is that of one which is still being deleted."""


class SQLiteStore:
    """Runs in the file at `path`, on a local disk. It is created on first use, with mode 0600."""

    def __init__(self, path: str | os.PathLike[str], *, timeout: float = TIMEOUT) -> None:
        if os.fspath(path) in ("", ":memory:"):
            raise ValueError("SQLiteStore needs the path of a file. For a store in memory, use memory://.")
        self.path = Path(path).absolute()
        self._file = SQLiteFile(self.path, checked_timeout(timeout), _prepare)

    async def read(self, run: str, keys: Sequence[str]) -> Snapshot:
        return await self._file.run(_read, run, keys, writes=False, quick=len(keys) <= _QUICK_KEYS)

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
    ) -> bool:
        small = len(records) <= _QUICK_KEYS and sum(map(len, filter(None, records.values()))) <= _QUICK_BYTES
        operation = _write_durably if durable else _write
        while True:
            try:
                return await self._file.run(
                    operation, run, version, records, keep, claim, release, writes=True, quick=small and not durable
                )
            except _StubInTheWay:
                await self._portion(space.clear, run)

    async def claim(self, claim: Claim, version: int, seconds: float, *, expired: bool = False) -> bool:
        return await self._file.run(_claim, claim, version, seconds, expired, writes=True)

    async def renew(self, claim: Claim, seconds: float) -> bool:
        def rule(state: RunState, now: float) -> bool:
            return state.renew(now, claim, seconds)

        return await self._file.run(_change, claim.run, rule, writes=True)

    async def delete(self, run: str) -> None:
        if await self._file.run(space.delete, run, writes=True, quick=False):
            await self._tidy(run)

    async def scan(self, *, expired: bool) -> AsyncGenerator[str, None]:
        after, quick = (-math.inf, ""), expired  # Workers ask often, and usually nothing has expired.
        while True:
            rows = await self._file.run(_scan, expired, after, writes=False, quick=quick)
            for _, run, version in rows:
                if version:
                    yield run
                elif expired:
                    await self._tidy(run)
            if len(rows) < BATCH:
                return
            after, quick = rows[-1][:2], False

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


def _prepare(db: Connection) -> None:
    exists = "SELECT 1 FROM sqlite_master WHERE name = 'effectful_schema'"
    if not db.execute(exists).fetchall():
        db.execute("BEGIN IMMEDIATE")
        if not db.execute(exists).fetchall():  # Another worker may have been quicker.
            for statement in _SCHEMA:
                db.execute(statement)
        db.execute("COMMIT")
    check_schema(db.execute("SELECT max(version) FROM effectful_schema").fetchone()[0], _VERSION)
    db.execute(_EXPIRY_INDEX)


@functools.cache
def _select(count: int) -> str:
    """One statement that reads `count` records, with 0 in place of a large one, whose bytes stay on disk."""
    column = (
        f", (SELECT CASE WHEN length(value) <= {_QUICK_BYTES} THEN value ELSE 0 END"
        " FROM effectful_records WHERE run = id AND key = ?)"
    )
    return f"SELECT version, expires{column * count} FROM effectful_runs WHERE id = ?"


def _read(db: Connection, quick: bool, run: str, keys: Sequence[str]) -> Snapshot:
    if quick:
        row = db.execute(_select(len(keys)), (*keys, run)).fetchone()
    else:
        db.execute("BEGIN")
        row = db.execute(_select(0), (run,)).fetchone()
    if row is None or not row[0]:
        return Snapshot(0, False, [None] * len(keys))
    version, expires, *values = row
    if not quick:
        values = [db.execute(f"SELECT (SELECT value {_RECORD})", (run, key)).fetchone()[0] for key in keys]
    elif 0 in values:
        raise TooLarge
    return Snapshot(version, expires <= time.time(), values)


def _alone(claim: Claim) -> str:
    """How a run's claims begin if this is the only one. `json.dumps`, which writes all others, puts in spaces."""
    return f"{{{_quoted(claim.key)}:[{_quoted(claim.holder)},"


def _claim(db: Connection, quick: bool, claim: Claim, version: int, seconds: float, expired: bool) -> bool:
    """Usually the run has no other claim and will outlast this one, and then one statement does it."""
    lapses = time.time() + seconds
    claims = f"{_alone(claim)}{lapses!r}]}}"
    if version and not expired and db.execute(_CLAIM_ALONE, (claims, claim.run, version, lapses)).rowcount:
        return True
    return _change(db, quick, claim.run, lambda state, now: state.claim(now, claim, version, seconds, expired))


def _change(db: Connection, quick: bool, run: str, rule: _Rule) -> bool:
    db.execute("BEGIN IMMEDIATE")
    if changed := _follow(db, run, rule):
        db.execute("COMMIT")
    return changed


def _follow(db: Connection, run: str, rule: _Rule) -> bool:
    execute = db.execute
    row = execute("SELECT version, expires, claims, due FROM effectful_runs WHERE id = ?", (run,)).fetchone()
    state = RunState(row[0], row[1], json.loads(row[2]) if row[2] else {}) if row else RunState()
    if not rule(state, time.time()):
        return False
    if row and not row[0]:
        raise _StubInTheWay
    due = minute(state.expires)
    values = (state.version, state.expires, json.dumps(state.claims) if state.claims else None, run)
    if row is None:
        execute(
            "INSERT INTO effectful_runs (due, version, expires, claims, id) VALUES (?, ?, ?, ?, ?)",
            (due, *values),
        )
    else:
        execute("UPDATE effectful_runs SET version = ?, expires = ?, claims = ? WHERE id = ?", values)
        if due < row[3]:
            execute("UPDATE effectful_runs SET due = ? WHERE id = ?", (due, run))
    return True


def _write(
    db: Connection,
    quick: bool,
    run: str,
    version: int,
    records: _Records,
    keep: float,
    claim: Claim | None,
    release: bool,
) -> bool:
    """Usually this ends the run's only claim, and then the row need not be read first."""
    execute = db.execute
    execute("BEGIN IMMEDIATE")
    now = time.time()
    ended = (
        release
        and claim
        and execute(_END_ALONE, (now + keep, run, version, now, minute(now + keep), _alone(claim))).rowcount
    )
    if not ended and not _follow(db, run, lambda state, now: state.write(now, version, keep, claim, release)):
        return False
    rows = []
    for key, value in records.items():  # Dropping a large record takes as long as reading it.
        if value is not None:
            rows.append((run, key, value))
        elif quick and execute(f"SELECT 1 {_RECORD} AND length(value) > {_QUICK_BYTES}", (run, key)).fetchone():
            raise TooLarge
        else:
            execute(f"DELETE {_RECORD}", (run, key))
    if rows and db.executemany(_PUT_OVER_SMALL if quick else _PUT, rows).rowcount < len(rows):
        raise TooLarge
    execute("COMMIT")
    return True


def _write_durably(db: Connection, *arguments: Any) -> bool:
    db.execute("PRAGMA synchronous = FULL")
    try:
        return _write(db, *arguments)
    finally:
        db.rollback()  # The setting cannot change inside a transaction.
        db.execute("PRAGMA synchronous = NORMAL")


def _scan(db: Connection, quick: bool, expired: bool, after: tuple[float, str]) -> list[tuple[float, str, int]]:
    if expired:
        return db.execute(_SCAN_EXPIRED, (*after, time.time())).fetchall()
    return db.execute(_SCAN_LIVE, (after[1], time.time())).fetchall()
