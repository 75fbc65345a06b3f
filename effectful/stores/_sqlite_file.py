"""Running statements on a SQLite file without stalling the event loop.

A hop to a thread costs more than an ordinary operation, so there are two connections. The *quick* one is
used right on the event loop. It never waits for a lock and never checkpoints, and no transaction on it spans
an `await`, so cancellation cannot leave one open. The *slow* one is used on a thread, for whatever syncs to
disk or moves megabytes. An operation that finds the file locked sleeps on the event loop and starts again.
If the thread keeps it out for long, it is run there, ahead of whatever is queued. A third connection guards
checkpoints, as `_sqlite_log` explains.
"""

import asyncio
import logging
import os
import random
import sqlite3
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TypeVar

from . import _sqlite_group as groups
from . import _sqlite_log as log
from ._protocol import StoreUnavailable

T = TypeVar("T")

WAL_LIMIT = 16 << 20
_WRITES_PER_LOOK = 16  # How often the quick connection looks at the size of the log.
_SLOW_WAIT = 0.05
_PATIENT = 0.002  # The longest pause after which a quick write tries the event loop again, if the thread is writing.

logger = logging.getLogger("effectful.stores")


class TooLarge(Exception):
    """An operation met more data than the event loop should move. It is repeated on the thread."""


class SQLiteFile:
    """An operation is a function `(connection, quick, *args)`. It is rolled back unless it commits."""

    def __init__(self, path: Path, timeout: float, prepare: Callable[[sqlite3.Connection], None]) -> None:
        self._path = path
        self._log = f"{os.path.realpath(path)}-wal"
        self._timeout = timeout
        self._prepare = prepare
        self._connections: dict[str, sqlite3.Connection] = {}
        self._slow_lock = threading.Lock()
        self._quick_lock = threading.Lock()
        self._write_lock = threading.Lock()  # Keeps a busy event loop from starving the thread.
        self._overtaking: deque[tuple[Future[Any], Callable[..., Any], tuple[Any, ...]]] = deque()
        self._grouping: deque[groups.Job] = deque()
        self._writes = 0
        self._next_checkpoint = 0.0
        self._overrun = False  # Writes outrun the disk, so they queue on the thread behind the checkpoint.
        self._new_thread()
        weakref.finalize(self, _close, self._connections)
        with _process_lock:
            _files.add(self)

    async def run(
        self, operation: Callable[..., T], *args: Any, writes: bool, quick: bool = True, grouped: bool = False
    ) -> T:
        deadline = time.monotonic() + self._timeout
        pause = 0.001
        while True:
            try:
                if not quick or not self._connections or (writes and self._overrun):
                    async with asyncio.timeout(deadline - time.monotonic()):
                        if grouped:
                            self._grouping.append(groups.Job(job := Future[T](), operation, args))
                            asyncio.get_running_loop().call_soon(self._start_group)
                        else:
                            job = self._thread.submit(self._run_slow, operation, args, writes)
                        return await asyncio.wrap_future(job)
                done, result = self._try_quick(operation, args, writes)
                if done:
                    return result  # type: ignore[no-any-return]
                if writes and pause > _PATIENT and self._write_lock.locked():
                    self._overtaking.append((job := Future(), operation, args))
                    self._thread.submit(self._let_overtake)
                    async with asyncio.timeout(deadline - time.monotonic()):
                        return await asyncio.wrap_future(job)
            except TooLarge:
                quick = False
                continue
            except TimeoutError:
                break
            except (sqlite3.Error, OSError) as error:
                if not _is_busy(error):
                    raise StoreUnavailable(f"The SQLite store at {self._path} failed: {error}") from error
            if time.monotonic() + pause >= deadline:
                break
            await asyncio.sleep(pause * random.uniform(0.5, 1))
            pause = min(pause * 1.5, 0.02)
        raise StoreUnavailable(f"The SQLite store at {self._path} was locked or busy for {self._timeout:g} s.")

    async def run_durably(self, operation: Callable[..., T], *args: Any, alone: bool = False) -> T:
        """The operation is given a transaction, which others may share unless it is to be `alone`."""
        if alone:
            return await self.run(groups.commit, operation, *args, writes=True, quick=False)
        return await self.run(operation, *args, writes=True, quick=False, grouped=True)

    async def truncate(self) -> None:
        """Pages that the database has given up leave its file only at a checkpoint."""
        await asyncio.wrap_future(self._thread.submit(self._checkpoint, shrunk=True))

    async def aclose(self) -> None:
        thread, job = self._thread, self._thread.submit(self._disconnect)
        self._new_thread()
        thread.shutdown(wait=False)
        await asyncio.wrap_future(job)

    def _try_quick(self, operation: Callable[..., T], args: tuple[Any, ...], writes: bool) -> tuple[bool, Any]:
        if not self._quick_lock.acquire(False):
            return False, None
        try:
            db = self._connections.get("quick")
            if db is None or (writes and not self._write_lock.acquire(False)):
                return False, None
            try:
                result = _apply(db, operation, True, args)
            finally:
                if writes:
                    self._write_lock.release()
        finally:
            self._quick_lock.release()
        if writes:
            self._writes += 1
            if self._writes % _WRITES_PER_LOOK == 0:
                self._watch_log()
        return True, result

    def _run_slow(self, operation: Callable[..., T], args: tuple[Any, ...], writes: bool) -> T:
        self._let_overtake()
        return self._run_here(operation, args, writes)

    def _start_group(self) -> None:
        """Only once the tasks that are ready have run. They may join it, and would fight the thread for the GIL."""
        self._thread.submit(self._commit_group)

    def _commit_group(self) -> None:
        def run(group: list[groups.Job]) -> list[Any]:
            return self._run_slow(groups.commit, (groups.run_each, group), True)

        if group := groups.next_group(self._grouping):
            groups.settle(group, run, lambda error: isinstance(error, sqlite3.OperationalError | OSError))

    def _let_overtake(self) -> None:
        """Only those that are waiting now, so that the queue moves too."""
        with suppress(IndexError):  # The thread of a store that was closed has taken some.
            for _ in range(len(self._overtaking)):
                job, operation, args = self._overtaking.popleft()
                if job.set_running_or_notify_cancel():
                    try:
                        job.set_result(self._run_here(operation, args, True))
                    except Exception as error:
                        job.set_exception(error)

    def _run_here(self, operation: Callable[..., T], args: tuple[Any, ...], writes: bool) -> T:
        with self._slow_lock:
            if not self._connections:
                self._connect()
            if not writes:
                return _apply(self._connections["slow"], operation, False, args)
            with self._write_lock:
                result = _apply(self._connections["slow"], operation, False, args)
        self._watch_log()
        return result

    def _connect(self) -> None:
        # Closing any descriptor of a file drops all the process's locks on it, so only a new file is opened
        # here, and no other thread may connect to it meanwhile. SQLite gives its side files the same mode.
        with _creation_lock, suppress(FileExistsError):
            os.close(os.open(os.path.realpath(self._path), os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600))
        opened = {}
        with ExitStack() as undo:
            for name, wait in ("slow", _SLOW_WAIT), ("guard", _SLOW_WAIT), ("quick", 0):
                db = sqlite3.connect(self._path, timeout=wait, isolation_level=None, check_same_thread=False)
                undo.callback(db.close)
                db.execute("PRAGMA page_size = 1024")  # Of a new file. Most of what a step changes is small.
                if not db.execute("PRAGMA page_count").fetchone()[0]:
                    db.execute("PRAGMA auto_vacuum = INCREMENTAL")
                if db.execute("PRAGMA journal_mode = WAL").fetchone() != ("wal",):
                    raise sqlite3.OperationalError("its file system does not support write-ahead logging")
                db.executescript(
                    "PRAGMA synchronous = NORMAL; PRAGMA fullfsync = ON; PRAGMA secure_delete = OFF;"
                    f"PRAGMA wal_autocheckpoint = 0; PRAGMA journal_size_limit = {WAL_LIMIT};"
                )
                opened[name] = db
            self._prepare(opened["slow"])
            undo.pop_all()
        self._connections.update(opened)

    def _disconnect(self) -> None:
        with self._slow_lock, self._quick_lock:
            _close(self._connections)

    def _new_thread(self) -> None:
        self._thread = ThreadPoolExecutor(1, "effectful-sqlite")  # It starts with the first job.
        self._checkpointing: Future[None] | None = None

    def _log_size(self) -> int:
        """SQLite cuts the log back to the limit when it starts it again, whichever worker does so."""
        try:
            return os.stat(self._log).st_size
        except OSError:
            return 0

    def _watch_log(self) -> None:
        size = self._log_size() if time.monotonic() >= self._next_checkpoint else 0
        self._overrun = size > 2 * WAL_LIMIT
        if size > WAL_LIMIT and (self._checkpointing is None or self._checkpointing.done()):
            with suppress(RuntimeError):  # The store or the interpreter is closing, which checkpoints too.
                self._checkpointing = self._thread.submit(self._checkpoint)

    def _checkpoint(self, *, shrunk: bool = False) -> None:
        """Copy most of the log while writers go on, then hold them back for the rest and start it again."""
        self._let_overtake()
        with self._slow_lock:
            db = self._connections.get("slow")
            if db is None:
                return
            try:
                if not (self._has_shrunk(db) if shrunk else self._log_size() > WAL_LIMIT):
                    return
                guard = self._connections["guard"]
                if log.copy(db, guard).busy:
                    time.sleep(0.005)  # Give the other worker time to catch up.
                    return
                log.copy(db, guard)  # What they wrote meanwhile.
                with self._write_lock:
                    if log.copy_all(db, guard):
                        guard.execute(f"PRAGMA journal_size_limit = {0 if shrunk else WAL_LIMIT}").fetchall()
                        log.restart(guard)
                    else:
                        self._next_checkpoint = time.monotonic() + 0.25  # A long reader, such as a backup.
            except (sqlite3.Error, OSError) as error:
                if not _is_busy(error):
                    self._next_checkpoint = time.monotonic() + 1
                    logger.warning("The SQLite store at %s could not checkpoint: %s", self._path, error)

    def _has_shrunk(self, db: sqlite3.Connection) -> bool:
        """By enough to be worth a checkpoint, and before cutting it off would take long."""
        (needed,) = db.execute("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size").fetchone()
        spare = self._path.stat().st_size - needed
        return time.monotonic() >= self._next_checkpoint and spare > min(needed / 4, WAL_LIMIT)


def _apply(db: sqlite3.Connection, operation: Callable[..., T], quick: bool, args: tuple[Any, ...]) -> T:
    try:
        return operation(db, quick, *args)
    finally:
        if db.in_transaction:
            db.execute("ROLLBACK")


def _is_busy(error: Exception) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_PROTOCOL)


def _close(connections: dict[str, sqlite3.Connection]) -> None:
    while connections:
        connections.popitem()[1].close()


# A child must inherit no connection: SQLite would believe that it holds its parent's file locks, even on
# connections that it opens later. So every file is closed for a fork, and both sides open it again.
_files: weakref.WeakSet[SQLiteFile] = weakref.WeakSet()
_process_lock = threading.Lock()
_creation_lock = threading.Lock()
_held_for_fork: list[threading.Lock] = []


def _before_fork() -> None:
    _process_lock.acquire()
    for file in _files:
        for lock in file._slow_lock, file._quick_lock:
            lock.acquire()
            _held_for_fork.append(lock)
        _close(file._connections)


def _after_fork() -> None:
    while _held_for_fork:
        _held_for_fork.pop().release()
    _process_lock.release()


def _after_fork_in_child() -> None:
    for file in _files:
        file._overtaking.clear()
        file._grouping.clear()
        file._new_thread()
    _after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork_in_child)
